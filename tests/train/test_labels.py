"""Tables and plots say whether a learnt agent is model-informed or stock, and the stored name stays as it is."""

import pytest

import v2i_train


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "shown", "never"),
    [("Highway", "ppo (model-informed)", "(stock)"), ("Handover", "ppo (stock)", "model-informed")],
)
def test_the_report_says_what_ppo_is(task, shown, never, tmp_path):
    result = v2i_train.benchmark(f"V2I/{task}-v0", ["ppo", "oracle"], episodes=2, out=tmp_path)
    assert {row["agent"] for row in result["agents"]} == {"ppo", "oracle"}
    for path in [*tmp_path.glob("*.md"), *tmp_path.glob("*.tex"), *tmp_path.glob("*.html")]:
        assert shown in path.read_text("utf-8")
        assert never not in path.read_text("utf-8")
    assert path.suffix == ".html"
