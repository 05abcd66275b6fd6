"""Boxes as a file has them, before any is left out."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mtrisim.arrays import Bools, Floats, Ints
from mtrisim.errors import InputError, brief
from mtrisim.recordings.frames import frames_of_rows
from mtrisim.tables import Table
from mtrisim.tables.cells import FALSE, key, meaning, tidy

_IGNORED = {"dontcare", "ignore", "ignored", "ignoredregion", "ignoredregions", "ignoreregion"}


class Boxes(NamedTuple):
    """Row i, written at `place(i)`, is the box [x1, y1, x2, y2] of a track in a frame.

    A missing number is nan, and a missing track is empty. `classes` stand in where no box has a
    track. `scenes` tell apart the recordings of one file, each of which numbers its own tracks.
    """

    frames: Ints
    tracks: list[str]
    corners: Floats
    place: Callable[[int], str]
    is_ignored: Bools
    classes: list[str] | None = None
    scenes: list[str] | None = None


def as_corners(boxes: Floats, form: str | None) -> Floats:
    """From rows of xywh or cxcywh; any others stay as they are. Four times -1 is no box."""
    boxes = np.where((boxes == -1).all(axis=1, keepdims=True), np.nan, boxes)
    point, size = boxes[:, :2], boxes[:, 2:]
    if form == "cxcywh":
        return np.hstack([point - size / 2, point + size / 2])
    return np.hstack([point, point + size]) if form == "xywh" else boxes


def scores_zero(scores: Floats) -> Bools:
    """A score of 0 marks what to ignore, unless it only fills a column."""
    return (scores == 0) & (np.nan_to_num(scores) != 0).any()


def names_ignored(classes: Sequence[str]) -> Bools:
    """Which classes, such as DontCare, stand for a region to ignore."""
    ignored = {name for name in set(classes) if key(name) in _IGNORED}
    return np.array([name in ignored for name in classes], bool)


def denied(cells: Sequence[str]) -> Bools:
    """Which cells of a flag such as `valid` say 0 or no, unless all do."""
    noes = {cell for cell in set(cells) if tidy(cell) in {*FALSE, "0", "0.0"}}
    found = np.array([cell in noes for cell in cells], bool)
    return found & ~found.all()


def refuse_rotated(name: str, angles: Sequence[str], place: Callable[[int], str]) -> None:
    """Raise InputError unless each angle leaves its box as it is."""
    turned = {a for a in set(angles) if (meaning(re.sub(r"\s*(°|deg|rad).*", "", a)) or 0) % 180}
    for row in (row for row, angle in enumerate(angles) if angle in turned):
        raise InputError(
            f"{place(row)}: `{name}` is {brief(angles[row])}, but only boxes without a rotation "
            f"are measured. Use masks, or give each object's upright box and drop `{name}`."
        )


def from_table(
    table: Table, frame: int | None, track: int | None, box: Sequence[int], form: str | None
) -> Boxes:
    """The boxes in these columns, none of them ignored so far."""
    corners = as_corners(np.stack([table.numbers(c, gaps=True) for c in box], axis=1), form)
    tracks = [""] * len(table) if track is None else table.labels(track, gaps=True)
    frames = frames_of_rows(table, frame)
    return Boxes(frames, tracks, corners, table.place, np.zeros(len(table), bool))
