"""A user's own rebate and fee policies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solarcompute.errors import InputError
from solarcompute.studies.hurdle.policy import PolicyModel
from solarcompute.studies.hurdle.settings import Policy
from solarcompute.studies.job_file import Document
from solarcompute.studies.policy_files import policy_document, policy_table
from solarcompute.studies.registry import Tables
from solarcompute.tables.reader import Source
from solarcompute.tables.schema import Column, Schema

_LEVERS = tuple(name for name in Policy.model_fields if name != "name")
_TABLE = Schema(
    "policy", (Column("name", "text"), *(Column(name, optional=True, blanks=True) for name in _LEVERS)), key=("name",)
)


def read_policies(source: Source | Mapping[str, Any]) -> list[Policy]:
    """One policy as settings, or a table with one in each row."""
    if (document := policy_document(source)) is not None:
        return [document.validate(Policy)]
    table = policy_table(source, _TABLE, _LEVERS)
    rows = [{name: table.numbers(name)[row] for name in _LEVERS} for row in range(len(table))]
    return [
        Document.of(
            table.place(row), {"name": table.cell("name", row), **{k: v for k, v in levers.items() if not np.isnan(v)}}
        ).validate(Policy)
        for row, levers in enumerate(rows)
    ]


def evaluate(model: PolicyModel, policies: list[Policy]) -> Tables:
    for policy in policies:
        if (fault := model.baseline.fault(policy)) is not None:
            raise InputError(f"the policy '{policy.name}': {fault}")
    return {"policies": model.table(policies)}
