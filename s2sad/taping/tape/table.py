"""Which values carry a derivative: numbers by their identity, arrays by the memory they lie in."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable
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

SERIALS = itertools.count()
"""Buffers and slots are numbered in the order in which they are made."""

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
    """Stands for the memory of one root array. Its shadow is a flat array with the same span."""

    __slots__ = ("dtype", "length", "serial", "shadow", "start", "writes")

    def __init__(self, root: NDArray, dtype: np.dtype[Any]) -> None:
        self.start: int | None = None  # The address, looked up once a view needs it.
        span = root.nbytes
        if not root.flags.forc:
            self.start, end = byte_bounds(root)
            span = end - self.start
        self.dtype, self.serial = dtype, next(SERIALS)
        self.length = max(1, -(-span // dtype.itemsize))
        self.writes = 0
        self.shadow: Any = None  # In forward mode only: each reverse sweep has its own.

    def zeros(self) -> NDArray:
        return np.zeros(self.length, self.dtype)


class Place(NamedTuple):
    """Where in a buffer an array lies. It does not keep the array alive."""

    buffer: Buffer
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def within(self, shadow: NDArray) -> NDArray:
        """The same view of the buffer's shadow."""
        return np.ndarray(self.shape, self.dtype, shadow, self.offset, self.strides)


class _ProxyBase:
    """The `base` of a proxy: a second array over the same memory, which one table treats as a root."""

    def __init__(self, base: NDArray, owner: object) -> None:
        self.__array_interface__ = base.__array_interface__
        self.base, self.owner = base, owner


def unproxied(value: Any) -> Any:
    """The caller's array for a proxy, so that `a is b` holds in `f(x, x)`. Any other value as it is."""
    while type(value) is np.ndarray and type(proxy := cast(Any, value.base)) is _ProxyBase:
        value = proxy.base
    return value


def _address(array: NDArray) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def same_precision(first: np.dtype[Any], second: np.dtype[Any]) -> bool:
    """Whether both are made of the same floats, as float64 and complex128 are."""
    return (
        first.kind in "fc" and first.char.lower() == second.char.lower() and first.isnative == second.isnative
    )


class Table:
    """Entries keep their values alive, so that no `id` is used twice. `collect` drops the unreachable."""

    def __init__(self) -> None:
        self.numbers: dict[int, tuple[Any, Any]] = {}
        """A number, and its tangent or the slot of its adjoint."""
        self.arrays: dict[int, tuple[NDArray, Buffer]] = {}
        self.proxies: dict[int, list[NDArray]] = {}
        """For a root that arguments lie in, the arrays that stand for those arguments."""
        self.number_limit = _FEWEST_NUMBERS
        self._byte_allowance = _FEWEST_BYTES
        self._token = object()

    def root(self, array: NDArray, *, past_proxies: bool = False) -> NDArray:
        base: Any = array.base
        while base is not None:
            if isinstance(base, np.ndarray):
                array = base
            elif type(base) is _ProxyBase and base.owner is self._token and not past_proxies:
                break
            base = base.obj if type(base) is memoryview else getattr(base, "base", None)
        return array

    def has_array(self, array: NDArray) -> bool:
        return id(array if array.base is None else self.root(array)) in self.arrays

    def has(self, value: Any) -> bool:
        """Whether the value itself is an active number or array."""
        return self.has_array(value) if isinstance(value, np.ndarray) else id(value) in self.numbers

    def add_number(self, number: Any, derivative: Any) -> None:
        if len(self.numbers) > self.number_limit:
            self.collect()
        self.numbers[id(number)] = number, derivative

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
        """Where the array lies, which makes its memory active. None if it reads it as another type."""
        root = array if array.base is None else self.root(array)
        entry = self.arrays.get(id(root))
        if entry is None:
            self._byte_allowance -= root.nbytes + 512
            if self._byte_allowance < 0:
                self.collect()
            entry = self.arrays[id(root)] = root, Buffer(root, array.dtype)
        buffer = entry[1]
        if array.dtype != buffer.dtype and not same_precision(array.dtype, buffer.dtype):
            return None
        if array is root and array.base is None and array.flags.forc:
            # Nearly every operation on an array comes here, and `Place(...)` takes twice as long.
            return tuple.__new__(Place, (buffer, array.shape, array.dtype, 0, array.strides))
        if buffer.start is None:
            buffer.start = _address(root)
        offset = _address(array) - buffer.start if array.size else 0
        return Place(buffer, array.shape, array.dtype, offset, array.strides)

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
        entry = self.arrays.setdefault(id(root), (root, Buffer(root, proxy.dtype)))
        if entry[1].start is None:
            entry[1].start = _address(root)
        self.arrays[id(proxy)] = proxy, entry[1]

    def collect(self) -> None:
        """Forget the values that only this table holds."""
        probe = (object(), None)
        unheld = sys.getrefcount(probe[0])
        for entries in (self.numbers, self.arrays):
            for key in [key for key, entry in entries.items() if sys.getrefcount(entry[0]) <= unheld]:
                del entries[key]
        self.number_limit = 2 * (len(self.numbers) + len(self.arrays)) + _FEWEST_NUMBERS
        live = sum(root.nbytes + 512 for root, _ in self.arrays.values()) + 64 * len(self.numbers)
        self._byte_allowance = live + _FEWEST_BYTES

    def clear(self) -> None:
        self.numbers.clear()
        self.arrays.clear()
        self.proxies.clear()
