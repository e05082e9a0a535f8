"""The public names, arguments, commands, flags and JSON keys, as the code has them now.

After adding one, run `python -m tests.surface` to renew `public_surface.json`.
"""

import dataclasses
import inspect
import json

from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from tests.gases import EXAMPLES, ROOT

LISTED = ROOT / "tests" / "public_surface.json"
BUILT_BY_USERS = ("Mixture", "State", "WhiteNoise", "Drag", "Velocities", "PairState")
GAS = ["--set", "alpha=0.9", "--set", "beta=0"]
JSON_COMMANDS = {
    "fit": [str(EXAMPLES / "driven_disks.csv"), "--geometry", "disks"],
    "state": [*GAS, "--wrt", "beta"],
    "simulate": GAS,
}


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def describe(thing):
    if not inspect.isclass(thing):
        return signature(thing) if callable(thing) else type(thing).__name__
    fields = (
        [f.name for f in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else thing._fields
    )
    own = {name: getattr(thing, name) for name in dir(thing) if name not in (*fields, *dir(tuple))}
    members = [name + (signature(value) if callable(value) else "") for name, value in own.items()]
    members = sorted(name for name in (*fields, *members) if not name.startswith("_"))
    return [signature(thing.__init__ if dataclasses.is_dataclass(thing) else thing)] * (
        thing.__name__ in BUILT_BY_USERS
    ) + members


def python_surface():
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in (jg, jg.theory, jg.plot)
        for name in module.__all__
    }


def command_surface():
    return {
        name: [option for p in commands.get_command(None, name).params for option in p.opts]
        for name in commands.list_commands(None)
    }


def json_keys(command):
    return list(
        json.loads(
            CliRunner().invoke(commands, [command, *JSON_COMMANDS[command], "--json"]).stdout
        )
    )


if __name__ == "__main__":
    keys = {command: json_keys(command) for command in JSON_COMMANDS}
    surface = {"python": python_surface(), "commands": command_surface(), "json": keys}
    LISTED.write_text(json.dumps(surface, indent=1, ensure_ascii=False) + "\n", "utf-8")
