"""Hourly solar output from weather files, through pvlib (A.4). Panels face the equator at a tilt equal to latitude."""

import hashlib
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.caveats import caution
from solarcompute.errors import InputError, some_of
from solarcompute.storage.location import Location
from solarcompute.tables.hourly import as_times, show_hour
from solarcompute.tables.reader import Inputs, data_files

_COLUMNS = ["ghi", "dni", "dhi", "temp_air", "wind_speed"]
_POWER_LOSS_PER_DEGREE = -0.0037  # PVWatts' standard module
_MISSING_IRRADIANCE = 2000  # these formats write 9999 or -9900 for a missing value


def hourly_output(states: TextArray, hours: IntArray, inputs: Inputs) -> FloatArray:
    """By state and hour, in arbitrary units. A folder has a file named for each state; one file serves them all."""
    source, label = inputs.sources["weather"], inputs.label("weather")
    if not isinstance(source, Location):
        raise InputError(f"{label}: weather must be a TMY3, EPW or NSRDB file, or a folder of them.")
    if find_spec("pvlib") is None:
        raise InputError(f'{label}: weather files need pvlib. In the checkout, run: pip install ".[weather]"')
    inputs.extra = "weather"
    files = data_files(source)
    if "" in files:
        name_of_state = dict.fromkeys(states.tolist(), "")
        if len(states) > 1:
            text = f"{label}: this one place's weather and clock serve all {len(states)} states."
            inputs.warn(caution("one_weather_file", text))
    else:
        by_stem = {PurePosixPath(name).stem.upper(): name for name in files}
        if missing := [state for state in states if state.upper() not in by_stem]:
            raise InputError(
                f"{label}: there is no file for {some_of(missing)}. Name each for its state, as in {missing[0]}.epw."
            )
        name_of_state = {state: by_stem[state.upper()] for state in states.tolist()}

    outputs, digests = {}, {}
    for name in dict.fromkeys(name_of_state.values()):
        with files[name].on_disk() as path:
            digests[name] = hashlib.sha256(path.read_bytes()).hexdigest()
            file_label = f"{label}/{name}".rstrip("/")
            outputs[name] = _on_hours(_simulate(path, file_label), file_label, hours)
    inputs.record("weather", len(outputs) * len(hours), digests)
    return np.array([outputs[name] for name in name_of_state.values()])


def _read(path: Path, label: str) -> tuple[pd.DataFrame, Any]:
    """Weather indexed by the middle of each record's period, in local standard time, and the place."""
    from pvlib import iotools

    with path.open(encoding="utf-8-sig", errors="replace") as file:
        start, half_hour = file.read(8).upper(), pd.Timedelta(minutes=30)
        file.seek(0)
        try:
            if start.startswith("LOCATION"):
                weather, place = iotools.read_epw(file)
                weather.index += half_hour
            elif start.startswith("SOURCE"):
                weather, place = iotools.read_nsrdb_psm4(file, map_variables=True)
            else:
                weather, place = iotools.read_tmy3(file, coerce_year=2017, map_variables=True)
                weather.index -= half_hour
            return weather[_COLUMNS].astype(float), (float(place["latitude"]), float(place["longitude"]))
        except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
            raise InputError(
                f"{label}: this is not a readable TMY3, EPW or NSRDB weather file ({error!s:.80})."
            ) from None


def _simulate(path: Path, label: str) -> pd.Series:
    from pvlib import irradiance, pvsystem, solarposition, temperature

    weather, (latitude, longitude) = _read(path, label)
    light = weather[["ghi", "dni", "dhi"]]
    bad = weather.isna().any(axis=1) | ((light < 0) | (light > _MISSING_IRRADIANCE)).any(axis=1)
    if bad.any():
        raise InputError(f"{label}, {weather.index[np.argmax(bad)]:%d %B %H:%M}: a weather value is missing.")
    sun = solarposition.get_solarposition(weather.index, latitude, longitude)
    on_panel = irradiance.get_total_irradiance(
        abs(latitude),
        180 if latitude >= 0 else 0,
        sun["apparent_zenith"],
        sun["azimuth"],
        weather["dni"],
        weather["ghi"],
        weather["dhi"],
        dni_extra=irradiance.get_extra_radiation(weather.index),
        model="haydavies",
    )["poa_global"]
    cell_celsius = temperature.faiman(on_panel, weather["temp_air"], weather["wind_speed"])
    return pvsystem.pvwatts_dc(on_panel, cell_celsius, 1.0, _POWER_LOSS_PER_DEGREE).clip(lower=0)


def _calendar_hour(times: pd.DatetimeIndex) -> np.ndarray:
    """The same number for the same hour of any year. 29 February takes the 28th's."""
    day = np.where((times.month == 2) & (times.day == 29), 28, times.day)
    return np.asarray((times.month * 100 + day) * 100 + times.hour)


def _on_hours(output: pd.Series, label: str, hours: IntArray) -> FloatArray:
    middles = (as_times(hours) + pd.Timedelta(minutes=30)).tz_convert(output.index.tz)
    values = output.groupby(_calendar_hour(output.index)).mean().reindex(_calendar_hour(middles)).to_numpy()
    if np.isnan(values).any():
        raise InputError(
            f"{label}: it has no weather for the date and hour of {show_hour(hours[np.argmax(np.isnan(values))])}."
        )
    return np.asarray(values)
