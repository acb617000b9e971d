"""The schemes by name."""

import pkgutil

from ..spaces.rectangle import Rectangle
from .scheme import Scheme

_MODULES = {
    "tav": "tav.TAV",
    "bdf2": "bdf2.BDF2",
    "rk4": "exponential.rk4.RK4",
    "stream": "stream.scheme.STREAM",
    "stream2": "stream.scheme.STREAM2",
    "tav-no-reversion": "tav.WITHOUT_REVERSION",
    "semi-implicit": "tav.SEMI_IMPLICIT",
}
"""Where each scheme is defined, within this folder."""

SCHEMES: dict[str, Scheme] = {
    name: pkgutil.resolve_name(f"{__package__}.{place}") for name, place in _MODULES.items()
}


def schemes_for(domain: Rectangle) -> dict[str, Scheme]:
    """The schemes that work in a domain."""
    return {name: one for name, one in SCHEMES.items() if set(one.needs) <= set(domain.OFFERS)}


def fastest_in(domain: Rectangle) -> str:
    """The name of the scheme that "auto" stands for in a domain."""
    return "stream" if domain.WALLS else "rk4"
