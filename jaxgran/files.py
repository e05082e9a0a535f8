"""Writing output so that nothing is overwritten unasked or left half-written."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .language import spelled

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse an output path before the work is done, if writing to it would fail or destroy."""
    target = Path(path)
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {target}: the folder {target.parent} does not exist")
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {target}: it is no ordinary file")
    if target.exists() and not overwrite:
        option = spelled(python="overwrite=True", command="--overwrite")
        raise ValueError(f"{target} exists; choose another name, or replace it with {option}")
    try:
        # Only trying tells: permissions say nothing of read-only mounts or of too long a name.
        _scratch_beside(target).rmdir()
    except OSError as error:
        raise ValueError(f"cannot write {target}: {error.strerror}") from None
    return target


def _scratch_beside(target: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix=f".{target.name}.", dir=target.parent))


@contextlib.contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """A scratch path for a file or folder, which takes the place of `path` once complete."""
    target = Path(path)
    scratch = _scratch_beside(target)
    try:
        yield scratch / target.name
        os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch)
