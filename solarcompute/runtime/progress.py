"""Progress on standard error: bars on a terminal, and plain lines anywhere else."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from solarcompute.numerics import compile_log

Advance = Callable[[int], None]

# `solarcompute status` finds the stage of a submitted job, and what it waits for, by these lines in its log.
PROGRESS_LINE = re.compile(r"^\[(?P<stage>[^\]\n]+)\] (?P<progress>\d+/\d+.*)$", re.MULTILINE)
WAITING_LINE = re.compile(r"^(?:Waiting (for a worker: .*)|A worker came .*)$", re.MULTILINE)  # from waiting.py
_SECONDS_BETWEEN_LINES = 3.0
COMPILING = "Compiling the numerical routines for this machine. It takes up to a minute, and later runs skip it."


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._shown = shown

    def note(self, message: str) -> None:
        if self._shown:
            with suppress(OSError):  # a log on a full disk is no reason to lose the run
                print(message, file=sys.stderr, flush=True)

    @contextmanager
    def noting_compilation(self) -> Iterator[None]:
        """Say so, once, when this process or a worker on this machine starts to compile."""
        before, over = compile_log.size_bytes(), threading.Event()

        def watch() -> None:
            while not over.wait(0.2):
                if compile_log.size_bytes() > before:
                    return self.note(COMPILING)
            return None

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    @contextmanager
    def stage(self, name: str, total: int, done: int = 0) -> Iterator[Advance]:
        """`done` counts the items that checkpoints already hold."""
        started = time.monotonic()
        display = self._bar if self._shown and sys.stderr.isatty() else self._lines
        with display(name, total, done) as advance:
            yield advance
        reused = f", {done} from checkpoints" if done else ""
        self.note(f"[{name}] {total}/{total} in {duration(time.monotonic() - started)}{reused}")

    @contextmanager
    def _bar(self, name: str, total: int, done: int) -> Iterator[Advance]:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
        from rich.progress import Progress as Bars

        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
        with Bars(*columns, TimeRemainingColumn(), console=Console(stderr=True), transient=True) as bars:
            task = bars.add_task(name, total=total, completed=done)
            yield lambda items: bars.advance(task, items)

    @contextmanager
    def _lines(self, name: str, total: int, done: int) -> Iterator[Advance]:
        started = printed = timed_from = time.monotonic()
        timed_items, compiled_bytes = 0, -1

        def advance(items: int) -> None:
            nonlocal done, printed, timed_from, timed_items, compiled_bytes
            now, done, timed_items = time.monotonic(), done + items, timed_items + items
            # The pace is timed from the first result, or the first since a compilation: start-up does not recur.
            if compiled_bytes != (compiled_bytes := compile_log.size_bytes()):
                timed_from, timed_items = now, 0
            # Lines thin out as a stage goes on, so that a long one does not flood the log.
            if done < total and now - printed >= max(_SECONDS_BETWEEN_LINES, min(60, (now - started) / 20)):
                printed, timed_seconds = now, now - timed_from
                known = timed_items and timed_seconds >= _SECONDS_BETWEEN_LINES / 2
                left = f", about {duration((total - done) * timed_seconds / timed_items)} left" if known else ""
                self.note(f"[{name}] {done}/{total}{left}")

        if done < total:
            self.note(f"[{name}] {done}/{total}")
        yield advance
