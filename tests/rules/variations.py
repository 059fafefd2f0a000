"""From one case of the table, the other calls that people make of the same function.

A variation changes one thing: the layout, dtype, shape or values of the arguments, or one keyword of the real
signature. It need not be a valid call, since the exceptions are compared too.
"""

import dataclasses
import hashlib
import inspect
import re

import numpy as np

from rules.table import Fixed, is_inexact


@dataclasses.dataclass(frozen=True)
class Variation:
    label: str
    """Its kind, a colon and the detail: "dtype:uint8 constant 1"."""
    function: object
    args: tuple
    kwargs: dict
    then: str = ""
    """What the program does after the call: "write" to the results, or "ravel" them in memory order."""
    along_axes: bool = False
    """Whether to move only the parts of a number that are not zero, so as to stay on a branch cut."""


def _is_numeric(value):
    is_number = isinstance(value, (float, complex, np.ndarray, np.number))
    return is_number and np.asarray(value).dtype.kind in "biufc"


def _mapped(change, tree, fixed=False):
    """`change(leaf, is_active)` for each number or array. Python's integers are options, and stay."""
    if isinstance(tree, Fixed):
        return Fixed(_mapped(change, tree.value, True))
    if type(tree) in (list, tuple):
        return type(tree)(_mapped(change, item, fixed) for item in tree)
    if type(tree) is dict:
        return {key: _mapped(change, item, fixed) for key, item in tree.items()}
    return change(tree, is_inexact(tree) and not fixed) if _is_numeric(tree) else tree


def _leaves(call):
    found = []
    _mapped(lambda leaf, is_active: found.append((leaf, is_active)), (call.args, call.kwargs))
    return found


def _changed(call, label, change, only=None, **more):
    """The call with every leaf changed, or the one at position `only`. Nothing, if no leaf changes."""
    seen, differs = [], []

    def visit(leaf, _):
        seen.append(leaf)
        new = change(leaf) if only in (None, len(seen) - 1) else leaf
        differs.append(new is not leaf)
        return new

    args, kwargs = _mapped(visit, (call.args, call.kwargs))
    label += "" if only is None else f" #{only}"
    return [dataclasses.replace(call, label=label, args=args, kwargs=kwargs, **more)] if any(differs) else []


def _arrays(change, least_rank=1):
    return lambda x: change(x) if isinstance(x, np.ndarray) and x.ndim >= least_rank else x


def _floats(change):
    """Applies a change of arrays to floating-point arrays and numbers alike."""

    def apply(x):
        if not is_inexact(x):
            return x
        new = change(np.array(x))
        return new if isinstance(x, np.ndarray) else new[()] if isinstance(x, np.generic) else new.item()

    return apply


def _strided(x):
    return np.repeat(x, 2, axis=-1)[..., ::2]


LAYOUTS = {
    "fortran": _arrays(np.asfortranarray, 2),
    "strided": _arrays(_strided),
    "reversed": _arrays(lambda x: np.flip(np.flip(x).copy())),
    "strided fortran": _arrays(lambda x: _strided(x.T).T, 2),
    "permuted": _arrays(lambda x: x.swapaxes(0, 1).copy().swapaxes(0, 1), 3),
}


def _layouts(call):
    for name, change in LAYOUTS.items():
        yield from _changed(call, f"layout:{name}", change)
    for name in ("fortran", "strided", "permuted"):
        yield from _changed(call, f"write:{name}", LAYOUTS[name], then="write")
        yield from _changed(call, f"ravel:{name}", LAYOUTS[name], then="ravel")
    yield dataclasses.replace(call, label="write:as given", then="write")
    if len(_leaves(call)) > 1:
        yield from _changed(call, "layout:fortran", LAYOUTS["fortran"], 0)


def _shapes(call):
    for n in (0, 1):
        yield from _changed(call, f"shape:first axis {n}", _arrays(lambda x: x[:n].copy()))
        yield from _changed(call, f"shape:last axis {n}", _arrays(lambda x: x[..., :n].copy(), 2))
        yield from _changed(
            call, f"shape:every axis {n}", _arrays(lambda x: x[(slice(n),) * x.ndim].copy(), 2)
        )
    for k in range(min(len(_leaves(call)), 3)):
        yield from _changed(call, "shape:stacked", _arrays(lambda x: np.stack([x, x])), k)
        yield from _changed(call, "shape:rank 0", lambda x: np.array(np.ravel(x)[0]) if np.size(x) else x, k)
        yield from _changed(call, "shape:number", _arrays(lambda x: x.flat[0].item() if x.size else x), k)
        yield from _changed(call, "shape:list", _arrays(lambda x: x.tolist() if x.size < 7 else x), k)
        if len(_leaves(call)) > 1:
            yield from _changed(call, "shape:last axis 1", _arrays(lambda x: x[..., :1].copy()), k)
            yield from _changed(call, "shape:shorter", _arrays(lambda x: x[..., :-1].copy()), k)


def _cast(x, dtype):
    """`x` in another dtype. Integers are spread out, so that they are not all 0 or 1."""
    array, kind = np.asarray(x), np.dtype(dtype).kind
    if kind != "c":
        array = array.real
    if kind in "iub" and is_inexact(x):
        array = np.round(np.nan_to_num(3 * array, posinf=9, neginf=-9))
    array = (np.abs(array) if kind == "u" else array).astype(dtype)
    return array if isinstance(x, np.ndarray) else array[()]


def _narrow(x):
    return _cast(x, np.complex64 if np.iscomplexobj(x) else np.float32) if is_inexact(x) else x


def _dtypes(call):
    leaves = _leaves(call)
    yield from _changed(call, "dtype:float32", _narrow)
    yield from _changed(call, "dtype:float32 arrays", _arrays(_narrow))
    yield from _changed(call, "dtype:complex", _floats(lambda x: x + 0.3j * np.cos(5 * x.real)))
    yield from _changed(call, "dtype:numpy scalars", lambda x: np.array(x)[()] if type(x) is float else x)
    for k, (leaf, _) in enumerate(leaves[:4]):
        if not any(is_active for other, (_, is_active) in enumerate(leaves) if other != k):
            continue
        if is_inexact(leaf):
            yield from _changed(call, "dtype:float32", _narrow, k)
            yield from _changed(call, "dtype:complex", _floats(lambda x: x + 0.3j), k)
            yield from _changed(call, "dtype:constant", Fixed, k)
        for dtype in ("int64", "int8", "uint8", "uint64", "bool", "float16", "object"):
            yield from _changed(call, f"dtype:constant {dtype}", lambda x: Fixed(_cast(x, dtype)), k)
        records = _arrays(lambda x: Fixed(x.astype([("a", x.dtype), ("b", float)])))
        yield from _changed(call, "dtype:constant structured", records, k)


def _with(*values):
    """Puts values into an array, from its second element on."""

    def change(x):
        if x.size:
            x.flat[np.arange(1, len(values) + 1)[::-1] % x.size] = values[::-1]
        return x

    return _floats(change)


def _on_axis(scale, zero, imaginary=False):
    def change(x):
        z = np.empty(x.shape, complex)
        z.real, z.imag = (zero, scale * x.real) if imaginary else (scale * x.real, zero)
        return z

    return _floats(change)


def _values(call):
    count = len(_leaves(call))
    special = {
        "nan": _with(np.nan),
        "inf": _with(np.inf),
        "-inf": _with(-np.inf, -np.inf),
        "zeros": _with(-0.0, 0.0),
        "negated": _floats(lambda x: np.array(-x)),
    }
    for name, change in special.items():
        for k in range(min(count, 3)):
            yield from _changed(call, f"values:{name}", change, k)
        if count == 2:
            yield from _changed(call, f"values:{name}", change)
    yield from _changed(call, "values:equal", _floats(lambda x: np.full_like(x, 0.5)))
    yield from _changed(call, "values:all zero", _floats(np.zeros_like))
    for scale, zero, imaginary in ((3, 0.0, False), (-3, 0.0, False), (-3, -0.0, False), (3, -0.0, True)):
        label = f"cut:{scale} x {'imaginary' if imaginary else 'real'}, {zero}"
        yield from _changed(call, label, _on_axis(scale, zero, imaginary), 0, along_axes=True)


BY_NAME = {
    "axis": (0, -1, 1, None, (0, -1), (), 5),
    "axes": ((0,), (-1, 0), None),
    "dtype": (np.float32, np.float64, complex, int, bool, object, [("a", float), ("b", float)]),
    "order": ("C", "F", "A", "K"),
    "casting": ("no", "safe", "unsafe"),
    "copy": (True, False, None),
    "keepdims": (True, False),
    "subok": (True, False),
    "initial": (0.25, Fixed(2.0), None),
    "ndmin": (3,),
    "device": ("cpu",),
    "like": (Fixed(np.ones(1)),),
}
UFUNC_KEYWORDS = {
    "__call__": "out where dtype order casting subok",
    "reduce": "axis dtype out keepdims initial where",
    "accumulate": "axis dtype out",
    "reduceat": "axis dtype out",
    "outer": "dtype out order",
}


def _keywords(function, count):
    """The parameters, with their defaults, that a call with `count` positional arguments can still name."""
    if isinstance(function, np.ufunc):
        return dict.fromkeys(UFUNC_KEYWORDS["__call__"].split())
    if isinstance(getattr(function, "__self__", None), np.ufunc):
        return dict.fromkeys(UFUNC_KEYWORDS.get(function.__name__, "").split())
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}
    return {
        each.name: each.default
        for k, each in enumerate(parameters)
        if each.kind is each.KEYWORD_ONLY or (each.kind is each.POSITIONAL_OR_KEYWORD and k >= count)
    }


def _choices(function, name, default, first):
    """Values for a keyword: those that the documentation lists, or else by its name or its default."""
    listed = re.search(rf"^\s*{name} ?: .*?\{{(.*?)\}}", getattr(function, "__doc__", None) or "", re.M)
    if words := listed and re.findall(r"""['"]([\w-]+)['"]""", listed[1]):
        return (*words, "unheard of")
    if name in BY_NAME:
        return BY_NAME[name]
    if isinstance(default, bool):
        return (not default,)
    if isinstance(default, int):
        return (default + 1, max(default - 1, -1), default + 7)
    if isinstance(default, float):
        return (Fixed(default + 0.4), default + 0.4)
    if isinstance(default, str):
        return ("unheard of",)
    return (1, 0, 2, 0.4, 0.2 + np.abs(np.real(first)))


def _options(call, result):
    leaves = _leaves(call)
    first = leaves[0][0] if leaves else 0.5

    def given(label, /, **options):
        return dataclasses.replace(call, label=f"keyword:{label}", kwargs=call.kwargs | options)

    def mask(like):
        return np.arange(np.size(like)).reshape(np.shape(like)) % 3 != 1

    keywords = _keywords(call.function, len(call.args))
    out = np.full(np.shape(result), 0.25, np.result_type(result)) if _is_numeric(result) else None
    for name, default in keywords.items():
        if name == "out":
            if out is not None:
                yield given("out", out=out)
                yield given("out constant", out=Fixed(out))
                yield given("out float32", out=_narrow(out))
                if isinstance(call.function, np.ufunc):
                    yield given("out stacked", out=np.stack([out, out]))
                if isinstance(first, np.ndarray) and first.shape == out.shape:
                    yield given("out is the input", out=first)
        elif name == "where" and (isinstance(call.function, np.ufunc) or call.function is np.clip):
            # Without `out`, elements are left uninitialised. SciPy's own ufuncs corrupt memory under a mask.
            if out is not None and getattr(np, call.function.__name__, None) is call.function:
                yield given("where", where=mask(out), out=out)
        elif name == "where":
            yield given("where", where=mask(first))
            yield given("where=False", where=False)
        else:
            for value in _choices(call.function, name, default, first):
                text = "array" if isinstance(value, np.ndarray) else getattr(value, "__name__", repr(value))
                yield (varied := given(f"{name}={text}", **{name: value}))
                if name in ("order", "copy") or name.startswith("overwrite"):
                    yield dataclasses.replace(varied, label=f"{varied.label}, write", then="write")
                    for layout in ("fortran", "strided fortran", "reversed", "permuted"):
                        yield from _changed(varied, f"{varied.label}, {layout}", LAYOUTS[layout])


def variations(case):
    call = case.call if case.has_options else None
    function, args, kwargs = call or (case.function, case.args, {})
    # One array that is given twice would be one argument of the program.
    args, kwargs = _mapped(lambda x, _: x.copy("K") if isinstance(x, np.ndarray) else x, (args, kwargs))
    call = Variation("given:", function, args, kwargs)
    found = [call, *_layouts(call), *_shapes(call), *_dtypes(call), *_values(call)]
    if call:
        found += _options(call, case.function(*_mapped(lambda x, _: _arrays(np.copy)(x), case.args)))
    return [each for each in found if not re.match(case.unsafe, each.label)]


def sample(case, chosen, count, seed=0):
    """Some of a case's variations. A keyword that only some versions have does not change the rest."""
    return sorted(chosen, key=lambda each: _draw(seed, case.name, each.label))[:count]


def _draw(*names):
    return hashlib.sha256(repr(names).encode()).digest()
