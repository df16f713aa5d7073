"""The suite's report, for the terminal and as files."""

import json
from collections.abc import Iterator
from pathlib import Path

from v2i_gym import files
from v2i_gym.settings.presets import name_of
from v2i_train.evaluation import report, tables
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.report import FILES, PROFILE
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, learner_label
from v2i_train.evaluation.suite.sections import LEARNER, Result, Section, labels_of, sections
from v2i_train.training.folder import package_versions

CURVES = "learning_curves"
CURVE_NOTES = (
    "Lower is better. A line with a band is the mean and the range of a method's training seeds. The level lines are "
    f"the heuristics' scores above, and one that is optimal has no line. {CURVES}.pdf has all the panels.",
    "Each curve was measured during training, on its own validation episodes and under its training settings, so it "
    "need not end at the score above. The shipped ppo was mostly trained under randomised settings, and one run serves "
    "several tasks. learnt-tracker has no curve. To add your own curve, give your agent the attribute learning_curve.",
)


def _without_repeats(found: list[Section]) -> Iterator[Section]:
    """On one page, a note need stand only beneath the first table that it concerns."""
    seen: set[str] = set()
    for section in found:
        yield section._replace(notes=[note for note in section.notes if note not in seen])
        seen.update(section.notes)


def markdown(found: list[Section], heading: str = "##") -> str:
    parts = []
    for title, cells, notes, text_columns in _without_repeats(found):
        listed = "".join(f"- {tables.markdown_text(note)}\n" for note in notes)
        parts.append(f"{heading} {title}\n\n{tables.markdown(cells, text_columns)}\n{listed}")
    return "\n".join(parts)


def show(result: Result, benchmarks: list[Presentation]) -> None:
    """Print the tables."""
    console = tables.console()
    for title, cells, notes, text_columns in _without_repeats(sections(result, benchmarks)):
        console.print(title, style="bold")
        console.print(tables.terminal(cells, text_columns))
        console.print("\n".join(notes) + "\n", soft_wrap=True)


def check(out: Path) -> None:
    """Raise an error now if the files could not be written to this folder later."""
    files.check_output(out, *FILES, *(f"{stem}.{kind}" for stem in (PROFILE, CURVES) for kind in ("pdf", "png")))


def write(result: Result, benchmarks: list[Presentation], out: Path, with_curves: bool = True) -> None:
    """Write the files into a folder: all of them or, if the disk fills up, none."""
    from v2i_train.evaluation.suite import figures

    found, packages = sections(result, benchmarks), package_versions()
    stored = result | {"packages": packages, "benchmarks": [report.stored(one) for one in result["benchmarks"]]}
    with report.replacing_report(out) as staging:
        profile = figures.save_profile(result, staging / PROFILE)
        curves = _draw_curves(result, benchmarks, staging / CURVES) if with_curves else {}
        stored["figures"] = sorted(path.name for path in staging.iterdir())  # So far the folder holds nothing else.
        files.write(staging / "results.json", json.dumps(stored, indent=1, allow_nan=False, default=repr) + "\n")
        files.write(staging / "episodes.csv", report.episodes_csv(result["benchmarks"]))
        files.write(staging / "table.md", markdown(found))
        files.write(staging / "table.tex", "\n".join(f"% {one.title}\n{tables.latex(*one[1:])}" for one in found))
        content = {
            "sections": _without_repeats(found),
            "profile": profile,
            "curves": curves,
            "curve_notes": CURVE_NOTES,
        }
        files.write(staging / "report.html", report.page("suite.html", result["version"], packages, **content))


def _draw_curves(result: Result, benchmarks: list[Presentation], stem: Path) -> dict[str, bytes]:
    """Save the learning curves as one figure. Returns an SVG for each task that has any, by the task's name."""
    from v2i_train.evaluation.suite import figures

    labels = labels_of(result)
    methods = {label: label for label in labels if label not in (STANDARD, BEST)}
    learner_name = LEARNER if LEARNER not in methods else f"the suite's {LEARNER}"
    panels = [(one, methods | {learner_name: learner_label(one.result["env"], labels)}) for one in benchmarks]
    panels = [panel for panel in panels if figures.has_curves(panel)]
    if panels:
        figures.save_curves(panels, stem)
    return {name_of(one.result["env"]): figures.curves_svg((one, shown)) for one, shown in panels}
