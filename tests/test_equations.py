"""Combinations of terms solve the manual's equations, as the solver in `reference` does.

A case is a domain, some terms and units. The reference solves it in units of 1, and reaches
free-slip walls by the mirror image of the flow. The package solves it in the case's units, under
every scheme that takes it. Each case has two members.
"""

import functools
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import Equations, Motion
from scipy.linalg import hadamard
from support import QUIET

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

T_END, STEPS, RECORDS, MEMBERS = 0.125, 32, 2, 2
TAU = T_END / STEPS
CELL = (2 * np.pi, 1.6 * np.pi)  # The periodic cell, over which X = x and Y = 1.25 y run to 2π.
SHARES = {"periodic": (1, 1), "channel": (1, 0.5), "box": (0.5, 0.5)}
MODES = {"periodic": (32, 32), "channel": (48, 24), "box": (24, 24)}
SCHEMES = {
    "periodic": ("tav", "bdf2", "rk4"),
    "channel": ("tav", "bdf2", "stream2", "stream"),
    "box": ("stream2", "stream"),
}
CORRELATION_TIME = 0.2

# Each term's coefficient, and the powers of length, time and the scalar's unit in it. Those that
# stand in a formula are pure numbers, and the formula as a whole has the unit.
COEFFICIENTS = {
    "start": (1, 0, 0, 0),
    "viscosity": (0.04, 2, -1, 0),
    "drag": (0.4, 0, -1, 0),
    "hyperviscosity": (0.004, 4, -1, 0),
    "damping": (0.2, 0, 0, 0),
    "beta": (2, -1, -1, 0),
    "radius": (0.7, 1, 0, 0),
    "smagorinsky": (0.7, 0, 0, 0),
    "leith": (0.7, 0, 0, 0),
    "force": (0.8, 0, 0, 0),
    "advecting": (0.7, 0, 0, 0),
    "noise": (0.5, 0, 0, 0),
    "g": (0.9, 0, 0, 0),
    "transport": (0.2, 0, 0, 0),
    "salt": (0.2, 0, 0, 0),
    "scalar": (0.06, 2, -1, 0),
    "buoyancy": (1.2, 1, -2, -1),
    "source": (0.8, 0, 0, 0),
    "scalar_noise": (0.5, 0, 0, 0),
    "scalar_g": (0.9, 0, 0, 0),
}
ALWAYS = {"start", "viscosity"}
TERMS = sorted(
    COEFFICIENTS.keys() - ALWAYS | {"coloured", "scalar_coloured", "stratonovich", "parameters"}
)
NOISES = {"noise", "transport", "salt", "scalar_noise"}
# Each of these rules out another feature or a scheme, so that cases without it are needed too.
SWITCHES = {"stratonovich", "coloured", "scalar_coloured", "advecting", "radius", "beta"}
NEEDS = {
    "g": "noise",
    "coloured": "noise",
    "buoyancy": "scalar",
    "source": "scalar",
    "scalar_noise": "scalar",
    "scalar_g": "scalar_noise",
    "scalar_coloured": "scalar_noise",
}
CLASHES = [
    {"smagorinsky", "leith"},
    {"transport", "salt"},
    {"transport", "scalar"},
    {"salt", "scalar"},
    {"salt", "radius"},
]


@dataclass(frozen=True)
class Units:
    length: float = 1
    time: float = 1
    scalar: float = 1
    origin: tuple[float, float] = (0, 0)
    offset: float = 0

    def of(self, length, time, scalar=0):
        return self.length**length * self.time**time * self.scalar**scalar


UNITS = [
    Units(),
    Units(2e3, 500, 4, (-3e3, 700), 290),
    Units(0.02, 0.1, 1e-3, (0.01, -0.05), -0.02),
]


def schemes_for(domain, terms):
    """The schemes that take these terms by the manual, if a mirror image can show the flow."""
    refused = set()
    if "radius" in terms or ("beta" in terms and domain != "periodic"):
        refused |= {"tav", "bdf2"}
    if "advecting" in terms and terms & {"transport", "salt"}:
        refused |= {"rk4"}
    if domain != "periodic" and terms & {"hyperviscosity", "damping"}:
        return []
    if "beta" in terms and has_mirror_in_x(domain, terms):  # A mirror turns Rossby waves around.
        return []
    if any(clash <= terms for clash in CLASHES):
        return []
    return [scheme for scheme in SCHEMES[domain] if scheme not in refused]


def has_mirror_in_x(domain, terms):
    """With a radius, a channel's mean flow moves ψ on the walls. This symmetry leaves it none."""
    return domain == "box" or (domain == "channel" and "radius" in terms)


def with_needs(terms):
    needed = {NEEDS[term] for term in terms if term in NEEDS} - terms
    return with_needs(terms | needed) if needed else terms


@dataclass(frozen=True)
class Case:
    domain: str
    terms: frozenset
    units: Units = UNITS[0]
    seed: int = 0
    factors: tuple = ()  # Pairs of a term and a factor on its coefficient.

    @property
    def schemes(self):
        return schemes_for(self.domain, self.terms)

    def coefficients(self, member):
        """With parameters, the second member has its own value of every coefficient."""
        differs = member and "parameters" in self.terms
        return {
            name: value
            * (1 + differs * (-1) ** i * (0.1 + i / 100))
            * dict(self.factors).get(name, 1)
            for i, (name, (value, *_)) in enumerate(COEFFICIENTS.items())
            if name in self.terms | ALWAYS
        }


def case_of(domain, wishes, units=UNITS[0], seed=0, **factors):
    """Takes each wish in turn, with what it needs, unless no scheme would be left."""
    terms = frozenset()
    for wish in wishes:
        if schemes_for(domain, with_needs(terms | {wish})):
            terms = with_needs(terms | {wish})
    return Case(domain, terms, units, seed, tuple(factors.items()))


def formulas(case):
    """The fields in units of 1, of the phases X and Y, the time T, the flow U, V and the scalar S.

    In a mirror across x, U is odd and V and S are even. Across y, U is even and V and S are odd.
    What would break a symmetry is left out where the domain needs it.
    """

    def having(term, text):
        return text if term in case.terms else ""

    def free_x(text):
        return "" if has_mirror_in_x(case.domain, case.terms) else text

    def free_y(text):
        return text if case.domain == "periodic" else ""

    swirl = ("1.25*sin(2*X)*cos(Y)", "-2*cos(2*X)*sin(Y)")
    fields = {
        "start": (
            "{start}*(1.25*sin(X)*cos(Y) + 0.75*sin(X)*cos(2*Y)"
            + free_x(" + 0.3 + 0.25*cos(2*X)*cos(Y)")
            + free_y(" + 0.4*sin(Y)")
            + ")",
            "{start}*(-cos(X)*sin(Y) - 0.3*cos(X)*sin(2*Y)"
            + free_x(" + 0.4*sin(2*X)*sin(Y)")
            + free_y(" - 0.2")
            + ")",
        ),
        "scalar": (
            "sin(Y)*cos(X) + 0.5*sin(2*Y)" + free_x(" + sin(X)*sin(Y)/3") + free_y(" + 0.3"),
        ),
        "force": (
            "{force}*(sin(2*X)*cos(Y)*cos(5*T) + U*V**2"
            + having("scalar", " + U*S**2")
            + free_x(" + 0.4")
            + ")",
            "{force}*(4*T*cos(X)*sin(Y) + V*cos(X)" + having("scalar", " + S*cos(2*X)") + ")",
        ),
        "advecting": (
            f"{{advecting}}*({swirl[0]}*cos(3*T){free_x(' + 0.5')})",
            f"{{advecting}}*{swirl[1]}*cos(3*T)",
        ),
        "noise": (
            "{noise}*(sin(X)*cos(Y) + 0.5*sin(2*X)" + free_x(" + 0.3") + ")",
            "{noise}*(-0.6*cos(X)*sin(Y))",
        ),
        "g": (
            "1 + {g}*(U*sin(X)*cos(Y) + V**2/2*cos(T)" + having("scalar", " + S*sin(Y)") + ")",
            "1 + {g}*(-V*sin(Y)*cos(X) + U**2/2*cos(T))",
        ),
        "source": ("{source}*(sin(Y)*cos(2*X)*cos(4*T) - V + S*(1 - S**2) + S*U*sin(X))",),
        "scalar_noise": ("{scalar_noise}*sin(Y)*(1 + 0.5*cos(X))",),
        "scalar_g": ("1 + {scalar_g}*S*sin(Y)*cos(T)",),
    }
    for kind in ("transport", "salt"):
        fields[kind] = (f"{{{kind}}}*({swirl[0]}{free_x(' + 0.5')})", f"{{{kind}}}*{swirl[1]}")
    return {name: texts for name, texts in fields.items() if name in case.terms | ALWAYS}


def problem_of(case):
    """The case as a user would write it, in its own units."""
    units, terms = case.units, case.terms
    size = np.multiply(CELL, SHARES[case.domain])
    values = {
        name: np.array([case.coefficients(member)[name] for member in range(MEMBERS)])
        * units.of(*COEFFICIENTS[name][1:])
        for name in case.coefficients(0)
    }
    parameters = {f"c_{name}": value.tolist() for name, value in values.items()}
    c = {n: f"c_{n}" if "parameters" in terms else float(value[0]) for n, value in values.items()}

    def field(name, *powers):
        return tuple(in_units(text.format(**c), units, *powers) for text in formulas(case)[name])

    def colour(term):
        return CORRELATION_TIME * units.time * (term in terms)

    kind = {"periodic": sv.Periodic, "channel": sv.Channel, "box": sv.Box}[case.domain]
    walls = {} if case.domain == "periodic" else {"walls": "free-slip"}
    domain = kind(MODES[case.domain], size=tuple(size * units.length), origin=units.origin, **walls)
    of_scalar = {
        "buoyancy": lambda: {"buoyancy": (0 if walls else c["buoyancy"], c["buoyancy"])},
        "source": lambda: {"source": field("source", 0, -1, 1)[0]},
        "scalar_noise": lambda: {
            "noise": sv.ModalNoise(
                field("scalar_noise", 0, -0.5, 1), correlation_time=colour("scalar_coloured")
            )
        },
        "scalar_g": lambda: {"g": field("scalar_g", 0, 0)[0]},
    }
    of_flow = {
        "drag": lambda: {"drag": c["drag"]},
        "hyperviscosity": lambda: {"hyperviscosity": (c["hyperviscosity"], 2)},
        "damping": lambda: {"damping": f"{c['damping']} * (1 + k*{units.length}) / {units.time}"},
        "beta": lambda: {"beta": c["beta"]},
        "radius": lambda: {"deformation_radius": c["radius"]},
        "smagorinsky": lambda: {"closure": sv.Smagorinsky(c["smagorinsky"])},
        "leith": lambda: {"closure": sv.Leith(c["leith"])},
        "force": lambda: {"force": field("force", 1, -2)},
        "advecting": lambda: {"advecting": field("advecting", 1, -1)},
        "noise": lambda: {
            "noise": sv.ModalNoise([field("noise", 1, -1.5)], correlation_time=colour("coloured"))
        },
        "g": lambda: {"g": field("g", 0, 0)},
        "transport": lambda: {"transport": sv.TransportNoise([field("transport", 1, -0.5)])},
        "salt": lambda: {"transport": sv.TransportNoise([field("salt", 1, -0.5)], "salt")},
        "stratonovich": lambda: {"calculus": "stratonovich"},
        "parameters": lambda: {"parameters": parameters},
        "scalar": lambda: {
            "scalar": sv.Scalar(
                c["scalar"],
                initial=f"{units.offset} + {field('scalar', 0, 0, 1)[0]}",
                walls={"bottom": units.offset, "top": units.offset} if walls else None,
                **arguments(of_scalar),
            )
        },
    }

    def arguments(table):
        return {key: item for term in terms & table.keys() for key, item in table[term]().items()}

    return sv.Problem(domain, c["viscosity"], initial=field("start", 1, -1), **arguments(of_flow))


def in_units(text, units, *powers):
    """A formula as an expression of the package, with these powers of the units."""
    variables = {
        "X": f"(x - ({units.origin[0]})) / {units.length}",
        "Y": f"1.25 * (y - ({units.origin[1]})) / {units.length}",
        "T": f"t / {units.time}",
        "U": f"u / {units.of(1, -1)}",
        "V": f"v / {units.of(1, -1)}",
        "S": f"(scalar - ({units.offset})) / {units.scalar}",
    }
    return f"{units.of(*powers)} * ({re.sub('[XYTUVS]', lambda m: f'({variables[m[0]]})', text)})"


def function_of(*texts):
    """Formulas as a function for the reference."""
    code = compile(f"[{', '.join(texts)}]", "formula", "eval")
    return lambda x, y, t, u, v, scalar: eval(
        code,
        {"sin": np.sin, "cos": np.cos, "X": x, "Y": 1.25 * y, "T": t}
        | {"U": u, "V": v, "S": scalar},
    )


def increments_of(case):
    """Random increments ±√τ, as [member, step, motion].

    Over each pair of steps, the products δβᵢδβⱼ add up to just what Itô's rule says. So Euler's and
    Heun's rules both follow the reference to first order in τ, and not only to order ½.
    """
    count = len(case.terms & NOISES)
    signs = np.random.default_rng(case.seed).choice([-1, 1], (MEMBERS, STEPS // 2, 1, count))
    return np.sqrt(TAU) * (signs * hadamard(2)[:, :count]).reshape(MEMBERS, STEPS, count)


@functools.cache
def first_z(case):
    """The seed's first z of the flow's and the scalar's coloured noise, for each member.

    It is read from a fluid at rest, which a uniform noise moves by zT(1 - exp(-t/T)) if δβ is 0.
    """
    if not case.terms & {"coloured", "scalar_coloured"}:
        return np.zeros((MEMBERS, 2))
    flow = sv.ModalNoise([(1, 0)], correlation_time=CORRELATION_TIME)
    dye = sv.Scalar(0, noise=sv.ModalNoise(["1"], correlation_time=CORRELATION_TIME))
    noises = {"noise": flow} if "noise" in case.terms else {}
    noises |= {"scalar": dye} if "scalar_noise" in case.terms else {}
    problem = sv.Problem(sv.Periodic(8), 1, **noises)
    members = sv.Ensemble(problem, tau=TAU, samples=MEMBERS, seed=case.seed, scheme="rk4")
    members.advance(TAU, increments=np.zeros((MEMBERS, 1, len(noises))))
    fields = members.fields()
    moved = [fields.get(name, fields.u).values[:, 0, 0] for name in ("u", "scalar")]
    return np.transpose(moved) / (-CORRELATION_TIME * np.expm1(-TAU / CORRELATION_TIME))


def solve_reference(case, member, c):
    """One member's equations with the coefficients c, and its states at the records."""
    texts = {name: [text.format(**c) for text in f] for name, f in formulas(case).items()}
    (z, scalar_z), motions = first_z(case)[member], []
    if "noise" in c:
        pairs = zip(texts["noise"], texts.get("g", "11"), strict=True)
        field = function_of(*(f"({mode}) * ({g})" for mode, g in pairs), "0")
        motions.append(Motion(field, None, CORRELATION_TIME * ("coloured" in case.terms), z))
    for term, kind in {"transport": "velocity", "salt": "salt"}.items():
        if term in c:
            motions.append(Motion(function_of(*texts[term], "0"), kind))
    if "scalar_noise" in c:
        text = f"({texts['scalar_noise'][0]}) * ({texts.get('scalar_g', '1')[0]})"
        time = CORRELATION_TIME * ("scalar_coloured" in case.terms)
        motions.append(Motion(function_of("0", "0", text), None, time, scalar_z))
    periodic, buoyancy = case.domain == "periodic", c.get("buoyancy", 0)
    spacing = np.sqrt(np.prod(CELL) * np.prod(SHARES[case.domain]) / np.prod(MODES[case.domain]))
    equations = Equations(
        points=32 if periodic else 48,
        size=CELL,
        viscosity=c["viscosity"],
        drag=c.get("drag", 0),
        hyperviscosity=(c.get("hyperviscosity", 0), 2),
        damping=lambda k: c.get("damping", 0) * (1 + k),
        beta=c.get("beta", 0),
        deformation_radius=c.get("radius", np.inf),
        smagorinsky_length=c.get("smagorinsky", 0) * spacing,
        leith_length=c.get("leith", 0) * spacing,
        diffusivity=c.get("scalar", 0),
        buoyancy=(buoyancy * periodic, buoyancy),
        motions=motions,
        calculus="stratonovich" if "stratonovich" in case.terms else "ito",
        **{
            name: function_of(*texts[name])
            for name in ("force", "advecting", "source")
            if name in c
        },
    )
    start = function_of(*texts["start"], *texts.get("scalar", "0"))
    return equations, equations.solve(start, TAU, increments_of(case)[member])[:: STEPS // RECORDS]


class Comparison:
    """A case, its problem and its reference. All that it compares is in units of 1."""

    def __init__(self, case):
        self.case, self.units, self.problem = case, case.units, problem_of(case)
        self.solutions = [solve_reference(case, m, case.coefficients(m)) for m in range(MEMBERS)]
        self.fields = np.array([self.on_grid(eq, states[-1]) for eq, states in self.solutions])
        self.area = np.prod(CELL) * np.prod(SHARES[case.domain])
        self.weights = self.problem.domain.weights / self.units.length**2
        self.tau, self.t_end = TAU * self.units.time, T_END * self.units.time
        self.options = {"samples": MEMBERS, "seed": case.seed, "threads": 1}
        noisy = case.terms & NOISES
        self.path = {"increments": increments_of(case) * self.units.of(0, 0.5)} if noisy else {}
        # An eddy viscosity has kinks, on which polynomials and waves agree only slowly.
        self.has_kinks = case.domain != "periodic" and bool(case.terms & {"smagorinsky", "leith"})
        self.faults = []

    def on_grid(self, equations, state):
        """u, v, the scalar and the vorticity, at the points of the problem's grid."""
        grid, (x0, y0), length = self.problem.domain, self.units.origin, self.units.length
        fields = [*state, equations.vorticity(state)]
        return equations.interpolate(fields, (grid.x - x0) / length, (grid.y - y0) / length)

    def velocity_of(self, result):
        return np.stack([result.u, result.v], axis=1) / self.units.of(1, -1)

    def norms(self, velocity):
        return np.sqrt(np.sum(velocity**2 * self.weights, axis=(1, 2, 3)))

    def expect(self, what, actual, expected, tolerance, scale=None):
        """Notes the largest difference if it is above this share of the largest value."""
        error = np.abs(np.asarray(actual) - expected).max() / (scale or np.abs(expected).max())
        if not error <= tolerance:
            self.faults.append(f"{what} is off by {error:.1e}, where {tolerance:.1e} is allowed")

    def tolerance(self, scheme):
        """The relative error of the velocity that the scheme's order and the grid allow."""
        if self.case.terms & NOISES:
            in_time = TAU / 2 if scheme in ("rk4", "stream") else TAU
        else:
            in_time = {"tav": TAU, "bdf2": 10 * TAU**2, "stream2": 10 * TAU**2}.get(scheme, TAU**3)
        in_space = 1e-8 if self.case.domain == "periodic" else 2e-4 if self.has_kinks else 1e-5
        return in_time + in_space

    def check_fields(self, what, result, tolerance):
        units, velocity = self.units, self.velocity_of(result)
        vorticity = result.vorticity.values * units.time
        if self.has_kinks:  # The error gathers where a kink meets a wall, but stays small in L².
            errors = self.norms(velocity - self.fields[:, :2]) / self.norms(self.fields[:, :2])
            self.expect(f"{what}: velocity in L²", errors, 0, tolerance, scale=1)
            self.expect(f"{what}: vorticity", vorticity, self.fields[:, 3], 0.15)
        else:
            self.expect(f"{what}: velocity", velocity, self.fields[:, :2], tolerance)
            self.expect(f"{what}: vorticity", vorticity, self.fields[:, 3], 5 * tolerance)
        if "scalar" in self.case.terms:
            scalar = (result.scalar - units.offset) / units.scalar
            self.expect(f"{what}: scalar", scalar, self.fields[:, 2], 2 * tolerance)

    def check_run(self, scheme):
        """The fields, the energy budget, and a diagnostic that reads a parameter."""
        units, tolerance = self.units, self.tolerance(scheme)
        factor = "c_start" if "parameters" in self.case.terms else "1"
        diagnostics = {"moment": in_units(f"{factor} * (U*sin(X)*cos(Y) + T*V**2)", units, 0, 0)}
        options = self.options | {"tau": self.tau, "scheme": scheme, "diagnostics": diagnostics}
        result = sv.simulate(
            self.problem, t_end=self.t_end, records=RECORDS, keep_fields=True, **options | self.path
        )
        self.check_fields(scheme, result, tolerance)
        times = np.linspace(0, T_END, RECORDS + 1)
        budgets, moments = [], np.zeros((MEMBERS, RECORDS + 1))
        for m, (equations, states) in enumerate(self.solutions):
            budgets.append([equations.budget(*pair) for pair in zip(times, states, strict=True)])
            wave = np.sin(equations.x) * np.cos(1.25 * equations.y)
            moments[m] = np.mean(
                states[:, 0] * wave + times[:, None, None] * states[:, 1] ** 2, (1, 2)
            )
            moments[m] *= self.case.coefficients(m)["start"]
        self.expect(f"{scheme}: diagnostic", result.moment, moments, 2 * tolerance)
        for name in budgets[0][-1]:
            expected = self.area * np.array([[row[name] for row in rows] for rows in budgets])
            unit = units.of(*{"energy": (4, -2), "enstrophy": (2, -2)}.get(name, (4, -3)))
            quadrature = 2e-3 if self.has_kinks and name == "eddy_dissipation" else 0
            self.expect(
                f"{scheme}: {name}", result[name] / unit, expected, 4 * tolerance + quadrature
            )

        members = sv.Ensemble(self.problem, **options)
        members.advance(self.t_end, **self.path)
        fields = members.fields()
        self.check_fields(f"{scheme}: Ensemble", fields, tolerance)
        self.expect(f"{scheme}: Ensemble: diagnostic", fields.moment, moments[:, -1], 2 * tolerance)
        energy = [self.area * rows[-1]["energy"] for rows in budgets]
        self.expect(
            f"{scheme}: Ensemble: energy", fields.energy / units.of(4, -2), energy, 4 * tolerance
        )

    def check_tangent(self):
        """The change with all parameters at once, or else with the size of the start."""
        case, scheme, step = self.case, self.case.schemes[-1], 1e-3
        names = list(case.coefficients(0)) if "parameters" in case.terms else ["start"]
        shares = {name: np.cos(i) for i, name in enumerate(names)}
        run = sv.linearize(
            self.problem,
            tau=self.tau,
            times=[self.t_end],
            scheme=scheme,
            **self.options | self.path,
        )
        if "parameters" in case.terms:
            values = self.problem.parameters
            change = {
                "parameters": {f"c_{n}": s * np.array(values[f"c_{n}"]) for n, s in shares.items()}
            }
        else:
            equations, states = self.solutions[0]
            change = {"velocity": self.on_grid(equations, states[0])[:2] * self.units.of(1, -1)}
        ends = []
        for h in (step, -step):
            c = {n: value * (1 + h * shares.get(n, 0)) for n, value in case.coefficients(1).items()}
            equations, states = solve_reference(case, 1, c)
            ends.append(self.on_grid(equations, states[-1])[:2])
        tangent = run.tangent(**change).velocity[1, 0] / self.units.of(1, -1)
        expected = (ends[0] - ends[1]) / (2 * step)
        self.expect(f"{scheme}: tangent", tangent, expected, 4 * self.tolerance(scheme) + step**2)

    def check_studies(self):
        """The errors that the studies report at a long step are the true ones.

        They draw their own paths, which the reference cannot follow, so the case has no noise.
        """
        # The step is so long that its error is far above the grid's, which the true error includes.
        scheme, tau = self.case.schemes[0], self.t_end / 2
        options = self.options | {"t_end": self.t_end, "scheme": scheme}
        exact = self.fields[:, :2]
        result = sv.simulate(self.problem, tau=tau, keep_fields=True, **options)
        errors = self.norms(self.velocity_of(result) - exact)
        table = sv.convergence(self.problem, taus=[tau], reference_tau=tau / 64, **options)
        reported = table.e_u / self.units.of(2, -1)
        self.expect(f"{scheme}: convergence", reported, np.sqrt(np.mean(errors**2)), 0.05)

        stream = np.sum(exact * self.weights, axis=(2, 3), keepdims=True) / self.area
        shares = errors / self.norms(exact - stream)
        reported = sv.verify(self.problem, tau=tau, **options).error_tau
        self.expect(f"{scheme}: verify", reported, shares.max(), 0.2)

        del options["samples"]
        mean = sv.mlmc(
            self.problem, rel_tol=0.01, coarsest_tau=tau, finest_tau=4 * self.tau, **options
        )
        energies = [
            self.area * eq.budget(T_END, states[-1])["energy"] for eq, states in self.solutions
        ]
        self.expect(
            f"{scheme}: mlmc", mean.estimate / self.units.of(4, -2), np.mean(energies), 0.04
        )


def check(case, studies=True):
    """Runs every scheme. The studies come with a run without noise, at the schemes' full order."""
    comparison = Comparison(case)
    for scheme in case.schemes:
        comparison.check_run(scheme)
    if studies:
        if case.schemes[-1] in ("rk4", "stream"):
            comparison.check_tangent()
        if case.terms & NOISES:
            terms = frozenset(term for term in case.terms if not with_needs({term}) & NOISES)
            comparison.faults += compare_without_noise(replace(case, terms=terms))
        else:
            comparison.check_studies()
    assert not comparison.faults, "\n".join([repr(case), *comparison.faults])


def compare_without_noise(case):
    comparison = Comparison(case)
    for scheme in case.schemes:
        comparison.check_run(scheme)
    comparison.check_studies()
    return [f"without noise, {fault}" for fault in comparison.faults]


QUICK = {
    "radius, Stratonovich, g": case_of("periodic", ["radius", "stratonovich", "g"], noise=2),
    "periodic": case_of(
        "periodic",
        sorted(set(TERMS) - SWITCHES - {"leith", "transport", "salt"} | {"beta"}),
        UNITS[1],
    ),
    "Leith in a box": case_of("box", ["leith"], UNITS[2], leith=1.4),
    "channel": case_of("channel", ["salt", "coloured", "g", "force", "advecting"], UNITS[2]),
}


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.breadth(2)
def test_some_combinations_solve_their_equations(name):
    check(QUICK[name], studies=name == "periodic")


def features_of(case):
    """The terms that act. Colour hides the calculus, and `advecting` the flow's own convection."""
    features = set(case.terms - {"stratonovich", "coloured", "scalar_coloured"})
    calculus = "Stratonovich" if "stratonovich" in case.terms else "Itô"
    for prefix in ("", "scalar_"):
        if f"{prefix}g" in case.terms:
            features.add(prefix + ("coloured" if f"{prefix}coloured" in case.terms else calculus))
    return features | ({"convection"} if "advecting" not in case.terms else set())


def pairs_of(case):
    """Each two features that meet, with the kind of scheme and of domain in which they do."""
    kinds = {(case.domain == "periodic", scheme in ("tav", "bdf2")) for scheme in case.schemes}
    return set(itertools.product(kinds, itertools.combinations(sorted(features_of(case)), 2)))


@functools.cache
def cases_with_every_pair():
    """Out of many random cases, a few that have all their pairs of features."""
    rng, pairs, cases = np.random.default_rng(0), {}, []
    for domain in ["box", "channel", "periodic"] * 300:
        wishes = [term for term in TERMS if term not in SWITCHES or rng.random() < 0.5]
        case = case_of(domain, rng.permutation(wishes).tolist())
        pairs[case] = pairs_of(case)
    missing = set().union(*pairs.values())
    while missing:
        best = max(pairs, key=lambda case: len(pairs[case] & missing))
        missing -= pairs[best]
        cases.append(replace(best, units=UNITS[len(cases) % len(UNITS)], seed=len(cases)))
    return cases


def test_the_cases_have_every_pair_of_features():
    wishes = [[term] for term in TERMS]
    wishes += [
        [f"{of}g", way] for of in ("", "scalar_") for way in ("stratonovich", f"{of}coloured")
    ]
    possible = [case_of(d, a + b) for d in SCHEMES for a, b in itertools.product(wishes, wishes)]
    met = set().union(*map(pairs_of, cases_with_every_pair()))
    assert set().union(*map(pairs_of, possible)) <= met


@pytest.mark.slow
@pytest.mark.parametrize("domain", SCHEMES)
def test_every_pair_of_features_solves_its_equations(domain):
    cases = [case for case in cases_with_every_pair() if case.domain == domain]
    for number, case in enumerate(cases):
        check(case, studies=number % 8 == 0)


@pytest.mark.slow
@pytest.mark.parametrize("domain", ["channel", "box"])
def test_a_strong_leith_closure_has_the_velocity_of_the_mirror_image(domain):
    """At ten times the usual constant. The manual says that ω on the walls is then wrong."""
    comparison = Comparison(case_of(domain, ["leith"], leith=2.4))
    run = {"tau": comparison.tau, "t_end": comparison.t_end, "keep_fields": True}
    result = sv.simulate(comparison.problem, scheme="stream", **run, **comparison.options)
    true = comparison.fields[:, :2]
    assert (
        comparison.norms(comparison.velocity_of(result) - true) < 0.01 * comparison.norms(true)
    ).all()


@pytest.mark.slow
@settings(max_examples=6)
@example(
    case_of(
        "box",
        ["leith", "radius", "stratonovich", "g", "buoyancy", "source", "parameters"],
        UNITS[1],
    )
)
@example(case_of("box", ["smagorinsky", "salt", "g", "force", "drag"], UNITS[2]))
@given(
    st.builds(
        case_of,
        st.sampled_from(list(SCHEMES)),
        st.lists(st.sampled_from(TERMS), min_size=3, unique=True),
        st.sampled_from(UNITS),
        st.integers(0, 99),
    )
)
def test_any_combination_solves_its_equations(case):
    check(case)
