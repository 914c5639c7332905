"""A run's stages: fan-out with checkpoints, and the record of what was computed.

A stage's checkpoints live under a key made from the code, the inputs and the settings. Results of different jobs
therefore never mix. A stage may name settings that it `ignores`, and the points of a sweep over those then share it.
Forgetting to name one costs only time, so a new setting is safe by default.
"""

import hashlib
import json
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from solarcompute.arrays import Bundle
from solarcompute.caveats import Caveat
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.draws import Draws, attempted
from solarcompute.runtime.engine import Engine, HeldModel, Result, SerialEngine, Shared
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.replications import Chunk, Collector, Replication, run_chunk, stored_chunks
from solarcompute.storage.bundles import checksum, flatten, read_bundle, write_bundle
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import StageEntry
from solarcompute.version import code_fingerprint


@dataclass
class Record:
    """What run.json reports of the stages, summed over the points of a sweep."""

    stages: dict[str, StageEntry] = field(default_factory=dict)
    files_in_use: set[str] = field(default_factory=set)


def _numbered(index: int, task: Callable[..., Result], *arguments: Any) -> tuple[int, Result]:
    return index, task(*arguments)


def _attempt_batch(task: Callable[..., Bundle], numbers: range, items: Sequence[Any], *shared: Any) -> Bundle:
    return attempted(lambda number: task(*shared, items[number - numbers.start]), numbers)


def _checkpointed(index: int, file: Location, task: Callable[..., Bundle], *arguments: Any) -> tuple[int, Bundle]:
    bundle = task(*arguments)
    write_bundle(file, bundle)
    return index, bundle


@dataclass
class Stages:
    """A pipeline's view of the runtime, for one set of settings."""

    engine: Engine
    root: Location
    settings: Mapping[str, Any]  # all that can change a result, as JSON
    input_fingerprints: Mapping[str, str]
    progress: Progress
    record: Record = field(default_factory=Record)
    warnings: list[Caveat] = field(default_factory=list)
    model_file: str | None = None
    draws_file: str | None = None
    stores_checkpoints: bool = True  # a what-if leaves its run as it is

    def warn(self, *warnings: Caveat) -> None:
        self.warnings += [each for each in dict.fromkeys(warnings) if each not in self.warnings]

    def share(self, value: Any) -> Shared:
        return self.engine.share(value)

    def hold(self, model: Any) -> HeldModel:
        """Store the estimated model, and start the actor that rebuilds itself from it."""
        with self.timed("store model"):
            self.model_file = self._store(model)
            return self.engine.hold(type(model), self.root / self.model_file)

    def keep(self, record: Any) -> None:
        """Store the dataclass from which a what-if rebuilds each replication or draw."""
        with self.timed("store model"):
            self.draws_file = self._store(record)

    def gather(
        self,
        task: Callable[..., Result],
        calls: Sequence[tuple[Any, ...]],
        on_finish: Callable[[int], None] = lambda index: None,
    ) -> list[Result]:
        """Short tasks inside a stage, with no checkpoints. Results keep the order of the calls."""
        results: dict[int, Result] = {}
        numbered = ((index, task, *call) for index, call in enumerate(calls))
        for index, result in self.engine.as_completed(_numbered, numbered, lambda: len(calls) - len(results)):
            results[index] = result
            on_finish(index)
        return [results[index] for index in range(len(calls))]

    def map(
        self,
        stage: str,
        task: Callable[..., Bundle],
        calls: Sequence[tuple[Any, ...]],
        ignores: Collection[str] = (),
        on_driver: bool = False,
        sizes: Sequence[int] = (),
    ) -> list[Bundle]:
        """One checkpointed task for each call. `ignores` names settings that cannot change its result.

        A task that fans out by itself runs `on_driver`. Where calls are batches, progress counts their `sizes`.
        """
        sizes = sizes or [1] * len(calls)
        if not self.stores_checkpoints:
            with self.progress.stage(stage, sum(sizes)) as advance:
                return self.gather(task, calls, lambda index: advance(sizes[index]))
        folder = self._checkpoints(stage, ignores)
        files = [folder / f"{index:06d}.parquet" for index in range(len(calls))]
        with self.timed(stage) as counts:
            results, stored = {}, set(folder.files())
            for index, file in enumerate(files):
                if file.name in stored:
                    if (bundle := read_bundle(file)) is None:
                        self._discard_damaged(file)
                    else:
                        results[index] = bundle
            missing: list[tuple[Any, ...]] = [
                (index, files[index], task, *call) for index, call in enumerate(calls) if index not in results
            ]
            counts["reused"] += len(results)
            counts["computed"] += len(missing)
            engine = SerialEngine() if on_driver else self.engine
            finished = engine.as_completed(_checkpointed, missing, lambda: len(calls) - len(results))
            # Closing stops the work on an error, even if a notebook keeps the traceback and with it the generator.
            done = sum(sizes[index] for index in results)
            with self.progress.stage(stage, sum(sizes), done) as advance, closing(finished):
                for index, bundle in finished:
                    results[index] = bundle
                    advance(sizes[index])
        return [results[index] for index in range(len(calls))]

    def attempt(
        self, stage: str, task: Callable[..., Bundle], shared: Sequence[Shared], items: Sequence[Any], batch: int = 1
    ) -> Draws:
        """Draw i is task(*shared, items[i]), with `batch` of them to a task. Failures are counted and left out."""
        spans = [range(at, min(at + batch, len(items))) for at in range(0, len(items), batch)]
        calls = [(task, span, items[span.start : span.stop], *shared) for span in spans]
        # A short last batch must not stand for a whole one once there are more items.
        keyed = replace(self, settings={**self.settings, "items": len(items)}) if batch > 1 else self
        collector = Collector(len(items))
        bundles = keyed.map(stage, _attempt_batch, calls, sizes=[len(span) for span in spans]) if calls else []
        for span, bundle in zip(spans, bundles, strict=True):
            collector.add(Chunk(span, bundle))
        draws = collector.result(stage)
        self.warn(*draws.failure_warnings(stage))
        self.warn(*(each.reworded(f"{stage.capitalize()}: {each}") for each in draws.scarcity_warnings()))
        return draws

    def replicate(
        self,
        stage: str,
        task: Replication,
        shared: Sequence[Shared],
        count: int,
        max_failure_share: float,
        ignores: Collection[str] = (),
    ) -> Draws:
        """Replication i is task(rng, *shared), and its rng depends on the seed, the stage and i alone."""
        folder = self._checkpoints(stage, set(ignores) - {"seed"})
        collector = Collector(count)

        def check_failures() -> None:
            if len(collector.failures) > max_failure_share * count or len(collector.failures) == count:
                raise NumericalError(
                    f"{stage}: {len(collector.failures)} of the first {collector.done} replications failed, past the "
                    f"limit of {max_failure_share:.0%} of {count} (bootstrap.max_failure_share). "
                    f"The commonest cause: {collector.result(stage).commonest_failure()}"
                )

        with self.timed(stage) as counts:
            for chunk in stored_chunks(folder, count, self._discard_damaged):
                collector.add(chunk)
            check_failures()
            counts["reused"] += collector.done
            counts["computed"] += count - collector.done
            ranges = collector.remaining(lambda: self.engine.workers)
            calls = ((task, self.settings["seed"], stage, items, folder, *shared) for items in ranges)
            chunks = self.engine.as_completed(run_chunk, calls, lambda: count - collector.done)
            with self.progress.stage(stage, count, collector.done) as advance, closing(chunks):
                for chunk in chunks:
                    collector.add(chunk)
                    check_failures()
                    advance(len(chunk.items))
        draws = collector.result(stage)
        self.warn(*draws.scarcity_warnings(), *draws.failure_warnings("replications"))
        return draws

    @contextmanager
    def timed(self, stage: str) -> Iterator[StageEntry]:
        counts = self.record.stages.setdefault(stage, {"seconds": 0.0, "computed": 0, "reused": 0})
        started = time.perf_counter()
        try:
            yield counts
        finally:
            counts["seconds"] = round(counts["seconds"] + time.perf_counter() - started, 3)

    def _store(self, record: Any) -> str:
        bundle = flatten(record)
        file = f"model/{checksum(bundle)[:16]}.parquet"  # so that it never replaces an earlier result's
        self.record.files_in_use.add(file)
        write_bundle(self.root / file, bundle)
        return file

    def _key(self, ignores: Collection[str]) -> str:
        settings = dict(self.settings)
        for name in set(ignores):
            del settings[name]  # a misspelt name fails here
        identity = json.dumps([code_fingerprint(), self.input_fingerprints, settings], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()[:16]

    def _checkpoints(self, stage: str, ignores: Collection[str]) -> Location:
        path = f"checkpoints/{stage.replace(' ', '-')}-{self._key(ignores)}"
        self.record.files_in_use.add(path)
        return self.root / path

    def _discard_damaged(self, file: Location) -> None:
        self.progress.note(f"The checkpoint {file.uri} is damaged and will be computed again.")
        file.delete_within(self.root)
