"""DynamO configurations, parsed as a stream and with no entity expansion."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element

import numpy as np

from ..tables.packing import Truncated
from .snapshot import Snapshot


def read_configuration(source: str, stream: IO[bytes]) -> Iterator[Snapshot]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        simulation, particles = _parse(ElementTree.iterparse(stream, forbid_dtd=True))
        yield _snapshot(source, simulation, particles)
    except DefusedXmlException:
        raise ValueError(f"{source} declares a DTD or entities, which are not read") from None
    except (ElementTree.ParseError, Truncated) as error:
        raise ValueError(f"{source} is cut off or is not valid XML: {error}") from None
    except KeyError as missing:
        raise ValueError(f"{source} lacks {missing.args[0]}, as DynamO writes it") from None
    except (ValueError, LookupError) as error:
        raise ValueError(f"{source}: {error}") from None


def _parse(events: Any) -> tuple[Element, dict[str, np.ndarray]]:
    simulation, columns = None, defaultdict(list)
    for _, element in events:
        if element.tag == "Simulation":
            simulation = element
        elif element.tag == "Pt":
            for name, text in element.attrib.items():
                if name not in ("ID", "Static"):
                    columns[name].append(float(text))
            for tag, prefix in (("V", "v"), ("O", "omega")):
                if (vector := element.find(tag)) is not None:
                    for axis in "xyz":
                        columns[prefix + axis].append(float(vector.attrib[axis]))
            element.clear()
    if simulation is None or "vx" not in columns:
        raise KeyError("Simulation and ParticleData")
    if short := [name for name, values in columns.items() if len(values) != len(columns["vx"])]:
        raise ValueError(f"only some particles have {short[0]}")
    return simulation, {name: np.array(values) for name, values in columns.items()}


def _child(element: Element, tag: str) -> Element:
    if (found := element.find(tag)) is None:
        raise KeyError(f"{tag} in {element.tag}")
    return found


def _members(ids: Element, count: int) -> np.ndarray:
    """Which particles an `IDRange` holds. DynamO numbers them in the order of the file."""
    kind, index = ids.attrib["Type"], np.arange(count)
    if kind in ("All", "None"):
        return np.full(count, kind == "All")
    if kind == "Ranged":
        return (int(ids.attrib["Start"]) <= index) & (index <= int(ids.attrib["End"]))
    if kind == "List":
        return np.isin(index, [int(item.attrib["val"]) for item in ids])
    if kind == "Union":
        return np.any([_members(part, count) for part in ids], axis=0)
    raise ValueError(f"an IDRange of type {kind!r} cannot be read")


def _self_pairs(pairs: Element, count: int) -> np.ndarray:
    """Which particles an `IDPairRange` pairs with their own kind."""
    kind = pairs.attrib["Type"]
    if kind in ("All", "None"):
        return _members(pairs, count)
    if kind in ("Single", "Pair", "Self"):
        return np.all([_members(ids, count) for ids in pairs.findall("IDRange")], axis=0)
    raise ValueError(f"an IDPairRange of type {kind!r} cannot be read")


def _snapshot(source: str, simulation: Element, particles: dict[str, np.ndarray]) -> Snapshot:
    count = len(particles["vx"])

    def per_particle(text: str) -> np.ndarray:
        """A property is a number, or the name of an attribute of each particle."""
        return particles[text] if text in particles else np.full(count, float(text))

    kind, mass, diameter, inertia = np.full((4, count), np.nan)
    for number, species in enumerate(_child(simulation, "Genus").findall("Species"), start=1):
        members = _members(_child(species, "IDRange"), count)
        kind[members], mass[members] = number, per_particle(species.attrib["Mass"])[members]
        inertia[members] = float(species.get("InertiaConstant", "nan"))
    for interaction in _child(simulation, "Interactions"):  # the first that matches applies
        members = _self_pairs(_child(interaction, "IDPairRange"), count) & np.isnan(diameter)
        diameter[members] = per_particle(interaction.attrib["Diameter"])[members]
    if simulation.find("BC[@Type='LE']") is not None:
        warnings.warn(
            f"{source} is sheared, and the shear flow counts as temperature.", stacklevel=2
        )
    columns = {k: v for k, v in particles.items() if k.startswith(("v", "omega"))}
    columns |= {"type": kind, "mass": mass, "diameter": diameter}
    if not np.isnan(inertia).all():
        columns["kappa"] = 4 * inertia / diameter**2  # InertiaConstant is I/m
    size = _child(simulation, "SimulationSize").attrib
    return Snapshot(source, columns, np.array([float(size[axis]) for axis in "xyz"]))
