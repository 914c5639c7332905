"""Seeded replications, run in chunks whose size follows their cost and has no effect on their results."""

import re
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from solarcompute.arrays import Bundle
from solarcompute.estimators.inference.draws import CAUSES, FAILED, Draws, attempted
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.storage.bundles import read_bundle, write_bundle
from solarcompute.storage.location import Location

# task(rng, *shared) returns arrays of the same shapes in every replication.
Replication = Callable[..., Bundle]
_CHUNK_SECONDS = 1.5


def random_stream(seed: int, stage: str, item: int) -> np.random.Generator:
    return keyed_stream(seed, zlib.crc32(stage.encode()), item)


@dataclass(frozen=True)
class Chunk:
    items: range
    bundle: Bundle
    seconds: float = 0.0


def run_chunk(task: Replication, seed: int, stage: str, items: range, folder: Location, *shared: Any) -> Chunk:
    """Runs on a worker, which writes the checkpoint itself."""
    file = folder / f"{items.start:09d}-{items.stop:09d}.parquet"
    started = time.perf_counter()
    bundle = attempted(lambda item: task(random_stream(seed, stage, item), *shared), items)
    seconds = time.perf_counter() - started
    write_bundle(file, bundle)
    return Chunk(items, bundle, seconds)


def stored_chunks(folder: Location, count: int, on_damage: Callable[[Location], None]) -> Iterator[Chunk]:
    for name in folder.files():
        match = re.fullmatch(r"(\d+)-(\d+)\.parquet", name)
        if match and int(match[1]) < count:
            bundle = read_bundle(folder / name)
            if bundle is None:
                on_damage(folder / name)
            else:
                yield Chunk(range(int(match[1]), int(match[2])), bundle)


class Collector:
    """Files each chunk's rows under their replication numbers, and hands out the ranges still to do."""

    def __init__(self, count: int) -> None:
        self._finished = np.zeros(count, dtype=bool)
        self._draws: Bundle = {}
        self._chunk_size = 1
        self.failures: dict[int, str] = {}

    @property
    def done(self) -> int:
        return int(self._finished.sum())

    def add(self, chunk: Chunk) -> None:
        count, bundle = len(self._finished), dict(chunk.bundle)
        failed, causes = bundle.pop(FAILED), bundle.pop(CAUSES)
        self.failures |= {int(item): str(cause) for item, cause in zip(failed, causes, strict=True) if item < count}
        numbers = np.setdiff1d(np.arange(chunk.items.start, chunk.items.stop), failed)
        wanted = numbers < count
        for name, values in bundle.items():
            if name not in self._draws:
                self._draws[name] = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
            self._draws[name][numbers[wanted]] = values[wanted]
        self._finished[chunk.items.start : chunk.items.stop] = True
        if chunk.seconds:
            self._chunk_size = int(np.ceil(len(chunk.items) * min(_CHUNK_SECONDS / chunk.seconds, 200)))

    def remaining(self, workers: Callable[[], int]) -> Iterator[range]:
        edges = np.flatnonzero(np.diff(np.concatenate([[True], self._finished, [True]])))
        left = len(self._finished) - self.done
        for start, stop in edges.reshape(-1, 2).tolist():
            while start < stop:
                # Smaller chunks near the end let the workers finish together.
                size = max(1, min(self._chunk_size, max(left // (2 * workers()), self._chunk_size // 8), stop - start))
                yield range(start, start + size)
                start, left = start + size, left - size

    def result(self, stage: str) -> Draws:
        failed = np.array(sorted(self.failures), dtype=np.int64)
        numbers = np.setdiff1d(np.arange(len(self._finished)), failed).astype(np.int64)
        values = {name: each[numbers] for name, each in self._draws.items()} if self.failures else self._draws
        return Draws(stage, numbers, values, failed, np.array([self.failures[item] for item in failed], dtype=str))
