"""The failures that solarcompute explains to its user. Anything else is a bug and keeps its traceback."""

import difflib
from collections.abc import Iterable


class SolarcomputeError(Exception):
    """A failure whose message is all that the user needs. Catch it to handle every error that solarcompute explains.

    Attributes
    ----------
    exit_code
        The command line's exit status: 2 for an `InputError`, and otherwise 1.
    """

    exit_code = 1


class InputError(SolarcomputeError, ValueError):
    """A bad job, table or argument. The message names the file, the place and the cause."""

    exit_code = 2


class NumericalError(SolarcomputeError, ArithmeticError):
    """An estimate or an optimum could not be found. In a bootstrap, this fails one replication."""


class StorageError(SolarcomputeError):
    """Storage kept failing, or what it holds is damaged."""


class RunBusyError(SolarcomputeError):
    """Another live run holds the output."""


class ClusterError(SolarcomputeError):
    """The Ray cluster cannot be reached or cannot run the job."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or lists them when none is near."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {some_of(choices, limit=25)}."


def some_of(values: Iterable[object], limit: int = 5) -> str:
    """The first few values and a count of the rest."""
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest
