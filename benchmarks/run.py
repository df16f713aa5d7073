"""Measure speed and memory in one run. It prints every figure, and writes the main ones into docs/performance.md."""

import environments
import fading
import handover
import learners
import link_check
import pages
import power_levels
import randomised
import rendering
import scheduling
import traces
import wrapped

from v2i_train.evaluation.tables import markdown

PARTS = (
    environments,
    fading,
    link_check,
    wrapped,
    randomised,
    learners,
    power_levels,
    handover,
    scheduling,
    traces,
    rendering,
)


def shown(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:#.3g}"


def for_users(found: dict[str, float]) -> dict[str, float]:
    """The figures that a user can act on, in plain words."""
    highway = found["Single: Highway, steps a second"]

    def speed(name: str) -> float:
        return highway * found[f"Single: {name}, speed over Highway's"]

    return {
        "Steps a second of Highway, in one environment": highway,
        "The same, in 1,024 parallel environments": found["1,024 environments: Highway, steps a second"],
        "Steps a second of Queues, in one environment": speed("Queues"),
        "For comparison, those of CartPole": speed("CartPole-v1"),
        "For comparison, those of mobile-env's smallest task": speed("mobile-small-central-v0"),
        "For comparison, those of highway-env's fast task": speed("highway-fast-v0"),
        "How many times slower Fading is than Packets, without the optimum": 1
        / found["Fading, 256 environments: speed over Packets', both without the optimum"],
        "Megabytes for 1,024 environments": found["1,024 environments: resident MB above the bare import"],
        "Seconds for the default training run": found["The default run, slowest of five seeds: seconds to its end"],
        "Seconds for the bound of one episode of Queues": found["The queues' bound: seconds an episode"],
        "Seconds to solve for Handover's optimal policy": found["The oracle's dynamic programme: seconds"],
        "Seconds to solve Scheduling's 400 published roads": found["Solving the published roads: seconds"],
        "Seconds to load a trace of 1.2 million rows": found["NGSIM CSV, 1.2 million rows: load time (s)"],
        "Frames a second when rendering": found["Rendering 30 vehicles: frames a second"],
    }


def main() -> None:
    found = {}
    for part in PARTS:
        for name, value in part.measure():
            found[name] = value
            print(f"{part.__name__}: {name}: {shown(value)}", flush=True)
    cells = [["On one core", "Value"], *([name, shown(value)] for name, value in for_users(found).items())]
    pages.fill("docs/performance.md", f"{markdown(cells)}\n{pages.machine()}")


if __name__ == "__main__":
    main()
