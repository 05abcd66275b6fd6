"""What the JSON formats share: a detection is a mapping with a box, and perhaps a track."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtrisim.errors import InputError, brief
from mtrisim.recordings.box_formats import names
from mtrisim.recordings.box_formats.found import (
    Boxes,
    as_corners,
    denied,
    names_ignored,
    refuse_rotated,
    scores_zero,
)
from mtrisim.recordings.json_tables import unique
from mtrisim.tables import read_text
from mtrisim.tables.cells import TRUE, is_missing, key, label

_SHAPES = {"xyxy": "[x1, y1, x2, y2]", "xywh": "[left, top, width, height]"}


class Detection(NamedTuple):
    """A mapping, with its frame and the place that a message gives for it."""

    frame: int
    fields: dict[str, Any]
    place: str


def read_json(path: Path, encoding: str | None) -> Any:
    """The content of a JSON file in which no key stands twice."""
    try:
        return json.loads(
            read_text(path, encoding), object_pairs_hook=lambda pairs: unique(pairs, path)
        )
    except json.JSONDecodeError as error:
        near = brief(error.doc[error.pos : error.pos + 30].strip())
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON at {near}: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def keys_of(mappings: Iterable[dict[str, Any]]) -> Callable[[Sequence[str]], list[str]]:
    """A function that gives those of some names that occur, as these mappings spell them."""
    spelt = {key(name): name for name in sorted({name for each in mappings for name in each})}
    return lambda aliases: [spelt[key(name)] for name in aliases if key(name) in spelt]


def as_boxes(
    found: Sequence[Detection], path: Path, box_key: str, form: str, track_keys: Sequence[str]
) -> Boxes:
    """The first of `track_keys` that any detection fills holds the tracks of all."""
    if not found:
        raise InputError(f"{path}: there is no box in any frame")
    corners = as_corners(np.array([_box(each, box_key, form) for each in found], float), form)
    written = keys_of(each.fields for each in found)

    def values(aliases: Sequence[str]) -> Iterator[list[Any]]:
        return ([each.fields.get(name) for each in found] for name in written(aliases))

    classes = _labels(values(names.CLASSES)) or [""] * len(found)
    is_ignored = names_ignored(classes)
    for flags in values(names.IGNORED):
        is_ignored |= list(map(_is_set, flags))
    for flags in values(names.KEPT):
        is_ignored |= denied(list(map(str, flags)))
    for scores in values(names.SCORES):
        is_ignored |= scores_zero(np.array([s if _is_number(s) else None for s in scores], float))
    frames, places = np.array([each.frame for each in found]), [each.place for each in found]
    for name in written(names.ROTATIONS):
        refuse_rotated(name, [str(each.fields.get(name)) for each in found], places.__getitem__)
    tracks = _labels(values(track_keys)) or [""] * len(found)
    if len(set(frames.tolist())) == len(frames):
        # With one box a frame, a label that flickers does not make several objects.
        classes = _labels(values(names.CLASSES[:2])) or []
    return Boxes(frames, tracks, corners, places.__getitem__, is_ignored, classes)


def _box(detection: Detection, name: str, form: str) -> list[float | None]:
    box = detection.fields.get(name, detection.fields or None)
    if box is None or box == []:
        return [None] * 4
    is_four = isinstance(box, list) and len(box) == 4
    if is_four and all(_is_number(value) or is_missing(str(value)) for value in box):
        return [value if _is_number(value) else None for value in box]
    raise InputError(f"{detection.place}: {name} must be {_SHAPES[form]}, not {brief(box)}")


def _labels(columns: Iterable[list[Any]]) -> list[str] | None:
    """The first of these that has any."""
    for column in columns:
        cells = list(map(str, column))
        labels = {cell: "" if is_missing(cell) else label(cell) for cell in set(cells)}
        if any(labels.values()):
            return [labels[cell] for cell in cells]
    return None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e150 and math.isfinite(value)


def _is_set(flag: Any) -> bool:
    return bool(flag) and (flag == 1 or str(flag).lower() in (*TRUE, "1"))
