"""Hold a compiled derivative against the plain call: its value or exception, its effects, and its slope."""

import contextlib
import io
import logging
import warnings
from unittest import mock

import numpy as np

import s2sad
from s2sad.compiler import cache, pipeline


class _Lines(logging.Handler):
    def emit(self, record):
        print(record.name, record.levelname, record.getMessage())


def observed(call):
    """The result or the exception, and all that was printed, logged and warned of."""
    with contextlib.redirect_stdout(io.StringIO()) as text, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        logging.getLogger("model").addHandler(handler := _Lines())
        try:
            result = call()
        except Exception as error:
            result = error
        finally:
            logging.getLogger("model").removeHandler(handler)
    return (
        result,
        text.getvalue(),
        [(str(each.message), each.filename, each.lineno) for each in warned if each.category is UserWarning],
    )


@contextlib.contextmanager
def compiling(guessing=True, whole=True):
    """With a cache of its own. Unless `whole` is false, no call may be left to the dispatcher."""

    def compile_call(*call, **options):
        made = pipeline.compile_call(*call, guessing=guessing)
        assert not whole or isinstance(made, pipeline.Compiled), (made.reason, made.reason.calls)
        return made

    with mock.patch.object(cache, "compile_call", compile_call), mock.patch.object(cache, "_variants", {}):
        yield


def check(
    function,
    *points,
    fresh=tuple,
    state=lambda *rest: None,
    mode="reverse",
    backend="python",
    messages=True,
    **how,
):
    """`fresh()` gives the other arguments, and `state(*those)` is what a call leaves behind."""

    def run(f, point):
        rest = fresh()
        return *observed(lambda: f(point, *rest)), state(*rest)

    with compiling(**how):
        derivative = s2sad.value_and_grad(function, mode=mode, backend=backend)
        for point in points:
            point = np.array(point, float) if isinstance(point, list) else point
            (expected, *effects), (found, *ours) = run(function, point), run(derivative, point)
            if isinstance(found, AssertionError) and not isinstance(expected, AssertionError):
                raise found
            if isinstance(expected, Exception):
                assert type(found) is type(expected), found
                assert str(found) == str(expected) or not messages
            elif isinstance(found, Exception):
                raise found
            np.testing.assert_equal(ours, effects)
            if not isinstance(expected, Exception):
                np.testing.assert_allclose(found[0], expected, rtol=1e-12)
                direction = point * (np.cos(np.arange(point.size)) if np.ndim(point) else 1)
                above, below = (run(function, point + h * direction)[0] for h in (1e-6, -1e-6))
                slope = np.sum(found[1] * direction)
                np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-5, atol=1e-7)
