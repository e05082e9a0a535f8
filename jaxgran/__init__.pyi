# The public names. `__init__.py` reads this list, and imports each name on first use.

from . import plot as plot
from . import theory as theory
from .fitting.fit import fit as fit
from .fitting.result import Fit as Fit
from .model.drive import Drag as Drag
from .model.drive import WhiteNoise as WhiteNoise
from .model.geometry import Geometry as Geometry
from .model.geometry import smooth as smooth
from .model.mixture import Mixture as Mixture
from .model.state import State as State
from .simulation.result import Particles as Particles
from .simulation.result import Simulation as Simulation
from .simulation.simulate import simulate as simulate
from .snapshots.measure import measure as measure
from .states.evolution import Evolution as Evolution
from .states.evolution import evolve as evolve
from .states.homogeneous import HomogeneousState as HomogeneousState
from .states.homogeneous import homogeneous_state as homogeneous_state
from .states.sensitivity import sensitivities as sensitivities
from .sweeps.sweep import sweep as sweep
from .tables.measurements import Measurements as Measurements
from .tables.read import read_measurements as read_measurements
from .theory.totals import Rates as Rates
from .theory.totals import rates as rates
from .version import __version__ as __version__
