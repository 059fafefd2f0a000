"""The types of the loop form. A number's type is its NumPy dtype."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

DType = np.dtype[Any]
BOOLEAN, INT64, FLOAT64, COMPLEX128 = (np.dtype(cls) for cls in (bool, np.int64, float, complex))


@dataclass(frozen=True)
class ArrayType:
    """A block, a pointer, sizes, and strides that count elements.

    Arrays of different `region`s never overlap, and `None` may overlap any. The parts `(3, 0)` and `(3, 1)`
    overlap region 3 but not each other. Unless the array is `gapped`, its last axis is contiguous.
    """

    dtype: DType
    ndim: int
    region: int | tuple[int, int] | None = None
    gapped: bool = False

    @property
    def anywhere(self) -> ArrayType:
        """The type that every array of this dtype and rank has."""
        return ArrayType(self.dtype, self.ndim, None, True)


@dataclass(frozen=True)
class NumpyType:
    """A NumPy array of any layout: an argument that Python gives, or a result that it gets."""

    dtype: DType
    ndim: int


@dataclass(frozen=True)
class TupleType:
    items: tuple[Type, ...]


@dataclass(frozen=True)
class TapeType:
    """A growing array of records. Its value is the address of its block."""

    fields: tuple[Type, ...]
    region: int

    @property
    def record(self) -> Type:
        return self.fields[0] if len(self.fields) == 1 else TupleType(self.fields)


Type = DType | ArrayType | NumpyType | TupleType | TapeType
"""All arrays of one dtype and rank have the same representation, so one may be assigned to another."""
VOID = TupleType(())


def sizes_type(ndim: int) -> TupleType:
    return TupleType((INT64,) * ndim)


def is_counted(type_: Type) -> bool:
    """Whether a value of this type holds a reference to a block."""
    return isinstance(type_, (ArrayType, TapeType))
