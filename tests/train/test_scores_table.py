"""The short LaTeX table of a benchmark."""

import pytest

from v2i_train import benchmark


def rows_of(path):
    lines = [line.removesuffix(r" \\") for line in path.read_text("utf-8").splitlines() if " & " in line]
    return {name: cells for name, *cells in ([cell.strip() for cell in line.split(" & ")] for line in lines)}


@pytest.mark.slow
def test_it_has_each_agents_score_minus_that_of_the_first_given(tmp_path):
    result = benchmark(
        "Snapshot", {"mine_1": "fractional", "best": "oracle", "worst": "equal"}, episodes=3, out=tmp_path
    )
    score = {row["agent"]: row["score"] for row in result["agents"]}
    rows = rows_of(tmp_path / "benchmark1_scores.tex")
    assert rows["Agent"][-2] == r"Minus mine\_1"
    assert rows[r"mine\_1"][-2:] == ["", ""]
    for label in "best", "worst":
        own, _, difference, interval = rows[label]
        assert float(own) == pytest.approx(score[label], abs=1e-3)
        assert float(difference) == pytest.approx(score[label] - score["mine_1"], abs=1e-3)
        low, high = map(float, interval.split(" to "))
        assert low <= float(difference) <= high


@pytest.mark.slow
def test_it_has_the_bound_and_keeps_the_warnings(tmp_path):
    with pytest.warns(UserWarning, match="too few"):
        result = benchmark("JointScheduling", ["edf", "sus"], episodes=20, out=tmp_path)
    rows = rows_of(tmp_path / "benchmark1_scores.tex")
    assert float(rows["(bound)"][0]) == pytest.approx(100 * result["bound_loss_rate"], abs=1e-3)
    assert float(rows["sus"][2]) == pytest.approx(result["agents"][0]["ratio_to_bound"], abs=0.01)
    assert float(rows["sus"][3]) < 0
    assert "Warning: too few" in (tmp_path / "benchmark1_scores.tex").read_text("utf-8")
