"""Measure speed and memory in one run, and write the table of docs/performance.md. Use an idle machine."""

import re

import environments
import learners
import pages
import rendering
import traces

from v2i_train.benchmarking.tables import markdown


def verdict(value: float, target: str) -> str:
    bound = re.match(r"at (least|most) ([\d.]+)", target)
    if bound is None:
        return ""
    return "met" if (value >= float(bound[2]) if bound[1] == "least" else value <= float(bound[2])) else "MISSED"


def main() -> None:
    cells = [["Measure", "Value", "Target", ""]]
    for part in (environments, learners, traces, rendering):
        for name, value, target in part.measure():
            shown = f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:#.3g}"
            cells.append([name, shown, target, verdict(value, target)])
            print(*cells[-1], sep="  ", flush=True)
    pages.fill("docs/performance.md", f"{markdown(cells)}\n{pages.machine()}")


if __name__ == "__main__":
    main()
