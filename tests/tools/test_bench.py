import json
import shutil

import numpy as np
import pytest

from benchmarks import publishing
from benchmarks.__main__ import main
from benchmarks.costs import COSTS
from benchmarks.timing import check_agreement
from benchmarks.workloads import rosenbrock


def test_the_table_the_ratios_and_the_chart(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    files = ["--json", str(tmp_path / "times.json"), "--chart", str(tmp_path / "chart.svg")]
    main(["babylonian", "logistic", "--columns", "plain,python,hand", "--seconds", "0.001", *files])
    assert "Python gradient / function, loops:" in capsys.readouterr().out
    seconds = json.loads((tmp_path / "times.json").read_text())["seconds"]
    assert seconds["logistic"]["hand"] > 0 and seconds["babylonian"]["hand"] == ""
    assert "s2sad Python" in (tmp_path / "chart.svg").read_text()


def test_a_wrong_gradient_is_never_timed():
    x = np.array([0.5, 2.0])
    check_agreement(rosenbrock, (x,), {"hand": lambda: (rosenbrock(x), np.array([-351.0, 350.0]))})
    with pytest.raises(AssertionError, match="hand disagrees"):
        check_agreement(rosenbrock, (x,), {"hand": lambda: (rosenbrock(x), np.array([-350.0, 350.0]))})


def test_the_manual_has_a_place_for_every_figure(tmp_path):
    (tmp_path / "docs").mkdir()
    for page in ("README.md", "docs/performance.md"):
        shutil.copy(publishing.ROOT / page, tmp_path / page)
    sections = {name: [f"about {name}"] for name in ("machine", "gradients", *COSTS)}
    publishing.publish({**sections, "everyday": ["| a | b |", "everyday, auto: 0.125"]}, tmp_path)
    page = (tmp_path / "docs/performance.md").read_text(encoding="utf-8")
    assert "-->\n| a | b |\n\n- everyday, auto: 0.125\n<!--" in page
    assert page.count("- about ") == len(sections) == page.count("<!-- end -->") - 1
    assert '`backend="auto"` | 0.125 |' in (tmp_path / "README.md").read_text(encoding="utf-8")
