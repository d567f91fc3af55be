"""One run of a study: a variant, a seed and a span, from its settings to its metrics."""

import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from auction.case.document import Document
from auction.case.loading import Case, check_settings, load_document
from auction.simulation import simulate
from auction.study.cached_files import CachedFiles
from auction.study.cargo import Depot, Manifest
from auction.study.days import Span
from auction.study.metrics.meter import Meter
from auction.study.own_code import fresh_modules
from clearing.errors import InputError, NoResultError

_ONE_AT_A_TIME = threading.RLock()  # a run changes the import path and shares the process's caches


@dataclass(frozen=True, eq=False, slots=True)
class Job:
    """`content` is the case, whose paths are names in `manifest`."""

    name: str
    content: dict[str, Any]
    manifest: Manifest
    seed: int
    span: Span

    @contextmanager
    def loaded(self, depot: Depot) -> Iterator[tuple[Case, CachedFiles]]:
        with _ONE_AT_A_TIME:
            folder = depot.folder(self.manifest)
            values = {"time.start": self.span.start, "time.end": self.span.end, "seed": self.seed}
            document = Document(self.name, folder, self.content).with_values(values)
            files = CachedFiles(folder, check_settings(document)[0], self.manifest)
            with fresh_modules(folder, self.manifest):
                yield load_document(document, files), files


@dataclass(frozen=True)
class Outcome:
    """The metrics by date, or else why the run has failed."""

    days: dict[str, dict[str, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str = ""


def execute(job: Job, depot: Depot, day_done: Callable[[int], None]) -> Outcome:
    """`day_done` hears how many days are over."""
    days: dict[str, dict[str, float]] = {}
    when = ""
    try:
        with job.loaded(depot) as (case, _):
            meter, warnings = Meter(case), list(case.warnings)
            results = simulate(case, warnings)
            for day in case.days:
                date = f"{day.start:%Y-%m-%d}"
                when = f"on {date}: " if len(case.days) > 1 else ""
                result = next(results)
                if result.violations:
                    raise NoResultError(f"the result fails its audit: {result.violations[0].message}")
                days[date] = meter.read(result)
                day_done(len(days))
    except (InputError, NoResultError) as error:
        return Outcome(error=f"{when}{error}")
    except (Exception, SystemExit) as error:  # a user's class may raise anything, and must not end the study
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(error=f"{when}{error!r} in {Path(frame.filename).name}, line {frame.lineno}.")
    return Outcome(days, warnings)
