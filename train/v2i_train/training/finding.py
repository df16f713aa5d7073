"""Finding the training runs in a user's folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_train.training.folder import CHECKPOINT, Run

OUR_FILES = ("policy.json", "policy.safetensors", CHECKPOINT)  # Only a run of ours has these.


def find_runs(folder: Path) -> tuple[dict[Path, Run], list[str]]:
    """The runs at any depth in a folder, and why each thing that may be one too is left out.

    Symbolic links are followed, and a run that can be reached in several ways counts once.
    """
    runs = {}
    left_out: list[str] = []
    for path in _folders_in(folder, left_out):
        has_our_files = any((path / name).exists() for name in OUR_FILES)
        try:
            run = Run.read(path)
        except InputError as error:
            if has_our_files:
                raise
            left_out.append(f"{path} is left out, as it seems to be another program's run: {error}")
            continue
        if run is not None:
            runs[path] = run
        elif has_our_files or (path / "model.zip").exists():
            left_out.append(f"{path} is left out: it has weights, but no run.json to say how they were trained")
    return runs, left_out


def _folders_in(folder: Path, left_out: list[str]) -> Iterator[Path]:
    """The folder and all beneath it, in order of their names, each once. What cannot be entered joins `left_out`."""
    above = set(folder.resolve().parents)  # A link to one of these would bring in other methods' runs.
    seen = set()
    pending = [folder]
    while pending:
        path = pending.pop()
        if path.resolve() in seen or path.resolve() in above:
            continue
        seen.add(path.resolve())
        try:
            entries = sorted(path.iterdir(), reverse=True)
        except OSError as error:
            left_out.append(f"{path} is left out: {error.strerror}")
            continue
        yield path
        for entry in entries:
            if os.path.isdir(entry) and not files.is_hidden(entry, folder):
                pending.append(entry)
            elif entry.is_symlink() and not os.path.exists(entry):
                left_out.append(f"{entry} is left out: it is a link that leads nowhere")
