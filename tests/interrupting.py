"""`interrupting.py SCENARIO POINTS WAY` interrupts a scenario at evenly spaced points, and runs it again.

Each point has a forked process. A `signal` is sent at the start of a function, or at the return from one of
C's, which is where Python handles signals. A `hook` raises KeyboardInterrupt as a module is looked for.
"""

import importlib
import itertools
import math
import os
import signal
import sys
import tempfile
import threading
import traceback
from pathlib import Path

import numpy as np

import s2sad

X = np.array([0.3, 0.7])


def waves(x):
    total = 0.0
    for value in np.sort(x):
        total += math.sin(value)
    return total


def guarded(x):
    try:
        return sum({"all": waves(x), "none": 0.0}.values())
    except MemoryError:
        return None


def check(function=waves, backend="auto"):
    np.testing.assert_allclose(s2sad.grad(function, backend=backend)(X), np.cos(X))
    np.testing.assert_allclose(s2sad.vjp(function, X, backend=backend)[1](2.0)[0], 2 * np.cos(X))
    np.testing.assert_allclose(s2sad.jvp(function, (X,), (X,), backend=backend)[1], np.cos(X) @ X)


def warm_up():
    s2sad.grad(lambda x: x * x)(1.0)


def import_scipy():
    warm_up()
    importlib.import_module("scipy.optimize")
    importlib.import_module("scipy.special")


def scipy_rules():
    from scipy import optimize, special

    def root(a):
        return special.expit(optimize.brentq(lambda t: t - a, -1, 1))

    np.testing.assert_allclose(s2sad.grad(root)(0.0), 0.25)


def natively():
    np.testing.assert_allclose(s2sad.grad(lambda x: math.sin(x), backend="numba")(0.3), math.cos(0.3))


def within_an_import():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text("import __main__\n__main__.natively()\n")
        sys.path.insert(0, folder)
        sys.modules.pop("model", None)
        importlib.import_module("model")


SCENARIOS = {
    "first_use": (lambda: None, check),
    "python_compilation": (warm_up, check),
    "dispatcher": (warm_up, lambda: check(guarded)),
    "scipy_rules": (import_scipy, scipy_rules),
    "native_compilation": (warm_up, natively),
    "within_an_import": (warm_up, within_an_import),
}


def run_with_interrupt(scenario, point):
    """Gives the number of points that were passed."""
    passed = itertools.count()

    def profile(frame, event, argument):
        if event in ("call", "c_return") and next(passed) == point:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    class Hook:
        @staticmethod
        def find_spec(name, path, target=None):
            if next(passed) == point:
                raise KeyboardInterrupt

    try:
        if sys.argv[3] == "hook":
            sys.meta_path.insert(0, Hook)
        else:
            threading.setprofile(profile)
            sys.setprofile(profile)
        scenario()
    except KeyboardInterrupt:
        assert point is not None
    except RuntimeError as error:  # Python 3.11 wraps what is raised while a class is made.
        assert isinstance(error.__cause__, KeyboardInterrupt)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return next(passed)


def recovers(scenario, point):
    run_with_interrupt(scenario, point)
    scenario()
    failures = []
    threading.excepthook = failures.append
    other = threading.Thread(target=lambda: check(lambda x: np.sin(x).sum()))  # It would meet a held lock.
    other.start()
    other.join()
    assert not failures, failures
    return "recovered"


def in_a_child(function, *args):
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        signal.alarm(300)
        with tempfile.TemporaryDirectory() as os.environ["S2SAD_CACHE_DIR"]:
            try:
                answer = str(function(*args))
            except BaseException:
                answer = f"at {args[-1]}: {traceback.format_exc()}"
        os.write(writer, answer.encode())
        os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as file:
        answer = file.read()
    os.waitpid(child, 0)
    return answer or f"at {args[-1]}: it hung or crashed"


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    (prepare, scenario), points = SCENARIOS[sys.argv[1]], int(sys.argv[2])
    prepare()
    total = int(in_a_child(run_with_interrupt, scenario, None))
    for k in range(points):
        print(in_a_child(recovers, scenario, int(total * (k + 0.5) / points)), flush=True)
