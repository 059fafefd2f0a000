"""What a function of pandas' becomes, when it can reach an active value. One not named here is refused."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import operator
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import columns_of, is_table
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.labelled import arithmetic, composites, reductions, tables
from s2sad.taping.labelled.ledger import Ledger, listed
from s2sad.taping.labelled.tables import is_grouped, is_indexer, is_window
from s2sad.taping.operations.overrides import UFUNCS_BY_NAME
from s2sad.taping.operations.subclasses import Subclasses
from s2sad.taping.tape.base import Tape


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CONSTANT = _names(
    """__len__ __repr__ __contains__ __bool__ __dir__ shape size ndim dtype dtypes name index columns axes
    empty keys attrs flags loc iloc at iat isna isnull notna notnull hasnans any all count nunique idxmax
    idxmin argmax argmin argsort rank between isin duplicated equals eq ne lt le gt ge __eq__ __ne__
    __lt__ __le__ __gt__ __ge__ first_valid_index last_valid_index is_monotonic_increasing
    is_monotonic_decreasing is_unique searchsorted groups indices ngroups ngroup cumcount info
    memory_usage nbytes _constructor __finalize__"""
)
"""They give labels, counts or truths, or something that is followed when it is used."""
_MOVING = _names(
    """__getitem__ __getattr__ __iter__ __array__ __copy__ __deepcopy__ values to_numpy to_list tolist
    to_dict to_frame item items iterrows itertuples get xs head tail take filter copy astype infer_objects
    squeeze T transpose rename rename_axis set_axis add_prefix add_suffix reindex reindex_like reset_index
    set_index sort_index swaplevel droplevel reorder_levels drop dropna fillna ffill bfill where mask
    shift align combine_first repeat stack unstack pivot melt explode select_dtypes truncate between_time
    at_time asfreq asof tz_localize tz_convert to_period to_timestamp merge join concat merge_asof
    merge_ordered from_dict from_records to_numeric first last nth get_group nearest replace"""
)
_WRITING = _names("__init__ __setitem__ __delitem__ __setattr__ insert isetitem pop update")
_CHOOSING = _names("sort_values nlargest nsmallest drop_duplicates query sample")
"""They choose rows by their values, or by chance."""
_GROUPING = _names("groupby resample rolling expanding ewm")
_CALLING = _names("apply map applymap agg aggregate transform pivot_table")
_FOLLOWED = _names("pipe assign __float__")
_UFUNCS = UFUNCS_BY_NAME | {"div": np.divide, "abs": np.absolute}
_UFUNCS |= {"multiply": np.multiply, "subtract": np.subtract, "divide": np.divide}
_PIECEWISE_LINEAR = ("linear", "time", "index", "values", "nearest", "slinear", "zero")


@functools.cache
def _signature(function: FunctionType) -> inspect.Signature:
    return inspect.signature(function)


def _options(function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """The arguments after the first, by name."""
    named = dict(list(zip(_signature(function).parameters, args))[1:]) if len(args) > 1 else {}
    return named | kwargs


@dataclasses.dataclass(eq=False, repr=False)
class LabelledCalls(Boundary):
    """Calls of pandas' functions and methods."""

    dispatcher: Dispatcher
    tape: Tape
    subclasses: Subclasses

    def call(self, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name, owner = function.__name__, args[0] if args else None
        is_relabelling = name == "__setattr__" and args[1] in ("name", "index", "columns")
        if name in _CONSTANT or (is_relabelling and not self.tape.reaches_active_outwards(args[2:])):
            return function(*args, **kwargs)
        is_method = "." in function.__qualname__ and not isinstance(owner, type)
        title = f"pandas.{type(owner).__name__}.{name}" if is_method else f"pandas.{name}"
        ledger = Ledger(self.dispatcher, self.tape, title)
        if isinstance(owner, tables.pandas().Index) and name[:2] == "__":
            return self._of_index(ledger, name, args, kwargs)
        if is_method and not (is_table(owner) or is_grouped(owner) or is_indexer(owner)):
            ledger.refuse("has no rule")
        if kwargs.get("inplace") and name not in _WRITING:
            codes = ledger.encode(self.call(function, args, {**kwargs, "inplace": False}))
            return self._in_place(ledger, function, args, kwargs, codes)
        if name in ("round", "__round__"):
            return function(tables.with_arrays(owner, lambda array: array.copy()), *args[1:], **kwargs)
        if name in _FOLLOWED:
            return self._followed(function, owner, args[1:], kwargs)
        if name in _CHOOSING and is_table(owner):
            return self._choose(ledger, function, owner, _options(function, args, kwargs))
        if name in _CALLING or (name == "filter" and is_grouped(owner)):
            return self._call_back(ledger, function, args, kwargs)
        if name in _MOVING or name in _WRITING or name in _GROUPING:
            return self._move(ledger, function, args, kwargs)
        if is_grouped(owner):
            return self._of_groups(ledger, function, args, kwargs)
        return self._compute(ledger, function, args, kwargs) if is_method else ledger.refuse("has no rule")

    def _of_index(self, ledger: Ledger, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Labels are constant, so what is computed from them and an active value is a plain array."""
        if any(map(is_table, args)):
            return NotImplemented
        if name == "__array_ufunc__":
            return self.subclasses.call_on_plain(getattr(args[1], args[2]), args[3:], kwargs)
        bare = name.strip("_")
        if bare not in _UFUNCS and bare.removeprefix("r") not in _UFUNCS:
            ledger.refuse("has no rule")
        ufunc, operands = (_UFUNCS[bare], args) if bare in _UFUNCS else (_UFUNCS[bare[1:]], args[::-1])
        return self.subclasses.call_on_plain(ufunc, operands, {})

    def _followed(self, function: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        call = self.dispatcher.call
        if function.__name__ == "__float__":
            return call(owner.item)
        if function.__name__ == "pipe":
            if type(args[0]) is tuple:
                return call(args[0][0], *args[1:], **kwargs, **{args[0][1]: owner})
            return call(args[0], owner, *args[1:], **kwargs)
        made = call(owner.copy)
        for name, value in kwargs.items():
            self.dispatcher.setitem(made, name, self._evaluated(value, made))
        return made

    def _move(self, ledger: Ledger, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """It runs twice: on the real values for the result, and on codes to show where they went."""
        name, owner = function.__name__, args[0] if args else None
        if name == "concat" and args:
            args = (
                listed(self.dispatcher.iterate(owner)) if isinstance(owner, Iterator) else owner,
                *args[1:],
            )
        if name in ("where", "mask", "__getitem__", "__setitem__"):
            table = args[0].obj if is_indexer(owner) else owner
            args = (owner, *[self._evaluated(each, table) for each in args[1:]])
            kwargs = {key: self._evaluated(each, table) for key, each in kwargs.items()}
        if name in _GROUPING and self.tape.reaches_active_outwards([args[1:], kwargs]):
            ledger.refuse("has no derivative in its options")
        if name == "groupby":
            self._check_keys(ledger, owner, _options(function, args, kwargs).get("by"))
        if name not in _WRITING:
            real = function(*args, **kwargs)
            if self._is_view(ledger, real.obj if is_grouped(real) else real):
                return real
        is_new = name == "__init__"
        if name in _WRITING and not is_new:
            codes, result = self._written(ledger, function, args, kwargs)
            return ledger.adopt(self._in_place(ledger, function, args, kwargs, codes), result)
        given, options = ledger.encode((args[is_new:], kwargs))
        if is_new:
            function(*args, **kwargs)
            function(coded := object.__new__(type(owner)), *given, **options)
            ledger.adopt(owner, coded)
            return None
        with np.errstate(all="ignore"):
            coded = listed(function(*given, **options))
        found = ledger.adopt(listed(real), coded)
        return iter(found) if isinstance(real, Iterator) else found

    def _evaluated(self, argument: Any, table: Any) -> Any:
        """In `s.where(lambda s: s > 0)`, a function stands for what it gives for the table."""
        return self.dispatcher.call(argument, table) if callable(argument) else argument

    def _choose(self, ledger: Ledger, function: Any, table: Any, options: dict[str, Any]) -> Any:
        """It runs on the real values, with each row's position beside them."""
        if options.get("axis") in (1, "columns") or "@" in options.get("expr", ""):
            ledger.refuse()
        is_relabelled = options.pop("ignore_index", False)
        numbered, positions = table.copy(deep=False), np.arange(len(table))
        if table.ndim == 1 or function.__name__ == "drop_duplicates":
            numbered.index = positions
            chosen = function(numbered, **options).index
        else:
            numbered.insert(table.shape[1], "row of the table", positions)
            chosen = function(numbered, **options).iloc[:, -1]
        found = self.dispatcher.call(table.take, chosen.to_numpy())
        return self.dispatcher.call(found.reset_index, drop=True) if is_relabelled else found

    def _is_view(self, ledger: Ledger, real: Any) -> bool:
        if type(real) is np.ndarray:
            return ledger.is_active(real)
        return is_table(real) and real.ndim == 1 and ledger.is_active(*columns_of(real))

    def _written(self, ledger: Ledger, function: Any, args: Any, kwargs: dict[str, Any]) -> tuple[Any, Any]:
        """The table's codes after a write, and the call's result. They share no memory with the table."""
        (owner, *given), options = ledger.encode((args, kwargs))
        codes = (owner.obj if is_indexer(owner) else owner).copy()
        codes = tables.with_arrays(codes, lambda x: x.astype(float) if tables.is_integer(x) else x)  # To fit.
        return codes, function(
            tables.with_table(owner, codes) if is_indexer(owner) else codes, *given, **options
        )

    def _in_place(self, ledger: Ledger, function: Any, args: Any, kwargs: dict[str, Any], codes: Any) -> Any:
        """Pandas writes where it will, so whatever shares that memory changes too. `codes` is the outcome."""
        ledger.values()  # As they are before the write.
        self.tape.table.expect_writes()
        found = function(*args, **kwargs)
        ledger.adopt(args[0].obj if is_indexer(args[0]) else args[0], codes, is_written=True)
        return found

    def _check_keys(self, ledger: Ledger, table: Any, keys: Any) -> None:
        for key in keys if type(keys) is list else [keys]:
            is_column = table.ndim == 2 and isinstance(key, (str, int, tuple)) and key in table.columns
            if self.tape.reaches_active_outwards([table[key] if is_column else key]):
                ledger.refuse("makes labels of it")

    def _call_back(self, ledger: Ledger, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """`apply` and its like run once, on codes. The user's function is given the values themselves."""
        name, owner = function.__name__, args[0]
        keyword = "aggfunc" if name == "pivot_table" else "arg" if "arg" in kwargs else "func"
        if name == "pivot_table":
            args, kwargs = args[:1], {"aggfunc": "mean"} | _options(function, args, kwargs)
        elif keyword in kwargs:
            args, kwargs = (owner, kwargs[keyword]), {key: x for key, x in kwargs.items() if key != keyword}
        is_aggregating = name in ("agg", "aggregate", "pivot_table") or (
            name == "transform" and is_grouped(owner)
        )
        if len(args) == 2 and is_aggregating and (method := tables.method_for(args[1])):
            args = owner, method
        if len(args) > 1 and type(args[1]) is str and (name != "transform" or is_table(owner)):
            return self.dispatcher.call(getattr(owner, args[1]), *args[2:], **kwargs)
        coded = ledger.encode(owner)
        if len(args) == 2 and type(args[1]) is str and args[1] in reductions.NAMES:
            return ledger.decode(function(coded, reductions.recorder(ledger, args[1], kwargs)))

        def followed(how: Any) -> Any:
            if type(how) is list:
                return [followed(each) for each in how]
            if isinstance(how, dict):
                return {key: followed(each) for key, each in how.items()}
            if isinstance(how, tuple) or hasattr(how, "aggfunc"):  # A column, or a name, and its reduction.
                first, second = how if isinstance(how, tuple) else (how.column, how.aggfunc)
                return first, followed(second)
            if is_aggregating and (method := tables.method_for(how)):
                (made := followed(method)).__name__ = how.__name__
                return made
            if tables.method_for(how) and (
                how is not args[-1] or (is_grouped(owner) and how in (sum, min, max))
            ):
                ledger.refuse()  # Pandas would call another function in its place.
            if type(how) is not str:
                return ledger.following(how) if callable(how) else ledger.encode(how)
            if how in reductions.NAMES and not is_window(owner):
                return reductions.recorder(ledger, how, {})
            if how in _CONSTANT and how not in ("size", "count") or is_window(owner):
                ledger.refuse()
            if how in ("size", "count", "first", "last"):
                return how
            return ledger.following(operator.methodcaller(how), how)

        if name == "pivot_table":
            for keys in ("index", "columns"):
                self._check_keys(ledger, owner, kwargs.get(keys))
            how = followed(kwargs.pop(keyword))
            options = ledger.encode(kwargs) | {keyword: how}
            return ledger.decode(function(coded, **options))
        if len(args) == 1:
            return ledger.decode(function(coded, **followed(kwargs)))
        is_lookup = name == "map" and not callable(args[1])
        how = ledger.encode(args[1]) if is_lookup else followed(args[1])
        if is_lookup and self.tape.reaches_active_outwards([owner]):
            ledger.refuse("makes keys of it")
        return ledger.decode(function(coded, how, *ledger.encode(args[2:]), **ledger.encode(kwargs)))

    def _of_groups(self, ledger: Ledger, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name, owner, call = function.__name__, args[0], self.dispatcher.call
        real, options = function(*args, **kwargs), _options(function, args, kwargs)
        if name == "mean" and hasattr(type(owner), "online"):
            with np.errstate(all="ignore"):
                return self._define(ledger, real, composites.exponential_mean, (owner,), {})
        if name in reductions.NAMES and hasattr(type(owner), "apply") and not np.ndim(options.get("q", 0)):
            coded = ledger.encode(owner)
            if options.get("numeric_only") and real.ndim == 2:
                keys = [] if getattr(owner, "as_index", True) else np.atleast_1d(owner.keys).tolist()
                coded = coded[[each for each in real.columns if each not in keys]]
            record = reductions.recorder(ledger, name, options)
            return ledger.adopt(
                real, coded.apply(record, raw=True) if is_window(owner) else coded.agg(record)
            )
        if name == "interpolate":
            return self._define(ledger, real, composites.resampled, (owner,), options)
        if name in composites.OF_TABLES and hasattr(type(owner), "transform"):
            each = operator.methodcaller(name, **options)
            return arithmetic.fill(ledger, real, arithmetic.numbers_of(ledger, call(owner.transform, each)))
        return ledger.refuse("has no rule")

    def _compute(self, ledger: Ledger, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name, owner = function.__name__, args[0]
        bare = name.strip("_")
        if name == "__array_ufunc__":
            return self._ufunc(ledger, function, args, kwargs)
        if name[:3] == "__i" and bare[1:] in _UFUNCS:
            result = self.dispatcher.binary(bare[1:], *args)
            is_aligned = all(mine.equals(theirs) for mine, theirs in zip(result.axes, owner.axes))
            codes = ledger.encode(result if is_aligned else self.dispatcher.call(result.reindex_like, owner))
            return self._in_place(ledger, function, args, kwargs, codes)
        if name in composites.OF_TABLES:
            if (
                name == "interpolate"
                and _options(function, args, kwargs).get("method", "linear") not in _PIECEWISE_LINEAR
            ):
                ledger.refuse()
            return self._define(ledger, function(*args, **kwargs), composites.OF_TABLES[name], args, kwargs)
        if bare in _UFUNCS or (bare[:1] == "r" and bare[1:] in _UFUNCS):
            options = _options(function, args, kwargs)
            operands = [owner, options.pop("other")] if "other" in options else [owner]
            ufunc, operands = (
                (_UFUNCS[bare], operands) if bare in _UFUNCS else (_UFUNCS[bare[1:]], operands[::-1])
            )
            return arithmetic.elementwise(ledger, function(*args, **kwargs), ufunc, operands, options)
        if name in reductions.NAMES:
            real = function(*args, **kwargs)
            return reductions.of_table(ledger, real, name, owner, _options(function, args, kwargs))
        return ledger.refuse("has no rule")

    def _ufunc(self, ledger: Ledger, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        _, ufunc, how, *inputs = args
        out = kwargs.get("out")
        if out is not None and (len(out) > 1 or type(out[0]) is not np.ndarray):
            ledger.refuse()
        if out is not None or how != "__call__":
            method = ufunc if how == "__call__" else getattr(ufunc, how)
            found = self.subclasses.call_on_plain(method, inputs, kwargs | ({"out": out[0]} if out else {}))
            return found if out or how == "at" else arithmetic.fill(ledger, function(*args, **kwargs), found)
        real = function(*args, **kwargs)
        if ufunc is np.matmul:
            is_first = is_table(inputs[0])
            definition = composites.dot if is_first else composites.reflected_dot
            return self._define(ledger, real, definition, tuple(inputs if is_first else inputs[::-1]))
        return arithmetic.elementwise(ledger, real, functools.partial(ufunc, **kwargs), inputs)

    def _define(self, ledger: Ledger, real: Any, definition: Any, args: Any = (), kwargs: Any = None) -> Any:
        """The real result, with the derivatives of a definition's."""
        try:
            _signature(definition).bind(*args, **(kwargs or {}))
        except TypeError:
            ledger.refuse()
        found = self.dispatcher.interpret(definition, *args, **(kwargs or {}))
        if is_table(real):
            real = real.copy()  # With nothing to do, pandas gives a view.
        return arithmetic.fill(ledger, real, arithmetic.numbers_of(ledger, found))
