"""Runs a study: what the store lacks is computed, and stored as soon as it is done."""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

from auction.study.cached_files import forget_files
from auction.study.cargo import Depot
from auction.study.collection import Collection
from auction.study.job import Job, Outcome, execute
from auction.study.plan import Study
from auction.study.progress import days_bar
from auction.study.result import StudyResult
from auction.study.store import Store, run_key, variant_digest
from clearing.errors import InputError

MOST_WORKERS = 256


def run_study(
    study: Study,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> StudyResult:
    """Run every variant, day and seed. A run that fails is listed in `failures`, and ends no other.

    `workers` is the size of a local cluster: by default one for each core, and 0 to run in this process.
    `scheduler` is the address of a dask cluster to use instead. Finished runs are kept in the folder `store`,
    and are not repeated while their inputs stay the same. Without it, nothing is written.
    """
    check_cluster_options(workers, scheduler)
    kept, collection = Store(None if store is None else Path(store)), Collection(study)
    jobs: dict[str, Job] = {}
    owners: dict[str, list[int]] = {}  # variants that come to the same case share their runs
    for at, variant in enumerate(study.variants):
        digest = variant_digest(variant.content, variant.manifest)
        for seed in study.seeds:
            for span in variant.calendar.spans:
                key = run_key(digest, job := study.job(variant, seed, span))
                if outcome := kept.get(key):
                    collection.add(at, job, outcome, reused=True)
                else:
                    jobs[key] = job
                    owners.setdefault(key, []).append(at)

    with (
        days_bar({key: job.span.days for key, job in jobs.items()}, progress) as days_done,
        closing(_outcomes(dict(jobs), study, workers, scheduler, days_done)) as outcomes,
    ):
        for key, outcome, storable in outcomes:
            job = jobs.pop(key)
            if storable and not outcome.error:
                kept.put(key, outcome)
            for at in owners[key]:
                collection.add(at, job, outcome)
            days_done(key, job.span.days)
    for key, job in jobs.items():
        for at in owners[key]:
            collection.add(
                at, job, Outcome(error="not run: the cluster has lost its scheduler or its workers.")
            )
    return StudyResult.of(study, collection)


def check_cluster_options(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler:
        raise InputError("--workers: sizes the local cluster, which --scheduler replaces. Give one of them.")
    if workers is not None and not 0 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers {workers}: give from 1 to {MOST_WORKERS}, or 0 to run in this process.")


def _outcomes(
    jobs: Mapping[str, Job],
    study: Study,
    workers: int | None,
    scheduler: str | None,
    days_done: Callable[[str, int], None],
) -> Generator[tuple[str, Outcome, bool]]:
    try:
        if workers == 0 or not jobs:
            with closing(Depot(study.blobs)) as depot:
                for key, job in jobs.items():
                    yield key, execute(job, depot, partial(days_done, key)), True
            return
        from auction.study.cluster import local_cluster, own_cluster
        from auction.study.dispatch import Dispatcher

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        cluster = own_cluster(scheduler) if scheduler else local_cluster(min(workers or cores, len(jobs)))
        with cluster as (client, local):
            yield from Dispatcher(client, local, days_done).run(jobs, study.blobs)
    finally:
        forget_files()
