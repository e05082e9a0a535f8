"""What all figures share: the paper's symbols, and axes when none are given."""

from typing import Any

from matplotlib.axes import Axes

from ..model.kinds import KINDS
from ..model.names import Parameter, match_parameter, suffix
from ..model.observables import AXIAL, CUMULANTS, STRESSES, Quantity, match_observable

_SYMBOLS = {kind: row.symbol for kind, row in KINDS.items()} | {
    "time": "t",
    "cooling_rate": r"\zeta",
    "shear_viscosity": r"\eta",
    "bulk_viscosity": r"\eta_\mathrm{b}",
    "critical_size": r"L_\mathrm{c}",
}
_RESULTS = {
    "T": "T",
    "pressure": "p",
    **{kind: rf"T^\mathrm{{{kind[1:]}}}" for kind in ("Ttr", "Trot")},
    **{kind: f"T^{kind[1]}" for kind in AXIAL},
    **{kind: f"P_{{{kind[1:]}}}" for kind in STRESSES[1:]},
    **{kind: f"a^{{{kind[1:]}}}" for kind in CUMULANTS},
}


def _result(part: Quantity) -> str:
    letter, caret, above = _RESULTS[part.kind].partition("^")
    return letter + ("" if part.species is None else f"_{{{part.species + 1}}}") + caret + above


def symbol(name: str) -> str:
    """A name as the paper writes it, in Matplotlib's mathtext."""
    if observable := match_observable(name):
        return f"${'/'.join(map(_result, observable.parts))}$"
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
