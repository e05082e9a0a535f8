"""One module for each file format, with `recognises(file)` and `read(file)`."""

import importlib
from collections.abc import Iterator
from types import ModuleType

from ..request import ParticleFile
from ..snapshot import Snapshot

# The first that recognises a file reads it. `table` takes whatever is left.
FORMATS = (
    "lammps",
    "dynamo",
    "xyz",
    "counted",
    "mercury",
    "table",
)


def format_of(file: ParticleFile) -> ModuleType:
    modules = (importlib.import_module(f"{__name__}.{name}") for name in FORMATS)
    return next(module for module in modules if module.recognises(file))


def read_snapshots(file: ParticleFile) -> Iterator[Snapshot]:
    return format_of(file).read(file)
