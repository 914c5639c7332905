"""Panel data as arrays sorted by group, and designs from which the fixed effects are taken out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from solarcompute.arrays import BoolArray, FloatArray, IntArray, run_edges
from solarcompute.errors import InputError, NumericalError, suggest
from solarcompute.estimators.columns import MOST_DESIGN_CELLS, Rows, check_columns, flat, names_of
from solarcompute.estimators.panels.effects import beyond_singletons
from solarcompute.frames import Frame, as_pandas
from solarcompute.numerics.elementary import factor_row

CONSTANT = "const"


class Roles(TypedDict, total=False):
    """Columns by their part in a model. `group` and `period` get fixed effects. `cluster` defaults to `group`."""

    endogenous: str | Sequence[str] | None
    instruments: Sequence[str]
    group: str | None
    period: str | None
    cluster: str | None
    offset: str | None


class AbsorbedError(InputError, NumericalError):
    """A column has no variation left, or predicts perfectly. In a bootstrap, this fails only its replication."""


@dataclass(frozen=True)
class Panel:
    """Groups, periods and clusters are numbered from zero. With no clusters given, each row is its own."""

    outcome: FloatArray
    columns: FloatArray  # the regressors, then the excluded instruments
    offset: FloatArray
    group: IntArray | None
    period: IntArray | None
    cluster: IntArray
    regressors: tuple[str, ...]
    endogenous: tuple[str, ...]
    instruments: tuple[str, ...]
    clustered: bool

    @classmethod
    def of(
        cls,
        data: Frame,
        outcome: str,
        regressors: Sequence[str],
        roles: Roles,
        counts: bool = False,
        place: Callable[[int], str] | None = None,
    ) -> "Panel":
        """`place` names a row in a message."""
        frame = as_pandas(data)
        regressors = names_of(regressors)
        endogenous, instruments = (names_of(roles.get(role), role) for role in ("endogenous", "instruments"))
        regressors = (*(name for name in endogenous if name not in regressors), *regressors)
        _check_roles(frame, outcome, regressors, instruments, roles)
        rows = Rows(frame, place or (lambda position: f"row {frame.index[position]}"))
        y = rows.numbers(outcome)
        if counts:
            rows.refuse(
                (y < 0) | (y != np.round(y)), lambda at: f"{outcome} ({y[at]:.12g}) is not a count: 0, 1, 2, ..."
            )
        terms = rows.terms((*regressors, *instruments))
        regressors, endogenous, instruments = (
            tuple(term for name in names for term in terms[name]) for names in (regressors, endogenous, instruments)
        )
        if len(instruments) < len(endogenous) or (instruments and not endogenous):
            raise InputError("name the endogenous regressors, and at least as many excluded instruments.")
        columns = np.array(list(flat(terms).values())).T
        offset = np.zeros(len(y)) if (name := roles.get("offset")) is None else rows.numbers(name)
        group, period = rows.codes(roles.get("group")), rows.codes(roles.get("period"))
        cluster = rows.codes(roles.get("cluster")) if roles.get("cluster") else group
        if group is not None and cluster is not None:
            _check_groups(rows, group, period, cluster, roles, counts)
        own = np.arange(len(y)) if cluster is None else cluster
        panel = cls(y, columns, offset, group, period, own, regressors, endogenous, instruments, cluster is not None)
        return panel if group is None else panel[np.lexsort((group,) if period is None else (period, group))]

    def __len__(self) -> int:
        return len(self.outcome)

    def __getitem__(self, rows: IntArray | BoolArray) -> "Panel":
        group, period = (None if codes is None else codes[rows] for codes in (self.group, self.period))
        taken: dict[str, Any] = {
            name: getattr(self, name)[rows] for name in ("outcome", "columns", "offset", "cluster")
        }
        return replace(self, group=group, period=period, **taken)

    def values(self, names: Sequence[str]) -> FloatArray:
        terms = (*self.regressors, *self.instruments)
        for name in names:
            if name not in terms:
                raise InputError(f"'{name}' must be a column of numbers, not of categories.")
        return self.columns[:, [terms.index(name) for name in names]]

    @cached_property
    def informative(self) -> BoolArray:
        """The rows that are not singletons."""
        return beyond_singletons(len(self), self.group, self.period)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """Every instrument, the included ones first."""
        return (*(name for name in self.regressors if name not in self.endogenous), *self.instruments)

    @cached_property
    def edges(self) -> IntArray:
        """Group i has rows edges[i] to edges[i + 1]."""
        group = np.zeros(len(self), dtype=np.int64) if self.group is None else self.group
        return run_edges(group)

    def within(self, values: FloatArray) -> FloatArray:
        if self.group is None:
            return values
        sizes = np.diff(self.edges)
        means = (np.add.reduceat(values, self.edges[:-1]).T / sizes).T
        return np.asarray(values - np.repeat(means, sizes, axis=0))

    def cluster_sums(self, values: FloatArray, clusters: int) -> FloatArray:
        return np.column_stack([np.bincount(self.cluster, column, clusters) for column in values.T])

    def resampled(self, drawn_clusters: IntArray) -> "Panel":
        """A cluster that is drawn twice becomes two clusters, with groups of their own."""
        order = np.argsort(self.cluster, kind="stable")
        sizes = np.bincount(self.cluster, minlength=drawn_clusters.max() + 1)
        counts = sizes[drawn_clusters]
        copy = np.repeat(np.arange(len(counts)), counts)
        rows = order[
            (sizes.cumsum() - sizes)[drawn_clusters][copy] + np.arange(len(copy)) - (counts.cumsum() - counts)[copy]
        ]
        drawn = replace(self[rows], cluster=copy)
        if drawn.group is None:
            return drawn
        changes = (np.diff(drawn.group, prepend=-1) != 0) | (np.diff(copy, prepend=-1) != 0)
        return replace(drawn, group=changes.cumsum() - 1)

    def design(self, values: FloatArray, names: Sequence[str], model: str) -> "Design":
        """Period dummies, or with no groups also a constant, come first. Those that add nothing are dropped."""
        periods = np.unique(self.period)[1:] if self.period is not None else np.zeros(0, dtype=np.int64)
        if len(self) * len(periods) > MOST_DESIGN_CELLS:
            raise InputError(f"{len(periods) + 1:,} periods by {len(self):,} rows are too many. Use longer periods.")
        leading = int(self.group is None)
        raw = np.zeros((len(self), leading + len(periods) + len(names)))
        raw[:, :leading] = 1.0
        raw[:, leading + len(periods) :] = values
        if self.period is not None:
            raw[:, leading : leading + len(periods)] = self.period[:, None] == periods
        # Centring keeps a column with a large mean from looking like a copy of the constant.
        means = raw[:, 1:].mean(axis=0) if leading else np.zeros(raw.shape[1])
        x = np.column_stack([raw[:, 0], raw[:, 1:] - means]) if leading else self.within(raw)
        gram = x.T @ x
        kept, root = independent_columns(gram, 1e-11 * np.diag(gram) + 1e-24 * np.einsum("ij,ij->j", raw, raw))
        for name, is_kept in zip(names, kept[leading + len(periods) :], strict=True):
            if not is_kept:
                raise AbsorbedError(
                    f"{model}: '{name}' has no variation left in the rows that this model uses. The fixed effects "
                    "absorb it, or it repeats other columns. Drop it."
                )
        to_columns = np.zeros((len(kept), len(root)))
        to_columns[kept] = solve_triangular(root.T, np.eye(len(root))) * np.sqrt(len(self))
        constant = [to_columns[0] - means @ to_columns[1:]] if leading else []
        to_terms = np.array([*constant, *to_columns[leading + len(periods) :]])
        terms = (CONSTANT, *names) if leading else tuple(names)
        return Design(x @ to_columns, to_terms, terms)


@dataclass(frozen=True)
class Design:
    """x has orthogonal columns of mean square one. Its last columns are what each named column adds to those before."""

    x: FloatArray
    to_terms: FloatArray  # from x's coefficients to those of `terms`
    terms: tuple[str, ...]


def independent_columns(gram: FloatArray, negligible: FloatArray) -> tuple[BoolArray, FloatArray]:
    """Which columns the earlier ones do not explain, and Cholesky's factor for those."""
    root = np.ascontiguousarray(np.tril(gram), dtype=float)
    kept = np.zeros(len(gram), dtype=bool)
    for row in range(len(gram)):
        factor_row(root, row)
        kept[row] = root[row, row] ** 2 > negligible[row]
        if not kept[row]:
            root[row, row] = np.inf  # later rows divide by it, and so take nothing from this column
    return kept, root[np.ix_(kept, kept)]


def _check_roles(
    data: pd.DataFrame, outcome: str, regressors: tuple[str, ...], instruments: tuple[str, ...], roles: Roles
) -> None:
    for role in roles:
        if role not in Roles.__annotations__:
            raise InputError(f"unknown argument '{role}'. {suggest(role, Roles.__annotations__)}")
    single = {role: roles.get(role) for role in ("group", "period", "cluster", "offset")}
    check_columns(data, {"outcome": outcome, **single}, (*regressors, *instruments))
    numeric = (outcome, *regressors, *instruments)
    for name in numeric:
        if numeric.count(name) > 1:
            raise InputError(f"'{name}' has two roles. List only excluded instruments under `instruments`.")
    if not len(data) or not regressors:
        raise InputError("give at least one row and one regressor.")


def _check_groups(
    rows: Rows, group: IntArray, period: IntArray | None, cluster: IntArray, roles: Roles, unique: bool
) -> None:
    def cell(role: str, at: int) -> str:
        name = dict(roles)[role]
        return f"{name} '{rows.data[name].iloc[at]}'"

    if period is not None and unique:
        repeated = pd.Index(group * (period.max() + 1) + period).duplicated()
        rows.refuse(repeated, lambda at: f"{cell('group', at)}, {cell('period', at)} is a duplicate of an earlier row.")
    first = np.zeros(group.max() + 1, dtype=np.int64)
    first[group[::-1]] = cluster[::-1]
    rows.refuse(
        first[group] != cluster,
        lambda at: f"{cell('group', at)} is in {cell('cluster', at)} and in another. A cluster must hold whole groups.",
    )
