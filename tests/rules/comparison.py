"""Holds one variation of a call against the real function, on one tier."""

import functools
import warnings

import numpy as np

import s2sad
from rules import table
from rules.table import Fixed, is_inexact
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.errors import ArgumentError
from s2sad.runtime.ties import TieError

TIERS = ("forward", "reverse", "dispatched-forward", "dispatched-reverse", "native-forward", "native-reverse")
REFUSED = "refused"


class Mismatch(Exception):
    """Its text starts with its kind: value, dtype, shape, type, layout or slope; crash, if only s2sad raises;
    overflow, if one has an infinity where the other has NaN or the opposite one;
    accepted, if only the real function does; exception, if they raise different types."""


def leaves(tree, path=""):
    """Each leaf, under the subscripts that reach it."""
    if not isinstance(tree, (tuple, list)):
        return {path: tree}
    return {key: leaf for k, item in enumerate(tree) for key, leaf in leaves(item, f"{path}[{k}]").items()}


def mapped(change, tree):
    if not isinstance(tree, (tuple, list)):
        return change(tree)
    items = [mapped(change, item) for item in tree]
    return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)


def replica(x):
    """A copy with the same strides."""
    if not isinstance(x, np.ndarray):
        return x
    if not x.size or x.dtype.hasobject:
        return x.copy("K")
    reaches = [(n - 1) * stride for n, stride in zip(x.shape, x.strides)]
    memory = np.zeros(sum(map(abs, reaches)) // x.itemsize + 1, x.dtype)
    start = -sum(reach for reach in reaches if reach < 0) // x.itemsize
    made = np.lib.stride_tricks.as_strided(memory[start:], x.shape, x.strides)
    made[...] = x
    return made


def _memory_order(x):
    """The axes from slowest to fastest."""
    return sorted((k for k in range(x.ndim) if x.shape[k] > 1 and x.size), key=lambda k: -abs(x.strides[k]))


def _overlaps_itself(x):
    strides = [abs(x.strides[k]) for k in _memory_order(x)]
    return 0 in strides or len(set(strides)) < len(strides)


_programs = {}


class Trial:
    """A variation as a program, which returns the call's result and then its array arguments."""

    def __init__(self, variation, case):
        self.variation, self.case = variation, case
        self.args, self.active, self._constants = [], [], {"function": variation.function}
        parts = [self._spell(value) for value in variation.args]
        parts += [f"{key}={self._spell(value)}" for key, value in variation.kwargs.items()]
        lines = [f"y = {table.call_text(variation.function, parts)}"]
        self._define(lines)
        if variation.then and not isinstance(self.expected, Exception):
            arrays = [path for path, y in leaves(self.expected[0]).items() if isinstance(y, np.ndarray)]
            if variation.then == "write":
                arrays = [path for path in arrays if not _overlaps_itself(leaves(self.expected[0])[path])]
                self._define(lines + [f"y{path}[...] = y{path} * y{path}" for path in arrays[:3]])
            else:
                self._define(
                    [*lines, f"y = [{', '.join(f'y{path}.ravel({chr(34)}K{chr(34)})' for path in arrays)}]"]
                )

    def _spell(self, value, fixed=False):
        if isinstance(value, Fixed):
            return self._spell(value.value, True)
        if type(value) in (list, tuple):
            items = ", ".join(self._spell(item, fixed) for item in value)
            return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
        is_active = is_inexact(value) and not fixed
        if is_active or isinstance(value, (np.ndarray, np.generic)):
            for k, earlier in enumerate(self.args):
                if earlier is value and isinstance(value, np.ndarray):
                    return f"x{k}"
            self.active += [len(self.args)] * is_active
            self.args.append(value)
            return f"x{len(self.args) - 1}"
        if value is None or type(value) in (bool, int, str) or (type(value) is float and np.isfinite(value)):
            return repr(value)
        self._constants[name := f"c{len(self._constants)}"] = value
        return name

    def _define(self, lines):
        names = [f"x{k}" for k in range(len(self.args))]
        written = "".join(f" {name}," for name, x in zip(names, self.args) if is_inexact(x) and np.ndim(x))
        self.text = "\n    ".join([f"def program({', '.join(names)}):", *lines, f"return y,{written}\n"])
        key = (self.text, *map(id, self._constants.values()))  # Variations share what was compiled.
        if key not in _programs:
            _programs[key] = table.defined(self.text, dict(self._constants))
        self.program = _programs[key]
        self.inputs = mapped(replica, self.args)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.expected = self.program(*self.inputs)
        except Exception as error:
            self.expected = error

    @functools.cached_property
    def precision(self):
        numbers = [x for x in leaves((self.args, self.expected)).values() if is_inexact(x)]
        options = [x for x in leaves((self.variation.args, *self.variation.kwargs.values())).values()]
        numbers += [x(0) for x in options if x is np.float32]
        return max([float(np.finfo(np.result_type(x)).eps) for x in numbers], default=2.0**-52)

    @functools.cached_property
    def direction(self):
        return self._direction(1)

    def _direction(self, seed):
        rng = np.random.default_rng(seed)
        return [self._draw(x, rng) if k in self.active else None for k, x in enumerate(self.args)]

    def _draw(self, x, rng):
        real, imaginary = rng.uniform(0.3, 1, (2, *np.shape(x))) * rng.choice([-1, 1], (2, *np.shape(x)))
        if self.variation.along_axes:
            real, imaginary = real * (np.real(x) != 0), imaginary * (np.imag(x) != 0)
        return _like(x, np.where(np.isfinite(x), real + 1j * imaginary if np.iscomplexobj(x) else real, 0))

    def _at(self, step, direction):
        def moved(x, d):
            if d is None:
                return replica(x)
            new = replica(np.asarray(x))
            for part, change in [(new.real, np.real(d)), (new.imag, np.imag(d))][: 1 + np.iscomplexobj(x)]:
                np.add(part, step * change, out=part, where=change != 0)  # Adding 0 would turn -0.0 into 0.0.
            return new if isinstance(x, np.ndarray) else _like(x, new)

        return leaves(self.program(*map(moved, self.args, direction)))

    @functools.cached_property
    def slopes(self):
        """For each result: finite differences, and their error, which is infinite at a kink or a jump."""
        step = 1e-5 if self.precision < 1e-10 else 4e-3
        try:
            around = [self._at(k * step, self.direction) for k in (-2, -1, 1, 2)]
            # The median of equal numbers is linear along each line, but not additive over directions.
            for other in map(self._direction, range(3, 7 if "values:" in self.variation.label else 4)):
                rest = [None if d is None else d - e for d, e in zip(self.direction, other)]
                around += [self._at(k * step, part) for part in (other, rest) for k in (-1, 1)]
        except Exception:
            around = [{}]
        found = {}
        for path, y in leaves(self.expected).items():
            if not is_inexact(y):
                continue
            found[path] = np.zeros(np.shape(y)), np.full(np.shape(y), np.inf)
            if self.precision < 1e-5 and all(
                path in at and np.shape(at[path]) == np.shape(y) for at in around
            ):
                a, b, c, d, *parts = (np.asarray(at[path], complex) - y for at in around)
                left, right = (a - 4 * b) / (2 * step), (4 * c - d) / (2 * step)
                slope, gap = (left + right) / 2, np.abs(left - right)
                sums = [(q - p + s - r) / (2 * step) for p, q, r, s in zip(*[iter(parts)] * 4)]
                gap = gap + np.max(np.abs(slope - np.array(sums)), axis=0)
                size = np.abs(slope) + 0.1
                noise = 30 * self.precision * (np.abs(y) + 1) / step
                error = 10 * gap + noise + max(step, 100 * self.case.tolerance) * size
                is_smooth = (gap < noise + 10 * step * size) & np.isfinite(error)
                found[path] = np.where(is_smooth, slope, 0), np.where(is_smooth, error, np.inf)
        return found

    @property
    def _is_finite(self):
        """If not, a slope may be NaN: a NaN in one row of a linear system spreads to the others' slopes."""
        if "keyword:overwrite_" in self.variation.label:  # What LAPACK leaves in its scratch space has none.
            return False
        return all(np.all(np.isfinite(y)) for y in leaves(self.expected[0]).values() if is_inexact(y))

    def check(self, tier):
        """Raises `Mismatch`, or gives `REFUSED` or None."""
        if not self.active:
            return None
        args = tuple(mapped(replica, self.args))
        with warnings.catch_warnings(action="ignore"):
            try:
                (self._forward if tier.endswith("forward") else self._reverse)(args, tier)
            except Mismatch:
                raise
            except s2sad.DifferentiationError as error:
                if isinstance(error, ArgumentError) and "The result holds" not in str(error):
                    raise Mismatch(f"crash: {error!r:.200}") from error
                return REFUSED
            except TieError:  # The public functions turn it into a refusal.
                if not tier.startswith("dispatched"):
                    raise
                return REFUSED
            except Exception as error:
                if not isinstance(self.expected, Exception) or not isinstance(error, type(self.expected)):
                    if isinstance(self.expected, Exception):
                        raise Mismatch(f"exception: {error!r:.120} for {self.expected!r:.120}") from error
                    raise Mismatch(f"crash: {error!r:.200}") from error
        for k in self.active:
            if not np.array_equal(args[k], self.args[k], equal_nan=True):
                raise Mismatch(f"value: the argument x{k} is left changed")
        return None

    def _forward(self, args, tier):
        if tier.startswith("dispatched"):
            value, tangent = dispatched_jvp(self.program, args, {}, self.direction, "python")
        else:
            value, tangent = s2sad.jvp(self.program, args, tuple(self.direction), backend=_backend(tier))
        self._compare(value)
        tangents = leaves(tangent)
        for path, (slope, error) in self.slopes.items():
            found = tangents[path]
            if np.shape(found) != slope.shape or found is None:
                raise Mismatch(f"slope: {path} has the tangent {_shown(found)}, for the shape {slope.shape}")
            is_excused = np.isinf(error) | (np.isnan(found) & (not self._is_finite))
            if not np.all((np.abs(found - slope) <= error) | is_excused):
                wanted = np.real_if_close(np.where(np.isinf(error), np.nan, slope))
                raise Mismatch(f"slope: {path} has {_shown(found)} for {_shown(wanted)}")

    def _reverse(self, args, tier):
        if tier.startswith("dispatched"):
            value, pullback = dispatched_vjp(self.program, args, {}, self.active, "python")
        else:
            value, pullback = s2sad.vjp(self.program, *args, wrt=tuple(self.active), backend=_backend(tier))
        self._compare(value)
        rng, weights, expected, allowed = np.random.default_rng(2), [], 0.0, 0.0
        for path, y in leaves(self.expected).items():
            weights.append(None)
            if path in self.slopes:
                slope, error = self.slopes[path]
                weights[-1] = weight = _like(y, self._draw(np.ones_like(y), rng) * np.isfinite(error))
                expected += np.sum(np.real(weight * slope))
                allowed += np.sum(np.abs(weight) * np.where(np.isinf(error), 0, error))
        remaining = iter(weights)
        gradients = [g for g in pullback(mapped(lambda _: next(remaining), value)) if g is not None]
        found = 0.0
        for k, gradient in zip(self.active, gradients, strict=True):
            x, d = self.args[k], self.direction[k]
            if (np.shape(gradient), np.result_type(gradient)) != (np.shape(x), np.result_type(x)):
                raise Mismatch(f"slope: the gradient of x{k} is {gradient!r}")
            found += np.sum(np.where(d != 0, np.real(gradient * d), 0))
        if abs(found - expected) > allowed or (np.isnan(found) and self._is_finite):
            raise Mismatch(f"slope: {found:.8g} for {expected:.8g}")

    def _compare(self, value):
        if isinstance(self.expected, Exception):
            raise Mismatch(f"accepted: the real function raises {self.expected!r:.150}")
        found, expected = leaves(value), leaves(self.expected)
        if found.keys() != expected.keys() or type(value[0]) is not type(self.expected[0]):
            raise Mismatch(
                f"type: {type(value[0])} {list(found)} for {type(self.expected[0])} {list(expected)}"
            )
        for path, want in expected.items():
            got = found[path]
            if type(got) is not type(want):
                raise Mismatch(f"type: {path} is {type(got).__name__} for {type(want).__name__}")
            if not isinstance(want, (np.ndarray, np.generic, int, float, complex)):
                continue
            if np.shape(got) != np.shape(want):
                raise Mismatch(f"shape: {path} has {np.shape(got)} for {np.shape(want)}")
            is_of_nothing = not any(np.size(self.args[k]) for k in self.active) and np.size(want) > 0
            # Given no numbers at all, a dtype may be an accident: `bincount` then gives integers.
            if np.asarray(got).dtype != np.asarray(want).dtype and not is_of_nothing:
                raise Mismatch(f"dtype: {path} has {np.asarray(got).dtype} for {np.asarray(want).dtype}")
            if not self._is_close(got, want):
                both = [np.where(np.isfinite(x), x, np.nan) for x in (got, want) if is_inexact(x)]
                kind = (
                    "overflow"
                    if len(both) == 2 and self._is_close(*both) and np.isinf([got, want]).any()
                    else "value"
                )
                raise Mismatch(f"{kind}: {path} is {_shown(got)} for {_shown(want)}")
            # A view of an argument may be handed back as a copy. The "ravel" variations see its layout.
            if isinstance(want, np.ndarray) and not any(np.may_share_memory(want, x) for x in self.inputs):
                if not _overlaps_itself(want) and _memory_order(got) != _memory_order(want):
                    raise Mismatch(f"layout: {path} has strides {got.strides} for {want.strides}")

    def _is_close(self, got, want):
        if np.asarray(want).dtype == object and all(map(np.isscalar, np.ravel(want))):
            got, want = np.asarray(got, complex), np.asarray(want, complex)
        if np.asarray(want).dtype.kind in "OV":
            return repr(np.asarray(got).tolist()) == repr(np.asarray(want).tolist())
        if not is_inexact(want):
            return np.array_equal(got, want)
        tolerance = max(100 * self.case.rounding, 200 * self.precision)
        scale = np.max(np.abs(want), where=np.isfinite(want), initial=1.0)
        if np.iscomplexobj(
            want
        ):  # Which part of a complex number is NaN or infinite depends on the C library.
            got, want = (np.where(np.isfinite(z), z, np.nan) for z in (got, want))
        elif "zeros" in self.variation.label and isinstance(self.variation.function, np.ufunc):
            if np.any((got == 0) & (want == 0) & (np.signbit(got) != np.signbit(want))):
                return False
        return np.allclose(got, want, tolerance, tolerance * scale, equal_nan=True)


def _backend(tier):
    return "numba" if tier.startswith("native") else "python"


def _like(x, values):
    return np.asarray(values, x.dtype) if isinstance(x, np.ndarray) else type(x)(np.asarray(values)[()])


def _shown(x):
    return " ".join(np.array2string(np.asarray(x), precision=5, threshold=12).split())
