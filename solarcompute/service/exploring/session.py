"""From the state of the page's controls to what it shows and what it downloads. It knows nothing of HTTP."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache
from typing import Any

import numpy as np
import yaml
from pydantic import Field

from solarcompute.caveats import worst_first
from solarcompute.errors import InputError, NumericalError
from solarcompute.framework.exploring import EVERYWHERE, Choice, Control, ControlError, Explorer, Values, View
from solarcompute.report.currency import in_currency
from solarcompute.report.page import render_sections
from solarcompute.sections import Section
from solarcompute.service import kinds
from solarcompute.service.answers import WhatIfResult
from solarcompute.service.points import describe_point, points_of
from solarcompute.service.queries import Models, Where, inherited_warnings
from solarcompute.service.results import Run
from solarcompute.storage.manifest import currency_of, recorded_warnings, version_warnings
from solarcompute.tables.export import SYNTHETIC_NOTICE, export

POLICY_FILE = "policy.yaml"
_POINT = "point"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)


class Question(Section):
    """Values come as they were typed, so that every fault in one is found in the same place."""

    place: str = EVERYWHERE
    chosen: dict[str, str] = Field(default_factory=dict)
    values: dict[str, dict[str, str]] = Field(default_factory=dict)


class Session:
    """Use it inside `with session.models`, and from one thread at a time."""

    def __init__(self, run: Run, address: str | None) -> None:
        query = kinds.study(run.kind).whatif
        if query is None or query.explorer is None:
            raise InputError(f"{run.uri}: only subsidy and pathway runs can be explored, and this is a {run.kind} run.")
        # Beside the run and not in it. Only a query through a dashboard's URL writes there.
        root = run.folder.root
        self.models = Models(root, run.manifest, Where(address), root / f"../{root.name}.queries")
        self._run, self._points = run, list(points_of(run.manifest, run.tables))
        build = query.explorer
        self._explorer = cache(lambda point: build(*self._points[point][1:]))
        self._latest: tuple[str, WhatIfResult] | None = None

    def description(self) -> dict[str, Any]:
        run = self._run
        warnings = worst_first([*version_warnings(run.manifest), *recorded_warnings(run.manifest)])
        return {
            "title": run.manifest["settings"].get("title") or f"Results of the {run.kind} study",
            "synthetic": SYNTHETIC_NOTICE if run.synthetic else "",
            "warnings": warnings,
            "warning_labels": [each.label for each in warnings],
        }

    def answer(self, question: Question) -> dict[str, Any]:
        """The form is always described. With a bad value there are `faults` in place of a view."""
        point, explorer, choices, chosen = self._setting(question)
        currency = currency_of(self._run.manifest)
        form = {
            "introduction": explorer.introduction,
            "place": question.place,
            "places": explorer.places,
            "choices": [_listed(choice, currency) for choice in choices],
            "controls": [_described(control, currency) for control in explorer.controls(question.place)],
        }
        values, faults = _numbers(explorer, question)
        if not faults:
            try:
                result = self._result(point, explorer.policy(values))
            except (InputError, NumericalError) as error:
                faults = [_located(error, explorer, values)]
        if faults:
            return form | {"faults": [{"place": f.place, "control": f.control, "message": str(f)} for f in faults]}
        with np.errstate(all="ignore"):  # a ratio with no meaning is shown as a dash
            view: View = explorer.view(result, question.place, chosen)
            html = render_sections([replace(each, currency=currency) for each in view.sections], self._run.synthetic)
        files = [*(f"{name}.csv" for name in view.downloads), POLICY_FILE]
        return form | {"faults": [], "html": html, "warnings": self._pressing(result), "files": files}

    def download(self, question: Question, file: str) -> str:
        point, explorer, _, chosen = self._setting(question)
        values, faults = _numbers(explorer, question)
        for fault in faults:
            raise fault
        policy = explorer.policy(values)
        if file == POLICY_FILE:
            labels = self._points[point][0]
            notes = [f"For the same numbers: solarcompute whatif RUN {POLICY_FILE} --output answer"]
            if labels:
                notes.append(f"They are in the rows with {json.dumps(describe_point(labels))}.")
            if self._run.synthetic:
                notes.append(SYNTHETIC_NOTICE)
            return "".join(f"# {note}\n" for note in notes) + yaml.safe_dump(policy, sort_keys=False)
        with np.errstate(all="ignore"):
            tables = explorer.view(self._result(point, policy), question.place, chosen).downloads
        if not file.endswith(".csv") or file.removesuffix(".csv") not in tables:
            raise InputError("There is no such file.")
        return export(tables[file.removesuffix(".csv")](), "csv", self._run.synthetic)

    def _pressing(self, result: WhatIfResult) -> list[str]:
        """What stands above the view: the policy's own warnings, and whatever is invalid."""
        of_the_run = inherited_warnings(self._run.manifest)
        warnings = recorded_warnings(result.manifest)
        return [each.announced for each in warnings if each.severity == "invalid" or each not in of_the_run]

    def _setting(self, question: Question) -> tuple[int, Explorer, list[Choice], dict[str, str]]:
        """The point of any sweep, its explorer, the lists to choose from, and what is chosen in each."""
        points = {str(index): describe_point(labels) for index, (labels, *_) in enumerate(self._points)}
        if (point := question.chosen.get(_POINT, "0")) not in points:
            raise InputError("The run has no such point.")
        explorer = self._explorer(int(point))
        choices = list(explorer.choices)
        if len(points) > 1:
            choices.insert(0, Choice(_POINT, "Case", points))
        # Points may have different options, so one that this point lacks falls back to the first.
        chosen = {
            each.name: key if (key := question.chosen.get(each.name, "")) in each.options else next(iter(each.options))
            for each in choices
        }
        if not {question.place, *question.values} <= {EVERYWHERE, *explorer.places}:
            raise InputError("The run has no such place.")
        return int(point), explorer, choices, chosen

    def _result(self, point: int, policy: dict[str, Any]) -> WhatIfResult:
        """Picking a state, changing the map and downloading all ask for the last answer again."""
        key = json.dumps([point, policy])
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self.models.ask(policy, self._points[point][0])
        return self._latest[1]


def _described(control: Control, currency: str) -> dict[str, Any]:
    texts = {name: in_currency(getattr(control, name), currency) for name in ("label", "unit", "hint")}
    return asdict(control) | texts | {"usual": None if math.isnan(control.usual) else float(f"{control.usual:.4g}")}


def _listed(choice: Choice, currency: str) -> dict[str, Any]:
    options = [(key, in_currency(label, currency)) for key, label in choice.options.items()]
    return {"name": choice.name, "label": choice.label, "options": options}


def _numbers(explorer: Explorer, question: Question) -> tuple[Values, Sequence[ControlError]]:
    values, faults = dict[str, dict[str, float]](), []
    for place, typed in question.values.items():
        limits = {control.name: control.limits for control in explorer.controls(place)}
        for name, text in typed.items():
            if name not in limits:
                faults.append(ControlError(place, name, "This run has no such control."))
            elif not _NUMBER.fullmatch(text.strip()):
                faults.append(ControlError(place, name, "Write a plain number, such as 12 or 0.5."))
            elif not limits[name][0] <= float(text) <= limits[name][1]:
                faults.append(ControlError(place, name, "It must be from {:,.10g} to {:,.10g}.".format(*limits[name])))
            else:
                values.setdefault(place, {})[name] = float(text)
    return values, faults


def _located(error: Exception, explorer: Explorer, values: Values) -> ControlError:
    """The model's own refusal, given to the moved control that it names first, and in the page's words."""
    if isinstance(error, ControlError):
        return error
    text = str(error)
    named = [
        (text.index(name), f" {place} " not in text, place, name)
        for place, own in values.items()
        for name in own
        if name in text
    ]
    *_, place, name = min(named, default=(EVERYWHERE, ""))
    text = re.sub(r"^the policy( '[^']*')?(, \S+)?: ", "", text)
    for control in explorer.controls(EVERYWHERE):
        text = text.replace(control.name, f"“{control.label}”")
    return ControlError(place, name, text[:1].upper() + text[1:])
