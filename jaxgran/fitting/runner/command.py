"""The user's command: its words, its fields, and the files that it rests on."""

import contextlib
import os
import re
import shlex
import shutil
import string
from collections.abc import Callable, Sequence
from pathlib import Path

_SHELL_OPERATOR = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12])?")
_LARGEST_SCRIPT = 10**6  # bytes; more is data, which names nothing
# A comment, the target of a redirection, and a file that Python opens for writing.
_NO_INPUT = re.compile(r"""(?<!\S)#.*|(?<!\S)[12&]?>+ *[^\s;]+|open\([^,\n]*, *["'][wax]b?["']""")
_NAME = re.compile(r"""(?=["']([^"'\n]+)["'])|([\w./~+-]+)""")


def command_words(command: str, names: Sequence[str]) -> tuple[list[str], set[str]]:
    """The words of a command that can be run, and the fields that it uses."""
    try:
        # On Windows a backslash parts a path, and escapes nothing.
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise ValueError(f"cannot split the command into words ({error}): {command}") from None
    if not words:
        raise ValueError("the command is empty")
    for word in filter(_SHELL_OPERATOR.fullmatch, words):
        raise ValueError(
            f"the command runs without a shell, so {word} would only be one more argument; put "
            "such a line into a script, and name that"
        )
    words = [os.path.expanduser(word) if word.startswith("~/") else word for word in words]
    fields = {field for word in words for field in _fields_in(word, (*names, "seed", "out"))}
    for name in (name for name in names if name not in fields):
        raise ValueError(f"{name} is free, but the command has no {{{name}}} to pass it on")
    if shutil.which(program := words[0]) is None:
        advice = "it is neither a file nor on the PATH"
        if os.path.isfile(program):
            advice = f"make it executable and write ./{program}, or name its interpreter"
        elif "=" in program:
            advice = "to set a variable, begin with env"
        raise ValueError(f"cannot run the program {program}: {advice}")
    return words, fields


def _fields_in(word: str, allowed: Sequence[str]) -> list[str]:
    advice = f"its fields are {{{'}, {'.join(allowed)}}}. For a brace itself, write it twice"
    try:
        parts = [part[1:] for part in string.Formatter().parse(word) if part[1] is not None]
    except ValueError:
        raise ValueError(f"the command has a lone brace in {word}; {advice}") from None
    if any(field not in allowed or layout or conversion for field, layout, conversion in parts):
        raise ValueError(f"the command has an unknown field in {word}; {advice}")
    return [str(field) for field, _, _ in parts]


def named_files(words: Sequence[str], is_input: Callable[[str], bool] = bool) -> set[str]:
    """The files that the command names, those that any input among them names, and so on."""
    scripts = [path for path in map(shutil.which, words) if path and _text(path).startswith("#!")]
    waiting, found = {*words, *scripts, *_names_in(shlex.join(words), ".")}, set()
    while waiting:
        name = os.path.normpath(waiting.pop())
        # What /proc holds has no size, and is never the same twice.
        if name not in found and os.path.isfile(name) and os.path.getsize(name):
            found.add(name)
            waiting |= _names_in(_text(name), os.path.dirname(name)) if is_input(name) else set()
    return found


def _names_in(script: str, own_folder: str) -> set[str]:
    """Whatever could be the path of a file that a script reads, but for hidden ones."""
    script = os.path.expandvars(_NO_INPUT.sub("", script))
    script = re.sub(r"\$\{?\w+\}?", " ", script)  # of $HERE/in.cell, that leaves /in.cell
    names = {os.path.expanduser(quoted or plain) for quoted, plain in _NAME.findall(script)}
    modules = re.findall(r"(?m)^\s*(?:from|import) +([\w.]+)", script)
    names |= {name.lstrip("/") for name in names} | {f"{m.replace('.', '/')}.py" for m in modules}
    folders = {"", own_folder, *re.findall(r"""\bcd +["']?([\w./-]+)""", script)}
    visible = (name for name in names if not os.path.basename(name).startswith("."))
    return {os.path.join(folder, name) for name in visible for folder in folders}


def _text(name: str) -> str:
    with contextlib.suppress(OSError):
        if os.path.getsize(name) <= _LARGEST_SCRIPT and b"\0" not in (
            data := Path(name).read_bytes()
        ):
            return data.decode(errors="replace")
    return ""
