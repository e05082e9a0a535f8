"""Figures of a species' distributions of speed and spin."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..closures.basis import standard_basis
from ..closures.choice import GAUSSIAN_SUM
from ..model.errors import NoSolution
from ..simulation.result import Simulation
from ..states.homogeneous import NO_STATE, HomogeneousState
from .canvas import new_axes

_SPEED = r"speed $|v|/\sqrt{T^\mathrm{tr}/m}$"
_SPIN = r"spin $|\omega|/\sqrt{T^\mathrm{rot}/I}$"
_LARGEST, _BINS = 7.0, 35
_LEAST_DENSITY = 1e-5


def _length_density(length: np.ndarray, components: int, variance: float) -> np.ndarray:
    """The density of the length of a Gaussian vector."""
    log_norm = (1 - components / 2) * math.log(2) - math.lgamma(components / 2)
    scaled = length / math.sqrt(variance)
    return scaled ** (components - 1) * np.exp(log_norm - scaled**2 / 2) / math.sqrt(variance)


def _draw_theory(ax: Axes, components: int, weights: np.ndarray, variances: np.ndarray) -> None:
    length = np.linspace(0, _LARGEST, 300)[1:]
    ax.plot(length, _length_density(length, components, 1), "--", color="0.4", label="Maxwellian")
    if len(weights) > 1:
        parts = np.array([_length_density(length, components, x) for x in variances])
        ax.plot(length, weights @ parts, color="C0", label="Gaussian sum")


def _draw_particles(ax: Axes, vectors: np.ndarray) -> None:
    vectors = vectors.reshape(len(vectors), -1)
    lengths = np.linalg.norm(vectors, axis=1) / np.sqrt(np.mean(vectors**2))
    counts, edges = np.histogram(lengths, _BINS, (0, _LARGEST))
    seen, unit = counts > 0, len(lengths) * edges[1]
    centres = (edges[:-1] + edges[1:]) / 2
    style = {"fmt": "o", "color": "C1", "markersize": 3, "label": "simulation"}
    ax.errorbar(centres[seen], counts[seen] / unit, np.sqrt(counts[seen]) / unit, **style)  # type: ignore[arg-type]


def _check(state: HomogeneousState, simulation: Simulation | None, species: int) -> None:
    if not isinstance(state, HomogeneousState):
        raise ValueError(f"state must come from homogeneous_state; got {type(state).__name__}")
    if not state.converged:
        raise NoSolution(NO_STATE)
    n = len(state.t_tr)
    if species not in range(1, n + 1):
        raise ValueError(f"species must be from 1 to {n}; got {species!r}")
    if simulation and (simulation.gas.geometry, simulation.gas.n_species) != (state.geometry, n):
        raise ValueError("the simulation has another geometry or number of species than the state")


def distributions(
    state: HomogeneousState,
    simulation: Simulation | None = None,
    species: int = 1,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, ...]:
    """A species' distributions of speed and of spin, against the Maxwellian and a simulation.

    The closure's curve can dip below zero at the slowest spins or far out, and is not drawn there.

    Args:
        state: The result of `homogeneous_state`, usually with `closure="gaussian-sum"`.
        simulation: A run of the same gas. Its last particles are drawn as points.
        species: Which species, counted from 1.
        axes: Two axes, for speed and for spin. A species without spin needs one.
    """
    _check(state, simulation, species)
    geometry, i = state.geometry, species - 1
    spins = bool(np.isfinite(state.t_rot[i]))
    if axes is None:
        columns = 2 if spins else 1
        axes = new_axes(ncols=columns, squeeze=False, figsize=(4.6 * columns, 3.8))[0]
    weights, x, y = np.ones(1), np.ones(1), np.ones(1)
    if state.closure == GAUSSIAN_SUM:
        weights, (x, y, _) = np.asarray(state.weights)[i], standard_basis(geometry).nodes
    panels = [(_SPEED, geometry.d_tr, x, "velocities"), (_SPIN, geometry.d_rot, y, "spins")]
    for ax, (label, components, variances, field) in zip(
        axes, panels if spins else panels[:1], strict=False
    ):
        _draw_theory(ax, components, weights, variances)
        if simulation is not None:
            particles = simulation.particles
            _draw_particles(ax, getattr(particles, field)[particles.species == i])
        ax.set_yscale("log", nonpositive="mask")
        ax.set(xlabel=label, ylabel="probability density", ylim=(_LEAST_DENSITY, 2))
    axes[0].legend()
    return tuple(axes)
