"""The output of ping: that of iputils, macOS and the BSDs, BusyBox, Windows, fping and hping."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtrisim.arrays import Bools, Ints
from mtrisim.errors import InputError, brief
from mtrisim.recordings.counters import LONGEST_GAP, Note, counted, marked, slots_of
from mtrisim.recordings.opening import as_shown

_PERIOD = 2**16
_HEADER = re.compile(r"PING6?(?:\(.*--> | )(?!statistics)([^\s(]+).*")
_NUMBERED = re.compile(r"(?:icmp_[sr]eq[= ]|: seq=|flags=\w* seq=| : \[)(\d{1,15})(.*)")
_ANSWER = re.compile(r"(?!.*BAD CHECKSUM)(?:.*? (?:ttl|hlim|time|rtt)=|\], \d+ bytes)")
_REPLIER = re.compile(
    r"(?<!\S)(?:ip=(\S+) ttl=|(\S+?) *: (?:\[\d|xmt/|(?:icmp_)?[sr]eq=\d.* (?:ttl|hlim|time)=))"
)
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[\da-f]*::?[\da-f:]*:[\da-f]+")
_SHARE = re.compile(r"(\d{1,3})(?:[.,]\d+)? ?%")
_WHOLE = re.compile(r"(?<![\d.:])\d{1,15}(?![.:]?\d)")
_ROUND_TRIPS = re.compile(r"^(\S+) +:((?: (?:\d+\.?\d*|-))+) *$", re.MULTILINE)
"""The summary of `fping -C`: a time or a dash for each request."""
_WINDOWS_REPLY = re.compile(r": .*\w ?[=<] ?\d+ ?(?:ms|мс)\b")
_WINDOWS_LOSS = re.compile(r"timed out|unreachable|failure|failed|expired|fragmented", re.I)
_WINDOWS_SUMMARY = re.compile(r": \D+= (\d+)\D+= \d+\D+= \d+")
_SIGN = re.compile(
    r"^(?!\s*#).*(icmp_[sr]eq[= ]\d|: seq=\d+ ttl=|\d packets transmitted| : \[\d+\], | : xmt/"
    r"|flags=\w* seq=\d+ win=|^H?PING \S+ ?\(\w|^\S+ +:( (\d+\.\d+|\d{3,4}|-)){3}"
    r"|: .*[=<]\d+ ?\S+ TTL=\d|Pinging \S+ .*with \d+ bytes|Reply from \S+: )",
    re.MULTILINE,
)


class _Summary(NamedTuple):
    sent: int
    received: int
    line: str
    end: int


def is_ping(opening: str) -> bool:
    """Whether a file that opens with this text was written by ping."""
    return any(_SIGN.match(line[:300]) for line in opening.splitlines())


def read_ping(text: str, path: Path, longest_gap: int) -> tuple[Bools, list[Note]]:
    """Whether each request was answered. Several runs against one host are joined."""
    notes = [Note("read as the output of ping: a request is a slot, lost if it has no reply")]
    text = as_shown(text)
    if listed := _ROUND_TRIPS.findall(text):
        _refuse_several((host for host, _ in listed), path)
        return np.array([time != "-" for _, times in listed for time in times.split()]), notes
    if not _NUMBERED.search(text):
        return _unnumbered(text, path, notes), notes
    headers = list(_HEADER.finditer(text))
    _refuse_several((header[1] for header in headers), path)
    if not headers:
        _refuse_several(_repliers(text), path)
    # Redirected, the summary of hping stands above its header.
    cuts = [h.start() for h in headers if h is not headers[0] or _NUMBERED.search(text, 0, h.end())]
    cuts = cuts if headers else [summary.end for summary in _summaries(text)]
    edges = itertools.pairwise([0, *cuts, len(text)])
    runs = [_numbered(text[start:end], path, longest_gap, notes) for start, end in edges]
    if len(runs := [run for run in runs if len(run)]) > 1:
        notes.append(Note(f"{len(runs)} runs of ping are joined", True))
    return np.concatenate(runs), notes


def _refuse_several(hosts: Iterable[str], path: Path) -> None:
    if len(hosts := list(dict.fromkeys(hosts))) > 1:
        raise InputError(f"{path}: pings several hosts: {', '.join(hosts[:20])}. Keep one a file.")


def _repliers(text: str) -> Iterator[str]:
    return (match[1] or match[2].strip("()") for match in _REPLIER.finditer(text))


def _summaries(text: str) -> Iterator[_Summary]:
    """In any language, a summary has two counts and then the share of losses that they give."""
    for line in re.finditer(r"(?m)^(?=.*(?:%|packets tra)).{1,300}$", text):
        if _NUMBERED.search(line[0]) or _WINDOWS_SUMMARY.search(line[0]):
            continue
        pairs = re.findall(r"(\d{1,15}) packets tra\w+, (\d{1,15}) ", line[0])
        if share := _SHARE.search(line[0]):
            pairs += [
                (sent, received)
                for sent, received in itertools.pairwise(_WHOLE.findall(line[0], 0, share.start()))
                if abs(100 - 100 * int(received) / max(int(sent), 1) - int(share[1])) <= 1
            ]
        for sent, received in pairs[:1]:
            yield _Summary(int(sent), int(received), line[0], line.end())


def _numbered(run: str, path: Path, longest_gap: int, notes: list[Note]) -> Bools:
    """One run of a ping that numbers its requests. Under its header, it cannot have restarted."""

    def place(row: int) -> str:
        start = next(itertools.islice(_NUMBERED.finditer(run), row, None)).start()
        return f"{path}, line {len(run[: start + 1].splitlines())}"

    # The lowest bit says whether the line is an answer.
    lines = (2 * int(m[1]) + bool(_ANSWER.match(m[2])) for m in _NUMBERED.finditer(run))
    numbers, is_answer = np.divmod(np.fromiter(lines, np.int64), 2)
    header, summary = _HEADER.search(run), next(_summaries(run), None)
    if header:
        _refuse_several(_repliers(run), path)
    sent = summary.sent if summary else 0
    if not len(numbers):
        slots = numbers
    elif header or (summary and summary.received == is_answer.sum()):
        steps = (np.diff(numbers) + LONGEST_GAP) % _PERIOD - LONGEST_GAP
        counts = numbers[0] + np.r_[0, steps.cumsum()]
        slots = counts - _first_number(counts, header[0] if header else "", summary)
    else:
        slots, more = slots_of(numbers % _PERIOD, place, longest_gap)
        notes += more
        sent -= int(numbers[0]) if numbers[0] > 1 else 0
    length = max(int(slots.max(initial=-1)) + 1, sent)
    received = marked(slots[(is_answer == 1) & (slots >= 0)], length, path)
    if summary and summary.received != received.sum():
        found = f"the lines show {received.sum():,} of {length:,} packets received"
        notes.append(
            Note(f"{found}, but the summary says {summary.received:,} of {summary.sent:,}", True)
        )
    elif length and not summary:
        notes.append(Note("there is no summary, so losses after the last line are not known"))
        notes += [Note("no line was understood as a reply", True)] * (not received.any())
    return received


def _first_number(counts: Ints, header: str, summary: _Summary | None) -> int:
    """iputils counts from 1, and the others from 0."""
    if counts.min() <= 0:
        return int(counts.min())
    if summary:
        return int(
            not re.search("packets received|xmt/", summary.line) or counts.max() >= summary.sent
        )
    return int("data bytes" not in header or header.count(":") > 1)


def _unnumbered(text: str, path: Path, notes: list[Note]) -> Bools:
    """Windows prints a line for each request, in the user's language, between two headings."""
    if summaries := list(_summaries(text)):
        _refuse_several([*_HEADER.findall(text), *_repliers(text)], path)
        for summary in (each for each in summaries if each.received or not each.sent):
            raise InputError(
                f"{path}: {brief(summary.line)} does not say which requests were lost. Run ping "
                "without -q, and hping in its ICMP or TCP mode."
            )
        return marked(np.arange(0), sum(summary.sent for summary in summaries), path)
    outcomes, unknown, hosts, is_running = [], [], list[str](), False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(("#", "^C", "Control-")):
            continue
        if line.endswith(":") or _WINDOWS_SUMMARY.search(line):
            is_running = line.endswith(":") and bool(re.search(r"\d.* \d+ ", line))
        elif (is_reply := bool(_WINDOWS_REPLY.search(line))) or _WINDOWS_LOSS.search(line):
            outcomes.append(is_reply)
            hosts += _ADDRESS.findall(line)[-1:] * is_reply
            is_running = True
        elif is_running:
            outcomes.append(False)
            unknown.append(f"line {number}, {brief(line)}")
    if not outcomes:
        raise InputError(f"{path}: this output of ping holds no reply and no timeout")
    _refuse_several(hosts, path)
    sent = sum(map(int, _WINDOWS_SUMMARY.findall(text)))
    if unknown:
        found = f"took {counted(len(unknown), 'unknown line')} for losses, from {unknown[0]}"
        notes.append(Note(found, sent != len(outcomes)))
    if sent and sent != len(outcomes):
        notes.append(Note(f"the lines show {len(outcomes)} requests, the summary {sent}", True))
    return np.array(outcomes)
