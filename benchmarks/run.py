"""Measure speed and memory in one run, and write the tables of docs/performance.md. Use an idle machine."""

import environments
import fading
import handover
import learners
import pages
import power_levels
import rendering
import traces
import wrapped

from v2i_train.benchmarking.tables import markdown


def main() -> None:
    sections = []
    for heading, part in (
        ("Environments", environments),
        ("Fading", fading),
        ("Solvers and learners", learners),
        ("Wrappers", wrapped),
        ("Power levels", power_levels),
        ("Handover", handover),
        ("Traces", traces),
        ("Rendering", rendering),
    ):
        cells = [[heading, "Value"]]
        for name, value in part.measure():
            cells.append([name, f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:#.3g}"])
            print(*cells[-1], sep="  ", flush=True)
        sections.append(markdown(cells))
    pages.fill("docs/performance.md", "\n".join([*sections, pages.machine()]))


if __name__ == "__main__":
    main()
