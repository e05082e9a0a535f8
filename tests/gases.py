"""Gases and states that the tests share. No two of their numbers are equal or round."""

from pathlib import Path

import numpy as np

import jaxgran as jg

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "experiments" / "data"
ROUGH = ["spheres", "disks"]


def binary(**changes):
    gas = jg.Mixture(mass=[1, 4], diameter=[1, 1.5], density=[0.01, 0.01], alpha=0.85, beta=0.1)
    return gas.replace(**changes)


def generic(geometry):
    rough = geometry in ROUGH
    return jg.Mixture(
        geometry=geometry,
        mass=[1.3, 3.7],
        diameter=[0.8, 1.7],
        density=[0.021, 0.013],
        kappa=[0.31, 0.57] if rough else None,
        alpha=[[0.62, 0.77], [0.77, 0.91]],
        beta=[[0.23, -0.41], [-0.41, 0.68]] if rough else None,
        chi=[[1.11, 1.23], [1.23, 1.37]],
    )


def generic_state(geometry):
    spins = {"spheres": [[0.9, -1.3, 0.6], [-0.3, -0.4, 0.5]], "disks": [1.4, -0.6]}
    return jg.State([1.2, 2.1], [0.7, 1.6] if geometry in ROUGH else None, spins.get(geometry))


def close(actual, expected, rtol=1e-10, atol=1e-13):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def central_difference(function, point, step=1e-5):
    """The Jacobian by finite differences, with the direction as the last axis."""
    point = np.asarray(point, dtype=float)
    columns = [function(point + step * e) - function(point - step * e) for e in np.eye(len(point))]
    return np.stack(columns, axis=-1) / (2 * step)
