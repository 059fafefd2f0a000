"""Type checkers and editors see a decorated function's own signature."""

import pytest

PROGRAM = """
import s2sad

@s2sad.differentiate
def f(x: float, steps: int = 3) -> float:
    return x

class Model:
    @s2sad.differentiate(wrt="x")
    def loss(self, x: float) -> float:
        return x

reveal_type(f(1.0))
reveal_type(Model().loss.value_and_grad(1.0))
f.grad(1.0, steps="many")
s2sad.jacobian(f)(1.0, step=2)
"""


@pytest.mark.slow
def test_mypy_sees_signatures_and_results(tmp_path, monkeypatch, pytestconfig):
    checker = pytest.importorskip("mypy.api")
    (tmp_path / "user.py").write_text(PROGRAM)
    monkeypatch.setenv("MYPYPATH", str(pytestconfig.rootpath))
    monkeypatch.chdir(tmp_path)
    report = checker.run(["user.py", "--follow-imports=silent"])[0].replace("builtins.", "")
    assert 'user.py:13: note: Revealed type is "float"' in report
    assert 'user.py:14: note: Revealed type is "tuple[float, Any]"' in report
    assert 'user.py:15: error: Argument "steps"' in report
    assert 'user.py:16: error: Unexpected keyword argument "step"' in report
    assert "Found 2 errors" in report
