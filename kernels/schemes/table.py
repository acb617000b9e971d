"""The schemes by name."""

from ..spaces.rectangle import Rectangle
from . import bdf2, rk4, tav
from .scheme import Scheme
from .stream.scheme import STREAM, STREAM2

SCHEMES = {
    "tav": tav.TAV,
    "bdf2": bdf2.BDF2,
    "rk4": rk4.RK4,
    "stream": STREAM,
    "stream2": STREAM2,
    "tav-no-reversion": tav.WITHOUT_REVERSION,
    "semi-implicit": tav.SEMI_IMPLICIT,
}


def schemes_for(domain: Rectangle) -> dict[str, Scheme]:
    """Those that work in a domain."""
    return {name: one for name, one in SCHEMES.items() if set(one.needs) <= set(domain.OFFERS)}


def fastest_in(domain: Rectangle) -> str:
    """What "auto" stands for."""
    return "stream" if domain.WALLS else "rk4"
