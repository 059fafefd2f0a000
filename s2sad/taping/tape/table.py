"""Which values carry a derivative: numbers by their identity, arrays by the memory they lie in."""

from __future__ import annotations

import ctypes
import itertools
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.lib.array_utils import byte_bounds

NDArray = np.ndarray[Any, Any]
INEXACT: frozenset[type] = frozenset(
    {float, complex, *(np.dtype(code).type for code in np.typecodes["AllFloat"])},
)
"""The classes of the numbers that can carry a derivative."""
_INTEGERS: set[type] = {np.dtype(code).type for code in np.typecodes["AllInteger"]}
NUMBERS: frozenset[type] = INEXACT.union(_INTEGERS, (bool, int, np.bool_))

DOUBLES = (float, np.float64)

FIRST_SERIAL = 1 << 29
SERIALS = itertools.count(FIRST_SERIAL)
"""Buffers and slots are numbered in the order in which they are made, from beyond any likely index."""

_FEWEST_NUMBERS, _FEWEST_BYTES = 2048, 1 << 22


def is_inexact_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fc"


def is_leaf(value: Any) -> bool:
    """Whether the value is a number or an array that can carry a derivative."""
    return type(value) in INEXACT or is_inexact_array(value)


def zero_like(leaf: Any) -> Any:
    return np.zeros_like(leaf) if isinstance(leaf, np.ndarray) else type(leaf)(0)


def repeats_elements(array: NDArray) -> bool:
    """Whether two indices may name one element, as after `broadcast_to` or `sliding_window_view`."""
    if array.flags.forc:
        return False
    reach = array.itemsize
    for stride, size in sorted((abs(stride), size) for stride, size in zip(array.strides, array.shape)):
        if size > 1 and stride < reach:
            return True
        reach += stride * (size - 1)
    return False


class Buffer:
    """Stands for the memory of one root array. Its shadow has the same span, and this `shape`.

    That is the root's own shape if the root is in C order. The buffer is then also the root's `Place`.
    """

    __slots__ = ("dtype", "serial", "shadow", "shape", "start", "writes")

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype, self.serial = shape, dtype, next(SERIALS)
        self.start: int | None = None  # The address, looked up once a view needs it.
        self.writes = 0
        self.shadow: Any = None  # In forward mode only: each reverse sweep has its own.

    @property
    def buffer(self) -> Buffer:
        return self

    def within(self, shadow: NDArray) -> NDArray:
        return shadow


class View(NamedTuple):
    """Where in a buffer an array lies. It does not keep the array alive."""

    buffer: Buffer
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def within(self, shadow: NDArray) -> NDArray:
        """The same view of the buffer's shadow."""
        return np.ndarray(self.shape, self.dtype, shadow, self.offset, self.strides)


Place = Buffer | View
Entry = tuple[NDArray, Buffer, tuple[int, ...] | None]
"""A root and its buffer; and the root's shape, if the buffer is its place."""


def _entry_for(root: NDArray, dtype: np.dtype[Any]) -> Entry:
    if root.flags.c_contiguous and root.dtype == dtype and root.size:
        return root, Buffer(root.shape, dtype), root.shape
    start, end = (None, root.nbytes) if root.flags.forc else byte_bounds(root)
    buffer = Buffer((max(1, -((end - (start or 0)) // -dtype.itemsize)),), dtype)
    buffer.start = start
    return root, buffer, None


class _ProxyBase:
    """The `base` of a proxy: a second array over the same memory, which one table treats as a root."""

    def __init__(self, base: NDArray, owner: object) -> None:
        self.__array_interface__ = base.__array_interface__
        self.base, self.owner = base, owner


class Staging:
    """The `base` of memory that C code will copy elsewhere unseen, so that it may hold only constants."""

    def __init__(self, memory: NDArray) -> None:
        self.__array_interface__ = memory.__array_interface__
        self.memory = memory


def unproxied(value: Any) -> Any:
    """The caller's array for a proxy, so that `a is b` holds in `f(x, x)`. Any other value as it is."""
    while type(value) is np.ndarray and type(proxy := cast(Any, value.base)) is _ProxyBase:
        value = proxy.base
    return value


def _address_by_interface(array: NDArray) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def _address_by_field(array: NDArray) -> int:
    """Six times as fast. In NumPy's C interface, the pointer is the first field of an array."""
    return _word_at(id(array) + _HEADER).value


_word_at, _HEADER, _PROBE = ctypes.c_size_t.from_address, object.__basicsize__, np.zeros(2)[1:]
_can_read_field = sys.implementation.name == "cpython" and (
    _address_by_field(_PROBE) == _address_by_interface(_PROBE)
)
_address = _address_by_field if _can_read_field else _address_by_interface


def same_precision(first: np.dtype[Any], second: np.dtype[Any]) -> bool:
    """Whether both are made of the same floats, as float64 and complex128 are."""
    return (
        first.kind in "fc" and first.char.lower() == second.char.lower() and first.isnative == second.isnative
    )


class Table:
    """It keeps its values alive, so that no `id` is used twice, until it finds that nothing else does."""

    def __init__(self) -> None:
        self.numbers: dict[int, Any] = {}
        """By a number's identity, its tangent or the slot of its adjoint."""
        self.held: list[Any] = []
        """The numbers themselves."""
        self.arrays: dict[int, Entry] = {}
        self.proxies: dict[int, list[NDArray]] = {}
        """For a root that arguments lie in, the arrays that stand for those arguments."""
        self.assigned_classes: set[type] = set()
        """The classes that have been given an attribute, which may be active."""
        self.before_any_write: Callable[[], None] | None = None
        """To be called before any array is written to, or any code runs that is not followed."""
        self._number_limit = _FEWEST_NUMBERS
        self._byte_allowance = _FEWEST_BYTES
        self._token = object()

    def root(self, array: NDArray, *, past_proxies: bool = False) -> NDArray:
        base: Any = array.base
        while base is not None:
            if isinstance(base, np.ndarray):
                array = base
            elif type(base) is _ProxyBase and base.owner is self._token and not past_proxies:
                break
            owner = base.obj if type(base) is memoryview else getattr(base, "base", None)
            base = None if owner is base else owner  # A Cython array is its own base.
        return array

    def has_array(self, array: NDArray) -> bool:
        return id(array if array.base is None else self.root(array)) in self.arrays

    def has(self, value: Any) -> bool:
        """Whether the value itself is an active number or array."""
        return self.has_array(value) if isinstance(value, np.ndarray) else id(value) in self.numbers

    def add_number(self, number: Any, derivative: Any) -> None:
        if id(number) not in self.numbers:
            self.held.append(number)
        self.numbers[id(number)] = derivative

    def lies_in(self, array: NDArray, values: Iterable[Any]) -> bool:
        """Whether the array has the same root as one of the values."""
        root = self.root(array)
        return any(isinstance(value, np.ndarray) and self.root(value) is root for value in values)

    def is_view_of(self, view: Any, array: Any) -> bool:
        return (
            type(view) is type(array) is np.ndarray
            and array.dtype.kind != "O"
            and self.lies_in(view, [array])
        )

    def is_proxied(self, value: Any) -> bool:
        """Whether the value lies in memory that has a proxy with a shadow of its own."""
        if not self.proxies or not isinstance(value, np.ndarray):
            return False
        return id(self.root(value, past_proxies=True)) in self.proxies

    def place(self, array: NDArray) -> Place | None:
        """Where the array lies, which makes its memory active. None for `Staging`, or another type."""
        root = array if array.base is None else self.root(array)
        entry = self.arrays.get(id(root))
        if entry is None and isinstance(root.base, Staging):
            return None
        _, buffer, shape = entry or self._add_root(root, array.dtype)
        dtype = array.dtype
        if dtype is not buffer.dtype and dtype != buffer.dtype:
            if not same_precision(dtype, buffer.dtype):
                return None
        elif array is root and array.shape == shape:
            return buffer
        if buffer.start is None:
            buffer.start = _address(root)
        offset = _address(array) - buffer.start if array.size else 0
        return tuple.__new__(View, (buffer, array.shape, dtype, offset, array.strides))  # Twice as fast.

    def add_array(self, array: NDArray) -> Place:
        """As `place`, for memory that is new."""
        size = array.nbytes
        if array.base is None and size and self._byte_allowance > size and array.flags.c_contiguous:
            self._byte_allowance -= size + 512
            buffer = Buffer(shape := array.shape, array.dtype)
            self.arrays[id(array)] = array, buffer, shape
            return buffer
        return cast(Place, self.place(array))

    def _add_root(self, root: NDArray, dtype: np.dtype[Any]) -> Entry:
        self._byte_allowance -= root.nbytes + 512
        if self._byte_allowance < 0:
            self._forget_unheld_arrays()
        entry = self.arrays[id(root)] = _entry_for(root, dtype)
        return entry

    def expect_writes(self) -> None:
        if self.before_any_write is not None:
            self.before_any_write()

    def note_write(self, array: Any) -> None:
        if type(array) is np.ndarray and (entry := self.arrays.get(id(self.root(array)))):
            entry[1].writes += 1

    def make_proxy(self, array: NDArray) -> NDArray:
        """An array over the same memory, whose shadow is its own until that memory is written to."""
        proxy = np.asarray(_ProxyBase(array, self._token))
        self.proxies.setdefault(id(self.root(array, past_proxies=True)), []).append(proxy)
        return proxy

    def merge(self, proxy: NDArray) -> None:
        """From now on, the proxy shares the shadow of the array that it stands for."""
        root = self.root(proxy, past_proxies=True)
        buffer = self.arrays.setdefault(id(root), _entry_for(root, proxy.dtype))[1]
        if buffer.start is None:
            buffer.start = _address(root)
        self.arrays[id(proxy)] = proxy, buffer, None

    def forget_unheld_numbers(self) -> None:
        """Once there are enough to pay for the search. A trace holds most of its own, so it seldom asks."""
        if len(self.held) <= self._number_limit:
            return
        probe = [object()]
        (unheld,) = [sys.getrefcount(each) for each in probe]
        self.held[:] = [each for each in self.held if sys.getrefcount(each) > unheld]
        kept = {key: self.numbers[key] for key in map(id, self.held)}
        self.numbers.clear()
        self.numbers.update(kept)
        self._number_limit = 2 * len(kept) + _FEWEST_NUMBERS

    def _forget_unheld_arrays(self) -> None:
        probe, entries = (object(), None), self.arrays
        unheld = sys.getrefcount(probe[0])
        for key in [key for key, entry in entries.items() if sys.getrefcount(entry[0]) <= unheld]:
            del entries[key]
        self._byte_allowance = sum(entry[0].nbytes + 512 for entry in entries.values()) + _FEWEST_BYTES

    def clear(self) -> None:
        self.numbers.clear()
        self.held.clear()
        self.arrays.clear()
        self.proxies.clear()
        self.assigned_classes.clear()
        self._number_limit, self._byte_allowance = _FEWEST_NUMBERS, _FEWEST_BYTES
        self.before_any_write = None
