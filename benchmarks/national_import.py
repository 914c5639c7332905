"""A national year of CEMS: 588 zipped files and 37 million rows, in the legacy layout (synthetic)"""

import subprocess
import sys
import time
import zipfile

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import GIB, Result, scratch
from solarcompute.sources.regions import HOURS_BEHIND

_UNITS_PER_STATE, _UNITS_PER_PLANT = 86, 3


def _write_year(folder):
    """Returns its MWh. A month's rows serve for every state."""
    rng, total = np.random.default_rng(1), 0.0
    for month in pd.period_range("2017-01", periods=12, freq="M"):
        times = pd.date_range(month.start_time, month.end_time, freq="h")
        unit, hour = (each.ravel() for each in np.indices((_UNITS_PER_STATE, len(times))))
        idle, load = rng.random(len(unit)) > 0.4, rng.integers(1, 600, len(unit))
        idle[(hour < 3) | (hour >= len(times) - 3)] = True  # the year's ends are trimmed
        amounts = {
            "GLOAD (MW)": 1,
            "SO2_MASS (lbs)": 0.5,
            "NOX_MASS (lbs)": 0.75,
            "CO2_MASS (tons)": 0.5,
            "HEAT_INPUT (mmBtu)": 8,
        }
        columns = {
            "FACILITY_NAME": pa.repeat("Synthetic Station", len(unit)),
            "UNITID": unit % _UNITS_PER_PLANT,
            "OP_DATE": pa.array(times.strftime("%m-%d-%Y")[hour]),
            "OP_HOUR": times.hour[hour],
            "OP_TIME": 1 - idle,
            **{name: pa.array(rate * load, mask=idle) for name, rate in amounts.items()},
            **{f"FLAG_{k}": pa.array(np.full(len(unit), "Measured"), mask=idle) for k in range(12)},
        }
        for number, state in enumerate(HOURS_BEHIND):
            own = {"STATE": pa.repeat(state, len(unit)), "ORISPL_CODE": 100 * number + unit // _UNITS_PER_PLANT}
            pyarrow.csv.write_csv(pa.table(own | columns), text := pa.BufferOutputStream())
            with zipfile.ZipFile(folder / f"{month}{state}.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(f"{month}{state}.csv", text.getvalue().to_pybytes())
            total += load[~idle].sum()
    return total


def measure():
    files, output = scratch(), scratch()
    total_mwh, started, peak = _write_year(files), time.perf_counter(), 0
    command = psutil.Popen(
        [sys.executable, "-m", "solarcompute", "import", "cems", files, "--output", output],
        stdout=subprocess.PIPE,
        text=True,
    )
    while command.poll() is None:
        peak = max(peak, command.memory_info().rss)
        time.sleep(0.05)
    minutes = (time.perf_counter() - started) / 60
    assert pd.read_parquet(output / "generation.parquet", columns=["mwh"])["mwh"].sum() == total_mwh
    yield Result(
        "peak memory, GiB", peak / GIB, f"{minutes:.1f} minutes. {command.stdout.readline().strip()}", at_most=2
    )
