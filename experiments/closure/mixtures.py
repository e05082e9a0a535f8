"""Seeded ordinary mixtures, as the arguments of `Mixture` and of its drive."""

from typing import Any

import numpy as np

import jaxgran as jg

KINDS = ("cooling", "driven", "driven, with friction")
Case = dict[str, Any]


def draw_gas(generator: np.random.Generator, geometry: str, n: int, friction: bool) -> Case:
    """Masses 10^±1, diameters 10^±0.3, densities 10^±0.5, α from 0.5, β from −0.6, μ from 0.05."""

    def relative_to_first(decades: float) -> list[float]:
        return [1.0, *(10 ** generator.uniform(-decades, decades, n - 1)).round(4).tolist()]

    def per_pair(values: np.ndarray) -> list[list[float]]:
        return (np.triu(values) + np.triu(values, 1).T).round(4).tolist()

    gas = {
        "geometry": geometry,
        "mass": relative_to_first(1),
        "diameter": relative_to_first(0.3),
        "density": relative_to_first(0.5),
        "alpha": per_pair(generator.uniform(0.5, 0.99, (n, n))),
    }
    if geometry in ("spheres", "disks"):
        largest = 2 / 3 if geometry == "spheres" else 0.9
        gas["kappa"] = generator.uniform(0.25, largest, n).round(4).clip(max=largest).tolist()
        gas["beta"] = per_pair(generator.uniform(-0.6, 0.9, (n, n)))
    if friction:
        gas["friction"] = per_pair(10 ** generator.uniform(-1.3, -0.1, (n, n)))
    return gas


def draw_case(generator: np.random.Generator, geometry: str, n: int, kind: str) -> Case:
    """Half of the drives heat translation alone, and a quarter have drag too."""
    case = {"gas": draw_gas(generator, geometry, n, "friction" in kind)}
    if kind.startswith("driven"):
        spins = "beta" in case["gas"]
        share = round(max(generator.uniform(-0.8, 0.8), 0), 4) if spins else 0
        case["white_noise"] = {"power": 1, "rotational_share": share}
        drag, spin_drag = generator.uniform(0, 1, 2).round(4).tolist()
        if generator.random() < 0.25:
            case["drag"] = {"drag": drag, "spin_drag": spin_drag if spins else 0}
    return case


def build(case: Case, always_drag: bool = False) -> tuple[jg.Mixture, Any]:
    """The gas and drive. A drag of 0 changes nothing, and lets cases share a compilation."""
    gas, noise, drag = jg.Mixture(**case["gas"]), case.get("white_noise"), case.get("drag")
    if not noise:
        return gas, None
    if not (drag or always_drag):
        return gas, jg.WhiteNoise(**noise)
    return gas, (jg.WhiteNoise(**noise), jg.Drag(**drag or {"drag": 0}))


def kind_of(case: Case) -> str:
    motion = "driven" if case.get("white_noise") else "cooling"
    return f"{motion}, with friction" if "friction" in case["gas"] else motion
