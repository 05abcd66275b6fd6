"""Traces, written to Parquet in chunks."""

import contextlib
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mtrisim.arrays import Floats, Ints
from mtrisim.files import writing
from mtrisim.model import System
from mtrisim.network import Packet
from mtrisim.results.meter import OUTCOMES, Meter
from mtrisim.results.selection import TABLES, Selection

CHUNK_ROWS = 65_536


class Tracer(Meter):
    """A meter that also writes tasks.parquet, packets.parquet and resources.parquet."""

    def __init__(self, system: System, selection: Selection, folder: Path) -> None:
        super().__init__(system)
        self._folder = folder
        self._window, self._tasks = selection.slots(system), selection.task_numbers(system)
        self._is_kept = np.isin(np.arange(len(system.tasks)), self._tasks).tolist()
        self._has_tasks = "tasks" in TABLES[selection.level]
        self._writers: dict[str, Any] = {}
        self._packets: list[tuple[int, int, int, int, int, int]] = []
        tasks, resources = len(self._tasks) * self._has_tasks, len(system.capacity)
        rows = max(1, min(len(self._window), CHUNK_ROWS // max(tasks, resources)))
        self._ages = np.empty((rows, tasks), np.int64)
        self._scheduled = np.empty((rows, tasks), np.bool_)
        self._gains, self._realised = np.empty((2, rows, tasks))
        self._used, self._prices = (
            np.empty((rows, resources), np.int64),
            np.empty((rows, resources)),
        )
        self._first, self._rows = self._window.start, 0
        self._marks = np.zeros(len(system.tasks), np.bool_)

    def charged(self, slot: int, ages: Ints, realised: Floats | None) -> None:
        super().charged(slot, ages, realised)
        if self._has_tasks and slot in self._window:
            self._ages[self._rows] = ages[self._tasks]
            if realised is not None:
                self._realised[self._rows] = realised[self._tasks]

    def decided(self, slot: int, tasks: Ints, gain: Floats | None, price: Floats | None) -> None:
        super().decided(slot, tasks, gain, price)
        if slot in self._window:
            self._prices[self._rows] = np.nan if price is None else price
            if self._has_tasks:
                self._gains[self._rows] = np.nan if gain is None else gain[self._tasks]
                self._marks[tasks] = True
                self._scheduled[self._rows] = self._marks[self._tasks]
                self._marks[tasks] = False

    def closed(self, slot: int, in_use: Ints) -> None:
        super().closed(slot, in_use)
        if slot in self._window:
            self._used[self._rows] = in_use
            self._rows += 1
            if self._rows == len(self._used):
                self._write_slots()

    def finished(self, packet: Packet, age: int) -> None:
        super().finished(packet, age)
        if self._is_kept[packet.task] and packet.sampled in self._window:
            outcome, peak = (
                OUTCOMES.index(packet.outcome),
                age if packet.outcome == "delivered" else -1,
            )
            self._packets.append(
                (packet.task, packet.sampled, packet.sent, packet.arrived, outcome, peak)
            )
            if len(self._packets) == CHUNK_ROWS:
                self._write_packets()

    def finish(self) -> None:
        """Write what is left, and close the files."""
        if self._rows or "resources" not in self._writers:
            self._write_slots()
        if self._packets or "packets" not in self._writers:
            self._write_packets()
        with writing(self._folder):
            for writer in self._writers.values():
                writer.close()

    def abandon(self) -> None:
        """Close the files, whatever state they are in."""
        for writer in self._writers.values():
            with contextlib.suppress(OSError):
                writer.close()
            writer.is_open = False

    def _write_slots(self) -> None:
        began, system, rows = time.perf_counter(), self._system, self._rows
        slots = np.arange(self._first, self._first + rows)
        if self._has_tasks:
            tasks, ages = np.tile(self._tasks, rows), self._ages[:rows].ravel()
            columns = {
                "slot": np.repeat(slots, len(self._tasks)),
                **self._named(tasks),
                "age": ages,
                "error": system.errors[tasks, np.minimum(ages, system.max_age) - 1],
                "scheduled": self._scheduled[:rows].ravel(),
                "gain": self._gains[:rows].ravel(),
            }
            if system.signals:
                columns["realised_error"] = self._realised[:rows].ravel()
            self._write("tasks", columns)
        resources = np.tile(np.arange(len(system.capacity)), rows)
        self._write(
            "resources",
            {
                "slot": np.repeat(slots, len(system.capacity)),
                "resource": _coded(resources, system.resource_names),
                "kind": _coded(resources >= len(system.sources), ("generators", "channels")),
                "capacity": system.capacity[resources],
                "use": self._used[:rows].ravel(),
                "price": self._prices[:rows].ravel(),
            },
        )
        self._first, self._rows = self._first + rows, 0
        self.writing_seconds += time.perf_counter() - began

    def _write_packets(self) -> None:
        began = time.perf_counter()
        rows = np.array(self._packets, np.int64).reshape(-1, 6)
        tasks, sampled, sent, arrived, outcome, peak = rows.T
        self._write(
            "packets",
            {
                **self._named(tasks),
                "sampled": sampled,
                "sent": np.where(sent < 0, np.nan, sent),
                "arrived": np.where(arrived < 0, np.nan, arrived),
                "outcome": _coded(outcome, OUTCOMES),
                "peak_age": np.where(peak < 0, np.nan, peak),
            },
        )
        self._packets.clear()
        self.writing_seconds += time.perf_counter() - began

    def _named(self, tasks: Ints) -> dict[str, Any]:
        system = self._system
        return {
            "source": _coded(system.task_sources[tasks], system.resource_names),
            "task": _coded(tasks, system.task_names),
        }

    def _write(self, name: str, columns: dict[str, Any]) -> None:
        table = pa.table(columns)
        with writing(path := self._folder / f"{name}.parquet"):
            if name not in self._writers:
                self._writers[name] = pq.ParquetWriter(path, table.schema, compression="zstd")
            self._writers[name].write_table(table)


def _coded(numbers: Any, names: tuple[str, ...]) -> Any:
    return pa.DictionaryArray.from_arrays(numbers.astype(np.int32), pa.array(names))
