"""Small flows of every kind, each in any units. The table of trust and its tests share them."""

import math
import re
import warnings
from typing import NamedTuple

import numpy as np

import savns_numba as sv

TURN = 2 * math.pi
EDDIES = "sin(X)*sin(Y) + 0.5*cos(2*X + 1) + 0.3*sin(X + 2*Y)"
CELL = "sin(pi*X)^2*sin(pi*Y)^2*(1 + X)"
WAVE = "sin(pi*Y)^2*(sin(pi*X) + 0.4*cos(2*pi*X + Y))"


class Units(NamedTuple):
    """What 1 is of each dimension, and where space and the scalar begin."""

    length: float = 1.0
    time: float = 1.0
    scalar: float = 1.0
    origin: float = 0.0  # In lengths,
    offset: float = 0.0  # and in units of the scalar.

    @property
    def speed(self):
        return self.length / self.time

    def field(self, text, factor):
        """An expression in the pure numbers X, Y, T, U, V, K and S, times a factor."""
        length, start = self.length, self.origin * self.length
        pure = {name: f"(({name.lower()} - {start!r})/{length!r})" for name in "XY"}
        pure["S"] = f"(scalar/{self.scalar!r} - {self.offset!r})"
        pure["K"] = f"(k*{length!r})"
        pure |= {"T": f"(t/{self.time!r})", "U": f"(u/{self.speed!r})", "V": f"(v/{self.speed!r})"}
        return f"{factor!r}*({re.sub('[XYTUVKS]', lambda name: pure[name[0]], str(text))})"

    def pair(self, texts, factor):
        return tuple(self.field(text, factor) for text in texts)

    def level(self, text):
        """A value of the scalar."""
        return self.field(f"{self.offset!r} + ({text})", self.scalar)


class Flow(NamedTuple):
    """A problem in pure numbers, with the span, the grids and the steps to try."""

    domain: type
    size: tuple
    viscosity: float
    terms: dict
    t_end: float
    grids: tuple  # The first resolves it.
    steps: int  # The fewest.
    schemes: tuple = ("tav", "stream2", "stream", "bdf2")  # The last gives the reference.

    def problem(self, units, modes=None):
        terms, k, speed, time = dict(self.terms), 1 / units.length, units.speed, units.time
        shape = {"size": np.multiply(self.size, units.length), "origin": units.origin / k}
        if "lid" in terms:
            shape["lid"] = units.field(terms.pop("lid"), speed)
        if "walls" in terms:
            shape["walls"] = terms.pop("walls")
        kick, colour = speed / math.sqrt(time), {"correlation_time": terms.pop("colour", 0) * time}
        scaled = {
            "psi": lambda psi: ("initial", sv.StreamFunction(units.field(psi, speed / k))),
            "initial": lambda u: ("initial", units.pair(u, speed)),
            "force": lambda f: ("force", units.pair(f, speed / time)),
            "advecting": lambda v: ("advecting", units.pair(v, speed)),
            "calculus": lambda sense: ("calculus", sense),
            "drag": lambda rate: ("drag", rate / time),
            "damping": lambda rate: ("damping", units.field(rate, 1 / time)),
            "closure": lambda model: ("closure", _on_grid(model, self.grids[0], modes)),
            "beta": lambda beta: ("beta", beta * k / time),
            "radius": lambda radius: ("deformation_radius", radius / k),
            "modes": lambda modes: (
                "noise",
                sv.ModalNoise([units.pair(m, kick) for m in modes], **colour),
            ),
            "ring": lambda r: ("noise", sv.RingNoise(r[0] * k, r[1] * k, r[2] * kick**2, **colour)),
            "g": lambda g: ("g", units.pair(g, 1.0)),
            "transport": lambda fields: (
                "transport",
                sv.TransportNoise([units.pair(f, kick * time) for f in fields]),
            ),
            "scalar": lambda scalar: ("scalar", _scalar(units, **scalar)),
        }
        return sv.Problem(
            self.domain(modes or self.grids[0], **shape),
            self.viscosity * speed / k,
            **dict(scaled[name](value) for name, value in terms.items()),
        )


def _on_grid(model, first, modes):
    """With the length that it has on the first grid, so that all solve the same equation."""
    return type(model)(model.constant * (modes or first) / first)


def _scalar(
    units, diffusivity, initial, walls=(), buoyancy=0.0, source=None, modes=None, colour=0, g=1
):
    kick = units.scalar / math.sqrt(units.time)
    return sv.Scalar(
        diffusivity * units.speed * units.length,
        initial=units.level(initial),
        walls={wall: units.level(value) for wall, value in dict(walls).items()},
        buoyancy=(0, buoyancy * units.speed / units.time / units.scalar),
        g=g if g == 1 else units.field(g, 1.0),
        source=source and units.field(source, units.scalar / units.time),
        noise=modes
        and sv.ModalNoise(
            [units.field(mode, kick) for mode in modes], correlation_time=colour * units.time
        ),
    )


def _torus(viscosity, t_end, grids, steps, **terms):
    schemes = ("tav", "bdf2", "rk4")
    return Flow(sv.Periodic, (TURN, TURN), viscosity, terms, t_end, grids, steps, schemes)


def _box(viscosity, t_end, grids, steps, **terms):
    return Flow(sv.Box, (1, 1), viscosity, terms, t_end, grids, steps)


def _channel(viscosity, t_end, grids, steps, **terms):
    return Flow(sv.Channel, (2, 1), viscosity, terms, t_end, grids, steps)


_PSI = ("stream2", "stream")
_PULSE = "exp(-((T - 0.53)/0.006)^2)"
_LAYER = {"bottom": 1, "top": 0}
FLOWS = {
    "eddies": _torus(0.03, 3, (48, 16), 16, psi=EDDIES),
    "thin eddies": _torus(0.004, 12, (96, 24), 128, psi=EDDIES),
    "eddies in a stream": _torus(0.05, 2, (32,), 32, psi=f"0.3*({EDDIES}) + 3*Y"),
    "decaying wave": _torus(1, 1, (8,), 4, initial=("sin(2*Y)", 0)),
    "Rossby waves": _torus(0.03, 3, (32,), 16, psi=f"0.5*({EDDIES})", beta=4),
    "shaken shear": _torus(0.1, 6, (24,), 8, force=("sin(Y)*cos(3*T)", "0.3*sin(X)"), drag=0.2),
    "turning frame": _torus(0.02, 4, (16,), 8, initial=("1 + sin(Y)/9", 0), force=("3*V", "-3*U")),
    "wind": _torus(0.02, 3, (32,), 16, psi=EDDIES, advecting=("1 + sin(Y)/4", "cos(T)")),
    "stirred ring": _torus(0.05, 3, (48, 20), 16, ring=(3, 0.5, 0.3), drag=0.1),
    "noisy gain": _torus(0.2, 1, (8,), 8, initial=("sin(Y)", 0), modes=[(0.7, 0)], g=("U", 0)),
    "random drift": _torus(0.05, 1, (32,), 8, psi=f"0.5*({EDDIES})", transport=[(0.4, 0.2)]),
    "random cells": _torus(
        0.1, 1, (32,), 8, psi=f"0.5*({EDDIES})", transport=[("0.5*sin(Y)", 0), (0, "0.5*sin(X)")]
    ),
    "tide": _torus(0.02, 40, (8,), 64, force=("sin(Y)*cos(3*T)", 0)),
    "slow tide": _torus(3, 40, (8,), 8, force=("sin(Y)*sin(0.2*T)", 0)),
    "dye in a stream": _torus(
        0, 4, (16,), 32, initial=(1, 0), scalar={"diffusivity": 0, "initial": "sin(3*X)"}
    ),
    "stirred dye": _torus(
        0.05,
        3,
        (64, 24),
        32,
        psi=EDDIES,
        scalar={"diffusivity": 0.02, "initial": "sin(X)", "modes": ["0.2*cos(Y)"]},
    ),
    "vortex": _box(0.01, 1, (32, 12), 16, psi=f"0.2*{CELL}"),
    "noisy vortex": _box(
        0.03,
        1,
        (24,),
        16,
        psi=f"0.1*{CELL}",
        modes=[("0.3*sin(pi*X)^2*sin(2*pi*Y)", "-0.3*sin(2*pi*X)*sin(pi*Y)^2")],
    ),
    "smooth lid": _box(0.005, 4, (32, 12), 32, lid="16*X^2*(1 - X)^2"),
    "cavity": _box(0.01, 8, (40,), 32, lid=1),
    "quenched box": _box(
        0.05, 1, (24,), 4, scalar={"diffusivity": 0.05, "initial": 0, "walls": {"left": 1}}
    ),
    "heated box": _box(
        0.01,
        6,
        (28, 10),
        32,
        scalar={
            "diffusivity": 0.014,
            "initial": "1 - X",
            "walls": {"left": 1, "right": 0},
            "buoyancy": 1,
        },
    ),
    "warmed box": _box(
        0.05,
        1,
        (16,),
        4,
        scalar={"diffusivity": 0.2, "initial": "cos(pi*X)", "source": "1 + cos(5*T)*cos(pi*Y)"},
    ),
    "still layer": _channel(
        0.01,
        2,
        (16,),
        4,
        scalar={
            "diffusivity": 0.01,
            "initial": "Y",
            "walls": {"bottom": 0, "top": 1},
            "buoyancy": 1,
        },
    ),
    "internal wave": _channel(
        0.005,
        12,
        (24,),
        16,
        walls="free-slip",
        scalar={
            "diffusivity": 0.005,
            "initial": "Y + 0.02*sin(pi*X)*sin(pi*Y)",
            "walls": {"bottom": 0, "top": 1},
            "buoyancy": 4,
        },
    ),
    "rolls": _channel(
        0.01,
        10,
        (32, 12),
        64,
        scalar={
            "diffusivity": 0.01,
            "initial": "1 - Y + 0.1*sin(pi*X)*sin(pi*Y)",
            "walls": _LAYER,
            "buoyancy": 1,
        },
    ),
    "pushed channel": _channel(0.01, 2, (32, 12), 16, psi=f"0.1*{WAVE}", force=(0.5, -10)),
    "slippery channel": _channel(
        0.01, 2, (32,), 32, walls="free-slip", psi="0.1*sin(pi*Y)*sin(pi*X) + 0.03*sin(2*pi*Y) + Y"
    ),
    "syrup": _box(1, 6, (16,), 32, force=("Y*cos(T)", 0)),
    "started channel": _channel(0.01, 100, (16,), 16, force=(0.08, 0)),
    "pulse": _torus(
        0.1, 4, (8,), 16, initial=("sin(Y)/20", 0), force=("sin(Y)*exp(-((T - 3.3)/0.02)^2)", 0)
    ),
    "flash": _torus(
        0.5,
        4,
        (8,),
        16,
        scalar={"diffusivity": 0.05, "initial": "sin(X)", "source": "9*sin(X)*(T > 1.1)*(T < 1.2)"},
    ),
    "sheared dye": _torus(
        0.01,
        2,
        (96, 32),
        32,
        initial=("sin(4*Y)", 0),
        scalar={"diffusivity": 0.005, "initial": "cos(X)"},
    ),
    "noisy waves": _torus(0.02, 2, (24,), 16, beta=10, ring=(2, 0.5, 0.001)),
    "swelling noise": _torus(0.01, 4, (8,), 16, modes=[("sin(Y)", 0)], g=("cos(6*T)", 0)),
    "layered tank": _box(
        2e-3,
        8,
        (24,),
        32,
        psi=f"0.001*{CELL}",
        scalar={"diffusivity": 1e-3, "initial": "-cos(pi*Y)", "buoyancy": 0.5},
    ),
    "growing wave": _torus(0.1, 8, (8,), 8, initial=("sin(Y)/99", 0), force=("0.8*U", 0)),
    "filtered eddies": _torus(
        0.005, 3, (48, 16), 16, psi=f"{EDDIES} + Y", damping="0.3*(K < 1.2) + 0.03*max(0, K^2 - 9)"
    ),
    "modelled eddies": _torus(0.01, 3, (48, 16), 32, psi=EDDIES, closure=sv.Smagorinsky(0.7)),
    "modelled vortex": _box(0.01, 1, (32, 12), 16, psi=f"0.2*{CELL}", closure=sv.Leith(0.6)),
    "coloured ring": _torus(0.05, 3, (48, 20), 16, ring=(3, 0.5, 0.5), drag=0.1, colour=0.5),
    "coloured gain": _torus(
        0.2, 2, (8,), 8, initial=("sin(Y)", 0), modes=[(1, 0)], g=("U", 0), colour=0.3
    ),
    "quick colour": _torus(2, 4, (8,), 8, modes=[("sin(Y)", 0)], colour=0.01),
    "slow colour": _torus(4, 4, (8,), 8, modes=[("sin(Y)", 0)], colour=20),
    "coloured dye": _torus(
        1, 4, (8,), 8, scalar={"diffusivity": 0.3, "initial": 0, "modes": ["sin(X)"], "colour": 0.1}
    ),
    "reaction": _torus(
        0.05,
        4,
        (32, 12),
        16,
        psi=f"0.3*({EDDIES})",
        scalar={"diffusivity": 0.05, "initial": "0.1 + 0.08*sin(X)", "source": "2*S*(1 - S)"},
    ),
    "mean gradient": _torus(
        0.02,
        6,
        (16,),
        16,
        initial=(0, "0.1*sin(X)"),
        force=(0, "S"),
        scalar={"diffusivity": 0.02, "initial": 0, "source": "-4*V"},
    ),
    "nudged box": _box(
        0.05,
        2,
        (16,),
        8,
        force=("S*sin(pi*Y)", "-S*V"),
        scalar={"diffusivity": 0.05, "initial": 0, "source": "3*(cos(pi*X) - S)"},
    ),
    "noisy growth": _torus(
        1, 1, (8,), 8, scalar={"diffusivity": 0.2, "initial": "sin(X)", "modes": [0.7], "g": "S"}
    ),
    "gyre": _box(
        0.01, 4, (32, 12), 16, walls={"top": "free-slip"}, beta=30, force=("-cos(pi*Y)", 0)
    )._replace(schemes=_PSI),
    "basin waves": _box(
        0.002, 4, (28,), 8, walls="free-slip", psi="0.003*sin(pi*X)*sin(pi*Y)", beta=40, radius=0.3
    )._replace(schemes=_PSI),
    "shallow jet": _channel(
        0.01, 3, (32, 12), 16, psi=f"0.1*{WAVE}", beta=5, radius=0.2, force=("Y", 0)
    )._replace(schemes=_PSI),
    "shallow eddies": _torus(0.03, 6, (48, 16), 16, psi=EDDIES, beta=2, radius=0.7)._replace(
        schemes=("rk4",)
    ),
    "shallow gain": _torus(
        0.1,
        1,
        (8,),
        8,
        initial=("cos(Y)", 0),
        modes=[(1, 1)],
        g=("U", "V"),
        calculus="stratonovich",
        radius=1,
    )._replace(schemes=("rk4",)),
    "modelled cell": _box(
        1e-3, 4, (32,), 32, walls="free-slip", psi="0.1*sin(pi*X)*sin(pi*Y)", closure=sv.Leith(0.4)
    )._replace(schemes=_PSI),
    "oscillating channel": _channel(1e-4, 2.25, (64, 12), 16, force=("cos(2*pi*T)", 0))._replace(
        schemes=_PSI
    ),
    "heated channel": _channel(
        0.05,
        2,
        (24,),
        16,
        force=(1, 0),
        scalar={"diffusivity": 1, "initial": 0, "source": "1", "walls": {"bottom": 0, "top": 0}},
    ),
    "burst of noise": _torus(
        0.02, 1, (12,), 8, initial=("sin(Y)", 0), modes=[("sin(2*Y)", 0)], g=(f"10*{_PULSE}", 0)
    ),
    "burst of dye": _torus(
        1,
        1,
        (8,),
        8,
        scalar={"diffusivity": 0.1, "initial": "sin(X)", "modes": ["cos(Y)"], "g": f"10*{_PULSE}"},
    ),
    "gust": _torus(0.02, 1, (12,), 8, initial=("sin(Y)", 0), advecting=(0, f"30*{_PULSE}")),
    "brake": _torus(0.02, 1, (8,), 8, initial=("sin(Y)", 0), force=(f"-40*U*{_PULSE}", 0)),
    "nudged eddies": _torus(0.01, 1, (32,), 16, psi=EDDIES, force=("50*(sin(Y) - U)", "-50*V")),
    "stiff noise": _box(1, 0.3, (24,), 8, modes=[("sin(pi*X)*sin(2*pi*Y)",) * 2])._replace(
        schemes=_PSI
    ),
    "slippery noise": _box(
        1,
        0.3,
        (16,),
        8,
        walls="free-slip",
        modes=[("sin(pi*X)*cos(pi*Y)/99", "-cos(pi*X)*sin(pi*Y)/99")],
    )._replace(schemes=_PSI),
    "stiff dye": _torus(
        1, 2, (12,), 8, scalar={"diffusivity": 3, "initial": 0, "modes": ["sin(X)", "sin(2*Y)"]}
    ),
}


def heard(study, *arguments, **options):
    """A study's result, and the text of each of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = study(*arguments, **options)
    return result, [str(w.message) for w in caught if issubclass(w.category, sv.SimulationWarning)]


def run(flow, units, scheme, steps, modes=None, seed=0, snapshots=4):
    """The result with so many snapshots, and its warnings."""
    t_end = flow.t_end * units.time
    return heard(
        sv.simulate,
        flow.problem(units, modes),
        tau=t_end / steps,
        t_end=t_end,
        snapshots=np.linspace(0, t_end, snapshots + 1)[1:],
        scheme=scheme,
        seed=seed,
        threads=1,
    )


def pure_fields(flow, units, result):
    """The velocity and any scalar in pure numbers, as [snapshot, component, x, y]."""
    x, y = ((units.origin + side * (np.arange(48) + 0.5) / 48) * units.length for side in flow.size)
    there = sv.interpolate(result, x, y)
    fields = [np.stack([there.u_mean, there.v_mean], axis=1) / units.speed]
    if "scalar_mean" in there:
        fields.append(there.scalar_mean.values[:, None] / units.scalar - units.offset)
    return fields


def error(flow, fields, true):
    """The worst over the snapshots and the fields, in L², as a share of the field's largest norm.

    A uniform stream or an offset is measured apart, so that it hides no error of the rest.
    """

    def norm(f):
        return np.sqrt((f**2).mean(axis=(2, 3)).sum(axis=1)).max()

    errors, streams = [], flow.problem(Units()).domain.mean_flow_axes()
    for field, right, free in zip(fields, true, (streams, 1), strict=False):
        lost, mean = (f.mean(axis=(2, 3), keepdims=True) for f in (field - right, right))
        lost[:, free:] = mean[:, free:] = 0
        errors.append(norm(field - right - lost) / max(norm(right - mean), 1e-6))
        errors.append(norm(lost) / max(norm(right), 1e-6))
    return float(np.nan_to_num(np.max(errors), nan=np.inf))
