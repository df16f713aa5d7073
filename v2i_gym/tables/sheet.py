"""The wanted columns of a table, as floats. Nothing here knows what they mean."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from v2i_gym.arrays import Array
from v2i_gym.tables.cells import as_numbers, decimal_mark, is_clock
from v2i_gym.tables.text import refuse_rows_past_limit

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Columns:
    """Which columns to read, each under the name of its role. The role "time" may hold dates or clock times."""

    header: list[str]
    at: dict[str, int]
    one_row_for: str  # Completes "the table needs one row for each …".
    text: Collection[str] = ()  # Roles that hold names.
    optional: Collection[str] = ()  # Roles in which a bad cell is no error. One that is no number counts as empty.
    # By role, from a row under the header. Whoever reads the values must honour these, or refuse them.
    units: Mapping[str, str] = field(default_factory=dict)

    def numeric(self) -> list[int]:
        """The columns that must hold numbers."""
        return [at for role, at in self.at.items() if role not in self.text and role not in self.optional]


# From a header to its wanted columns, or an InputError. A table with no header is given "0", "1", …
Choose = Callable[[list[str]], Columns]


@dataclass(frozen=True)
class Sheet:
    """Floats by role, NaN where a cell is empty. A text column holds indices into its `labels`."""

    columns: Columns
    values: dict[str, Array]
    labels: dict[str, list[str]]
    row: Array
    row_word: str
    clock: bool  # The times were dates or clock times, and are now seconds.

    def name(self, role: str) -> str:
        """The header of the role's column."""
        return self.columns.header[self.columns.at[role]]


def numbered(width: int) -> list[str]:
    """The header of a table that has none."""
    return [str(column) for column in range(width)]


def collect(frames: Iterable[pd.DataFrame], columns: Columns, mark: str, row_word: str) -> Sheet:
    """Join the pieces of a table, whose columns are `numbered` and whose index is the row to name in a message."""
    parts: dict[str, list[Array]] = {role: [] for role in (*columns.at, "row")}
    labels: dict[str, dict[str, int]] = {role: {} for role in columns.at if role in columns.text}
    clock, rows = None, 0
    for frame in frames:
        rows += len(frame)
        refuse_rows_past_limit(rows)
        parts["row"].append(frame.index.to_numpy())
        for role, at in columns.at.items():
            column = frame[str(at)].rename(columns.header[at])
            if role in labels:
                codes, distinct = pd.factorize(column)
                known, names = labels[role], [str(name).strip() for name in distinct.tolist()]
                indices = [known.setdefault(name, len(known)) if name else np.nan for name in names]
                parts[role].append(np.array([*indices, np.nan])[codes])
                continue
            if role == "time" and clock is None and column.notna().any():
                clock = is_clock(column)
            timed, optional = role == "time" and bool(clock), role in columns.optional
            parts[role].append(as_numbers(column, mark, row_word, clock=timed, optional=optional))
    values = {role: np.concatenate(parts.pop(role) or [np.empty(0)]) for role in list(parts)}
    row = values.pop("row")
    return Sheet(columns, values, {role: list(known) for role, known in labels.items()}, row, row_word, bool(clock))


def read_frame(frame: pd.DataFrame, choose: Choose) -> Sheet:
    """Read a table in memory. Its rows count from 0."""
    columns = choose([str(name) for name in frame.columns])
    # A reader that left numbers as text, as pandas does with NGSIM's "1,156", leaves the mark to be found here.
    mark = decimal_mark(map(str, frame.iloc[:SAMPLE_ROWS, columns.numeric()].to_numpy(object).ravel()))
    return collect([frame.set_axis(numbered(frame.shape[1]), axis=1)], columns, mark, "row")
