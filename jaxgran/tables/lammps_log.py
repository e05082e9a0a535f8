"""Cutting a LAMMPS log into its runs, each with what the commands before it had set."""

import dataclasses
import re
from dataclasses import dataclass, field

from .cells import Row, check_width

_MEMORY = ("Per MPI rank memory", "Memory usage per processor")
IS_LOG = re.compile(r"[\r\n](?:Per MPI rank memory|Memory usage per processor|Loop time of \d)")
_NUMBER = re.compile(r"[-+]?(?:(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:e[-+]?\d+)?|nan|inf)", re.I)
_LOOP = re.compile(r"Loop time of .* with (\d{1,15}) atoms")
_BOX = re.compile(r"(?:orthogonal|triclinic) box = \(([^()]*)\) to \(([^()]*)\)")
# After one of these the grains, or what acts on them, are no longer the same.
_CHANGES = {
    *("pair_style", "pair_coeff", "velocity", "set", "displace_atoms", "change_box", "replicate"),
    *("create_atoms", "delete_atoms", "read_data", "read_restart", "read_dump", "minimize"),
    "reset_timestep",
}
_WATCHING_FIXES = ("ave/", "print", "halt", "balance", "store", "vector")


@dataclass
class Settings:
    """What the log shows of the simulation. None is what it does not show."""

    units: str | None = None
    dimensions: int | None = None
    norm: bool | None = None  # as set by thermo_modify
    timestep: float | None = None
    edges: list[float] | None = None
    boundary: str = ""
    computes: dict[str, list[str]] = field(default_factory=dict)  # the words from the style on
    fixes: dict[str, list[str]] = field(default_factory=dict)
    echoed: bool = False  # whether the file shows the commands that decide the units

    @property
    def per_atom(self) -> bool | None:
        """Whether extensive quantities are divided by the number of atoms."""
        if self.norm is not None or not self.echoed:
            return self.norm
        return self.units in (None, "lj")  # lj is LAMMPS's default

    def has_fix(self, *styles: str) -> bool:
        return any(words[0].startswith(styles) for words in self.fixes.values())


@dataclass
class Run:
    number: int  # counted from 1, in the order of the log
    header: list[str]
    settings: Settings
    change: str  # the last command before it that changed the system, or ""
    rows: list[Row] = field(default_factory=list)
    atoms: int | None = None
    notes: list[str] = field(default_factory=list)


def _numbers(words: list[str]) -> bool:
    return bool(words) and all(map(_NUMBER.fullmatch, words))


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.settings = Settings()
        self.runs: list[Run] = []
        self.running: Run | None = None
        self.change = ""
        self.header: list[str] = []  # a line that is a run's header if a row of numbers follows
        self.after_memory = False
        self.from_start = False  # a `log` command may have begun the file halfway

    def read(self, number: int, line: str) -> None:
        words = line.partition("#")[0].split()
        if not words or line.startswith("WARNING"):
            return
        if _numbers(words):
            self._row(number, words)
            return
        is_header = "Step" in words or self.after_memory
        self.header = words if is_header else []
        self.after_memory = line.startswith(_MEMORY)
        if self.running is None:
            self._command(words, line)
        elif loop := _LOOP.match(line):
            self.running.atoms, self.running = int(loop[1]), None
        elif self.after_memory or line.startswith(("LAMMPS (", "ERROR")):  # it never finished
            self.change, self.running = "a run that did not finish", None

    def _row(self, number: int, words: list[str]) -> None:
        if len(self.header) == len(words):
            check_width(self.source, len(words))
            settings = dataclasses.replace(self.settings)
            self.running = Run(len(self.runs) + 1, self.header, settings, self.change)
            self.runs.append(self.running)
            self.header, self.change = [], ""
        if self.running is None:
            return
        if len(words) == len(self.running.header):
            self.running.rows.append(Row(number, words))
        else:
            self.running.notes.append(f"Row {number} does not fit its header and was skipped.")

    def _command(self, words: list[str], line: str) -> None:
        if box := _BOX.search(line):
            self._box(box[1].split(), box[2].split())
        elif words[:3] == ["Unit", "style", ":"]:  # the screen has this, and no commands
            self.settings.units = words[-1]
        elif line.startswith("LAMMPS ("):
            self.from_start = True
        elif "$" not in "".join(words):  # a line with variables is echoed again, with their values
            self._set(words[0], words[1:])
            self._register(words[0], words[1:])

    def _box(self, low: list[str], high: list[str]) -> None:
        if len(low) == len(high) == 3 and _numbers(low + high):
            self.settings.edges = [float(b) - float(a) for a, b in zip(low, high, strict=True)]

    def _set(self, command: str, arguments: list[str]) -> None:
        settings, first = self.settings, "".join(arguments[:1])
        if command in _CHANGES or command == "clear":
            self.change = command
        if command == "clear":
            self.settings = Settings()
        elif command == "units":
            settings.units, settings.timestep, settings.echoed = first, None, True
        elif command == "atom_style":
            settings.echoed = settings.echoed or self.from_start
        elif command == "read_restart":  # which brings its own units
            settings.echoed = settings.units is not None
        elif command == "dimension" and first in ("2", "3"):
            settings.dimensions = int(first)
        elif command == "create_box":
            settings.dimensions = settings.dimensions or 3
        elif command == "boundary":
            settings.boundary = " ".join(arguments)
        elif command == "change_box" and "boundary" in arguments:
            settings.boundary = " ".join(arguments[arguments.index("boundary") + 1 :][:3])
        elif command == "timestep" and _numbers([first]):
            settings.timestep = float(first)
        elif command == "thermo_style":  # which resets all that thermo_modify had set
            settings.norm = None
        elif command == "thermo_modify" and "norm" in arguments[:-1]:
            settings.norm = arguments[arguments.index("norm") + 1] in ("yes", "on", "true", "1")

    def _register(self, command: str, arguments: list[str]) -> None:
        """Keep track of computes and fixes, in new dicts, since earlier runs hold the old ones."""
        settings, style = self.settings, None
        if command == "compute" and len(arguments) > 2:
            settings.computes = settings.computes | {arguments[0]: arguments[2:]}
        elif command == "fix" and len(arguments) > 2:
            settings.fixes = settings.fixes | {arguments[0]: arguments[2:]}
            style = arguments[2]
        elif command == "unfix" and arguments and arguments[0] in settings.fixes:
            settings.fixes = dict(settings.fixes)
            style = settings.fixes.pop(arguments[0])[0]
        if style and not style.startswith(_WATCHING_FIXES):
            self.change = f"{command} {style}"


def read_runs(source: str, text: str) -> list[Run]:
    """The runs that printed at least one row."""
    reader = _Reader(source)
    *lines, last = re.split(r"\r\r\n|\r\n|\r|\n", text)
    for number, line in enumerate(lines, start=1):
        reader.read(number, line.strip())
    if reader.running and _LOOP.match(last):
        reader.read(len(lines) + 1, last)
    elif reader.running and last.strip():  # its last number may have lost digits
        reader.running.notes.append(f"Row {len(lines) + 1} was cut off, and was dropped.")
    return reader.runs
