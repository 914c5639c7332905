"""A run or a what-if in brief: its answer in sentences, and its main table."""

import pandas as pd

from solarcompute.framework.settings import JobSettings
from solarcompute.report import Frames
from solarcompute.report.currency import in_currency
from solarcompute.service import kinds
from solarcompute.service.alternatives import full_answer
from solarcompute.service.changes import change_sentences, local_policies
from solarcompute.service.points import describe_point, points_of, swept_columns
from solarcompute.storage.manifest import Manifest


def point_answer(manifest: Manifest, settings: JobSettings, tables: Frames) -> list[str]:
    """What the user's own local policies change comes first, since the kind's sentences speak of totals."""
    if "whatif" in manifest:
        stated = manifest["whatif"]["asked"].get("policies", [])
        sentences = change_sentences(tables, tables["impacts"]["policy"].unique().tolist(), stated)
        sentences = sentences or ["No policy was given."]
    else:
        stated = settings.model_dump(include={"policies"}).get("policies", [])
        local = change_sentences(tables, local_policies(tables), stated)
        sentences = [*local, *full_answer(kinds.study(manifest["kind"]), settings, tables)]
    return [in_currency(sentence, settings.currency) for sentence in sentences]


def answer(manifest: Manifest, tables: Frames) -> list[str]:
    sentences = []
    for labels, settings, own in points_of(manifest, tables):
        first, *rest = point_answer(manifest, settings, own)
        sentences += [f"At {describe_point(labels)}: {first}" if labels else first, *rest]
    return sentences


def headline(manifest: Manifest, tables: Frames) -> pd.DataFrame:
    study = kinds.study(manifest["kind"])
    if "whatif" in manifest and study.whatif is not None:
        name, *columns = study.whatif.headline
    else:
        name, *columns = study.short_headline or study.headline
        if name not in tables or not set(columns) <= set(tables[name]):
            name, *columns = study.headline
    table = tables[name]
    return table.filter([*swept_columns(manifest["sweep"], table), *columns])
