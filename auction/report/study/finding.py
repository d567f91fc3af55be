"""The finding in figures, and what a reader must know before quoting it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from auction.report.blocks import Fact, Facts, Notice, Section, Table
from auction.report.study.wording import (
    caveat,
    change,
    has_difference,
    interval,
    label_of,
    level,
    shows_level,
    signed,
    unit,
    variant_names,
)
from auction.report.wording import count, first_lines
from auction.study.result import StudyResult

_MOST_IN_TABLE = 4


def sections(result: StudyResult) -> Iterator[Section]:
    study, rows, names = result.study, result.compared, variant_names(result.study)
    last = study.proposal if study.proposal in rows.index else max(rows.index, default=0)
    shown = {row.metric: row for row in rows[rows.index == last].itertuples()}
    lead = f"From the baseline ({names[0]}) to {names[last]}, on average:" if last else None
    notes = dict.fromkeys(note for variant in study.variants for note in variant.settings.notes)
    yield Section(
        "Finding",
        [
            _failures(result),
            study.settings.question,
            lead,
            Facts([_fact(result, shown[metric]) for metric in result.leading_metrics if metric in shown]),
            _within_gap(result),
            _every_variant(result) if len(names) > 2 else None,
            Notice("Data", list(notes)) if notes else None,
            Notice(count(len(result.warnings), "warning"), first_lines(result.warnings), "warning")
            if result.warnings
            else None,
        ],
    )


def _failures(result: StudyResult) -> Notice | None:
    if not result.failures:
        return None
    title = (
        f"{len(result.failures):,} of {count(result.runs, 'run')} failed. Their days are missing from every figure, "
        "and may be the very days on which a rule does harm."
    )
    return Notice(title, first_lines([str(failure) for failure in result.failures]), "bad")


def _fact(result: StudyResult, row: Any) -> Fact:
    label, its_unit = label_of(row.metric, result.study), unit(row.metric, result.study)
    with_level = shows_level(row.metric, result.study)
    if row.verdict == "same":
        return Fact(label, "No change", "", f"at {level(row.baseline_mean)} {its_unit}" * with_level)
    if not has_difference(row):
        return Fact(label, level(row.mean), its_unit, caveat(row) if result.study.variants[1:] else "")
    remarks = [
        f"from {level(row.baseline_mean)} to {level(row.baseline_mean + row.difference)}" * with_level,
        interval(row, "95%: "),
        caveat(row),
    ]
    return Fact(label, signed(row.difference), its_unit, "\n".join(filter(None, remarks)))


def _within_gap(result: StudyResult) -> Notice | None:
    rows, names = result.compared, variant_names(result.study)
    doubtful = rows[(rows["verdict"] == "within_gap") & rows["metric"].isin(result.leading_metrics)]
    lines = [
        f"{label_of(row.metric, result.study)} under {names[row.Index]}: {signed(row.difference)}, "
        f"where the two variants' gaps add up to {level(row.gap)} {unit(row.metric, result.study)}."
        for row in doubtful.itertuples()
    ]
    title = "These differences are smaller than the solver's gap, and may come from the search, not the rule"
    return Notice(title, first_lines(lines), "warning") if lines else None


def _every_variant(result: StudyResult) -> Table:
    rows, names = result.compared, variant_names(result.study)
    columns = {"Variant": [name.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}") for name in names]}
    for metric in result.leading_metrics[:_MOST_IN_TABLE]:
        cells = {row.Index: _cell(result, row) for row in rows[rows["metric"] == metric].itertuples()}
        columns[label_of(metric, result.study, with_unit=True)] = [
            cells.get(at, "no result") for at in range(len(names))
        ]
    caption = "Mean changes from the baseline, on the same days and random draws."
    caption += " 95% intervals are in brackets." * bool(rows["low"].notna().any())
    return Table("Every variant", pd.DataFrame(columns), caption, most_rows=40)


def _cell(result: StudyResult, row: Any) -> str:
    if row.pairs:
        return change(row, in_lines=True)
    return f"{level(row.mean)} ({caveat(row)})" if shows_level(row.metric, result.study) else caveat(row)
