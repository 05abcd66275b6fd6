"""A plain table of frame, track and box."""

import contextlib
import warnings

import numpy as np

from mtrisim.arrays import Bools
from mtrisim.errors import InputError, MtrisimWarning
from mtrisim.recordings.box_formats import names
from mtrisim.recordings.box_formats.found import (
    Boxes,
    denied,
    from_table,
    names_ignored,
    refuse_rotated,
    scores_zero,
)
from mtrisim.recordings.frames import FRAME_NAMES, TIME_NAMES, frame_column, frames_of_rows
from mtrisim.tables import Table
from mtrisim.tables.cells import is_value
from mtrisim.tables.grid import SAMPLE

_LEFT = ("x1", "xmin", "left", "bb left", "xtl", "bbox left")
_TOP = ("y1", "ymin", "top", "bb top", "ytl", "bbox top")
_SIZE = ("width", "w", "bb width", "bbox width"), ("height", "h", "bb height", "bbox height")
_COLUMNS = {
    "xyxy": (
        _LEFT,
        _TOP,
        ("x2", "xmax", "right", "xbr", "bbox right"),
        ("y2", "ymax", "bottom", "ybr", "bbox bottom"),
    ),
    "xywh": (_LEFT, _TOP, *_SIZE),
    "cxcywh": (
        ("cx", "xc", "x center", "center x", "x centre", "centre x"),
        ("cy", "yc", "y center", "center y", "y centre", "centre y"),
        *_SIZE,
    ),
}


def read_named(table: Table, form: str | None, frames_in: str | int | None) -> Boxes:
    """Columns that go by their names, which also tell the `form` if it is None."""
    form, box = _box_columns(table, {"mot": "xywh", "kitti": "xyxy"}.get(form or "", form))
    for column in (c for c in map(table.find, names.ROTATIONS) if c is not None):
        refuse_rotated(table.name(column), table.texts(column), table.place)
    frame, track = frame_and_track(table, frames_in)
    boxes, scene = from_table(table, frame, track, box, form), table.find(*names.SCENES)
    if track is None:
        _warn_of_numbering(table, {frame, scene, table.index, *box})
    scenes = None if scene is None else table.labels(scene, gaps=True)
    # A column that changes with every frame counts messages, not videos.
    if scenes and len(set(zip(scenes, boxes.frames.tolist(), strict=True))) < 2 * len(set(scenes)):
        scenes = None
    return boxes._replace(is_ignored=_ignored(table), scenes=scenes)


def read_numbered(table: Table, form: str, frames_in: str | int | None) -> Boxes:
    """A box; or a frame and a box; or a frame, a track and a box."""
    width = len(table.columns)
    frame = frame_column(table, frames_in) if frames_in is not None else 0 if width > 4 else None
    if width > 6 and set(table.texts(table.columns[6])) == {"0", "1"}:
        warnings.warn(
            f"{table.path}: column 7 is not read. If its 0 marks boxes to ignore, set `format` to "
            "mot, or name it score.",
            MtrisimWarning,
            stacklevel=2,
        )
    return from_table(table, frame, 1 if width > 5 else None, table.columns[:6][-4:], form)


def frame_and_track(table: Table, frames_in: str | int | None) -> tuple[int | None, int | None]:
    """Those two columns of a table with names."""
    frame, track = frame_column(table, frames_in), table.find(*names.TRACKS)
    if frames_in is not None or table.find(*FRAME_NAMES, *TIME_NAMES) is not None:
        return frame, track
    if frame not in (None, table.index) and (track is not None or _is_one_a_row(table, frame)):
        return frame, track
    if (image := table.find(*names.IMAGES)) is not None and (
        track is not None or _is_one_a_row(table, image)
    ):
        return image, track
    if track is not None:
        raise InputError(
            f"{table.path}: it is unclear which column holds the frame numbers. "
            f"Set `frame_column` to one of {table.listed()}."
        )
    return table.index, None


def _is_one_a_row(table: Table, column: int | None) -> bool:
    """Whether a column gives each box of a single object a frame, mostly the next."""
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        steps = np.diff(np.sort(frames_of_rows(table, column)))
        return bool(len(steps) and steps.all() and np.median(steps) == 1)
    return False


def _warn_of_numbering(table: Table, read: set[int | None]) -> None:
    """Without tracks, a column of whole numbers or names may be them, or the frames."""
    read |= {
        table.find(name) for name in (*names.CLASSES, *names.SCORES, *names.IGNORED, *names.KEPT)
    }
    some = table.rows(np.arange(0, len(table), 1 + len(table) // SAMPLE))
    for column in (c for c in table.columns if c not in read and not table.counts_up(c)):
        labels = set(some.labels(column, gaps=True)) - {""}
        if len(labels) > 1 and all(each.isdigit() or not is_value(each) for each in labels):
            warnings.warn(
                f"{table.path}: column {table.name(column)} is not read, and all boxes are taken "
                "for one object. If it tells objects, videos or frames apart, name it track, video "
                "or frame.",
                MtrisimWarning,
                stacklevel=2,
            )


def _ignored(table: Table) -> Bools:
    is_ignored = np.zeros(len(table), bool)
    score = table.find(*names.SCORES)
    if score is not None and table.holds_values(score):
        is_ignored |= scores_zero(table.numbers(score, gaps=True))
    for name in names.CLASSES:
        if (column := table.find(name)) is not None:
            is_ignored |= names_ignored(table.texts(column))
    if (column := table.find(*names.KEPT)) is not None:
        is_ignored |= denied(table.texts(column))
    for name in names.IGNORED:
        if (column := table.find(name)) is not None:
            is_filled = ~table.missing(column)
            # Under such a name, other numbers are a count and no flag.
            with contextlib.suppress(InputError):
                is_ignored[is_filled] |= table.rows(is_filled).flags(column)
    return is_ignored


def _box_columns(table: Table, form: str | None) -> tuple[str, list[int]]:
    for name in _COLUMNS if form is None else [form]:
        found = [table.find(*aliases) for aliases in _COLUMNS[name]]
        if None not in found:
            return name, [column for column in found if column is not None]
    plain = [table.find(*aliases) for aliases in (("x",), ("y",), *_SIZE)]
    known = (table.index, frame_column(table, None), table.find(*names.TRACKS))
    rest = [column for column in table.columns if column not in known]
    if form and [table.name(column)[-1] for column in rest] == list("1234"):
        # MATLAB writes a matrix in a table as bbox_1 to bbox_4.
        return form, rest
    if None in plain or form == "xyxy":
        wanted = (
            ", ".join(aliases[0] for aliases in _COLUMNS[name])
            for name in _COLUMNS
            if form in (None, name)
        )
        raise InputError(
            f"{table.path}: no box is among the columns {table.listed()}. "
            f"Name its columns {'; or '.join(wanted)}."
        )
    if form is None:
        warnings.warn(
            f"{table.path}: x and y are read as the top left corner. Set `format` to xywh to "
            "confirm that, or to cxcywh for the centre.",
            MtrisimWarning,
            stacklevel=2,
        )
    return form or "xywh", [column for column in plain if column is not None]
