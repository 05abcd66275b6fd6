"""JSON that maps each frame's name to its detections, each with a `box_2d`."""

from pathlib import Path
from typing import Any

from mtrisim.errors import InputError, brief
from mtrisim.recordings.box_formats import names
from mtrisim.recordings.box_formats.detections import Detection, as_boxes
from mtrisim.recordings.box_formats.found import Boxes
from mtrisim.recordings.frames import frames_of_names


def fits(data: dict[str, Any]) -> bool:
    """Whether any frame begins with a detection."""
    firsts = (held[0] if isinstance(held, list) and held else held for held in data.values())
    return any(isinstance(first, dict) and "box_2d" in first for first in firsts)


def read(data: Any, path: Path) -> Boxes:
    """A frame may also hold one detection without a list, or null."""
    if not (isinstance(data, dict) and data):
        raise InputError(f"{path}: must map frame names to lists of detections, not {brief(data)}")
    found = []
    for frame, (name, held) in zip(frames_of_names(list(data), path), data.items(), strict=True):
        for fields in (held if isinstance(held, list) else [held]) or [None]:
            if not isinstance(fields, dict | None):
                raise InputError(
                    f"{path}, {name}: a detection is a mapping with box_2d, not {brief(fields)}"
                )
            found.append(Detection(frame, fields or {}, f"{path}, {name}"))
    return as_boxes(found, path, "box_2d", "xyxy", names.JSON_TRACKS)
