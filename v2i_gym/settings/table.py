"""A setting that is a table: the path of a file, or a copy of one in memory."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any


def flat_columns(frame: Any) -> Any:
    """The DataFrame with each named index as a column, text for headers, and rows that count from 0."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels).reset_index(drop=True).rename(columns=str)


class Table:
    """A copy of a DataFrame or a mapping of arrays, which compares and hashes by content."""

    def __init__(self, columns: Any) -> None:
        import pandas as pd

        try:
            frame = pd.DataFrame(dict(columns) if isinstance(columns, Mapping) else columns, copy=True)
            self.frame = flat_columns(frame)
            rows = pd.util.hash_pandas_object(self.frame, index=False).to_numpy()
        except (TypeError, ValueError) as error:
            raise ValueError(f"a table needs flat columns of one length ({error})") from None
        self.digest = hashlib.sha256(repr(list(self.frame.dtypes.items())).encode() + rows.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: object) -> "Table":
        return self

    def __repr__(self) -> str:
        return f"<table of {len(self.frame)} rows>"


def path_or_table(value: object) -> object:
    if value is None or isinstance(value, Table):
        return value
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping) or hasattr(value, "iloc") or getattr(getattr(value, "dtype", None), "names", None):
        return Table(value)
    raise ValueError("give a path, a DataFrame or a mapping of arrays")
