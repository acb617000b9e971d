"""The schemes by name."""

from . import bdf2, rk4, tav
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
