"""What a run may be asked for, and what that needs of its domain and its scheme."""

import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from .errors import InputError


class Need(enum.Enum):
    """What some domains or some schemes offer, in the words of a refusal."""

    PERIODIC = "a periodic domain"
    WALLS = "a domain with walls"
    VORTICITY = "a scheme that steps the vorticity"
    ADAPTS = "a scheme that adapts its steps"
    TWO_CARRIERS = "a scheme that takes it beside advecting"


@dataclass(frozen=True)
class Feature:
    """A term, a scheme or an option that does not work with everything."""

    name: str
    _: KW_ONLY
    needs: Collection[Need] = ()
    bars: Mapping[str, str] = field(default_factory=dict)  # Features that it excludes, and why.
    otherwise: str = "leave it out"


def refuse(
    features: Sequence[Feature], chosen: str, offers: Mapping[str, Collection[Need]]
) -> None:
    """Raise InputError unless the features work together in the `chosen` domain or scheme."""
    needers = {need: feature for feature in features for need in feature.needs}
    needers = {
        need: one for need, one in needers.items() if any(need in own for own in offers.values())
    }
    able = [name for name, own in offers.items() if needers.keys() <= set(own)]
    for feature in features:
        for need in feature.needs:
            if need not in needers or need in offers[chosen]:
                continue
            if able:
                raise InputError(
                    f"{feature.name} needs {need.value}, which {chosen} is not; "
                    f"use {' or '.join(able[:2])}, or {feature.otherwise}"
                )
            each = " and ".join(f"{one.name} needs {own.value}" for own, one in needers.items())
            raise InputError(f"{each}, and there is none that is both; leave out one of them")
        for other in features:
            if reason := feature.bars.get(other.name):
                raise InputError(f"{feature.name} {reason}; leave out one of the two")
