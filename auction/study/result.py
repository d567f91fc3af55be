"""What `run_study` returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from auction.case.document import FORMAT_VERSION
from auction.results.summary import versions
from auction.study.collection import Collection, Failure
from auction.study.like_for_like import unlike_energies
from auction.study.metrics.names import unit_of
from auction.study.plan import Study
from auction.study.statistics import compare

if TYPE_CHECKING:
    import xarray as xr

_LEADING = (
    "welfare",
    "tso_cost",
    "price.",
    "shut_out_mw_hours.",
    "kind_cost.bus",
    "kind_cost.ev",
    "peak_load_mw",
)


@dataclass(frozen=True, eq=False)
class StudyResult:
    """`results`, `differences` and `warm_up` are the tables of the files so named; `dataset` is results.nc.

    The fields after `reused_runs` are for the report, and not meant for other programs.
    """

    failures: list[Failure]
    warnings: list[str]
    runs: int
    reused_runs: int
    study: Study = field(repr=False)
    every_day: pd.DataFrame = field(repr=False)  # by variant's place, seed and day; a column for each metric

    @classmethod
    def of(cls, study: Study, collection: Collection) -> "StudyResult":
        values, warnings = collection.values(), collection.warnings()
        warnings += [text for text in study.warnings if not any(text in told for told in warnings)]
        if absent := [metric for metric in study.settings.metrics if metric not in values and len(values)]:
            warnings.append(
                f"study.metrics: no variant has {', '.join(absent)}. See results.csv for the names."
            )
        result = cls(sorted(collection.failures), warnings, collection.runs, collection.reused, study, values)
        warnings += unlike_energies(study, result.compared)
        return result

    @cached_property
    def values(self) -> pd.DataFrame:
        """`every_day` without the warm-up."""
        return self.every_day[~self._warms_up]

    @cached_property
    def compared(self) -> pd.DataFrame:
        """`differences`, by variant's place in the study."""
        calendars = (each.calendar for each in self.study.variants)
        weights = {at: dict(zip(each.dates, each.weights, strict=True)) for at, each in enumerate(calendars)}
        return compare(self.values, weights)

    @property
    def leading_metrics(self) -> list[str]:
        have = list(self.values.columns[self.values.notna().any()])
        usual = [
            metric
            for start in _LEADING
            for metric in have
            if metric.startswith(start) and metric.count(".") == start.count(".")
        ]
        usual.sort(key=lambda metric: metric not in self.changed_metrics)
        return [metric for metric in self.study.settings.metrics if metric in have] or usual

    @cached_property
    def changed_metrics(self) -> set[str]:
        return set(self.compared["metric"][~self.compared["verdict"].isin(["same", "baseline"])])

    @cached_property
    def results(self) -> pd.DataFrame:
        return self._long(self.values)

    @cached_property
    def warm_up(self) -> pd.DataFrame:
        return self._long(self.every_day[self._warms_up])

    @cached_property
    def differences(self) -> pd.DataFrame:
        compared = self.compared
        return pd.DataFrame(self._labels(compared.index) | {name: compared[name].array for name in compared})

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """A variable for each metric, and a dimension for each varied key, for varied seeds, and for the day."""
        import xarray as xr

        study, values = self.study, self.values
        variant, seed, day = (values.index.get_level_values(level) for level in range(3))
        days, seeds = pd.Index(sorted(set(day)), dtype="str"), pd.Index(study.seeds)
        cube = np.full((len(values.columns), len(study.variants), len(seeds), len(days)), np.nan)
        cube[:, variant.to_numpy(dtype=int), seeds.get_indexer(seed), days.get_indexer(day)] = values.T
        coords: dict[str, Any] = {axis.name: axis.labels for axis in study.axes}
        coords |= ({"seed": list(seeds)} if len(seeds) > 1 else {}) | {"day": pd.to_datetime(days).to_numpy()}
        shape, currency = [len(labels) for labels in coords.values()], study.variants[0].settings.currency
        variables = {
            metric: (list(coords), each.reshape(shape), {"units": unit_of(metric, currency)})
            for metric, each in zip(values.columns, cube, strict=True)
        }
        return xr.Dataset(variables, coords, {"title": study.name, "format_version": FORMAT_VERSION})

    @cached_property
    def summary(self) -> dict[str, Any]:
        study, first = self.study, self.study.variants[0]
        bidders = {
            name: each.model_dump(mode="json", exclude_none=True) for name, each in first.bidders.items()
        }
        return {
            "format_version": FORMAT_VERSION,
            "versions": dict(versions()),
            "case": first.settings.model_dump(mode="json", exclude_none=True) | {"bidders": bidders},
            "study": study.settings.model_dump(mode="json", exclude_none=True),
            "varied": {axis.name: axis.labels for axis in study.axes},
            "baseline": first.labels,
            "seeds": list(study.seeds),
            "carry_over": first.calendar.carries_over,
            "files_sha256": {
                name: digest for each in study.variants for name, digest in each.manifest.items()
            },
            "runs": self.runs,
            "failures": [asdict(failure) for failure in self.failures],
            "warnings": self.warnings,
        }

    def write(self, folder: str | Path) -> None:
        """Write the result files and the report, whole or not at all."""
        from auction.study.writing import write_study

        write_study(self, Path(folder))

    @cached_property
    def _warms_up(self) -> np.ndarray:
        counted_from = [each.calendar.dates[self.study.settings.warm_up_days] for each in self.study.variants]
        return np.array([day < counted_from[at] for at, _, day in self.every_day.index], dtype=bool)

    def _labels(self, places: Any) -> dict[str, Any]:
        variants, rows = self.study.variants, np.asarray(places, dtype=int)
        return {
            axis.name: pd.Series([each.labels[axis.name] for each in variants]).array.take(rows)
            for axis in self.study.axes
        }

    def _long(self, values: pd.DataFrame) -> pd.DataFrame:
        table = values.to_numpy(dtype=float)
        row, column = np.nonzero(~np.isnan(table))
        variant, seed, day = (values.index.get_level_values(level).take(row) for level in range(3))
        columns = self._labels(variant) | ({"seed": seed} if self.study.seeds[1:] else {})
        return pd.DataFrame(
            columns | {"day": day, "metric": values.columns[column], "value": table[row, column]}
        )
