"""From the objects of each frame to tracks, by SORT, for each class apart."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mtrisim.arrays import Floats
from mtrisim.errors import InputError
from mtrisim.recordings.boxes import overlap_loss
from mtrisim.video.detectors import Found

try:
    import supervision
    import trackers
except ImportError as error:
    advice = "On a server, OpenCV needs the system's packages libgl1 and libglib2.0-0."
    raise InputError(f"the tracker cannot be loaded: {error}. {advice}") from None

Tracked = tuple[int, list[tuple[int, Found]]]
"""A frame, and its objects with their tracks."""


def corners(found: Sequence[Found]) -> Floats:
    """By object."""
    return np.array([each[:4] for each in found], np.float64).reshape(-1, 4)


def matches(first: Sequence[Found], second: Sequence[Found]) -> dict[int, int]:
    """The pairs of places, each of one class and with some overlap, that overlap most in all."""
    losses = overlap_loss(
        corners(first).repeat(len(second), 0), np.tile(corners(second), (len(first), 1))
    )
    is_alike = [one[5] == other[5] for one in first for other in second]
    losses = np.where(is_alike, losses, 1.0).reshape(len(first), len(second))
    pairs = zip(*(each.tolist() for each in linear_sum_assignment(losses)), strict=True)
    return {row: column for row, column in pairs if losses[row, column] < 1}


def tracked(frames: Iterable[tuple[int, list[Found]]], rate: float) -> Iterator[Tracked]:
    """Every object gets a track, numbered from 1. A track may hide for a second."""
    numbers, counter = dict[Any, int](), itertools.count(1)
    confirmed = itertools.chain(_confirmed(frames, rate), [(0, [], [])])
    for (frame, found, keys), (_, later, later_keys) in itertools.pairwise(confirmed):
        # SORT names a track in its second frame, so the first box is sought a frame back.
        loose = [place for place, key in enumerate(keys) if key is None]
        new = [
            p for p, key in enumerate(later_keys) if key and key not in numbers and key not in keys
        ]
        for one, other in matches([found[p] for p in loose], [later[p] for p in new]).items():
            keys[loose[one]] = later_keys[new[other]]
        tracks = [numbers.get(key) or next(counter) for key in keys]
        numbers |= {key: track for key, track in zip(keys, tracks, strict=True) if key}
        yield frame, sorted(zip(tracks, found, strict=True))


def _confirmed(
    frames: Iterable[tuple[int, list[Found]]], rate: float
) -> Iterator[tuple[int, list[Found], list[Any]]]:
    """With each object comes its class and SORT's number, or else None."""
    sorts: dict[str, Any] = {}
    for frame, found in frames:
        keys: list[Any] = [None] * len(found)
        for name in {each[5] for each in found} - sorts.keys():
            sorts[name] = trackers.SORTTracker(
                frame_rate=rate, track_activation_threshold=0, minimum_consecutive_frames=2
            )
        for name, sort in sorts.items():
            places = [place for place, each in enumerate(found) if each[5] == name]
            boxes = supervision.Detections(corners(found)[places], confidence=np.ones(len(places)))
            for place, number in zip(places, sort.update(boxes).tracker_id.tolist(), strict=True):
                keys[place] = (name, number) if number >= 0 else None
        yield frame, found, keys
