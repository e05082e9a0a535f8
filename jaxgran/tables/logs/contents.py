"""What a column of thermo output holds, traced through its keyword, compute, fix or variable."""

import re
from typing import NamedTuple

from .settings import ALL, DISK_KAPPA, Definition, ScriptState, number

ENERGY, MEAN_ENERGY, TEMPERATURE, COUNT, FORMULA = "energy", "mean", "temperature", "count", "v"
STRESS, TENSOR = "stress", "tensor"  # the latter is Σ m v² along one axis
TRANSLATION, SPIN, BOTH = "Ttr", "Trot", "T"

_KEYWORDS = {
    **{"KinEng": "ke", "RotEng": "erotate", "TotEng": "etotal", "Volume": "vol"},
    **{heading: heading.lower() for heading in ("Step", "Time", "Dt", "Atoms", "Temp", "Density")},
}
_DEFAULT_STYLE = ("step", "temp", "epair", "emol", "etotal", "press", "vol")
_REFERENCE = re.compile(r"([cfv])_(\w+)((?:\[\d+\])*)")
_ENERGIES = {"ke": TRANSLATION, "erotate/sphere": SPIN, "erotate": SPIN}
_OF_ONE_ATOM = {"ke/atom": TRANSLATION, "erotate/sphere/atom": SPIN}
# Those that keep every component of the velocity, and take out at most a uniform or affine flow.
_PLAIN_TEMPERATURES = ("temp", "temp/com", "temp/deform")
_WITHOUT_SHEAR = ("temp/deform", "temp/profile", "temp/ramp")
_WITH_FLOW = (
    "includes the shear flow. Print a compute temp/deform, and give that to any compute pressure"
)
# What thermo's keywords take of a compute pressure, and the name of each such entry.
_PRESSURES = {"press": "", "pxx": "[1]", "pyy": "[2]", "pzz": "[3]", "pxy": "[4]"}
_STRESSES = {"": "pressure", "[1]": "Pxx", "[2]": "Pyy", "[3]": "Pzz", "[4]": "Pxy"}
_AXIAL = {"[1]": "Tx", "[2]": "Ty", "[3]": "Tz"}
_MOST_EXTRA_FREEDOMS = 6
_DEEPEST = 8  # references within references


class Content(NamedTuple):
    """What the log shows of a column. An empty `kind` is unknown.

    Attributes:
        extensive: Whether `thermo_modify norm` divides it by the number of all atoms, if known.
        doubt: What the user should check, as the end of a sentence about the column.
        fault: Why it can give no temperature, likewise.
        has_dynamic_dof: For a temperature, whether its divisor follows the number of atoms.
        component: The stress or the axial temperature that it gives, such as `Pxy` or `Tx`.
        is_mean: Whether it is averaged over the steps before its row.
    """

    kind: str = ""
    motion: str = ""
    group: str = ALL
    extensive: bool | None = False
    doubt: str = ""
    fault: str = ""
    has_dynamic_dof: bool = False
    component: str = ""
    is_mean: bool = False


def keywords_of(header: list[str], settings: ScriptState) -> list[str]:
    """`colname` renames any column, and LIGGGHTS heads c_rot and v_rot alike as rot."""
    listed = settings.keywords
    if listed is None and settings.has_colnames:
        listed = _DEFAULT_STYLE[: len(header)]
    if settings.has_colnames or settings.is_liggghts:
        if listed and len(listed) == len(header) and not any("*" in word for word in listed):
            return list(listed)
        return [_KEYWORDS.get(heading, _as_reference(heading, settings)) for heading in header]
    return [h if _REFERENCE.fullmatch(h) else _KEYWORDS.get(h, h.lower()) for h in header]


def _as_reference(heading: str, settings: ScriptState) -> str:
    is_compute = settings.is_liggghts and heading in settings.computes
    return f"c_{heading}" if is_compute and heading not in settings.variables else heading


def is_reference(keyword: str) -> bool:
    """Whether a column is the script's own compute, fix or variable."""
    return _REFERENCE.fullmatch(keyword) is not None


def content_of(keyword: str, settings: ScriptState, depth: int = 0) -> Content:
    if depth > _DEEPEST:
        return Content(extensive=None, doubt="is defined in too many steps to follow")
    if reference := _REFERENCE.fullmatch(keyword):
        kind, name, index = reference.groups()
        if kind == "c":
            return _of_compute(name, index, settings)
        if kind == "f":
            return _of_fix(name, index, settings, depth)
        return _of_variable(name, settings, depth)
    if keyword == "atoms":
        return Content(COUNT)
    if keyword == "temp":
        return _of_compute(settings.thermo_temp, "", settings)
    if keyword in _PRESSURES:
        return _of_compute(settings.thermo_press, _PRESSURES[keyword], settings)
    if keyword == "erotate":
        return Content(ENERGY, SPIN, extensive=True)
    if keyword in ("ke", "etotal"):
        return _of_thermo_energy(keyword, settings)
    return Content(extensive=None, doubt="is not known to hold a kinetic energy or a temperature")


def _of_thermo_energy(keyword: str, settings: ScriptState) -> Content:
    """LAMMPS takes `ke` from thermo's temperature compute, as half its freedoms times k T."""
    found = Content(TEMPERATURE, TRANSLATION, fault=_flow_fault(settings))
    if not settings.is_liggghts:
        found = _of_compute(settings.thermo_temp, "", settings)
    if found.doubt:
        fault = f"comes from thermo_modify temp {settings.thermo_temp}, which {found.doubt}"
        return Content(fault=f"{fault}. Print a compute ke")
    has_potential = keyword == "etotal" and not settings.pair_style.startswith("gran")
    doubt = "includes the potential energy" if has_potential else ""
    fault = found.fault if found.fault == _WITH_FLOW else ""
    return Content(ENERGY, found.motion, found.group, extensive=True, doubt=doubt, fault=fault)


def _flow_fault(settings: ScriptState, motion: str = TRANSLATION) -> str:
    """For a column that takes the velocities as they are."""
    return _WITH_FLOW if settings.shear_rate and motion != SPIN else ""


def _of_compute(name: str, index: str, settings: ScriptState) -> Content:
    compute = settings.compute(name)
    if compute is None:
        return Content(extensive=None, doubt="is a compute whose definition the log does not show")
    style, group = compute.style, settings.plain_group(compute.group)
    if style == "pressure":
        return _of_pressure(compute, index, settings)
    if style in _PLAIN_TEMPERATURES and index in _AXIAL:
        fault = "" if style in _WITHOUT_SHEAR or index != "[1]" else _flow_fault(settings)
        return Content(TENSOR, "", group, extensive=True, fault=fault, component=_AXIAL[index])
    if style.startswith("temp"):
        if index:
            return Content(fault=f"is one entry of compute {style}'s tensor. Print c_{name} itself")
        return _of_temperature(
            compute, Definition("", "", settings.modified.get(name, ())), settings
        )
    if style in _ENERGIES and not index:
        motion = _ENERGIES[style]
        return Content(ENERGY, motion, group, extensive=True, fault=_flow_fault(settings, motion))
    if style == "reduce" and compute.arguments[:1] in (("sum",), ("ave",)):
        return _of_reduction(compute, index, settings)
    is_energy = style.startswith(("ke/", "erotate/"))
    doubt = f"is a compute {style}, which this reader does not know"
    return Content(group=group, extensive=is_energy or None, doubt=doubt)


def _of_temperature(compute: Definition, modified: Definition, settings: ScriptState) -> Content:
    group = settings.plain_group(compute.group)
    is_dynamic = "yes" in modified.after("dynamic/dof") + modified.after("dynamic")
    found = Content(TEMPERATURE, TRANSLATION, group, has_dynamic_dof=is_dynamic)
    if compute.style == "temp/sphere":
        found = found._replace(motion=SPIN if compute.after("dof") == ("rotate",) else BOTH)
    is_plain = compute.style in (*_PLAIN_TEMPERATURES, "temp/sphere")
    if not is_plain or "bias" in compute.arguments:
        doubt = f"is a compute {compute.style} that leaves out a part of the motion or of the gas"
        found = found._replace(doubt=doubt)
    extra = number(modified.after("extra/dof")[0] or modified.after("extra")[0])
    if abs(extra or 0) > _MOST_EXTRA_FREEDOMS:
        fault = f"has {extra:g} degrees of freedom taken off by compute_modify. Print an energy"
        found = found._replace(fault=fault)
    bias = settings.compute(compute.after("bias")[0]) or compute
    lacks_x = bias.style == "temp/partial" and bias.arguments[:1] == ("0",)
    if bias.style not in _WITHOUT_SHEAR and not lacks_x:
        found = found._replace(fault=_flow_fault(settings, found.motion) or found.fault)
    return found


def _of_pressure(compute: Definition, index: str, settings: ScriptState) -> Content:
    """It is positive in compression, `norm` leaves it alone, and its unit is energy per volume."""
    if index not in _STRESSES:
        return Content(fault="is a stress across z, which the model does not have")
    found = Content(STRESS, component=_STRESSES[index])
    name, *terms = compute.arguments or ("NULL",)
    if name == "NULL" or (terms and not ("ke" in terms and {"pair", "virial"} & set(terms))):
        return found._replace(fault="lacks the stress of the grains' motion, or of their contacts")
    temperature = settings.compute(name)
    if temperature is None or not temperature.style.startswith("temp"):
        return found._replace(doubt=f"uses the compute {name}, which the log does not show")
    kinetic = _of_compute(name, "", settings)
    if kinetic.fault == _WITH_FLOW:
        return found._replace(fault=_WITH_FLOW)
    if (kinetic.motion, kinetic.group) != (TRANSLATION, ALL):
        return found._replace(fault=f"uses c_{name}, which is not the translation of all atoms")
    if settings.with_style("wall/"):
        return found._replace(doubt="is a mean over the whole box, wherever its walls stand")
    return found._replace(doubt=kinetic.doubt and f"uses c_{name}, which {kinetic.doubt}")


def _of_reduction(compute: Definition, index: str, settings: ScriptState) -> Content:
    mode, *inputs = compute.arguments
    group, is_sum = settings.plain_group(compute.group), mode == "sum"
    chosen = _input(inputs, index)
    of_atom = settings.computes.get(chosen[2:]) if chosen.startswith("c_") else None
    # A compute of single atoms gives 0 outside its own group.
    covers = of_atom and settings.plain_group(of_atom.group) in (ALL, group)
    if of_atom and covers and of_atom.style in _OF_ONE_ATOM:
        kind = ENERGY if is_sum else MEAN_ENERGY
        motion = _OF_ONE_ATOM[of_atom.style]
        return Content(kind, motion, group, extensive=is_sum, fault=_flow_fault(settings, motion))
    doubt = f"is a compute reduce {mode} of {chosen}, which this reader does not follow"
    return Content(group=group, extensive=is_sum, doubt=doubt)


def _input(inputs: list[str], index: str) -> str:
    """The input that `[2]` chooses, or the first if there is no index."""
    position = int(index[1:-1]) if re.fullmatch(r"\[\d{1,4}\]", index) else 1
    return "" if any("*" in word for word in inputs) else "".join(inputs[position - 1 : position])


def _of_fix(name: str, index: str, settings: ScriptState, depth: int) -> Content:
    fix = settings.fixes.get(name)
    if fix is None or fix.style != "ave/time" or not _input(list(fix.arguments[3:]), index):
        what = f"fix {fix.style}" if fix else "a fix that the log does not show"
        return Content(extensive=None, doubt=f"comes from {what}, whose output is not known")
    found = content_of(_input(list(fix.arguments[3:]), index), settings, depth + 1)
    forgets = fix.after("ave") in (("",), ("one",))
    is_instant = fix.arguments[1] == "1" and forgets
    if found.kind == STRESS and forgets:  # brief contacts give a stress only as such a mean
        return found._replace(is_mean=not is_instant)
    lag = "" if is_instant else "is a mean over earlier steps by fix ave/time, so it lags its row"
    return found._replace(doubt=found.doubt or lag)


def _of_variable(name: str, settings: ScriptState, depth: int) -> Content:
    """Thermo never divides a variable, but a keyword in its formula is divided already."""
    formula = settings.variables.get(name)
    if not formula:
        return Content(extensive=None, doubt="is a variable whose formula the log does not show")
    if counted := re.fullmatch(r"count\((\w+)\)", formula):
        return Content(COUNT, group=settings.plain_group(counted[1]))
    if formula in ("atoms", "temp", "ke", "erotate", "etotal", *_PRESSURES) or (
        formula.startswith("v_") and is_reference(formula)
    ):
        return content_of(formula, settings, depth + 1)
    if formula.startswith("c_") and is_reference(formula):
        return content_of(formula, settings, depth + 1)._replace(extensive=False)
    names = set(re.findall(r"[A-Za-z_]\w*(?:\[\d+\])*", formula))
    doubts = [_doubt_in_formula(word, settings, depth) for word in sorted(names)[:20]]
    doubt = next(filter(None, doubts), "")
    if any(each.endswith(_WITH_FLOW) for each in doubts):
        return Content(FORMULA, fault=_WITH_FLOW)
    return Content(FORMULA, doubt=doubt and f"is {formula[:80]}, in which {doubt}")


def _doubt_in_formula(word: str, settings: ScriptState, depth: int) -> str:
    """The arithmetic is the user's, but they may not know what its parts hold."""
    if not (is_reference(word) or word in ("temp", "ke", "erotate", "etotal", *_PRESSURES)):
        return ""
    if word.startswith("v_") and settings.variables.get(word[2:]) == "":  # of another style
        return ""
    # Each level of formulas counts as several, which bounds the branching.
    part = content_of(word, settings, depth + 3)
    if part.fault or part.doubt:
        return f"{word} {part.fault or part.doubt}"
    if part.extensive and not word.startswith(("c_", "f_")) and settings.per_atom is not False:
        return f"{word} is divided by the number of atoms under thermo_modify norm"
    if part.kind == TEMPERATURE and settings.boltzmann != 1:
        return f"{word} is in kelvins"
    if part.motion in (SPIN, BOTH) and settings.kappa == DISK_KAPPA:
        return f"{word} takes a sphere's inertia for the disks, and so 0.8 of their spin's energy"
    if part.motion == BOTH:
        return f"{word} includes the spin"
    return f"{word} covers only the group {part.group}" if part.motion and part.group != ALL else ""
