"""Which rows of a table are marked as something other than a vehicle, as in Argoverse and INTERACTION."""

import re

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.tables.sheet import Sheet

_VEHICLE = re.compile(r"\b(vehicle|car|truck|lorry|bus|van)\b")
_NO_VEHICLE = re.compile(
    r"\b(pedestrian|ped|pedtype|person|people|human|walker|stroller|wheelchair|animal|dog|static|unmovable|background"
    r"|construction|riderless|(traffic)?cone|sign|traffic ?light|barrier|bollard|fence|pole|tree|debris|obstacle)s?\b"
)


def _words(label: str) -> str:
    """`TYPE_PEDESTRIAN`, `human.pedestrian` and `TrafficCone` as lower-case words between spaces."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", label)).lower()


def _is_no_vehicle(label: str) -> bool:
    # A "construction vehicle" is a vehicle.
    words = _words(label)
    return bool(_NO_VEHICLE.search(words)) and not _VEHICLE.search(words)


def other_objects(sheet: Sheet, rows: Array) -> tuple[Array, list[str]]:
    """Which of these rows the type column marks as no vehicle, and notes that tell the user."""
    labels = sheet.labels.get("type", [])
    if not labels:
        return np.zeros_like(rows), []
    codes, column = sheet.values["type"], sheet.name("type")
    others = rows & np.isin(codes, [code for code, label in enumerate(labels) if _is_no_vehicle(label)])
    if not others.any():
        numeric = len(labels) > 1 and not any(map(_words, labels)) and re.search("object|agent", column.lower())
        note = f"column {column} holds codes, not names, so every object counts as a vehicle; remove those that are not"
        return others, [note] if numeric else []
    names = ", ".join(labels[int(code)] for code in np.unique(codes[others])[:10])
    if others[rows].all():
        raise InputError(f"column {column} marks every object as no vehicle ({names}); to keep them, rename it")
    count = len(np.unique(sheet.values["id"][others]))
    return others, [
        f"left out {count} object(s) that column {column} marks as no vehicle ({names}); to keep them, rename it"
    ]
