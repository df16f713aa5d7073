"""The plot of a score against a varied setting."""

from types import SimpleNamespace

import numpy as np
import pytest

from v2i_train import benchmark
from v2i_train.evaluation import plots, trends
from v2i_train.evaluation.presentations.queues import LossPresentation
from v2i_train.figures import style


def section(density, loss, bound):
    row = {"agent": "sus", "loss_rate": loss, "interval": [0, 2 * loss], "mean_latency_s": 1e-3, "warnings": []}
    return SimpleNamespace(
        SCORE=LossPresentation.SCORE,
        SECONDARY=LossPresentation.SECONDARY,
        RARE_EVENTS=LossPresentation.RARE_EVENTS,
        result={"varied": {"density_per_m": density}, "split": "test"},
        rows=[row],
        rows_as_given=[row],
        reference=lambda: None if bound is None else {"agent": "(bound)", "loss_rate": bound},
    )


def test_losses_that_span_decades_get_a_logarithmic_axis_and_the_bound_where_it_is_known():
    series = [section(0.3, 0.1, None), section(0.1, 0, 0), section(0.2, 1e-3, 4e-4)]
    with style.canvas() as figure:
        trends._draw(figure, "density_per_m", series)
    axes = figure.axes[0]
    assert axes.get_yscale() == "log"
    assert 0.01 < axes.get_ylim()[0] < 0.04
    np.testing.assert_allclose(axes.lines[-1].get_ydata(), [0, 0.04, np.nan])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["sus", "bound", "0, below the axis"]
    marks_of_zeros = [marks.get_offsets().tolist() for marks in axes.collections[1:]]
    assert marks_of_zeros == [[[0.1, 0]], [[0.1, 0]]]


def test_an_error_bar_spans_its_interval():
    with style.canvas() as figure:
        trends._draw(figure, "density_per_m", [section(0.1, 0.01, None), section(0.2, 0.02, None)])
    (bars,) = figure.axes[0].collections
    np.testing.assert_allclose(bars.get_segments(), [[[0.1, 0], [0.1, 2]], [[0.2, 0], [0.2, 4]]])


@pytest.mark.slow
def test_an_agent_has_the_colour_of_its_place_in_the_list_whatever_its_rank(tmp_path, monkeypatch):
    legends = []

    def record(figure, handles, names):
        legends.append({name: handle.get_color() for name, handle in zip(names, handles, strict=True)})

    monkeypatch.setattr(plots, "legend", record)
    results = benchmark("Snapshot", ["equal", "oracle"], episodes=2, vary={"csi_accuracy": [0.8, 1]}, out=tmp_path)
    assert results[0]["agents"][0]["agent"] == "oracle"
    assert len(legends) > 1
    assert all([legend["equal"], legend["oracle"]] == list(style.COLOURS[:2]) for legend in legends)
