"""A differentiable model of granular gases: from temperature ratios to restitution coefficients.

Importing it sets no JAX option, creates no array and starts no backend.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import theory
from .model.drive import WhiteNoise
from .model.geometry import Geometry, smooth
from .model.mixture import Mixture
from .model.state import State
from .simulation.result import Particles, Simulation
from .simulation.simulate import simulate
from .snapshots.measure import measure
from .states.evolution import Evolution, evolve
from .states.homogeneous import HomogeneousState, homogeneous_state
from .states.sensitivity import sensitivities
from .sweeps.sweep import sweep
from .tables.measurements import Measurements
from .tables.read import read_measurements
from .theory.totals import Rates, rates
from .version import __version__

if TYPE_CHECKING:
    from . import plot
    from .fitting.fit import fit
    from .fitting.result import Fit

__all__ = [
    "Evolution",
    "Fit",
    "Geometry",
    "HomogeneousState",
    "Measurements",
    "Mixture",
    "Particles",
    "Rates",
    "Simulation",
    "State",
    "WhiteNoise",
    "__version__",
    "evolve",
    "fit",
    "homogeneous_state",
    "measure",
    "plot",
    "rates",
    "read_measurements",
    "sensitivities",
    "simulate",
    "smooth",
    "sweep",
    "theory",
]

# These bring in Optax, SciPy's optimisers or Matplotlib, so they load on first use.
_LAZY = {"fit": ".fitting.fit", "Fit": ".fitting.result", "plot": ".plot"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(_LAZY[name], __name__)
    return module if name == "plot" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
