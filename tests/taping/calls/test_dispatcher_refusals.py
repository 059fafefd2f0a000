"""Each way in which a derivative could be lost is refused, at the user's line."""

import array
import concurrent.futures
import contextlib
import ctypes
import decimal
import fractions
import functools
import io
import json
import math
import pickle
import queue
import struct
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import numpy as np
import pytest

import s2sad
from s2sad.errors import ArgumentError, OpaqueCallError, SourceError, UnsupportedError
from s2sad.syntax.source import register_source

X = np.array([0.3, 1.2, -0.7, 0.5])
WITHOUT_SOURCE = eval("lambda v: v * v * len(f'{1}')")
STATE = {}
both_modes = pytest.mark.parametrize("mode", ["forward", "reverse"])


def in_a_thread(x):
    out = []
    worker = threading.Thread(target=lambda: out.append(x[0] ** 2))
    worker.start()
    worker.join()
    return out[0]


def in_a_pool(x):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: STATE.setdefault("x", x)[0] ** 2).result()


def through_a_file(x):
    file = io.StringIO()
    print(x[0] * 1.1, file=file)
    return float(file.getvalue())


def through_a_global(x):
    STATE["x"] = x[0]
    try:
        return eval("STATE['x'] ** len(dir())")
    finally:
        STATE.clear()


def swallowed(x):
    try:
        return struct.unpack("d", struct.pack("d", x[0]))[0]
    except Exception:
        return 0.0


def suppressed(x):
    with contextlib.suppress(Exception):
        return array.array("d", x)[0]
    return 0.0


def memoised(x, cache={0.3: 0.09}):
    return cache[x[0]] if x[0] in cache else x[0] ** 2


def label(v):
    return f"{2 * v:.15g}"


def parsed(text):
    return float(text)


LOSSES = [
    (OpaqueCallError, in_a_thread),
    (OpaqueCallError, in_a_pool),
    (OpaqueCallError, through_a_file),
    (OpaqueCallError, through_a_global),
    (OpaqueCallError, swallowed),
    (OpaqueCallError, lambda x: run_solver(str(x[0]))[0]),
    (OpaqueCallError, lambda x: float(label(x[0]))),
    (OpaqueCallError, suppressed),
    (OpaqueCallError, lambda x: eval("x[0] ** len(dir())")),
    (OpaqueCallError, lambda x: float(str(x[0]))),
    (OpaqueCallError, lambda x: float(f"{x[0] * 2:.12e}")),
    (OpaqueCallError, lambda x: float("%r" % float(x[0]))),  # noqa: UP031
    (OpaqueCallError, lambda x: np.array("{} {}".format(*x[:2]).split(), float).sum()),
    (OpaqueCallError, lambda x: sum(map(float, [repr(float(v)) for v in x]))),
    (OpaqueCallError, lambda x: json.loads(json.dumps(x.tolist()))[0]),
    (OpaqueCallError, lambda x: pickle.loads(pickle.dumps(x))[0]),
    (OpaqueCallError, lambda x: np.frombuffer(x.tobytes())[0]),
    (OpaqueCallError, lambda x: struct.unpack("d", (b"" + x.tobytes())[:8])[0]),
    (OpaqueCallError, lambda x: io.BytesIO().write(b"".join([x.tobytes()]))),
    (OpaqueCallError, lambda x: parsed(str(x[0]))),
    (OpaqueCallError, lambda x: functools.cache(lambda key: np.frombuffer(key)[0])(x.tobytes())),
    (OpaqueCallError, lambda x: np.frombuffer(buffer={"x": bytes(x)}["x"])[0]),
    (OpaqueCallError, lambda x: x.data[0]),
    (OpaqueCallError, lambda x: x.data.tolist()[0]),
    (OpaqueCallError, lambda x: sum(x.data)),
    (OpaqueCallError, lambda x: np.asarray(x.data.cast("B")).copy().view(float)[0]),
    (OpaqueCallError, lambda x: memoryview(x)[0]),
    (OpaqueCallError, lambda x: x.view(np.int64).copy().view(float)[0]),
    (OpaqueCallError, lambda x: x.ctypes.data_as(ctypes.POINTER(ctypes.c_double))[0]),
    (OpaqueCallError, lambda x: ctypes.c_double(x[0]).value),
    (OpaqueCallError, lambda x: float(decimal.Decimal(x[0]))),
    (OpaqueCallError, lambda x: float(fractions.Fraction(x[0]))),
    (OpaqueCallError, lambda x: float.fromhex(x[0].hex())),
    (OpaqueCallError, lambda x: queue.Queue().put(x) or 0.0),
    (SourceError, lambda x: WITHOUT_SOURCE(x[0])),
    (UnsupportedError, memoised),
]


@both_modes
@pytest.mark.parametrize(("error", "function"), LOSSES, ids=range(len(LOSSES)))
def test_a_lost_derivative_is_refused(error, function, mode):
    with pytest.raises(error) as caught:
        s2sad.grad(function, mode=mode)(X)
    assert caught.value.calls[-1].file == __file__
    assert caught.value.remedy


def write_row(path, x):
    with open(path, "w") as file:
        print(*x, file=file)


def write_json(path, x):
    with open(path, "w") as file:
        json.dump(x.tolist(), file)


def read_json(path):
    with open(path) as file:
        return json.load(file)


def run_solver(path):
    return [float(subprocess.check_output([sys.executable, "-c", "print(7.25)", path]))]


@both_modes
@pytest.mark.parametrize(
    ("write", "read"),
    [
        (write_row, np.loadtxt),
        (write_row, run_solver),
        (write_json, read_json),
        (np.savetxt, np.loadtxt),
        (lambda path, x: path.write_text(f"{x[0]}"), lambda path: [float(path.read_text())]),
    ],
)
def test_results_may_be_saved_but_not_read_back(write, read, mode, tmp_path):
    def saving(x):
        write(tmp_path / "x.txt", 1.1 * x)
        return x[0]

    assert s2sad.grad(saving, mode=mode)(X)[0] == 1.0
    with pytest.raises(OpaqueCallError, match="text"):
        s2sad.grad(lambda x: saving(x) * read(tmp_path / "x.txt")[0], mode=mode)(X)


def pack(v):
    return array.array("d", [v])


def encode(x):
    return [pack(v) for v in x]


def checksum(x):
    return len(encode(2 * x)) * x[0]


@both_modes
def test_a_refusal_lists_the_calls_that_led_to_it(mode):
    with pytest.raises(OpaqueCallError, match="array.array") as caught:
        s2sad.grad(checksum, mode=mode)(X)
    assert [call.text for call in caught.value.calls] == [
        "return len(encode(2 * x)) * x[0]",
        "return [pack(v) for v in x]",
        'return array.array("d", [v])',
    ]


@both_modes
def test_constants_may_go_anywhere(mode):
    def function(x):
        scale = json.loads(json.dumps({"k": 2.5}))["k"] * WITHOUT_SOURCE(3.0) * eval("1 + 1")
        return scale * x[0] * struct.unpack("d", struct.pack("d", s2sad.stop_gradient(x[1])))[0]

    np.testing.assert_allclose(s2sad.grad(function, mode=mode)(X), [45 * 1.2, 0, 0, 0])


def test_a_result_cannot_hide_a_derivative():
    with pytest.raises(ArgumentError, match="generator"):
        s2sad.jvp(lambda x: (v for v in x), (X,), (X,))


@both_modes
def test_the_users_exception_keeps_its_type_and_line_and_arguments_are_restored(mode):
    def function(x):
        for v in (v for v in x):
            x[0] = math.sqrt(v)

    x = X.copy()
    with pytest.raises(ValueError, match="math domain|nonnegative") as caught:
        s2sad.grad(function, mode=mode)(x)
    assert any("x[0] = math.sqrt(v)" in str(entry.statement) for entry in caught.traceback)
    np.testing.assert_array_equal(x, X)


def test_a_refusal_inside_a_package_names_the_users_call():
    text = (
        "import array\ndef inner(v):\n    return array.array('d', [v])\ndef entry(v):\n    return inner(v)\n"
    )
    file = str(Path(sysconfig.get_path("purelib"), "packing.py"))
    register_source(file, text)
    package = {"__name__": "packing"}
    exec(compile(text, file, "exec"), package)
    with pytest.raises(
        OpaqueCallError, match=r"Your call of `packing.entry`, at .*refusals.py:\d+, is the place"
    ):
        s2sad.grad(lambda x: len(package["entry"](x)) * x)(1.0)


@pytest.mark.parametrize("how", ["print", "write"])
def test_a_number_that_a_helper_puts_in_a_file_is_not_read_back(how, tmp_path):
    def save(file, x):
        for _ in range(2):
            print(x, file=file) if how == "print" else file.write(f"{x}\n")

    def f(x):
        with open(tmp_path / "numbers", "w+") as file:
            save(file, 2 * x)
            file.seek(0)
            return x + float(file.readline())

    with pytest.raises(s2sad.DifferentiationError):
        s2sad.grad(f)(1.2345678)
