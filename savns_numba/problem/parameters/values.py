"""The forms in which parameters are given, and their values for given samples."""

import dataclasses
import functools
import hashlib
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, about, function_failure
from ...expressions.arguments import brief, is_sequence, real, unlabelled
from ...expressions.notation import normal_form
from ...expressions.parametric import parametric_expression, tree_of
from ...expressions.parser import FUNCTION_NAMES
from ...expressions.signatures import arity, checked_function, refuse_parametric
from ...inputs.domains import Domain
from ...inputs.fields import SEEDED, anchored, checked_scalar, is_seeded, portable, scalar_values
from ...inputs.generators import Normals
from ...inputs.labelled.axes import with_labels
from ...inputs.labelled.grids import GridField, real_array
from ...kernels.jit.compiling import Array
from .distributions import FORMS, distribution_of, from_scipy
from .frames import Frames, checked_frames, frames_of, has_frames

Values = dict[str, Array]
"""Each parameter's numbers [sample] or fields [sample, x, y]. A shared value has one row."""

Member = dict[str, Any]
"""One sample's value of each parameter: a number or a field."""

_BLOCK = 32  # So many samples draw from a named distribution at once.


@dataclass(frozen=True, eq=False)
class Numbered:
    """A list of values whose first is for sample `first`. A plain list begins with sample 0."""

    listed: Any
    first: int


def numbered(value: Any, first: int) -> Any:
    """A parameter's value with its list, if it has one, beginning at sample `first`."""
    value = value.listed if isinstance(value, Numbered) else value
    return Numbered(value, first) if first and count_of(value) else value


@dataclass(frozen=True)
class _Anchored:
    """A function of `rng` that draws fields on this domain's grid, for use on other grids."""

    draw: Callable[[np.random.Generator], Any]
    domain: Domain

    def __call__(self, rng: np.random.Generator) -> Any:
        value = self.draw(rng)
        return anchored(checked_scalar(value), self.domain) if np.ndim(value) == 2 else value


def anchored_parameters(
    parameters: Mapping[str, Any], domain: Domain, target: Domain
) -> dict[str, Any]:
    """The parameters of a problem on `domain`, in a form that is valid on the `target` grid."""

    def tied(value: Any) -> Any:
        if callable(value):
            is_of_rng = arity(value) == 1
            return _Anchored(value, domain) if is_of_rng else portable(value, domain, target)
        if isinstance(numbered(value, 0), Frames):
            return value
        return numbered(anchored(numbered(value, 0), domain), getattr(value, "first", 0))

    return {name: tied(value) for name, value in parameters.items()}


def is_drawn(value: object) -> bool:
    """Whether each sample draws its own random value of a parameter."""
    if isinstance(value, str):
        return distribution_of(value) is not None
    return callable(value) and arity(value) != 2


def count_of(value: Any) -> int | None:
    """The number of values if a parameter lists one for each sample, else None."""
    value = value.listed if isinstance(value, Numbered) else value
    if isinstance(value, Frames):
        return value.rows if value.rows > 1 else None
    if isinstance(value, tuple):
        return len(value)
    shape = np.shape(getattr(value, "values", value))
    return shape[0] if len(shape) == 3 else None


def parameter_rng(seed: int, sample: int, name: str) -> np.random.Generator:
    """The generator of one parameter in one sample.

    It is independent of the sample's initial condition, Brownian path and other parameters.
    """
    words = np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], "<u8")
    key, counter = np.array([seed, sample], np.uint64), np.append(np.zeros(2, np.uint64), words)
    return np.random.Generator(np.random.Philox(key=key, counter=counter))


@functools.lru_cache(maxsize=1024)
def _block_of_draws(text: str, name: str, seed: int, block: int) -> tuple[float, ...]:
    """What `_BLOCK` samples in a row draw from a named distribution. An overflow gives NaN.

    One generator serves them all, since to make one costs ten draws.
    """
    law, rng, numbers = distribution_of(text), parameter_rng(seed, 0, name), np.empty(_BLOCK)
    assert law is not None
    fresh = rng.bit_generator.state
    for i in range(_BLOCK):
        fresh["state"]["key"][1] = block * _BLOCK + i
        rng.bit_generator.state = fresh
        try:
            numbers[i] = law.draw(rng) if law.draw else rng.standard_normal()
        except OverflowError:
            numbers[i] = math.nan
    with np.errstate(over="ignore"):
        return tuple((numbers if law.draw else law.from_normals(numbers)).tolist())


def draw_of(value: Any, domain: Domain, rng: np.random.Generator) -> Array:
    """One draw of a function of `rng`: a number as a 0-D array, or a field [x, y]."""
    if not is_seeded(value):
        try:
            value, rng = value(rng), None  # type: ignore[assignment]
        except Exception as error:
            raise function_failure(error) from error
        if not isinstance(value, GridField) and not is_sequence(value):
            return np.array(real("the draw", value))
        value = checked_scalar(value)
    if (field := scalar_values(value, domain, rng)).ndim != 2:
        raise InputError(f"the draw has shape {field.shape}; draw one number, or one field [x, y]")
    return field


def _draws(
    name: str, value: Any, domain: Domain, seed: int, samples: Sequence[int], given: Normals | None
) -> Array:
    """The draws of a random parameter for these samples, from any `given` normals."""
    if isinstance(value, str) and (law := distribution_of(value)):
        if given is None:
            blocks = (_block_of_draws(value, name, seed, n // _BLOCK)[n % _BLOCK] for n in samples)
            numbers = np.array(list(blocks))
        else:
            with np.errstate(over="ignore"):
                numbers = law.from_normals(given.values[:, 0])
        if not (good := np.isfinite(numbers)).all():
            raise InputError(
                f"{name} of member {samples[good.argmin()]}: the draw is not finite; "
                "narrow the distribution"
            )
        return numbers
    draws: list[Array] = []
    for i, sample in enumerate(samples):
        rng = parameter_rng(seed, sample, name)
        with about(f"{name} of member {sample}"):
            draws.append(draw_of(value, domain, given.generator(i, rng) if given else rng))
            if draws[-1].shape != draws[0].shape:
                raise InputError("the function draws numbers and fields; draw one kind")
    return np.array(draws)


def _check_finite(values: Array) -> None:
    if not math.isfinite(values.sum()):
        good = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not good.all():
            raise InputError(f"the value of member {np.argmin(good)} is not finite; replace it")


def _checked_array(value: Any, domain: Domain) -> Any:
    """A parameter that is an array: a tuple of numbers, one field, or a field for each sample."""
    if hasattr(value := with_labels(value), "dims") and value.ndim > 1:
        return checked_scalar(value)
    value = unlabelled(value)
    if getattr(value, "ndim", 1) == 1 and any(isinstance(item, str) for item in value):
        value = [real(f"the value of member {i}", item) for i, item in enumerate(value)]
    is_plain = type(value) is np.ndarray and value.dtype == np.float64
    array = np.array(value) if is_plain else real_array(value)
    if not array.size or (array.shape[-2:] != domain.modes and array.ndim > 1) or array.ndim > 3:
        raise InputError(
            f"the shape is {array.shape}; give a number or a field of shape {domain.modes}, or "
            "one of those for each member"
        )
    if array.ndim == 2 and not np.isfinite(array).all():
        raise InputError("some values are not finite; replace them")
    _check_finite(array)
    array.flags.writeable = False
    return tuple(array.tolist()) if array.ndim == 1 else array


def _checked_text(text: str) -> float | str:
    """Text as a number or a field. Other text may be a mistyped distribution, as the error says."""
    try:
        return tree if isinstance(tree := tree_of(str(text), "xy"), float) else text
    except InputError:
        words = set(re.findall(r"(?<!\w)[^\W\d]\w*", text.lower()))
        others = words - FUNCTION_NAMES - {"pi", "e"}
        if not others or (words & {"x", "y"} and not words & FORMS.keys()):
            raise
        raise InputError(
            f"{text!r} is no number, field or known distribution; give uniform(low, high), "
            "loguniform(low, high) or normal(mean, deviation) alone, another law such as "
            "lognormal(mean, deviation) or gamma(shape, scale), or a function of rng"
        ) from None


def checked_value(name: str, value: Any, domain: Domain, names: Collection[str] = ()) -> Any:
    """A parameter as a float, a tuple of floats, one or more fields, or something that draws.

    `names` lists all parameters of the problem.
    """
    if (
        is_sequence(value)
        and "sample" in getattr(value, "indexes", ())
        and value["sample"].dtype.kind in "iu"
    ):
        numbers = np.sort(value["sample"].values)
        if len(numbers) and numbers[0] >= 0 and (np.diff(numbers) == 1).all():
            value = Numbered(value.sortby("sample").drop_vars("sample"), int(numbers[0]))
    if isinstance(value, Numbered):
        return numbered(checked_value(name, value.listed, domain), value.first)
    with about(name):
        if callable(value := from_scipy(value)):
            refuse_parametric(value, set(names) - {name})
            checked_function(value, ("rng",), "xy", SEEDED)
        elif has_frames(value):
            value = checked_frames(value, domain)
        elif is_sequence(value):
            value = _checked_array(value, domain)
        elif isinstance(value, str) and not is_drawn(value):
            value = _checked_text(value)
        elif not isinstance(value, str | GridField | Frames):
            value = real("the value", value)
    if callable(value):
        first, again = (values_of({name: value}, domain, 0, [0], [0])[name] for _ in range(2))
        if not np.array_equal(first, again):
            raise InputError(
                f"{name}: the function gives another value on each call; let it take rng, and draw "
                "from that alone"
            )
    return value


def checked_parameters(parameters: object, domain: Domain) -> dict[str, Any] | None:
    """The checked parameters by name, or None. All lists must be for the same samples."""
    for name in (parameters := by_name(parameters)):
        if not (isinstance(name, str) and name.isidentifier() and name[0] != "_"):
            raise InputError(f"{brief(name)} is no name; use a letter, then digits or _ too")
        if (
            getattr(parametric_expression(name), "names", ()) != (name,)
            or name.lower() in FUNCTION_NAMES
        ):
            raise InputError(f"the name {name!r} is taken in expressions; choose another")
        for other in parameters:
            if other != name and normal_form(str(other)) == normal_form(name):
                raise InputError(f"{name} and {other} are two forms of one name; rename one")
    checked = {
        name: checked_value(name, value, domain, parameters) for name, value in parameters.items()
    }
    counts = {count: name for name, value in checked.items() if (count := count_of(value))}
    if len(counts) > 1:
        (few, first), (many, second), *_ = sorted(counts.items())
        raise InputError(
            f"{first} has {few} values and {second} has {many}, so member {few} lacks one; give "
            "both as many"
        )
    first = max((getattr(value, "first", 0) for value in checked.values()), default=0)
    for name, value in checked.items():
        if getattr(value, "first", first) != first:
            raise InputError(
                f"{name} begins with sample {value.first}, another with {first}; label both alike"
            )
    return {name: numbered(value, first) for name, value in checked.items()} or None


def listed(parameters: Mapping[str, Any] | None) -> tuple[str, range]:
    """The name of a parameter that lists values and the samples it covers, or ("", range(0))."""
    for name, value in (parameters or {}).items():
        if count := count_of(value):
            return name, range(first := getattr(value, "first", 0), first + count)
    return "", range(0)


def differ(parameters: Mapping[str, Any] | None) -> bool:
    """Whether any parameter has different values in different samples."""
    return any(is_drawn(value) or count_of(value) for value in (parameters or {}).values())


def values_of(
    parameters: Mapping[str, Any],
    domain: Domain,
    seed: int,
    samples: Sequence[int],
    rows: Sequence[int],
    normals: Mapping[str, Normals] = {},
) -> Values:
    """The parameters' values for `samples`. Drawn ones use those numbers, and lists use `rows`.

    Any `normals` under a parameter's name take the place of those that it would draw.
    """
    values = {}
    for name, given in parameters.items():
        if is_drawn(value := numbered(given, 0)):
            values[name] = _draws(name, value, domain, seed, samples, normals.get(name))
        elif isinstance(value, Frames):
            values[name] = np.array(rows if value.rows > 1 else [0], float)
        elif isinstance(value, float | tuple):
            values[name] = np.array(
                [value] if isinstance(value, float) else [value[i] for i in rows]
            )
        elif isinstance(value, np.ndarray) and value.ndim == 3:
            values[name] = value if rows == range(len(value)) else value[list(rows)]
        else:
            if count_of(value):
                value = dataclasses.replace(value, values=value.values[list(rows)])
            with about(name):
                values[name] = np.array(scalar_values(value, domain), ndmin=3)
    return values


def of_member(values: Values, place: int) -> Member:
    """The parameters of the sample in row `place` of the values."""
    selected = {name: rows[place % len(rows)] for name, rows in values.items()}
    return {name: value if value.ndim else float(value) for name, value in selected.items()}


def of_members(values: Values, places: slice | Sequence[int]) -> Values:
    """The values of the samples in the rows `places`. Shared values stay as they are."""
    return {name: rows[places] if len(rows) > 1 else rows for name, rows in values.items()}


def values_as_text(member: Member, parameters: Mapping[str, Any] | None = None) -> str:
    """One sample's parameters for a message. A field shows its largest magnitude.

    Those of the problem's `parameters` that vary in time have no one value, and are left out.
    """
    return ", ".join(
        f"{name} = {value:.6g}"
        if isinstance(value, float)
        else f"max|{name}| = {np.abs(value).max():.3g}"
        for name, value in member.items()
        if name not in frames_of(parameters)
    )


def _are_names(labels: Any) -> bool:
    return len(labels) > 0 and all(isinstance(label, str) for label in labels)


def _from_dataset(dataset: Any) -> dict[Any, Any]:
    """The parameters in a dataset: its variables, or its coordinates as in a result."""
    names = list(dataset.data_vars) or [n for n in dataset.coords if n not in ("sample", "x", "y")]
    if len(axes := {dataset[n].dims[0] for n in names if dataset[n].ndim == 1} - {"time"}) > 1:
        raise InputError(
            f"they run along {' and '.join(sorted(map(str, axes)))}; give them one dimension, with "
            "a value for each member"
        )
    return {name: dataset[name] for name in names}


def _from_labels(labels: Any, values: list[Any]) -> dict[Any, Any]:
    if len(named := dict(zip(labels, values, strict=True))) < len(values):
        raise InputError("a name is there twice; drop one")
    return named


def by_name(given: Any) -> Mapping[Any, Any]:
    """The parameters in a mapping, or in a pandas or an xarray object, by name.

    A table has a column for each parameter, and a row for each sample.
    """
    if hasattr(type(given), "data_vars"):
        return _from_dataset(given)
    if isinstance(given, Mapping):
        return given
    if hasattr(type(given), "columns"):
        columns = [column for _, column in given.items()]
        numbered = given.index.name == "sample"
        return _from_labels(given.columns, [c.to_xarray() if numbered else c for c in columns])
    if hasattr(type(given), "iloc") and _are_names(given.index):
        return _from_labels(given.index, list(given))
    if hasattr(type(given), "coords"):
        for dim in given.dims:
            if _are_names(labels := given[dim].values.tolist()):
                parts = [given.isel({dim: i}, drop=True) for i in range(len(labels))]
                return _from_labels(labels, parts)
    if hasattr(given, "ndim") and isinstance(getattr(given, "name", None), str):
        return {given.name: given}
    raise InputError(
        f'give them like {{"Re": [20, 40], "A": 1}}, or as a table with a column for each, not '
        f"{brief(given)}"
    )
