import importlib.util
import os
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from s2sad import runtime
from s2sad.backend.python import Source
from s2sad.cli.bundle import Bundle
from s2sad.testing import finite_difference

OTHERS = '''
    from dataclasses import dataclass
    from typing import NamedTuple

    import numpy as np

    class Line(NamedTuple):
        slope: float
        offset: float

    @dataclass(frozen=True, slots=True)
    class Fit:
        line: Line
        weights: np.ndarray
        power: int = 2
        SCALE = 3.0

        @property
        def total(self):
            return self.SCALE * self.weights.sum()

    def records(fit):
        slope, _ = fit.line
        return fit.total * (slope * fit.line.slope + fit.line[-1]) ** fit.power

    def last(pair):
        return pair[-1] * pair[1] * pair[0].sum()

    def same(x):
        return x

    def spiral(z, r):
        return r * z * z

    def modulus(z, r):
        return np.sum(np.abs(r * z) ** 2)

    def nested(params, type, mode="square", *, axis=0):
        w, (b, unused) = params["w"], params["rest"]
        return np.sum(w * b, axis=axis)[0] ** (2 if mode == "square" else 1) * type

    def pair(x):
        return {"sines": np.sin(x), "total": x.sum(), "label": "it's"}

    def polynomial(c, n):
        total = 0.0
        for k in range(n):
            total += c[k] * 2.0**k
        return total

    def root(x):
        return np.sum(np.where(x > 0, np.sqrt(x), 0.0))

    def both(a, b):
        a[0] = 2 * b[1]
        return a @ b

    def talk(x):
        for l in range(2):  # """ \\\\ \\x0c '
            print('"""\\nimport os # \\\\', l)
        if x < 0:
            raise ValueError("x < 0\\n'")
        return x * x
'''


@pytest.fixture
def exported(s2sad, write):
    write("others.py", OTHERS)

    def exported(target, *options):
        status, _, err = s2sad("dump", target, *options, "-o", "out.py")
        assert status == 0, err
        if importlib.util.find_spec("ruff"):
            subprocess.run(
                [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "out.py"], check=True
            )
        module = runpy.run_path("out.py")
        (name,) = module["__all__"]
        return module[name]

    return exported


def test_it_runs_without_s2sad(exported):
    function = exported("model.py:babylonian", "--args", "49.0")
    assert "(x, steps=10) -> (value, gradient)" in function.__doc__ and "x: a float" in function.__doc__
    os.remove("model.py")
    program = "import sys; sys.modules['s2sad'] = None; import out; print(*out.value_and_grad_babylonian(49))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "7.0 0.07142857142857142\n"
    assert function(2.0, 300)[1] == pytest.approx(0.35355339059327373, rel=1e-14)


@pytest.mark.parametrize("x", [np.ones(3), np.float32(1), "1", 1j, None])
def test_other_types_are_refused(exported, x):
    with pytest.raises(TypeError, match="x must be a float"):
        exported("model.py:babylonian", "--args", "49.0")(x)


def test_without_examples_it_takes_numbers_and_arrays(exported):
    x, y = np.array([0.5, 1.0]), 2.0
    tangent = exported("model.py:ratio", "--mode", "forward")
    np.testing.assert_allclose(tangent(x, y, np.ones(2))[1], np.cos(x) / y + 1)
    with pytest.raises(ValueError, match="d_x must be shaped like x"):
        tangent(x, y, 1.0)
    gradient = exported("model.py:ratio", "--wrt", "x,y")
    np.testing.assert_allclose(gradient(1, y)[1], (np.cos(1) / y + 1, -np.sin(1) / y**2))


def test_writes_and_globals(exported):
    function = exported("model.py:running", "--args", "np.ones(3), 2.0", "--wrt", "x,scale")
    x = np.array([0.3, 0.7, 1.1, -1.0])
    expected = finite_difference(runpy.run_path("model.py")["running"], x, 1.5, wrt=(0, 1))
    np.testing.assert_allclose(np.hstack(function(x, 1.5)[1]), np.hstack(expected), atol=1e-8)
    assert x.tolist() == [0.3, 0.7, 1.1, -1.0]


def test_containers_and_options(exported):
    function = exported(
        "others.py:nested", "--args", "{'w': np.ones((2, 2)), 'rest': (1.0, np.ones(1))}, 1.0"
    )
    params = {"w": np.array([[1.0, 2.0], [3.0, 4.0]]), "rest": (0.5, np.ones(2))}
    np.testing.assert_equal(function(params, 2.0), (8.0, {"w": [[4, 0], [4, 0]], "rest": (32.0, [0, 0])}))
    for options in ({"mode": "linear"}, {"axis": 1}):
        with pytest.raises(ValueError, match="made for"):
            function(params, 2.0, **options)


def test_named_tuples_and_dataclasses(exported):
    example = ("others.py:records", "--args", "Fit(Line(1.0, 1.0), np.ones(1))")
    function, others = exported(*example), runpy.run_path("others.py")
    Fit, Line = others["Fit"], others["Line"]
    fit = Fit(Line(2.0, 1.0), np.array([0.5, 1.5]))
    value, gradient = function(fit)
    assert type(gradient) is Fit and type(gradient.line) is Line and gradient.power is None
    assert (value, gradient.line, gradient.weights.tolist()) == (150, (240, 60), [75, 75])
    assert exported(*example, "--mode", "forward")(fit, Fit(Line(1.0, 1.0), np.ones(2), None)) == (150, 450)
    with pytest.raises(TypeError, match="fit must be a Fit"):
        function(fit.line)


def test_a_module_that_needs_no_numpy(exported):
    assert exported("others.py:same", "--args", "1.0")(2.0) == (2.0, 1.0)


def test_an_integer_example_is_accepted(exported):
    function = exported("others.py:root", "--args", "np.arange(2)")
    assert function(np.array([1, 4]))[1].tolist() == function(np.array([1.0, 4.0]))[1].tolist() == [0.5, 0.25]


def test_a_part_read_from_either_end(exported):
    function = exported("others.py:last", "--args", "(np.ones(1), 1.0)")
    np.testing.assert_equal(function((np.ones(2), 3.0)), (18, ([9, 9], 12)))


@pytest.mark.parametrize("z", ["1 + 2j", "np.array([1 + 2j])"])
def test_complex_numbers(exported, z):
    options, z = ("--args", f"{z}, 3.0", "--wrt", "z,r"), eval(z)
    seed = 1j * z
    gradient = exported("others.py:modulus", *options)(z, 3.0)[1]
    np.testing.assert_allclose(np.hstack(gradient), np.hstack([18 * np.conj(z), 30]))
    pulled = exported("others.py:spiral", *options)(z, 3.0, seed)[1]
    np.testing.assert_allclose(np.hstack(pulled), np.hstack([6 * z * seed, (z * z * seed).real]))
    assert isinstance(gradient[1], float) and isinstance(pulled[1], float)
    tangent = exported("others.py:spiral", *options, "--mode", "forward")(z, 3.0, seed, 1.0)[1]
    np.testing.assert_allclose(tangent, 6 * z * seed + z * z)


def test_a_list_of_numbers(exported):
    assert exported("others.py:polynomial", "--args", "[1.0, 1.0, 1.0], 3")([1, 2.0, 3.0], 2) == (
        5.0,
        [1, 2, 0],
    )
    forward = exported("others.py:polynomial", "--args", "[1.0, 1.0], 2", "--mode", "forward")
    assert forward([1.0, 2.0], 2, [0.0, 1.0]) == (5.0, 2.0)


def test_several_results_take_a_cotangent(exported):
    x = np.array([0.1, 0.2])
    value, gradient = exported("others.py:pair", "--args", "np.ones(2)")(x, {"sines": x, "total": 2.0})
    assert value["label"] == "it's"
    np.testing.assert_allclose(gradient, x * np.cos(x) + 2)


def test_an_exact_zero_stays_zero(exported):
    with warnings.catch_warnings(action="error"):
        assert exported("others.py:root", "--args", "np.ones(2)")(np.array([0.0, 4.0]))[1].tolist() == [
            0,
            0.25,
        ]


def test_overlapping_arguments_are_refused(exported):
    x = np.ones(2)
    with pytest.raises(ValueError, match="apart from b"):
        exported("others.py:both", "--args", "np.ones(2), np.ones(2)")(x, x)


def test_strings_stay_strings_and_effects_happen_once(exported, capsys):
    function = exported("others.py:talk", "--args", "1.0")
    assert function(3.0) == (9.0, 6.0)
    assert capsys.readouterr().out == '"""\nimport os # \\ 0\n"""\nimport os # \\ 1\n'
    with pytest.raises(ValueError, match="^x < 0\n'$"):
        function(-1.0)


def test_a_failure_leaves_the_file_as_it_was(s2sad, write):
    write("out.py", "kept")
    status, _, err = s2sad("dump", "model.py:lazily", "--args", "1.0", "-o", "out.py")
    assert status == 1 and "cannot be exported" in err and "model.py:" in err
    assert Path("out.py").read_text() == "kept"


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_source_is_never_overwritten(s2sad, link):
    before = Path("model.py").read_text()
    if link:
        link("model.py", "link.py")
    assert s2sad("dump", "model:ratio", "-o", "link.py" if link else "./model.py").status == 2
    assert Path("model.py").read_text() == before


def test_every_runtime_helper_can_be_bundled(tmp_path):
    modules = [f"s2sad.runtime.{path.stem}" for path in Path(runtime.__file__).parent.glob("[!_]*.py")]
    names = [
        name
        for module in modules
        for name, helper in vars(importlib.import_module(module)).items()
        if not name.startswith("_") and getattr(helper, "__module__", None) == module
    ]
    bundle = Bundle()
    bundle.add_source(Source("\n".join(f"rt.{name}" for name in names), "f"))
    (tmp_path / "helpers.py").write_text("\n\n".join([bundle.head(), *bundle.tail()]))
    assert sorted(vars(runpy.run_path(tmp_path / "helpers.py")["rt"])) == sorted(names)
    assert not any("s2sad" in line for line in bundle.imports)
