from . import theory
from .model.drive import WhiteNoise
from .model.geometry import Geometry, smooth
from .model.mixture import Mixture
from .model.state import State
from .states.homogeneous import HomogeneousState, homogeneous_state
from .theory.totals import Rates, rates
from .states.evolution import Evolution, evolve
from .states.sensitivity import sensitivities
from .sweeps.sweep import sweep
from .simulation.simulate import simulate
from .io.measure import measure
from .io.tables import read_measurements
