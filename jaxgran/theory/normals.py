"""Sets of contact normals, each with the frame of its contact and its weight in an integral.

A gas here is its own mirror image in z, and k and −k give the same. So one normal stands for all
its images, and the xz and yz parts of any sum over normals are to be dropped.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model.geometry import Geometry

_LEBEDEV_ORDER = 11  # 50 points, within 3·10⁻⁴ of the integrals over a sphere
_HALF_CIRCLE_POINTS = 12  # within 10⁻⁷
_PHASES = 12  # midpoints of half a period of a shaken wall; the other half repeats them


class Normals(NamedTuple):
    frames: np.ndarray  # (d, d, contacts): each frame's rows are k and its tangents
    rims: np.ndarray  # (d, d_rot, contacts): the matrix of k×, from a rim velocity into the frame
    weights: np.ndarray  # (contacts,)


def along(normals: np.ndarray, weights: np.ndarray, geometry: Geometry) -> Normals:
    frames = []
    for k in normals:
        basis = np.linalg.qr(np.column_stack([k, np.eye(len(k))]))[0].T
        frames.append(basis * np.sign(basis[0] @ k))
    # In three dimensions, where a disk turns about z.
    padded = np.pad(frames, [(0, 0), (0, 0), (0, 3 - geometry.d_tr)])
    crosses = np.cross(padded, padded[:, :1])  # t·(k × u) = (t × k)·u
    rims = crosses[..., 3 - geometry.d_rot :]
    return Normals(np.stack(frames, axis=-1), np.moveaxis(rims, 0, -1), weights)


@functools.cache
def all_around(geometry: Geometry) -> Normals:
    """For an integral over the whole circle or sphere."""
    if geometry.d_tr == 2:
        angles = np.pi * np.arange(_HALF_CIRCLE_POINTS) / _HALF_CIRCLE_POINTS
        weights = np.full(len(angles), 2 * math.pi / len(angles))
        return along(np.column_stack([np.cos(angles), np.sin(angles)]), weights, geometry)
    from scipy.integrate import lebedev_rule

    points, weights = lebedev_rule(_LEBEDEV_ORDER)
    x, y, z = points.round(14)
    sign = np.where(x == 0, np.where(y < 0, -1, 1), np.sign(x))
    images = np.column_stack([sign * x, sign * y, np.abs(z)]) + 0.0
    normals, which = np.unique(images, axis=0, return_inverse=True)
    return along(normals, np.bincount(which.ravel(), weights), geometry)


@functools.cache
def on_walls(
    faces: tuple[tuple[int | None, bool], ...], geometry: Geometry
) -> tuple[Normals, np.ndarray, np.ndarray]:
    """For faces given by their axis and whether they shake. The weights of each add up to 1.

    With them come each contact's face, and the wall's speed there over its peak speed.
    """
    parts, phases = [], []
    for axis, shakes in faces:
        count = _PHASES if shakes else 1
        if axis is None:
            normals = all_around(geometry)
        else:
            normals = along(np.eye(geometry.d_tr)[[axis] * count], np.ones(count), geometry)
        parts.append(normals._replace(weights=normals.weights / normals.weights.sum()))
        phases.append(shakes * np.cos((np.arange(len(normals.weights)) + 0.5) * np.pi / count))
    joined = Normals(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    return joined, np.repeat(np.arange(len(faces)), [*map(len, phases)]), np.concatenate(phases)


def _contracted(table: np.ndarray, array: Array, axes: int) -> Array:
    # Accelerators round products to fewer digits unless they are told not to.
    return jnp.tensordot(table.astype(array.dtype), array, axes, precision="highest")


def vector_into(maps: np.ndarray, vector: Array) -> Float[Array, "d contacts"]:
    """`maps` are `frames` or `rims`."""
    return _contracted(np.moveaxis(maps, 1, -1), vector, 1)


def tensor_into(maps: np.ndarray, tensor: Array) -> Float[Array, "d d contacts"]:
    return _contracted(np.einsum("aic,bjc->abcij", maps, maps), tensor, 2)


def vector_sum(maps: np.ndarray, vectors: Array) -> Array:
    """Back out of the frames, and summed over the contacts."""
    return _contracted(np.moveaxis(maps, 1, 0), vectors, 2)


def tensor_sum(maps: np.ndarray, tensors: Array) -> Array:
    is_z = np.arange(maps.shape[1]) == 2
    even = is_z[:, None] == is_z[None, :]
    return _contracted(np.einsum("aic,bjc,ij->ijabc", maps, maps, even), tensors, 3)
