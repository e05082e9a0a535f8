"""The group of commands, and what they share: float64, warnings and exit statuses."""

import sys
import warnings
from typing import Any

import click
import jax

from ..language import command_line
from ..model.errors import NoSolution
from ..text_output import caution_lines
from ..version import __version__
from .fit import fit
from .measure import measure
from .simulate import simulate
from .state import state
from .sweep import sweep


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(caution_lines([str(message)])[0], err=True)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), command_line():
                warnings.showwarning = _show_warning
                for category in (UserWarning, RuntimeWarning):
                    warnings.simplefilter("default", category)
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            click.echo(f"error: {error}", err=True)
            context.exit(1 if isinstance(error, NoSolution) else 2)


@click.group(cls=_Commands, commands=[fit, state, sweep, simulate, measure])
@click.version_option(__version__, prog_name="jaxgran")
def commands() -> None:
    """Granular gases of rough disks or spheres: from temperatures to restitution coefficients.

    Exit status: 0 done, 1 no solution, 2 bad input.
    """
    jax.config.update("jax_enable_x64", True)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe cannot encode χ², and that must not lose a result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    commands(prog_name="jaxgran", help_option_names=["-h", "--help"])
