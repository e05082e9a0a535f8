"""`jax.jit` whose executables are kept on disk, so that a later process need not even trace.

JAX's own cache is looked up by the lowered program, which takes seconds to make. This one is looked
up by all that the program is made from. A stale entry would be a wrong number, so what has no exact
description is not kept. Trouble with an entry only costs time.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.metadata
import inspect
import os
import pickle
import re
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar, overload

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import get_opaque_trace_state
from jax.tree_util import PyTreeDef

from .files import written_whole

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_PACKAGE = Path(__file__).parent
# The libraries whose code may run while a function is traced.
_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "scipy", "ml_dtypes", "opt_einsum"),
    *("equinox", "optax"),
)
_VARIABLES = ("XLA_", "JAX_", "EQX_", "LIBTPU_")  # how those of the environment that count begin
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)


class _Cache(NamedTuple):
    folder: Path
    top_level: Any  # JAX's state outside every transformation
    settings: Callable[[], Any]


_cache: _Cache | None = None


def keep_in(folder: Path | None) -> None:
    """Keep executables in this folder from now on. It must be private: its files are run."""
    # The settings that `jax.jit` itself watches. Reading the public ones takes as long as a call.
    from jax._src.config import trace_context

    global _cache
    _cache = None if folder is None else _Cache(folder, get_opaque_trace_state(), trace_context)


class _Signature(NamedTuple):
    """All that tells one compilation of a function from another within a process."""

    static: tuple[tuple[int | str, Any], ...]  # by position or keyword
    structure: PyTreeDef  # of the other arguments, likewise
    types: tuple[Any, ...]  # shape, dtype and weak type of each leaf
    settings: Any


class _Executable(NamedTuple):
    run: jax.stages.Compiled  # from leaves to leaves
    result_structure: PyTreeDef


class Compiled(Generic[_Arguments, _Result]):
    """A function under `compiled`."""

    def __init__(
        self,
        function: Callable[_Arguments, _Result],
        static_argnums: int | Sequence[int] = (),
        static_argnames: str | Sequence[str] = (),
        compiler_options: dict[str, Any] | None = None,
    ) -> None:
        functools.update_wrapper(self, function)
        names = list(inspect.signature(function).parameters)
        static = {names[position] for position in np.atleast_1d(static_argnums).astype(int)}
        static |= {static_argnames} if isinstance(static_argnames, str) else {*static_argnames}
        self._static = static | {names.index(name) for name in static}
        self._function, self._options = function, compiler_options or None
        jit = functools.partial(jax.jit, function, static_argnames=sorted(static))
        self._nested = jit()  # JAX takes compiler options only for a whole program
        self._jitted = jit(compiler_options=self._options) if self._options else self._nested
        self.lower, self.trace = self._jitted.lower, self._jitted.trace
        self._executables: dict[_Signature, _Executable | None] = {}
        self._locks: dict[_Signature, threading.Lock] = {}

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _cache is None or get_opaque_trace_state() != _cache.top_level:
            return self._jitted(*args, **kwargs)
        given: list[tuple[Any, Any]] = [*enumerate(args), *kwargs.items()]
        static = tuple((place, value) for place, value in given if place in self._static)
        traced = (
            [None if place in self._static else value for place, value in enumerate(args)],
            {name: value for name, value in kwargs.items() if name not in self._static},
        )
        leaves, structure = jax.tree.flatten(traced)
        executable = self._executable(_cache, static, structure, leaves)
        if executable is None:
            return self._jitted(*args, **kwargs)
        return jax.tree.unflatten(executable.result_structure, executable.run(*leaves))

    def _executable(
        self, cache: _Cache, static: Any, structure: PyTreeDef, leaves: list[Any]
    ) -> _Executable | None:
        """From memory, the folder or the compiler. None leaves the call to `jax.jit`."""
        if any(getattr(leaf, "committed", False) for leaf in leaves):
            return None  # the caller has chosen the devices
        try:
            types = tuple(map(jax.typeof, leaves))
            signature = _Signature(static, structure, types, cache.settings())
            return self._executables[signature]
        except (TypeError, ValueError, OverflowError):  # `jax.jit` will say what is wrong
            return None
        except KeyError:
            pass
        # Threads that want the same executable make it once.
        with self._locks.setdefault(signature, threading.Lock()):
            if signature not in self._executables:
                executable = None
                if path := self._entry(cache.folder, signature):
                    executable = _load(path, len(leaves))
                    if executable is None and _source_is_as_imported():
                        executable = self._compile(path, signature, leaves)
                self._executables[signature] = executable
        return self._executables[signature]

    def _entry(self, folder: Path, signature: _Signature) -> Path | None:
        settings = jax.config.values
        is_spread = jax.process_count() > 1 or not jax.sharding.get_abstract_mesh().empty
        if is_spread or any(settings[name] for name in _DEBUGGING):
            return None
        variables = sorted(item for item in os.environ.items() if item[0].startswith(_VARIABLES))
        types = [(kind.shape, str(kind.dtype), kind.weak_type) for kind in signature.types]
        call = (self._function, self._options, signature.static, signature.structure, types)
        try:
            key = _describe((call, sorted(settings.items()), variables, _installation()))
        except (_NoDescription, OSError):
            return None
        # The ending is that of JAX's own entries, so that both are pruned alike.
        return folder / f"{self._function.__name__}-{_digest(key.encode()).hex()}-cache"

    def _compile(self, path: Path, signature: _Signature, leaves: list[Any]) -> _Executable:
        structures = []

        def on_leaves(*leaves: Any) -> list[Any]:
            args, kwargs = jax.tree.unflatten(signature.structure, leaves)
            for place, value in signature.static:
                (args if isinstance(place, int) else kwargs)[place] = value
            results, structure = jax.tree.flatten(self._nested(*args, **kwargs))
            structures.append(structure)
            return results

        # An executable out of JAX's own cache loses its machine code when it is serialised again.
        # Under a new name it is never found there, and the twin that JAX files is of no use.
        on_leaves.__name__ = name = f"{self._function.__name__}_{uuid.uuid4().hex}"
        lowered = jax.jit(on_leaves, compiler_options=self._options).lower(*leaves)
        executable = _Executable(lowered.compile(), structures[0])
        with contextlib.suppress(Exception):  # a full disk, or a backend that cannot serialise
            for twin in path.parent.glob(f"jit_{name}-*"):
                twin.unlink()
            _store(path, executable, lowered.as_text())
        return executable


@overload
def compiled(
    function: Callable[_Arguments, _Result], **options: Any
) -> Compiled[_Arguments, _Result]: ...
@overload
def compiled(
    **options: Any,
) -> Callable[[Callable[_Arguments, _Result]], Compiled[_Arguments, _Result]]: ...
def compiled(function: Any = None, **options: Any) -> Any:
    """`jax.jit`, with `static_argnums`, `static_argnames` and `compiler_options`.

    The function must stand at the top of a module, depend on its arguments alone and run on one
    device. Whatever else its tracing does, such as to warn, does not happen in a later process.
    """
    return (
        functools.partial(Compiled, **options)
        if function is None
        else Compiled(function, **options)
    )


class _NoDescription(Exception):
    """A value whose meaning another process cannot be sure of."""


def _describe(value: Any) -> str:
    """Text that two values share, in any two processes, only if they trace alike."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype | np.number | np.bool_):
        return f"{kind.__name__}:{value!r}"
    if isinstance(value, type) or inspect.isfunction(value):
        return _global_name(value)
    parts: Any
    if kind in (tuple, list):
        parts = value
    elif kind is dict:
        parts = value.items()
    elif kind is frozenset:
        parts = sorted(map(_describe, value))
    elif isinstance(value, enum.Enum):
        parts = [value.name]
    elif isinstance(value, PyTreeDef):
        return f"tree({_describe([value.node_data(), value.children()])})"
    elif isinstance(value, jax.Device):
        return f"device({value.platform}, {value.id})"
    elif not jax.tree_util.all_leaves([value]):
        parts = jax.tree.flatten(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        raise _NoDescription
    return f"{_global_name(kind)}({', '.join(map(_describe, parts))})"


def _global_name(item: Any) -> str:
    """The name of a class or function, if that and the installation determine its code."""
    if item is type(None):
        return "NoneType"
    module, name = item.__module__, item.__qualname__
    known = module.partition(".")[0] in (__package__, "builtins", *_LIBRARIES)
    if not (known and module in sys.modules):
        raise _NoDescription
    found: Any = getattr(sys.modules[module], name, None)
    if item is not found and not (isinstance(found, Compiled) and item is found._function):
        raise _NoDescription  # a lambda, a closure, or a class that was made by a call
    return f"{module}.{name}"


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _package_files() -> list[Path]:
    files = (path for path in _PACKAGE.rglob("*") if "__pycache__" not in path.parts)
    return sorted(path for path in files if path.is_file())


def _version(library: str) -> str | None:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return None


@functools.cache
def _installation() -> tuple[Any, ...]:
    """This package's files, the libraries and the devices."""
    files = [(str(path.relative_to(_PACKAGE)), path.read_bytes()) for path in _package_files()]
    if not files:  # imported from an archive
        raise _NoDescription
    devices = [(each.device_kind, each.client.platform_version) for each in jax.devices()]
    digests = [(name, _digest(content)) for name, content in files]
    return digests, sys.version, [_version(library) for library in _LIBRARIES], devices


def _source_is_as_imported() -> bool:
    """An edit under a running process would file its old code under the new source's key."""
    import psutil

    started = psutil.Process().create_time()
    try:
        return all(path.stat().st_mtime < started for path in _package_files())
    except OSError:
        return False


class _Entry(NamedTuple):
    executable: bytes
    platform: str
    device: int
    uses_lapack: bool
    result: Any  # with zeros for leaves, since Equinox's structures do not survive pickling


def _store(path: Path, executable: _Executable, program: str) -> None:
    targets = " ".join(re.findall(r"custom_call @(\S+)\(", program))
    devices = executable.run.runtime_executable().local_devices()  # type: ignore[union-attr]
    # A host callback points into this process.
    if "callback" in targets or len(devices) > 1:
        return
    structure: Any = executable.result_structure
    result = jax.tree.unflatten(structure, [0] * structure.num_leaves)
    if _describe(jax.tree.structure(pickle.loads(pickle.dumps(result)))) != _describe(structure):
        return
    code, _, _ = serialize_executable.serialize(executable.run)
    entry = _Entry(code, devices[0].platform, devices[0].id, "lapack" in targets, result)
    content = pickle.dumps(entry)
    with written_whole(path) as scratch:
        scratch.write_bytes(_digest(path.name.encode() + content) + content)


def _load(path: Path, n_leaves: int) -> _Executable | None:
    try:
        stored = path.read_bytes()
        checksum, content = stored[:32], stored[32:]
        if checksum != _digest(path.name.encode() + content):
            return None
        entry: _Entry = pickle.loads(content)
        if entry.uses_lapack:
            # JAX finds LAPACK's routines when it first lowers one. Until then a call would crash.
            jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
        structure: Any = jax.tree.structure(entry.result)
        run = serialize_executable.deserialize_and_load(
            entry.executable,
            in_tree=jax.tree.structure(((0,) * n_leaves, {})),
            out_tree=jax.tree.structure([0] * structure.num_leaves),
            backend=entry.platform,
            execution_devices=[d for d in jax.devices(entry.platform) if d.id == entry.device],
        )
        os.utime(path)  # the entries that were used longest ago are pruned first
    except Exception:
        return None
    return _Executable(run, structure)
