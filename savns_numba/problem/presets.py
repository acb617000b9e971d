"""The paper's problems and published benchmarks, with the run settings that suit them."""

import dataclasses
import math
from typing import Any, NamedTuple

from ..errors import chosen, unknown
from ..inputs.domains import Box, Channel, Periodic
from ..inputs.noises import RingNoise
from ..inputs.scalar import Scalar
from ..kernels.terms.sine_modes import SineNoise
from .definition import Problem


class Preset(NamedTuple):
    """The arguments of a Problem, and the command line's defaults for it."""

    problem: dict[str, Any]
    settings: dict[str, Any]


_VORTEX = Preset(
    {
        "domain": Box(40),
        "viscosity": 1.0,
        "initial": ("-128*x^2*(x-1)^2*y*(y-1)*(2*y-1)", "128*y^2*(y-1)^2*x*(x-1)*(2*x-1)"),
        "noise": SineNoise(4, 1.00005),
        "inner_product_scale": 1.0,
    },
    {"tau": "1/3200", "t_end": 0.2, "samples": 300},
)

_UPPER, _LOWER = "exp(-(x^2+(y-0.1)^2)/0.01)", "exp(-(x^2+(y+0.1)^2)/0.01)"
_HALF_PEAK = "299.528385375226/2"  # Gives energy 2 (Clercx and Bruneau, 2006).

PRESETS = {
    "vortex": _VORTEX,
    "vortex-authors": Preset(
        _VORTEX.problem
        | {
            "noise": SineNoise(4, math.sqrt(2.0001)),
            "initial_pressure": "2*x - 1",
            "inner_product_scale": 4.0,
        },
        _VORTEX.settings,
    ),
    "shear-layer": Preset(
        {
            "domain": Periodic(128),
            "viscosity": 1e-4,
            "initial": ("tanh(30*(1/4 - abs(y - 1/2)))", "0.05*sin(2*pi*x)"),
            "noise": SineNoise(4, 1.0005),
            "g": 0.1,
            "inner_product_scale": 1.0,
        },
        {
            "tau": 1e-4,
            "t_end": 1.2,
            "samples": 300,
            "snapshots": [0, 0.4, 0.8, 1.2],
            "with_deterministic": True,
        },
    ),
    "dipole": Preset(
        {
            "domain": Box(192, size=2, origin=-1),
            "viscosity": 1 / 625,
            "initial": (
                f"{_HALF_PEAK}*((y+0.1)*{_LOWER} - (y-0.1)*{_UPPER})",
                f"{_HALF_PEAK}*x*({_UPPER} - {_LOWER})",
            ),
        },
        {"tau": 1e-5, "t_end": 0.75, "samples": 1, "snapshots": [0, 0.25, 0.5, 0.75]},
    ),
    "cavity": Preset(
        {"domain": Box(80, lid=1), "viscosity": 0.01},
        {"tau": 1e-3, "t_end": 30, "samples": 1},
    ),
    "forced-turbulence": Preset(
        {
            "domain": Periodic(128, size=2 * math.pi),
            "viscosity": 4e-3,
            "drag": 0.1,
            # Means in place of integrals. ξ drifts in proportion to this, and the area is 39.
            "inner_product_scale": 1 / (2 * math.pi) ** 2,
            "noise": RingNoise(wavenumber=10, width=1.5, rate=0.1),
        },
        {"tau": 5e-4, "t_end": 10, "samples": 4},
    ),
    "beta-plane": Preset(
        {
            "domain": Periodic(128, size=2 * math.pi),
            "viscosity": 0.0,
            "drag": 0.01,
            "beta": 10.0,
            "hyperviscosity": (4e-12, 4),
            "noise": RingNoise(wavenumber=14, width=1.5, rate=1e-3),
        },
        {"scheme": "rk4", "tau": 0.02, "t_end": 300, "samples": 2, "average": [250, 300]},
    ),
    # Munk's layer has the width (ν/β)^⅓ = 0.04, and the wind is weak enough for his linear theory.
    "gyre": Preset(
        {
            "domain": Box((64, 32), walls={"bottom": "free-slip", "top": "free-slip"}),
            "viscosity": 0.064,
            "beta": 1000.0,
            "force": ("-10 * cos(pi*y)", 0),
        },
        {"scheme": "stream", "tau": 0.002, "t_end": 2, "samples": 1},
    ),
    "channel": Preset(
        {
            "domain": Channel((64, 48), size=(2 * math.pi, 2), origin=(0, -1)),
            "viscosity": 1 / 500,
            "initial": ("1 - y^2", 0),
            "force": (2 / 500, 0),
            "noise": SineNoise(5, 1.0, independent=True),
            "g": 0.02,
        },
        {"scheme": "bdf2", "tau": 0.01, "t_end": 20, "samples": 16},
    ),
    # The next two are in units of the depth and the diffusion time: κ = 1, ν = Pr and b = Ra·Pr.
    "rayleigh-benard": Preset(
        {
            "domain": Channel((96, 40), size=(4, 1)),
            "viscosity": 1.0,
            "scalar": Scalar(
                1, walls={"bottom": 1, "top": 0}, buoyancy=(0, 2e4), noise=SineNoise(8), g=0.01
            ),
            "inner_product_scale": 1e-4,
        },
        {"scheme": "bdf2", "tau": 1e-4, "t_end": 0.5, "samples": 4},
    ),
    "heated-cavity": Preset(
        {
            "domain": Box(48),
            "viscosity": 0.71,
            "scalar": Scalar(1, walls={"left": 1, "right": 0}, buoyancy=(0, 0.71e5)),
            "inner_product_scale": 1e-4,
        },
        {"scheme": "bdf2", "tau": 2e-5, "t_end": 0.4, "samples": 1},
    ),
}


def find_preset(name: object) -> Preset:
    """The preset of this name."""
    return PRESETS[chosen("preset", name, PRESETS)]


def preset(name: str, **changes: object) -> Problem:
    """A ready `Problem`, with any of its arguments replaced.

    - "vortex" is the paper's vortex in a no-slip square.
    - "vortex-authors" is the same, with the conventions behind the paper's table of errors.
    - "shear-layer" is the paper's periodic double shear layer.
    - "dipole" is a pair of vortices that hits a wall, at Re = 625.
    - "cavity" is the lid-driven cavity, at Re = 100.
    - "forced-turbulence" has a ring of noise and drag, in a periodic square of side 2π.
    - "beta-plane" has a ring of noise that forms zonal jets.
    - "gyre" is an ocean basin under a wind, with Munk's western current.
    - "channel" is Poiseuille flow with noise, at Re = 500.
    - "rayleigh-benard" is convection that noise sets off, at Ra = 2e4.
    - "heated-cavity" is a square that is heated from the side, at Ra = 1e5.

    Args:
        name: One of those names.
        changes: Arguments of `Problem`, or `modes` to change the grid alone.

    Example:
        >>> problem = sv.preset("vortex", g="2 - cos(u)", modes=32)
    """
    arguments: dict[str, Any] = find_preset(name).problem | changes
    known = [field.name for field in dataclasses.fields(Problem)]
    for key in changes.keys() - {*known, "modes"}:
        raise unknown("field of Problem", key, [*known, "modes"])
    if "modes" in arguments:
        arguments["domain"] = dataclasses.replace(arguments["domain"], modes=arguments.pop("modes"))
    return Problem(**arguments)
