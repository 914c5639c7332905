"""Cumulative capacity, own and rivals', and the cost of installing that follows from it (equations 4 and 5).

Every watt is credited to six accounts. Each source of experience is a signed sum of an installer's six, so one ledger
serves every model of spillovers. With forgetting, all accounts follow E' = δ (E + q).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray

TOTAL, COUNTY, MAKER, INSTALLER, OWN, INSTALLER_MAKER = range(6)
_ACCOUNTS = ((), ("county",), ("maker",), ("installer",), ("installer", "county"), ("installer", "maker"))
_SOURCES = {
    "industry": {"spillover": (1, 0, 0, -1, 0, 0)},
    "county": {"spillover_in_county": (0, 1, 0, 0, -1, 0), "spillover_elsewhere": (1, -1, 0, -1, 1, 0)},
    "manufacturer": {
        "spillover_same_manufacturer": (0, 0, 1, 0, 0, -1),
        "spillover_other_manufacturers": (1, 0, -1, -1, 0, 1),
    },
}
_LEAST_EFFECTIVE_W = 1.0


def spillover_terms(model: str) -> list[str]:
    return list(_SOURCES[model])


def rivals(model: str, stocks_w: FloatArray) -> FloatArray:
    """By source and row, from the six accounts by row."""
    return np.asarray(np.array(list(_SOURCES[model].values()), dtype=float) @ stocks_w)


def number_accounts(owners: pd.DataFrame) -> IntArray:
    """Each row's six accounts, from its county, maker and installer. Those that firms share get the lowest numbers."""
    accounts = np.zeros((len(_ACCOUNTS), len(owners)), dtype=np.int64)
    for index, columns in enumerate(_ACCOUNTS[1:], start=1):
        accounts[index] = accounts[index - 1].max() + 1 + owners.groupby(list(columns)).ngroup().to_numpy()
    return accounts


@dataclass(frozen=True)
class ExperienceLedger:
    flows_w: FloatArray  # by account and quarter, from before the sample to its end
    earlier: int  # quarters before the sample

    def stocks_w(self, retention: float = 1.0, derivative: bool = False) -> FloatArray:
        """By account, at the start of each quarter of the sample; or their derivative in the retention."""
        quarters = np.arange(self.flows_w.shape[1])
        age = np.maximum(quarters[self.earlier :] - quarters[:, None], 0)
        return np.asarray(self.flows_w @ (retention**age * (age / retention if derivative else age > 0)))

    @property
    def initial_w(self) -> float:
        return float(self.flows_w[TOTAL, : self.earlier].sum())

    def remembered(self, retention: float) -> float:
        """The share of the earlier installations that still counts in the first quarter."""
        ages = self.earlier - np.arange(self.earlier)
        return float(self.flows_w[TOTAL, : self.earlier] @ retention**ages / self.initial_w)


@dataclass(frozen=True)
class Learning:
    """Installing costs base_cost × (effective experience / initial_w) ^ exponent + trend × quarters, for each watt."""

    model: str
    base_cost: float
    exponent: float
    spillovers: FloatArray
    initial_w: float
    retention: float = 1.0
    trend: float = 0.0
    serial_correlation: float = 0.0
    remembered: float = 1.0  # of initial_w, in the first quarter

    def effective_w(self, stocks_w: FloatArray) -> FloatArray:
        return np.maximum(stocks_w[OWN] + self.spillovers @ rivals(self.model, stocks_w), _LEAST_EFFECTIVE_W)

    def cost(self, effective_w: FloatArray) -> FloatArray:
        return np.asarray(self.base_cost * (effective_w / self.initial_w) ** self.exponent)

    def local_spillovers(self) -> tuple[float, float]:
        """To a rival in the county with the same manufacturer, and to one with another."""
        return float(self.spillovers[0]), float(self.spillovers[int(self.model == "manufacturer")])

    def fading(self, own_w: FloatArray, effective_w: FloatArray, growth: FloatArray | float) -> tuple[FloatArray, ...]:
        """Rivals' part of effective experience a quarter on, and the factor by which that flattens the cost curve."""
        borrowed_w = (effective_w - own_w) * growth
        return borrowed_w, np.minimum(((own_w + borrowed_w) / effective_w) ** (self.exponent - 1), 1.0)
