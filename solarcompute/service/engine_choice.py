"""The flags that say where a run or a what-if does its work."""

from solarcompute.errors import InputError


def check_engine_choice(address: str | None, cpus: int | None, serial: bool) -> None:
    if (address is not None) + (cpus is not None) + serial > 1:
        raise InputError("Choose one of --address, --cpus and --serial.")
    if cpus is not None and cpus < 1:
        raise InputError(f"--cpus must be at least 1, not {cpus}.")
