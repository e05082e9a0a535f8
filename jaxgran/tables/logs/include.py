"""An include file that makes LAMMPS or LIGGGHTS write the table that `fit` reads.

It uses only what `thermo_modify`, groups and unit styles leave alone: properties of single atoms,
summed by type, and read through variables.
"""

from collections.abc import Sequence

from ...model.box import AXES, Box, volume, wraps
from ...model.geometry import Geometry
from ..walls import ROUND, SIDES, WALLS

FIX = "jaxgran"


def include_file(
    geometry: Geometry,
    types: Sequence[int],
    kappa: float,
    box: Box,
    is_sized: bool,
    reflects: bool,
) -> str:
    """The text. Unless the box `is_sized`, the sides are those of the simulation's own.

    If it `reflects` the grains' centres, each wall counts as a radius farther out.
    """
    # A mean velocity is a flow along a periodic axis. Between walls it is heat.
    squares = "+".join(
        f"(v{axis}-vcm(all,{axis}))^2" if flows else f"v{axis}^2"
        for axis, flows in zip(AXES, wraps(box, geometry), strict=False)
    )
    lines = [
        "# Writes the table that jaxgran fit reads. Include it when all grains are there,",
        "# just before the run to be fitted.",
        "variable jaxgran_every index 1000",
        "variable jaxgran_table index jaxgran.txt",
        "# The path may hold spaces. Quotes that stood around it here would keep it from being",
        "# filled in, so they are filled in too.",
        "variable jg_quote index '\"'",
        *_check_of_dimension(geometry.d_tr),
        *_check_of_types(types),
        "compute jg_a all property/atom radius omegax omegay omegaz",
    ]
    # I ω² with I = κ m r². The programs' own erotate/sphere takes κ = 0.4 even for disks.
    spins = "+".join(f"c_jg_a[{k}]^2" for k in ((4,) if geometry.d_tr == 2 else (2, 3, 4)))
    twice_spin_energy = f"{kappa:.12g}*mass*c_jg_a[1]^2*({spins})"
    formulas = {"step": "step", "time": "time"}
    for species, kind in enumerate(types, start=1):
        terms = ["1", "mass", "2*c_jg_a[1]", f"mass*({squares})", twice_spin_energy]
        names = [f"jg_{letter}{species}" for letter in "nmdts"]
        lines += [
            f"variable {n} atom (type=={kind})*{t}" for n, t in zip(names, terms, strict=True)
        ]
        lines.append(f"compute jg_{species} all reduce sum {' '.join(f'v_{n}' for n in names)}")
        count, mass, diameter, translation, spin = (f"c_jg_{species}[{k}]" for k in range(1, 6))
        formulas[f"Ttr{species}"] = f"{translation}/({geometry.d_tr}*{count})"
        if geometry.d_rot:
            formulas[f"Trot{species}"] = f"{spin}/({geometry.d_rot}*{count})"
            formulas[f"kappa_{species}"] = f"{kappa:.12g}"
        formulas[f"mass_{species}"] = f"{mass}/{count}"
        formulas[f"diameter_{species}"] = f"{diameter}/{count}"
        formulas[f"count_{species}"] = count
    diameters = "+".join(f"c_jg_{species + 1}[3]" for species in range(len(types)))
    margin = f"+({diameters})/count(all)" if reflects else ""
    formulas |= {"count": "count(all)", **_box_columns(geometry, box, is_sized, margin)}
    lines += [f"variable jg_{name} equal {formula}" for name, formula in formulas.items()]
    row = " ".join(f"${{jg_{name}}}" for name in formulas)
    lines.append(
        f'fix {FIX} all print ${{jaxgran_every}} "{row}" &\n'
        "  file ${jg_quote}${jaxgran_table}${jg_quote} &\n"
        f'  screen no title "{" ".join(formulas)}"'
    )
    return "\n".join(lines) + "\n"


def _check_of_dimension(dimensions: int) -> list[str]:
    """In two dimensions `vol` is an area. Where lz is 1 as well, the atoms must tell."""
    is_level = "(bound(all,zmax)==bound(all,zmin))"
    is_flat = f"(vol==lx*ly)*((lz!=1)||{is_level})"
    problem = f"the include file was written for {dimensions} dimensions"
    return [
        f"variable jg_flat equal {is_flat}",
        _stop_if(f"${{jg_flat}} != {int(dimensions == 2)}", problem),
    ]


def _check_of_types(types: Sequence[int]) -> list[str]:
    """Grains that the table left out would still collide with those that it has."""
    problem = "some atoms are of a type that the include file lacks. List every type in --types"
    return [
        f"group jg_listed type {' '.join(map(str, types))}",
        "variable jg_unlisted equal count(all)-count(jg_listed)",
        _stop_if("${jg_unlisted} > 0", problem),
        "group jg_listed delete",
    ]


def _stop_if(condition: str, problem: str) -> str:
    """With the status 1. LIGGGHTS takes no status, and so fails on the command itself."""
    return f"""if "{condition}" then "print 'ERROR: {problem}'" "quit 1\""""


def _box_columns(geometry: Geometry, box: Box, is_sized: bool, margin: str) -> dict[str, str]:
    periodic = wraps(box, geometry)
    walls = {WALLS: str(periodic.count(False))}
    if box.shape == "round":
        inside = repr(float(volume(box, geometry)))
        return {"volume": inside, ROUND: repr(box.size.item()), **walls}
    lengths = box.size.tolist() if is_sized else [f"l{axis}" for axis in AXES[: geometry.d_tr]]
    sides = [f"{side}{'' if periodic[axis] else margin}" for axis, side in enumerate(lengths)]
    inside = "*".join(f"({side})" for side in sides)
    return {"volume": inside, **dict(zip(SIDES, sides, strict=False)), **walls}
