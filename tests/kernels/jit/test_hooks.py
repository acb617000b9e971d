"""Records by address, and kernels by address."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from savns_numba.kernels.fields.named import field_views, read
from savns_numba.kernels.fields.sample import Auxiliary, Flow
from savns_numba.kernels.jit.compiling import kernel
from savns_numba.kernels.jit.hooks import Hook, bind, call, is_set, value_of
from savns_numba.kernels.jit.references import StructList, StructRef, by_reference, nth


class Inner(NamedTuple):
    shift: float
    table: np.ndarray


class Outer(NamedTuple):
    count: int
    inner: Inner
    pair: tuple
    hook: Hook


@numba.njit
def append(record, out):
    out[0] = 10 * out[0] + record.shift + record.table[1, 2]


@numba.njit
def run(first, index, out):
    record = nth(first, index)
    call(record.hook, out)
    return record.count, record.inner.shift, record.pair[1], is_set(record.hook)


def outer(count, hook):
    return Outer(count, Inner(0.5, np.zeros((2, 3))), (1, 2.5), hook)


def test_a_hook_calls_its_kernels_in_order():
    out, table = np.zeros(1), np.arange(6.0).reshape(2, 3)
    first, second = (bind(append, Inner(shift, table), out) for shift in (1.0, 2.0))
    records = StructRef(outer(-3, Hook()), outer(4, first + second))
    assert (run(records, 0, out), out[0]) == ((-3, 0.5, 2.5, False), 0)
    assert (run(records, 1, out), out[0]) == ((4, 0.5, 2.5, True), 67)


class Holder(NamedTuple):
    held: Inner


def test_a_reference_in_a_record_is_followed():
    @numba.njit
    def shift(record):
        return by_reference(Holder(by_reference(record))).held.shift

    assert shift(Inner(2.5, np.zeros((2, 3)))) == 2.5


def test_a_hook_refuses_arguments_of_other_types():
    hook = bind(append, Inner(1.0, np.zeros((2, 3))), np.zeros(1, np.float32))
    with pytest.raises(TypeError, match="other types"):
        run(StructRef(outer(0, hook)), 0, np.zeros(1))


def test_a_hook_gives_its_value_or_the_default_and_refuses_another_type():
    @numba.njit
    def shifted(record, x):
        return record.shift + x, 2 * x

    @numba.njit
    def asked(record, otherwise):
        return value_of(record.hook, otherwise, 3.0)

    bound = StructRef(outer(0, bind(shifted, Inner(0.5, np.zeros((2, 3))), 0.0)))
    assert asked(bound, (-1.0, -2.0)) == (3.5, 6)
    assert asked(StructRef(outer(0, Hook())), (-1.0, -2.0)) == (-1, -2)
    with pytest.raises(TypeError, match="other types"):
        asked(bound, 0.0)


def test_names_take_the_same_parts_in_python_and_compiled():
    def parts(stack, row):
        flow = field_views(Flow, stack)
        return flow.u.sum(), flow.u[1, 2, 1, 3], flow.p_integral[1, 0, 2], read(Auxiliary, row).eta

    stack, row = np.arange(120.0).reshape(5, 3, 2, 4), np.array([7.0, 8.0, 9.0])
    assert numba.njit(parts)(stack, row) == parts(stack, row) == (1128, 47, 82, 8)


class Item(NamedTuple):
    number: int
    values: np.ndarray


class Items(NamedTuple):
    items: StructList


@kernel
def _weighted_total(struct):
    total = 1000.0 * len(struct.items)
    for item in struct.items:
        total += item.number * struct.items[item.number].values[-1]
    return total


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_kernel_measures_indexes_and_loops_over_a_list_of_structs(count):
    items = [Item(k, np.arange(k + 2.0)) for k in range(count)]
    struct = StructRef(Items(StructList(Item(0, np.zeros(0)), items)))
    assert _weighted_total(struct) == 1000 * count + sum(k * (k + 1) for k in range(count))


def test_structs_that_would_be_misread_are_refused():
    table = np.zeros((2, 3))
    with pytest.raises(TypeError, match="bool"):
        StructRef(Inner(True, table))
    with pytest.raises(TypeError, match="one type"):
        StructRef(Inner(1.0, table), Inner(1, table))
    with pytest.raises(TypeError, match="its example"):
        StructList(Inner(1.0, table), [Inner(1, table)])
    assert len(StructList(Inner(1.0, table[:0]), [Inner(2.0, table)])) == 1
