"""The first state of a time series: which of its temperatures are held, and which are fitted."""

from collections.abc import Mapping
from typing import NamedTuple

from ...language import spelled
from ...model.checks import NON_NEGATIVE, POSITIVE, as_numbers
from ...model.mixture import Mixture
from ...model.observables import temperature_names

StartOption = Mapping[str, float] | str | None


class Start(NamedTuple):
    held: dict[str, float]  # by names such as Trot2
    settled: bool = False  # the ratios are the long-time ones, and only Ttr1 is fitted

    @property
    def is_given(self) -> bool:
        return self.settled or bool(self.held)


def as_start(option: StartOption, gas: Mixture) -> Start:
    """The user's `start`, with one entry for each species that it speaks of."""
    if option is None:
        return Start({})
    if isinstance(option, str) and option == "settled":
        return Start({}, settled=True)
    if not isinstance(option, Mapping):
        forms = spelled(
            python='start must be a dict such as {"Trot": 0}, or "settled"',
            command="--start takes temperatures, as in Trot=0, or the word settled",
        )
        raise ValueError(f"{forms}; got {option!r}")
    held: dict[str, float] = {}
    # The general name comes first, so that Trot2 wins over Trot.
    for name in sorted(option, key=lambda name: len(str(name))):
        held |= dict.fromkeys(_meant_by(name, gas), _checked(name, option[name]))
    return Start(held)


def _meant_by(name: str, gas: Mixture) -> list[str]:
    known = temperature_names(gas.geometry, gas.n_species)
    meant = [each for each in known if name in (each, each.rstrip("0123456789"))]
    if not meant:
        raise ValueError(
            f"the start has no temperature called {name!r}; this gas has {', '.join(known)}. "
            "A name without a number means every species"
        )
    return meant


def _checked(name: str, value: float) -> float:
    allowed = NON_NEGATIVE if name.startswith("Trot") else POSITIVE
    number = as_numbers(f"the starting {name}", value, allowed)
    if number.ndim:
        raise ValueError(f"the starting {name} must be one number; name each species, as in Trot2")
    return float(number)
