"""Installers that sell whole systems: the quarters in which they were active, and their prices without the scatter.

An installer is active in a county from its first sale to its last, so a quarter without a sale is a count of zero.
A row's price averages n systems, so it errs with a variance s² / n. It is shrunk towards a regression accordingly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from solarcompute.arrays import BoolArray, FloatArray, IntArray, group_sums
from solarcompute.studies.installers.model.panel import HARDWARE, PRICE, REBATE, InstallerPanel

_SWEEPS = 12
_UNSURE_QUARTERS, _LONG_SAMPLE = 3, 10


def is_whole(panel: InstallerPanel) -> bool:
    return bool((panel.installations % 1 == 0).all())


def group_means(group: IntArray, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """By row."""
    sums = np.bincount(group, values if weights is None else values * weights)
    return np.asarray((sums / np.maximum(np.bincount(group, weights), 1e-300))[group])


def without_effects(values: FloatArray, groups: list[IntArray], weights: FloatArray | None = None) -> FloatArray:
    for group in groups * (_SWEEPS if len(groups) > 1 else 1):
        values = values - group_means(group, values, weights)
    return values


@dataclass(frozen=True)
class Spells:
    panel: InstallerPanel  # with a row of zero sales for each pause, in markets that have some sale
    sold: BoolArray  # the observed rows, which keep their order
    earlier: IntArray  # the row of the installer's latest earlier sale in the county, or -1
    sells_later: BoolArray
    unsure_quarters: int  # at the sample's end, where a pause looks like an exit
    named: tuple[str, ...]

    @classmethod
    def of(cls, panel: InstallerPanel, named: tuple[str, ...]) -> "Spells":
        quarters = np.arange(panel.shape[1])
        keys, firm = np.unique(panel.county * len(panel.installer_names) + panel.installer, return_inverse=True)
        rows = np.full((len(keys), len(quarters)), -1)
        rows[firm, panel.quarter] = np.arange(len(panel))
        latest, first = np.maximum.accumulate(rows, axis=1), rows[np.arange(len(keys)), (rows >= 0).argmax(axis=1)]
        start = np.where(panel.enters[first], panel.quarter[first], 0)
        end = np.where(panel.exits[latest[:, -1]] == 0, quarters[-1], panel.quarter[latest[:, -1]])
        has_sales = panel.totals(panel.installations)[panel.county[first]] > 0
        who, when = np.nonzero((quarters >= start[:, None]) & (quarters <= end[:, None]) & has_sales)
        order = np.lexsort((who, when, panel.county[first][who]))
        who, when = who[order], when[order]
        sold, source = rows[who, when] >= 0, np.where(latest[who, when] >= 0, latest[who, when], first[who])
        county = panel.county[source]

        def carried(values: FloatArray) -> FloatArray:
            """A pause takes its market's value, or else the last one seen, moved as the quarters' means have."""
            if np.allclose(values, group_means(panel.market, values)):
                return np.where(sold, values[source], panel.means(values)[county, when])
            means = group_sums(panel.quarter, values) / np.maximum(np.bincount(panel.quarter), 1)
            return np.asarray(values[source] + (means[when] - means[panel.quarter[source]]))

        def local(values: FloatArray) -> FloatArray:
            return np.where(sold, values[source], panel.means(values, panel.installations)[county, when])

        unsure = _UNSURE_QUARTERS * int(len(quarters) >= _LONG_SAMPLE and np.isnan(panel.exits).any())
        columns = {name: carried(panel.columns[name]) for name in (HARDWARE, *named) if name in panel.columns}
        filled = replace(
            panel,
            county=county,
            quarter=when,
            installer=panel.installer[source],
            installations=panel.installations[source] * sold,
            watts=panel.watts[source] * sold,
            net_price_usd_per_w=local(panel.net_price_usd_per_w),
            paid_share=local(panel.paid_share),
            enters=panel.enters[source] & sold,
            exits=np.where(when < len(quarters) - unsure, np.where(sold, panel.exits[source], 0), np.nan),
            accounts=panel.accounts[source],
            columns={name: local(values) for name, values in panel.columns.items() if name not in columns} | columns,
        )
        before = np.where(when > 0, latest[who, when - 1], -1)
        earlier = np.where(before >= 0, np.flatnonzero(sold)[before], -1)
        return cls(filled, sold, earlier, when < end[who], unsure, named)

    @cached_property
    def sellers(self) -> FloatArray:
        """The number of active installers, by market."""
        return np.diff(self.panel.edges).astype(float)

    @cached_property
    def totals(self) -> FloatArray:
        """Systems sold, by market."""
        return group_sums(self.panel.market, self.panel.installations)

    @cached_property
    def within(self) -> FloatArray:
        return np.asarray(self.panel.installations / self.totals[self.panel.market])

    def mean(self, values: FloatArray) -> FloatArray:
        """By market, over the systems sold."""
        return group_sums(self.panel.market, self.within * values)

    @cached_property
    def scatter(self) -> tuple[FloatArray, float]:
        """The part of each row's price that is chance, and the standard deviation of one system's price."""
        panel, counts, crowd = self.panel, self.panel.installations, 1 / self.sellers[self.panel.market]
        known = [self.within, crowd, np.log(crowd), panel.columns[REBATE]]
        for name in dict.fromkeys((HARDWARE, *self.named)):
            if name in panel.columns and name != PRICE and np.isfinite(values := panel.columns[name]).all():
                mean = group_means(panel.market, values)
                known += [values, mean, (values - mean) * crowd]
        groups = [panel.county, panel.quarter]
        price, *x = (without_effects(values, groups, counts) for values in (panel.columns[PRICE], *known))
        design, root = np.array(x).T, np.sqrt(counts)
        design = design / np.maximum(np.abs(known).max(axis=1), 1e-300)
        left = price - design @ np.linalg.lstsq(design * root[:, None], price * root, rcond=1e-7)[0]
        sold = counts[self.sold]
        parts = np.linalg.lstsq(np.column_stack([sold, np.ones(len(sold))]), sold * left[self.sold] ** 2)[0]
        signal, noise = np.maximum(parts, 1e-12)
        return left * noise / (noise + signal * counts), float(np.sqrt(noise))

    @cached_property
    def net_prices(self) -> FloatArray:
        """Without the scatter."""
        return np.asarray(self.panel.net_price_usd_per_w - self.panel.paid_share * self.scatter[0])

    @property
    def lone_share(self) -> float:
        """Of the rows with sales, those whose installer has no other in the county."""
        return float(pd.Series((self.earlier < 0) & ~self.sells_later)[self.sold].mean())
