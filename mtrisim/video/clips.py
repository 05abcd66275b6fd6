"""The pictures of a video or of a folder of images, numbered by time from 1."""

import contextlib
import functools
import heapq
import itertools
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from mtrisim.errors import InputError, MtrisimWarning, brief
from mtrisim.recordings.frames import files_in, frames_of_names
from mtrisim.recordings.masks import IMAGES
from mtrisim.tables.binary import damage_reported

Pixels = NDArray[np.uint8]
"""By row, column, and red, green and blue."""

REORDERED = 16
"""A time stamp may stand so many pictures from its own, as many as H.264 can hold back."""
LONGEST_HOLD, MISSING = 2.0, 0.5
"""In seconds: the most that one picture stands for, and that a whole file may lack at its end."""


class Shot(NamedTuple):
    """A picture, and the `frames` for which it is on the screen."""

    frames: range
    pixels: Callable[[], Pixels]


class Clip:
    """Some `frames` of a video, which has `rate` frames a second; a folder has no rate."""

    def __init__(self, path: Path, span: str | None = None) -> None:
        self.path, self.rate, self._files = path, 0.0, dict[int, Path]()
        if path.is_dir():
            files = files_in(path, (*IMAGES, ".webp", ".ppm"))
            numbers = frames_of_names([file.name for file in files], path)
            start = min(numbers) - 1
            self._files = {n - start: file for n, file in sorted(zip(numbers, files, strict=True))}
            length, is_cut = max(self._files), False
        else:
            length, is_cut = self._survey()
        first, last = _span(span)
        if is_cut and (last is None or last >= length):
            advice = f" For the part before that, give --frames 1-{length - 1}." * (length > 2)
            raise InputError(f"{path}: the file is cut off in frame {length}.{advice}")
        if max(first, last or 0) > length:
            raise InputError(f"--frames {span}: {path} ends with frame {length}")
        self.frames = range(first, (last or length) + 1)

    def identity(self) -> list[object]:
        """What changes if the pictures do."""
        stats = [file.stat() for file in self._files.values() or [self.path]]
        return [str(self.frames), [(each.st_size, each.st_mtime_ns) for each in stats]]

    def shots(self) -> Iterator[Shot]:
        """In the order of time. A picture is made only when it is asked for."""
        for frames, pixels in self._stills() if self._files else self._film():
            if frames.start >= self.frames.stop:
                return
            start, stop = max(frames.start, self.frames.start), min(frames.stop, self.frames.stop)
            if start < stop:
                yield Shot(range(start, stop), pixels)

    def _stills(self) -> Iterator[Shot]:
        for number, file in self._files.items():
            yield Shot(range(number, number + 1), functools.partial(_image, file))

    @contextlib.contextmanager
    def _stream(self) -> Iterator[Any]:
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such file or folder")
        try:
            with av.open(str(self.path.absolute()), metadata_errors="replace") as container:
                cover = av.stream.Disposition.attached_pic
                streams = [
                    each for each in container.streams.video if cover not in each.disposition
                ]
                # FFmpeg would show a text file as a film of a terminal.
                if not streams or container.format.name == "tty":
                    raise InputError(f"{self.path}: the file has no video stream")
                yield streams[0]
        except av.FFmpegError as error:
            problem = "cannot be read as a video; it may be cut off or damaged"
            raise InputError(f"{self.path}: {problem} ({error.strerror})") from None

    def _survey(self) -> tuple[int, bool]:
        """The number of frames, from the packets alone; and whether the file promises more."""
        with self._stream() as stream:
            self.rate = float(stream.guessed_rate or stream.average_rate or 25)
            count, first, last, end, is_torn = 0, np.inf, -np.inf, 0.0, False
            for packet in stream.container.demux():
                stamp = packet.dts if packet.pts is None else packet.pts
                if packet.size and stamp is not None:
                    end = max(end, float((stamp + (packet.duration or 0)) * packet.time_base))
                if packet.size and packet.stream is stream:
                    count, is_torn = count + 1, packet.is_corrupt
                    if stamp is not None and not packet.is_discard:
                        first, last = min(first, stamp), max(last, stamp)
            if not count:
                raise InputError(f"{self.path}: the video stream has no frames")
            tick = float(stream.time_base) * self.rate
            length = 1 + round((last - first) * tick) if last >= first else count
            promised = (stream.container.duration or 0) / av.time_base
            is_short = end > 0 and promised - end > MISSING + 1 / self.rate
            return length, is_torn or is_short or stream.frames > max(count, length) + 1

    def _film(self) -> Iterator[Shot]:
        """A frame without a picture of its own shows the last one."""
        held = dropped = 0
        with self._stream() as stream:
            timed = itertools.chain(self._numbered(stream), [(0, None)])
            for (number, picture), (after, following) in itertools.pairwise(timed):
                is_near = following is not None and after - number <= LONGEST_HOLD * self.rate
                frames = range(number, after if is_near else number + 1)
                if number in self.frames:
                    held, dropped = held + max(len(frames) - 1, 0), dropped + (not frames)
                if frames.stop >= self.frames.stop or following is None:
                    self._warn_of_timing(held, dropped)
                    held = dropped = 0
                yield Shot(frames, functools.partial(_upright, picture))

    def _numbered(self, stream: Any) -> Iterator[tuple[int, Any]]:
        """A decoder gives the pictures in order, but may mix up their stamps. These are sorted."""
        pictures, stamps, start = deque[Any](), list[float](), None
        for count, picture in enumerate(
            itertools.chain(stream.container.decode(stream), [None] * REORDERED)
        ):
            if picture is not None:
                pictures.append(picture)
                heapq.heappush(stamps, count / self.rate if picture.time is None else picture.time)
            if pictures and count >= REORDERED:
                stamp = heapq.heappop(stamps)
                start = stamp if start is None else start
                yield 1 + round((stamp - start) * self.rate), pictures.popleft()

    def _warn_of_timing(self, held: int, dropped: int) -> None:
        if held or dropped:
            warnings.warn(
                f"{self.path}: the pictures do not come evenly, and a frame counts "
                f"{1 / self.rate:.4g} s. {held:,} frames repeat the picture before them, and "
                f"{dropped:,} pictures are left out.",
                MtrisimWarning,
                stacklevel=2,
            )


def _span(text: str | None) -> tuple[int, int | None]:
    found = re.fullmatch(
        r"\s*([0-9]{1,12})\s*(-\s*([0-9]{0,12}))?\s*", "1-" if text is None else text
    )
    if found:
        first, last = int(found[1]), found[3] if found[2] else found[1]
        if first > 0 and (not last or int(last) >= first):
            return first, int(last) if last else None
    raise InputError(f"--frames cannot be {brief(text)}. Frames count from 1: write 1-120, or 50-")


def _upright(picture: Any) -> Pixels:
    pixels = np.rot90(picture.to_ndarray(format="rgb24"), round(picture.rotation / 90))
    return np.ascontiguousarray(pixels)


def _image(file: Path) -> Pixels:
    with damage_reported(file, "an image"), Image.open(file) as opened:
        image = ImageOps.exif_transpose(opened)
        if image.mode.startswith("I"):
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        return np.array(image.convert("RGB"))
