"""Following the commands that a log echoes, and the lines in which the program answers them."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable

from . import grains
from .fixes import beyond_contacts, only_records
from .settings import ALL, COARSE, Definition, Grain, Group, ScriptState, number

Words = list[str]

# These change neither the gas nor what thermo prints, whatever their arguments.
_HARMLESS = {
    *("atom_modify", "balance", "box", "comm_modify", "comm_style", "communicate", "dump"),
    *("dump_modify", "hard_particles", "if", "include", "info", "jump", "label", "labelmap"),
    *("lattice", "min_modify", "min_style", "modify_timing", "neighbor", "newton", "next"),
    *("package", "pair_modify", "partition", "print", "processors", "quit", "reset_atom_ids"),
    *("reset_atoms", "reset_ids", "restart", "run", "run_style", "shell", "soft_particles"),
    *("suffix", "thermo", "thermo_log", "timer", "undump", "write_coeff", "write_data"),
    *("write_dump", "write_restart", "write_restart_on_signal", "uncompute", "special_bonds"),
}
# After one of these the grains, or what acts on them, are no longer the same.
_CHANGES = {
    *("pair_style", "pair_coeff", "velocity", "set", "displace_atoms", "change_box", "replicate"),
    *("create_atoms", "delete_atoms", "read_data", "read_restart", "read_dump", "minimize"),
    *("reset_timestep", "clear", "mass"),
}
_ACCELERATED = re.compile(r"/(omp|kk|kk/device|kk/host|gpu|opt|intel)$")
_YES = ("yes", "on", "true", "1")
_BOX = re.compile(r"(?:orthogonal|triclinic) box = \(([^()]*)\) to \(([^()]*)\)")
_CREATED = re.compile(r"Created (\d{1,15}) atoms")
_TOTAL = re.compile(r"Deleted \d+ atoms, new total = (\d{1,15})|(\d{1,15}) atoms(?: after read)?")
_IN_GROUP = re.compile(r"(\d{1,15}) atoms in group (\S+)")
_OF_SCREEN = re.compile(r"(Unit style|Time step) *: (\S+)")


class Script:
    """The state of a simulation, as its log is read.

    Attributes:
        settings: As they now stand.
        change: The last command since the last run that changed the system, or "".
    """

    def __init__(self, is_liggghts: bool = False, from_start: bool = False) -> None:
        self.settings = ScriptState(is_liggghts=is_liggghts)
        self.change = ""
        self._from_start = from_start  # a `log` command may have begun the file halfway
        self._adds_data = False

    @staticmethod
    def knows(command: str) -> bool:
        return command in _HARMLESS or command in _CHANGES or command in _HANDLERS

    def follow(self, command: str, arguments: Words) -> None:
        if not self.knows(command):
            self._doubt(command, f"the command {command}")
            self.change = command
        elif command in _CHANGES:
            self.change = command
        if command in _HANDLERS:
            _HANDLERS[command](self, *(arguments or [""]))

    def answers(self, line: str) -> bool:
        """Take note of a line of the program's own output, if it is one that matters."""
        settings = self.settings
        if box := _BOX.search(line):
            low, high = (tuple(map(number, corner.split())) for corner in box.groups())
            if len(low) == len(high) == 3 and None not in low + high:
                settings.corners, settings.volume = (low, high), None  # type: ignore[assignment]
            if line.startswith("Created"):
                settings.atoms = 0
        elif created := _CREATED.fullmatch(line):
            settings.atoms = None if settings.atoms is None else settings.atoms + int(created[1])
        elif total := _TOTAL.fullmatch(line):
            self._recount(None if self._adds_data else int(total[1] or total[2]), keeps=True)
        elif counted := _IN_GROUP.fullmatch(line):
            group = settings.groups.get(counted[2], Group())._replace(size=int(counted[1]))
            settings.groups = settings.groups | {counted[2]: group}
        elif line.startswith("Lattice spacing in x,y,z ="):
            spacings = [number(word) or math.nan for word in line.split()[-3:]]
            settings.lattice = tuple(spacings)
        elif told := _OF_SCREEN.fullmatch(line):
            if told[1] == "Unit style":
                settings.units, settings.restart = told[2], None
            else:
                settings.timestep = number(told[2])
        else:
            return line.startswith("fix style: ")  # of a fix whose state a restart file holds
        return True

    def hide(self, reason: str) -> None:
        """Commands are missing here, so what they may have set is no longer known."""
        settings = self.settings
        settings.gap, settings.shows_norm = reason, False
        settings.timestep = settings.keywords = None

    def begin_run(self) -> ScriptState:
        begun = dataclasses.replace(self.settings)
        self.change, self.settings.start_temperature = "", None
        return begun

    def end_run(self, atoms: int, last_row: dict[str, float]) -> None:
        """Keep what the run leaves behind. `last_row` has thermo's values by their keywords."""
        settings = self.settings

        def precise(keyword: str) -> float | None:
            value = last_row.get(keyword)
            return value if value and settings.rounding(value) <= COARSE * value else None

        if settings.atoms not in (None, atoms):
            self.change = "a change in the number of atoms"
        self._recount(atoms, keeps=True)
        if settings.with_style("dt/reset"):
            settings.timestep = precise("dt")
        if settings.with_style("adapt"):  # as when grains are grown to their size
            settings.grains = {"*": Grain()}
        if settings.flow is None:
            settings.flow = settings.shear_rate
        if settings.box_changes:
            settings.corners, settings.volume = None, precise("vol")

    def _recount(self, atoms: int | None, keeps: bool) -> None:
        """With `keeps`, a group that held every atom still does. No other's count is known."""
        settings = self.settings
        if atoms is None or atoms != settings.atoms:
            whole = [name for name in settings.groups if settings.plain_group(name) == ALL]
            settings.groups = {
                name: group._replace(size=atoms if keeps and name in whole else None)
                for name, group in settings.groups.items()
            }
        settings.atoms, self._adds_data = atoms, False

    def _doubt(self, key: str, what: str | None) -> None:
        doubts = {name: text for name, text in self.settings.doubts.items() if name != key}
        self.settings.doubts = doubts | ({key: what} if what else {})

    # The commands that shape a simulation

    def _units(self, style: str, *_: str) -> None:
        """It can stand only before the box is made, so nothing of weight is hidden above it."""
        self._begin()
        self.settings.units, self.settings.timestep = style, None

    def _begin(self) -> None:
        self.settings.gap, self.settings.shows_norm = "", True

    def _create_box(self, *_: str) -> None:
        settings = self.settings
        if self._from_start and settings.units is None:
            self._begin()
            settings.units = "lj"
        settings.dimensions = settings.dimensions or 3
        settings.boundary = settings.boundary or ("p", "p", "p")

    def _read_data(self, *words: str) -> None:
        self._create_box()
        self._recount(None, keeps=False)
        self._adds_data, self.settings.flow = "add" in words, None
        self.settings.grains = {"*": Grain()}

    def _read_restart(self, file: str, *_: str) -> None:
        """The file brings its own units, dimension, boundaries, groups and time step."""
        self._recount(None, keeps=False)
        self._from_start, self.settings.grains = False, {"*": Grain()}
        self._begin()
        self.settings.timestep = self.settings.boundary = None
        self.settings.restart, self.settings.flow = file, None

    def _read_dump(self, *_: str) -> None:
        self.settings.grains, self.settings.flow = {"*": Grain()}, None

    def _clear(self, *_: str) -> None:
        old, self._from_start = self.settings, True
        self.settings = ScriptState(is_liggghts=old.is_liggghts, variables=old.variables)

    def _echo(self, where: str, *_: str) -> None:
        if where in ("none", "screen"):
            self._from_start = False
            self.hide(f"echo {where} hides commands from the log")

    def _log(self, *_: str) -> None:
        self._from_start = False
        self.hide("the command log sent a part of the log elsewhere")

    def _dimension(self, word: str, *_: str) -> None:
        self.settings.dimensions = int(word) if word in ("2", "3") else None

    def _boundary(self, *words: str) -> None:
        self.settings.boundary = words[:3]

    def _change_box(self, *words: str) -> None:
        if "boundary" in words:
            self._boundary(*words[words.index("boundary") + 1 :])

    def _timestep(self, word: str, *_: str) -> None:
        self.settings.timestep = number(word)

    def _atom_style(self, style: str, *_: str) -> None:
        is_round = _ACCELERATED.sub("", style) in ("sphere", "granular")
        self._doubt("atom_style", None if is_round else f"atom_style {style}")

    def _pair_style(self, style: str, *words: str) -> None:
        self.settings.pair_style = style
        self.settings.is_liggghts |= style == "gran" and "model" in words
        self._doubt("pair_style", None if style.startswith("gran") else f"pair_style {style}")
        self._doubt("pair_coeff", None)
        self._pair_coeff(*words)

    def _pair_coeff(self, *words: str) -> None:
        if beyond := beyond_contacts(words):
            self._doubt("pair_coeff", f"{beyond} in the contact law")

    def _neigh_modify(self, *words: str) -> None:
        if excluded := re.search(r"\b(exclude|include) (\w+)", " ".join(words)):
            what = None if excluded[2] == "none" else f"neigh_modify {excluded[1]}"
            self._doubt("neigh_modify", what)

    # Definitions

    def _defined(self, group: str, style: str, arguments: tuple[str, ...]) -> Definition:
        plain = _ACCELERATED.sub("", style)
        return Definition(group, plain, arguments, self.settings.lattice, self.settings.corners)

    def _fix(self, name: str, group: str = "", style: str = "", *arguments: str) -> None:
        settings, fix = self.settings, self._defined(group, style, arguments)
        settings.fixes = settings.fixes | {name: fix}
        if not only_records(fix.style):
            self.change = f"fix {style}"
        if fix.style == "enforce2d":
            settings.dimensions = 2
        elif fix.style == "particletemplate/sphere":
            settings.grains = grains.from_template(settings, fix)
        elif fix.style in ("pour", "deposit"):
            settings.grains = {"*": Grain()}

    def _unfix(self, name: str, *_: str) -> None:
        fixes = dict(self.settings.fixes)
        if (fix := fixes.pop(name, None)) and not only_records(fix.style):
            self.change = f"unfix {fix.style}"
        self.settings.fixes = fixes
        self._doubt(f"fix_modify {name}", None)

    def _fix_modify(self, name: str, *words: str) -> None:
        self._doubt(f"fix_modify {name}", f"fix_modify {' '.join([name, *words[:2]])}")

    def _compute(self, name: str, group: str = "", style: str = "", *arguments: str) -> None:
        settings = self.settings
        settings.computes = settings.computes | {name: self._defined(group, style, arguments)}
        settings.modified = settings.modified | {name: ()}

    def _compute_modify(self, name: str, *words: str) -> None:
        modified = self.settings.modified
        self.settings.modified = modified | {name: (*words, *modified.get(name, ()))}

    def _region(self, name: str, style: str = "", *arguments: str) -> None:
        self.settings.regions = self.settings.regions | {name: self._defined("", style, arguments)}

    def _variable(self, name: str, style: str = "", *words: str) -> None:
        formula = "".join(words).replace(" ", "") if style == "equal" else ""
        self.settings.variables = self.settings.variables | {name: formula}

    def _group(self, name: str, style: str = "", *words: str) -> None:
        groups = self.settings.groups
        is_one_type = name not in groups and style == "type" and len(words) == 1
        group = Group(None, words[0] if is_one_type else None, style == "dynamic")
        self.settings.groups = groups | {name: group}

    # Thermo output

    def _thermo_style(self, style: str, *words: str) -> None:
        """It undoes all that thermo_modify had set."""
        settings = self.settings
        settings.keywords = words if style == "custom" else None
        settings.norm, settings.shows_norm, settings.thermo_temp = None, True, "thermo_temp"
        settings.has_colnames, settings.formats, settings.thermo_press = False, "", "thermo_press"

    def _thermo_modify(self, *words: str) -> None:
        settings, k = self.settings, 0
        while k + 1 < len(words):
            keyword, value = words[k : k + 2]
            if keyword == "norm":
                settings.norm, settings.shows_norm = value in _YES, True
            elif keyword == "temp":
                settings.thermo_temp = value
                # Thermo's pressure takes it too, and keeps it for good (`thermo.cpp`).
                if press := settings.compute(settings.thermo_press):
                    press = press._replace(arguments=(value, *press.arguments[1:]))
                    settings.computes = settings.computes | {settings.thermo_press: press}
            elif keyword == "press":
                settings.thermo_press = value
            settings.has_colnames |= keyword == "colname"
            if keyword == "format":
                given = " ".join([settings.formats, *words[k + 2 : k + 3]])
                settings.formats = "" if value == "none" else given
            takes_two = keyword in ("colname", "format") and value not in ("default", "none")
            k += 3 if takes_two and value != "auto" else 2

    # The grains

    def _velocity(self, group: str, style: str = "", *words: str) -> None:
        """A flow of the whole gas would count as temperature."""
        is_whole = self.settings.plain_group(group) == ALL
        replaces = is_whole and "sum yes" not in " ".join(words)
        if style == "ramp" or (style == "set" and any(map(number, words[:3]))):
            self._doubt("velocity", f"a flow from velocity {style}, which counts as temperature")
        elif (style == "create" and replaces) or (is_whole and words[:1] == ("linear",)):
            self._doubt("velocity", None)
            self.settings.flow = 0.0
        if style == "ramp" or (style == "set" and "".join(words[:1]).startswith("v_")):
            self.settings.flow = None
        is_fresh = style == "create" and replaces and words
        self.settings.start_temperature = number(words[0]) if is_fresh else None

    def _create_atoms(self, kind: str, *_: str) -> None:
        self.settings.grains = grains.created(self.settings, kind)

    def _set(self, style: str, which: str = "", *words: str) -> None:
        settings = self.settings
        for keyword, word in itertools.pairwise(words):
            settings.grains = grains.after_set(settings, style, which, keyword, number(word))
            if keyword.startswith("type"):
                settings.groups = {n: g._replace(type=None) for n, g in settings.groups.items()}
            elif keyword == "vx" and word.startswith("v_"):
                settings.flow = None
            elif keyword in ("vx", "vy", "vz") and number(word):
                self._doubt("velocity", f"a flow from set {keyword}, which counts as temperature")


_HANDLERS: dict[str, Callable[..., None]] = {
    command: getattr(Script, f"_{command}")
    for command in (
        *("units", "create_box", "read_data", "read_restart", "read_dump", "clear", "echo", "log"),
        *("dimension", "boundary", "change_box", "timestep", "atom_style", "pair_style"),
        *("pair_coeff", "neigh_modify", "fix", "unfix", "fix_modify", "compute"),
        *("compute_modify", "region", "variable", "group", "thermo_style", "thermo_modify"),
        *("velocity", "create_atoms", "set"),
    )
}
