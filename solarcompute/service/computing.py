"""A job's stages, run for each point of its sweep and for each alternative."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

from solarcompute.caveats import caution
from solarcompute.errors import NumericalError
from solarcompute.framework.common_tables import warnings_table
from solarcompute.framework.settings import SettingError
from solarcompute.framework.study import Tables
from solarcompute.runtime.engine import Engine
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.stages import Record, Stages
from solarcompute.service.alternatives import Variant, comparison_tables, comparison_warnings
from solarcompute.service.job import MAIN, Job, Point, ReadyAlternative
from solarcompute.service.points import describe_point, merged_warnings, priced_warnings, stack_points
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import Manifest, ModelEntry, record_warnings
from solarcompute.tables.reader import Inputs


@dataclass(frozen=True)
class Computation:
    job: Job
    engine: Engine
    root: Location
    progress: Progress
    record: Record

    def tables(
        self, inputs: Inputs, prepared: list[Any], alternatives: list[ReadyAlternative], manifest: Manifest
    ) -> Tables:
        """The run's tables. Its points, models and warnings are added to the manifest."""
        results, warnings = [], []
        # The first point also runs the stages that the others share, so it says little of them.
        repeats = chain([0], reversed(range(len(prepared) + len(alternatives) - 1)))
        for point, arrays, of_inputs in zip(self.job.points, prepared, inputs.warnings_by_point, strict=True):
            self.engine.expect_repeats(next(repeats))
            if label := describe_point(point.labels):
                self.progress.note(f"Sweep: {label}")
            stages = self._stages(point, inputs)
            with point.locating_errors():
                tables = self.job.study.run(point.settings, arrays, stages)
            if own := [ready for ready in alternatives if ready.alternative.point.labels == point.labels]:
                variants = {MAIN: Variant(point.settings, tables, stages.warnings)}
                for ready in own:
                    self.engine.expect_repeats(next(repeats))
                    variants[ready.alternative.name] = self._variant(ready)
                tables = tables | comparison_tables(self.job.study, variants)
                stages.warn(*comparison_warnings(variants, tables))
            own_warnings = priced_warnings([*of_inputs, *stages.warnings], point.settings.currency)
            tables["warnings"] = warnings_table(own_warnings)
            results.append((point.labels, tables))
            warnings.append((label, own_warnings))
            settings, columns = point.settings.model_dump(mode="json"), {name: list(tables[name]) for name in tables}
            manifest["points"].append({"labels": point.labels, "settings": settings, "columns": columns})
            if stages.model_file is not None:
                entry: ModelEntry = {"labels": point.labels, "file": stages.model_file}
                if stages.draws_file is not None:
                    entry["draws"] = stages.draws_file
                manifest["models"].append(entry)
        record_warnings(manifest, merged_warnings(warnings))
        return stack_points(results)

    def _stages(self, point: Point, inputs: Inputs) -> Stages:
        fingerprints = {name: entry["fingerprint"] for name, entry in inputs.records.items() if name in inputs}
        return Stages(self.engine, self.root, point.settings.identity(), fingerprints, self.progress, self.record)

    def _variant(self, ready: ReadyAlternative) -> Variant:
        """A model that cannot be estimated or solved under an alternative is a finding, and the run goes on."""
        point = ready.alternative.point
        self.progress.note(f"Alternative: {ready.alternative.name}")
        stages = self._stages(point, ready.inputs)
        try:
            tables = self.job.study.run(point.settings, ready.arrays, stages)
        except (NumericalError, SettingError) as error:
            cause = caution("alternative_failed", f"{str(error)[0].upper()}{str(error)[1:]}")
            return Variant(point.settings, {}, [*ready.warnings, cause])
        return Variant(point.settings, tables, [*ready.warnings, *stages.warnings], ready.alternative.note)
