"""what stages, seeding and checkpoints cost, on two workers"""

import threading
import time

import numpy as np
import psutil

from benchmarks.measuring import Result, scratch, timed
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.replications import random_stream
from solarcompute.runtime.stages import Stages
from solarcompute.runtime.starting import start_engine
from solarcompute.storage.locating import locate

COUNT, CPU_SECONDS, BARE_CHUNK = 12_000, 0.01, 100


def spin(rng, cpu_seconds):
    """Work counted in processor time, so that a change in the machine's pace cannot pass for overhead."""
    until = time.thread_time() + cpu_seconds
    while time.thread_time() < until:
        sum(range(500))
    return {"draws": rng.random(6)}


def bare_chunk(items):
    return [spin(random_stream(1, "work", item), CPU_SECONDS)["draws"] for item in items]


def bare_ray():
    import ray

    task = ray.remote(bare_chunk)
    return np.concatenate(
        ray.get([task.remote(range(start, start + BARE_CHUNK)) for start in range(0, COUNT, BARE_CHUNK)])
    )


def ours(engine, count, cpu_seconds):
    stages = Stages(engine, locate(scratch()), {"seed": 1}, {}, Progress(shown=False))
    return stages.replicate("work", spin, [cpu_seconds], count, 0.0)["draws"]


def peak_driver_bytes(function, *arguments):
    peak, done = 0, threading.Event()

    def watch():
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, psutil.Process().memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    function(*arguments)
    done.set()
    watcher.join()
    return peak


def measure():
    with start_engine(cpus=2) as engine:
        ours(engine, 400, CPU_SECONDS)
        (bare, expected), (seconds, draws) = timed(bare_ray), timed(ours, engine, COUNT, CPU_SECONDS)
        np.testing.assert_array_equal(draws, expected)
        yield Result("time relative to bare Ray tasks", seconds / bare, f"{seconds:.1f} and {bare:.1f} s", at_most=1.1)

        few, many = (peak_driver_bytes(ours, engine, count, 1e-4) / 2**20 for count in (10_000, 100_000))
        detail = f"{few:.0f} and {many:.0f} MiB; the results are 4.6 MiB"
        yield Result("driver memory, 100,000 against 10,000 replications", many / few, detail, at_most=1.1)
