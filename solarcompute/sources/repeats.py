"""Systems that more than one file lists. Only hashes are kept, so that a national register fits in memory."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from solarcompute.sources.intake import Intake

NUMBER = "register_number"
_DESCRIPTION = ["date", "capacity_kw", "price_usd", "zip", "county", "installer"]
Hashes = NDArray[np.uint64]


class _Seen:
    def __init__(self) -> None:
        self.earlier, self.current = np.empty(0, np.uint64), list[Hashes]()

    def end_file(self) -> int:
        """How many of the file's entries repeat another of its own."""
        own = np.concatenate([self.earlier[:0], *self.current])
        distinct = np.unique(own)
        self.earlier, self.current = np.sort(np.concatenate([self.earlier, distinct]), kind="stable"), []
        return len(own) - len(distinct)

    def has(self, hashes: Hashes) -> NDArray[np.bool_]:
        return np.searchsorted(self.earlier, hashes, "right") > np.searchsorted(self.earlier, hashes)


def _hashes(rows: pd.DataFrame) -> Hashes:
    return np.asarray(pd.util.hash_pandas_object(rows, index=False))


class Repeats:
    """A register's number proves a repeat. Equal cells only suggest one, since neighbours buy the same kit."""

    def __init__(self, intake: Intake, key: Sequence[str] = ()) -> None:
        self._intake, self._key = intake, [NUMBER, *key]
        self._numbers, self._numbered, self._unnumbered = _Seen(), _Seen(), _Seen()

    def end_file(self) -> None:
        self._numbered.end_file()
        self._unnumbered.end_file()
        self._intake.tally(
            "rows have the register number of another row in the same file, and are kept as systems of their own",
            self._numbers.end_file(),
        )

    def without(self, rows: pd.DataFrame) -> pd.DataFrame:
        intake, numbered = self._intake, rows[NUMBER].notna().to_numpy()
        numbers, cells = _hashes(rows[self._key]), _hashes(rows[_DESCRIPTION])
        proven = numbered & self._numbers.has(numbers)
        alike = ~proven & (self._unnumbered.has(cells) | (~numbered & self._numbered.has(cells)))
        self._numbers.current.append(numbers[numbered & ~proven])
        self._numbered.current.append(cells[numbered])
        self._unnumbered.current.append(cells[~numbered])
        intake.count("a system whose register number is in an earlier file", proven.sum())
        if intake.options.drop_repeats:
            intake.count("the same date, size, price, place and installer as in an earlier file", alike.sum())
            return rows[~(proven | alike)]
        intake.tally(
            "rows have the same date, size, price, place and installer as a row of an earlier file, and no register "
            "number to tell them apart. They are kept, so if the files overlap they count twice: pass --drop-repeats",
            alike.sum(),
        )
        return rows[~proven]
