"""What all figures share: the paper's symbols, and axes when none are given."""

from typing import Any

from matplotlib.axes import Axes

from ..model.names import Parameter, match_parameter, suffix
from ..model.observables import Temperature, match_observable

_SYMBOLS = {
    "alpha": r"\alpha",
    "beta": r"\beta",
    "chi": r"\chi",
    "friction": r"\mu",
    "kappa": r"\kappa",
    "mass": "m",
    "diameter": r"\sigma",
    "density": "n",
    "fraction": "x",
    "packing_fraction": r"\phi",
    "power": "P",
    "rotational_share": r"\varepsilon",
    "drag": r"\gamma",
    "spin_drag": r"\gamma^\mathrm{s}",
    "wall_alpha": r"\alpha^\mathrm{w}",
    "wall_beta": r"\beta^\mathrm{w}",
    "wall_friction": r"\mu^\mathrm{w}",
    "amplitude": "a",
    "frequency": "f",
    "count": "N",
    "alpha_exponent": "p",
    "reference_speed": "g_0",
    "time": "t",
    "cooling_rate": r"\zeta",
}


def _temperature(part: Temperature) -> str:
    below = "" if part.species is None else f"_{{{part.species + 1}}}"
    return "T" + below + ("" if part.kind == "T" else rf"^\mathrm{{{part.kind[1:]}}}")


def symbol(name: str) -> str:
    """A name as the paper writes it, in Matplotlib's mathtext."""
    if observable := match_observable(name):
        return f"${'/'.join(map(_temperature, observable.parts))}$"
    parameter = match_parameter(name) or Parameter(name)
    kind, index = parameter.kind, parameter.index
    below = f"_{{{suffix(index)[1:].replace('_', ',')}}}" if index else ""
    return f"${_SYMBOLS[kind]}{below}$" if kind in _SYMBOLS else name.replace("$", r"\$")


def new_axes(rows: int = 1, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(rows, layout="constrained", **options)[1]


def log_scale_if_wide(ax: Axes) -> None:
    """Switch the y axis to logarithmic if positive data span more than a factor of 30."""
    low, high = ax.dataLim.minposy, ax.dataLim.ymax
    if ax.dataLim.ymin >= 0 and high > 30 * low:
        ax.set_yscale("log", nonpositive="mask")
