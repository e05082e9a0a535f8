"""Advice in the caller's language: flags on the command line, and arguments in Python."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Within this block, messages name flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def spelled(*, python: str, command: str) -> str:
    """Whichever of the two spellings of an option the caller can use."""
    return command if _ON_COMMAND_LINE.get() else python
