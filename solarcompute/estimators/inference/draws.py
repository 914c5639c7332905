"""The replications or parameter draws behind an interval: those that succeeded, and a count of those that did not."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, IntArray, TextArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import few_draws_warnings, percentile_interval

FAILED, CAUSES = "_failed", "_causes"  # in the results of `attempted`
KEPT = "kept/"  # starts the names of what a draw keeps for later. A NaN there does not fail the draw
Adjustment = Callable[[FloatArray, FloatArray], FloatArray]  # from the draws and the estimates to other draws


@dataclass(frozen=True)
class Draws:
    stage: str
    numbers: IntArray  # of those that succeeded, in order
    values: Bundle  # one row for each of them
    failed: IntArray  # the numbers of the others
    causes: TextArray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def attempted(self) -> int:
        return len(self.numbers) + len(self.failed)

    @property
    def give_intervals(self) -> bool:
        return len(self) > 1

    def each(self) -> list[Bundle]:
        return [{name: values[row] for name, values in self.values.items()} for row in range(len(self))]

    def commonest_failure(self) -> str:
        return str(Counter(self.causes.tolist()).most_common(1)[0][0])

    def failure_rows(self) -> pd.DataFrame:
        """As the table `failed_replications` has them."""
        return pd.DataFrame({"replication": self.failed, "cause": pd.array(self.causes, "str"), "stage": self.stage})

    def failure_warnings(self, noun: str) -> list[Caveat]:
        if not len(self.failed):
            return []
        text = (
            f"{len(self.failed):,} of {self.attempted:,} {noun} failed and are left out of the intervals. "
            f"The commonest cause: {self.commonest_failure()}"
        )
        return [caution("failed_draws", text)]

    def scarcity_warnings(self) -> list[Caveat]:
        return few_draws_warnings(len(self)) if self.attempted else []

    def interval(
        self, name: str, estimates: FloatArray | None = None, adjust: Adjustment | None = None
    ) -> dict[str, FloatArray]:
        """The 95% `ci_low` and `ci_high` of each number under this name, in one flat row."""
        drawn = self[name]
        if adjust is not None and estimates is not None:
            drawn = adjust(drawn, np.asarray(estimates))
        found = percentile_interval(drawn.reshape(len(drawn), -1))
        return {end: found[end] for end in ("ci_low", "ci_high")}

    def attach(
        self, table: pd.DataFrame, column: str, name: str = "", adjust: Adjustment | None = None
    ) -> pd.DataFrame:
        """The table with `<column>_ci_low` and `<column>_ci_high`, from the draws under `name` or else `column`."""
        if not self.give_intervals:
            return table
        ends = self.interval(name or column, table[column].to_numpy(), adjust)
        return table.assign(**{f"{column}_{end}": values for end, values in ends.items()})


def attempted(compute: Callable[[int], Bundle], items: range) -> Bundle:
    """The items' results, stacked, with the numbers and causes of those that failed."""
    results, failures = [], {}
    for item in items:
        try:
            results.append(compute(item))
        except (NumericalError, np.linalg.LinAlgError, FloatingPointError) as error:
            failures[item] = str(error)
    bundle = {name: np.stack([result[name] for result in results]) for name in (results[0] if results else ())}
    if not _all_finite(bundle):
        numbers = np.array([item for item in items if item not in failures])
        good = np.array([_all_finite(result) for result in results])
        failures |= dict.fromkeys(numbers[~good].tolist(), "A result is not a finite number.")
        bundle = {name: values[good] for name, values in bundle.items()}
    bundle[FAILED] = np.array(list(failures), dtype=np.int64)
    bundle[CAUSES] = np.array(list(failures.values()), dtype=str)
    return bundle


def _all_finite(bundle: Bundle) -> bool:
    return all(np.isfinite(values).all() for name, values in bundle.items() if not name.startswith(KEPT))
