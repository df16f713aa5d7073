"""The results page's picture of the stock algorithms' learning curves."""

from pathlib import Path

from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.suite import figures
from v2i_train.figures import style

STOCK_LABELS = {"sb3-ppo (stock)": "sb3-ppo", "sb3-dqn (stock)": "sb3-dqn"}


def draw(benchmarks: dict[str, Presentation], out: Path) -> None:
    """A panel for each task, with its two heuristics as level lines."""
    with style.canvas(*figures.curves_size_in(len(benchmarks))) as figure:
        figures.draw_curves(figure, [(benchmark, STOCK_LABELS) for benchmark in benchmarks.values()])
        figure.savefig(out, dpi=90)
