"""Writing a synthetic example: its job file, its inputs and the truth behind them."""

import os
from pathlib import Path

from solarcompute.errors import InputError, suggest
from solarcompute.service import kinds

SIZES = ("small", "paper")


def example(kind: str, folder: str | os.PathLike[str], *, size: str = "small", seed: int = 1) -> Path:
    """Write a synthetic job that is ready to run: job.yaml, its inputs and truth.json.

    truth.json holds the parameter values that generated the inputs, to compare with the run's estimates.

    Parameters
    ----------
    kind
        ``dispatch``, ``subsidy``, ``hurdle``, ``kink``, ``installers`` or ``innovation``.
    folder
        A new or empty folder on the local disk.
    size
        ``small`` for a quick trial, or ``paper`` for inputs on the scale of the published study.
    seed
        Zero or more. The same seed gives the same inputs.

    Returns
    -------
    pathlib.Path
        The job file, to pass to `run` or `check`.

    Raises
    ------
    InputError
        If the kind or size is unknown, or the folder is not empty or cannot be written.

    Examples
    --------
    >>> import solarcompute
    >>> job = solarcompute.example("hurdle", "trial", seed=2)
    >>> sorted(file.name for file in job.parent.iterdir())
    ['installations.csv', 'job.yaml', 'panel.csv', 'truth.json']
    """
    study, target = kinds.study(kind), Path(folder).expanduser()
    if size not in SIZES:
        raise InputError(f"unknown size '{size}'. {suggest(size, SIZES)}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}.")
    if "://" in os.fspath(folder):
        raise InputError("An example is written to a local folder.")
    try:
        target.mkdir(parents=True, exist_ok=True)
        if any(not file.name.startswith(".") for file in target.iterdir()):
            raise InputError(f"{target}: the folder is not empty. Choose a new one, so that nothing is replaced.")
        study.write_example(target, size, seed)
    except OSError as error:
        raise InputError(f"{target}: cannot write the example: {error.strerror}.") from None
    return target / "job.yaml"
