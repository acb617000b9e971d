"""The schemes by name."""

from . import bdf2, rk4, tav

SCHEMES = {
    "tav": tav.TAV,
    "bdf2": bdf2.BDF2,
    "rk4": rk4.RK4,
    "tav-no-reversion": tav.WITHOUT_REVERSION,
    "semi-implicit": tav.SEMI_IMPLICIT,
}
