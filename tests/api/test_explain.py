"""`.explain()` names the right lines, agrees with what runs, and changes nothing."""

import inspect
import json

import numpy as np
import pytest

import s2sad
from s2sad import grad
from s2sad.api.explaining import trace
from s2sad.cli import main
from s2sad.compiler.auto import tuning

pytest.importorskip("llvmlite")


def place(function, text):
    lines, start = inspect.getsourcelines(function)
    return f"test_explain.py:{start + next(k for k, line in enumerate(lines) if text in line)} "


def relax(u, steps):
    for _ in range(steps):
        u = np.sin(u)
    return np.sum(u)


def chatty(u, rng):
    print("start")
    for step in range(5):
        u *= np.cos(u) + rng.normal()
        print(f"step {step}")
    return np.sum(u)


def scaled(x):
    return x * json.loads("2.0")


def parsed(u, log):
    log.append(json.dumps(1))
    return scaled(relax(u, 3))


def test_the_trace_of_a_loop_is_one_array_a_trip():
    report = str(grad(relax).explain(np.ones(1000), 51))
    assert "compiled whole" in report and "natively" in report and "calls back" not in report
    assert place(relax, "for _") in report and "51 times: 400 kB" in report  # The first is the argument.


def test_each_of_several_loops_is_counted():
    def twice(u):
        for _ in range(11):
            u = np.sin(u)
        for _ in range(20):
            u = np.cos(u)
        return np.sum(u)

    report = str(grad(twice).explain(np.ones(1000)))
    assert "11 times: 80 kB" in report and "20 times: 160 kB" in report


def test_a_trace_that_is_too_large_to_make_is_worked_out(monkeypatch):
    monkeypatch.setattr(trace, "MOST_BYTES", 10**7)
    report = str(grad(relax).explain(np.ones(100), 10**9))
    assert "at least 800 GB" in report and "memory=" in report


def test_forward_mode_keeps_no_trace():
    assert "no trace" in str(grad(relax, mode="forward").explain(1.0, 50))


def test_callbacks_are_named_and_nothing_is_printed_drawn_or_written(capsys):
    u, rng = np.ones(3), np.random.default_rng(0)
    report = str(grad(chatty).explain(u, rng))
    assert report.index(place(chatty, "step {")) < report.index("now and then") < report.index('"start"')
    assert "5 times" in report
    assert capsys.readouterr().out == "" and list(u) == [1, 1, 1]
    assert rng.normal() == np.random.default_rng(0).normal()


def test_a_dispatched_call_has_each_line_in_the_way_and_each_compiled_loop():
    log = []
    held_back, compiled = str(grad(parsed).explain(np.ones(2), log)).split("by themselves:")
    assert "not compiled whole" in held_back and log == []
    assert place(parsed, "dumps") in held_back and place(scaled, "loads") in held_back
    assert place(relax, "for _") in compiled and "steps" in compiled


def test_it_follows_the_back_end():
    assert "runs in Python" in str(grad(relax, backend="python").explain(np.ones(2), 3))
    refusal = str(grad(scaled, backend="native").explain(1.0))
    assert "refused" in refusal and place(scaled, "loads") in refusal


def test_it_gives_what_auto_has_settled_on(monkeypatch):
    def f(x):
        return x * x

    def fail(self):
        raise OSError("it is broken")

    monkeypatch.setattr(tuning, "COMPILE_SECONDS", -1)
    monkeypatch.setattr(tuning, "in_background", lambda job: job())
    monkeypatch.setattr(tuning.Tuner, "_make_plan", fail)
    assert grad(f)(1.0) == 2 and "stays in Python: it is broken" in str(grad(f).explain(1.0))


@pytest.mark.parametrize(
    "make", [s2sad.value_and_grad, s2sad.jacobian, s2sad.hessian, s2sad.differentiate, s2sad.checkpoint]
)
def test_every_kind_of_function_has_it(make):
    assert "compiled whole" in str(make(relax).explain(np.ones(2), 3))


def test_a_product_with_the_hessian_saves_tangents_too():
    assert "800 kB" in str(s2sad.hvp(relax).explain(np.ones(1000), np.ones(1000), 51))


def test_a_function_that_jit_cannot_compile():
    report = str(s2sad.jit(parsed).explain(np.ones(2), []))
    assert "plain Python" in report and place(parsed, "dumps") in report


def test_a_notebook_gets_escaped_html():
    page = grad(lambda x: x * json.loads("2") if x < 1 else x).explain(0.5)._repr_html_()
    assert "x &lt; 1" in page and "<code>" in page


def test_it_needs_examples():
    with pytest.raises(s2sad.DifferentiationError, match="example arguments"):
        grad(relax).explain()


def test_the_command(capsys, tmp_path):
    model = tmp_path / "explained_model.py"
    model.write_text(f"import numpy as np\n{inspect.getsource(relax)}")
    assert main(["explain", f"{model}:relax", "--args", "np.ones(1000), 51"]) == 0
    assert "explained_model.py:3 " in capsys.readouterr().out


def test_jit_and_vmap():
    def descend(x):
        for _ in range(100):
            x = x - 0.1 * grad(relax)(x, 51)
        return x

    report = str(s2sad.jit(descend).explain(np.ones(1000)))
    assert "runs natively." in report and "51 times" in report  # One gradient's trace is held at a time.
    assert "runs natively" in str(s2sad.vmap(relax, (0, None)).explain(np.ones((4, 2)), 3))
    assert place(scaled, "loads") in str(s2sad.vmap(scaled).explain(np.ones(4)))


def test_a_pullback_reports_on_the_call_that_made_it():
    assert "408 kB" in str(s2sad.vjp(relax, np.ones(1000), 51)[1].explain())  # It copies the argument.


def test_a_budget_shrinks_the_trace_or_is_refused():
    report = str(grad(relax, memory="1MB").explain(np.ones(1000), 500))
    assert "The trace holds about" in report and " kB." in report
    with pytest.raises(s2sad.DifferentiationError):
        grad(relax, memory=1000).explain(np.ones(1000), 500)
