"""Public files to a local cache, through pooch. A file enters the cache only once its checksum is right."""

import logging
import os
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from urllib.parse import urlsplit

import pooch
import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.sources.sets.origins import PublicFile

MIRROR, CACHE = "SOLARCOMPUTE_DATA_MIRROR", "SOLARCOMPUTE_DATA_CACHE"
_PAUSES_S = (1.0, 4.0)  # before the second and third tries
_TIMEOUT_S = 30
_AT_ONCE = 4
_MAY_PASS = (408, 429)  # refusals worth another try, as a server's own errors are
_RESUME = "Run the same command again to resume"


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE) or pooch.os_cache("solarcompute")).expanduser().absolute()


def _base_url() -> str:
    if not (mirror := os.environ.get(MIRROR, "").strip()):
        return "https://"
    try:
        parts = urlsplit(mirror)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise InputError(f"{MIRROR} must be an address that starts with http:// or https://.")
    return mirror.rstrip("/") + "/"


def download(files: Sequence[PublicFile], progress: bool) -> dict[PublicFile, Path]:
    """Return each file's place in the cache, after fetching those that are absent or damaged."""
    base = _base_url()
    cache = cache_folder()
    places = {file: cache / file.source / file.name for file in files}
    try:
        wanted = [
            file for file, path in places.items() if not path.is_file() or pooch.file_hash(str(path)) != file.sha256
        ]
        for folder in {places[file].parent for file in wanted}:
            folder.mkdir(parents=True, exist_ok=True)
        if progress:
            megabytes = sum(file.size_bytes for file in wanted) / 1e6
            cached = f"Files in the cache at {cache}: {len(files) - len(wanted):,} of {len(files):,}."
            coming = f" Downloading {megabytes:.3g} MB." if wanted else ""
            print(cached + coming, file=sys.stderr)
        if wanted:
            _fetch_all({file: places[file] for file in wanted}, base, progress)
    except OSError as error:
        raise SolarcomputeError(
            f"{error.filename or cache}: cannot use the cache: {error.strerror or error}. "
            f"Set {CACHE} to a folder that can be written and has room."
        ) from None
    return places


def _fetch_all(places: dict[PublicFile, Path], base: str, progress: bool) -> None:
    console = Console(stderr=True)
    logger = pooch.get_logger()
    pool = ThreadPoolExecutor(_AT_ONCE)
    columns = BarColumn(), DownloadColumn(), TimeRemainingColumn()
    level = logger.level
    step = max(len(places) // 10, 1)
    logger.setLevel(logging.WARNING)  # pooch would print a line for every file
    try:
        with Progress(*columns, console=console, disable=not (progress and console.is_terminal)) as bar:
            task = bar.add_task("", total=sum(file.size_bytes for file in places))
            pending = {pool.submit(_fetch, file, path, base): file for file, path in places.items()}
            for count, done in enumerate(as_completed(pending), 1):
                done.result()
                bar.advance(task, pending[done].size_bytes)
                if progress and not console.is_terminal and (count % step == 0 or count == len(places)):
                    print(f"Files downloaded: {count:,} of {len(places):,}.", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
        logger.setLevel(level)


def _fetch(file: PublicFile, path: Path, base: str) -> None:
    url = base + file.address
    downloader = pooch.HTTPDownloader(chunk_size=1 << 16, timeout=_TIMEOUT_S)
    for pause_s in (*_PAUSES_S, None):
        try:
            pooch.retrieve(url, f"sha256:{file.sha256}", path.name, path.parent, downloader=downloader)
            return
        except (requests.RequestException, ValueError) as error:  # pooch's ValueError is a wrong checksum
            status = _status(error)
            if pause_s is None or (400 <= status < 500 and status not in _MAY_PASS):
                raise SolarcomputeError(_explained(error, url, path)) from None
            time.sleep(pause_s)


def _status(error: Exception) -> int:
    return error.response.status_code if isinstance(error, requests.HTTPError) and error.response is not None else 0


def _explained(error: Exception, url: str, path: Path) -> str:
    parts = urlsplit(url)
    shown = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()  # without a mirror's password
    elsewhere = f"set {MIRROR} to a mirror that has the file, or save a true copy as {path}."
    if status := _status(error):
        cause = "there is no such file" if status in (404, 410) else "the server refused"
        remedy = "Try again later, " if status >= 500 or status in _MAY_PASS else "To go on, "
        return f"{shown}: {cause} (HTTP {status}). {remedy}{elsewhere}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return f"{shown}: the download broke off each time. {_RESUME}, {elsewhere}"
    if isinstance(error, requests.exceptions.SSLError):
        return (
            f"{shown}: no secure connection could be made. Behind a firewall with its own certificate, name that in "
            f"REQUESTS_CA_BUNDLE. Otherwise, {elsewhere}"
        )
    if isinstance(error, requests.RequestException):
        return f"{shown}: the server cannot be reached ({type(error).__name__}). {_RESUME} when it can, {elsewhere}"
    return (
        f"{shown}: the checksum is wrong, so the file was not kept. A firewall or mirror may have changed it. "
        f"To go on, {elsewhere}"
    )
