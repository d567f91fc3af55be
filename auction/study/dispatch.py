"""Hands jobs to a dask cluster, and yields their outcomes as they finish."""

import queue
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, cast

from distributed import Client, Future, KilledWorker, Worker, WorkerPlugin, get_worker

from auction.study.cached_files import forget_files
from auction.study.cargo import Depot
from auction.study.cluster import LocalWorkers
from auction.study.job import Job, Outcome, execute
from auction.study.store import code_digest
from clearing.errors import InputError

_MOST_SUBMITTED = 1024
_SHIPMENTS = 3
_POLL_S = 0.5
_PATIENCE_S = 300  # for a cluster that has no worker
_SAME_VERSIONS = "Install the same fleetclear and libraries on the scheduler and on every worker."


class _Shipment(WorkerPlugin):
    """Dask sends this to every worker, also to one that joins later."""

    def __init__(self, blobs: Mapping[str, bytes]) -> None:
        self._blobs = blobs

    def setup(self, worker: Worker) -> None:
        self.depot = Depot(self._blobs, worker.local_directory)
        self._blobs = {}
        self.code = code_digest()  # now, while the files on disk are still those that were imported

    def teardown(self, worker: Worker) -> None:
        self.depot.close()
        forget_files()


def _work(job: Job, key: str, study: str) -> tuple[Outcome, str]:
    worker = get_worker()

    def day_done(days: int) -> None:
        if days < job.span.days:
            worker.log_event(study, [key, days])

    shipment = cast(_Shipment, worker.plugins[study])
    return execute(job, shipment.depot, day_done), shipment.code


class Dispatcher:
    """`days_done` hears a job's key and how many of its days are over, from another thread."""

    def __init__(
        self, client: Client, local: LocalWorkers | None, days_done: Callable[[str, int], None]
    ) -> None:
        self._client, self._local, self._days_done = client, local, days_done
        self._name = ""
        self._last_seen = time.monotonic()

    def run(self, jobs: Mapping[str, Job], blobs: Mapping[str, bytes]) -> Iterator[tuple[str, Outcome, bool]]:
        """Each job's key and outcome, and whether that may be stored. Ends early if the cluster is gone."""
        try:
            self._ship(blobs)
            self._client.subscribe_topic(self._name, lambda event: self._days_done(*event[1]))
            lost = {}
            for key, answer in self._answers(jobs, _MOST_SUBMITTED):
                if isinstance(answer, KilledWorker):
                    lost[key] = jobs[key]
                else:
                    yield key, *self._judged(answer)
            # Alone, so that a run which crashes its worker takes no other run with it.
            for key, answer in self._answers(lost, 1):
                yield key, *self._judged(answer)
        finally:
            self._withdraw()

    def _ship(self, blobs: Mapping[str, bytes]) -> None:
        """Dask fails the whole shipment if one worker leaves meanwhile, so it is sent again."""
        for attempts_left in reversed(range(_SHIPMENTS)):
            self._name = f"fleetclear-{uuid.uuid4().hex}"
            try:
                self._client.register_plugin(_Shipment(blobs), name=self._name)
                return
            except Exception as error:
                is_lost = isinstance(error, OSError)
                if not (is_lost and attempts_left):
                    remedy = "Check the workers' logs and disks." if is_lost else _SAME_VERSIONS
                    raise InputError(f"the cluster cannot take the study: {error!r}. {remedy}") from None
            self._withdraw()

    def _withdraw(self) -> None:
        """The scheduler keeps even a failed shipment, and would send it to every worker that joins."""
        if self._client.status == "running":
            with suppress(Exception):
                self._client.unregister_worker_plugin(self._name)

    def _answers(self, jobs: Mapping[str, Job], at_once: int) -> Iterator[tuple[str, Any]]:
        waiting, running = iter(jobs.items()), dict[Future, str]()
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        while self._has_workers():
            for key, job in islice(waiting, at_once - len(running)):
                future = self._client.submit(_work, job, key, self._name, key=f"run-{uuid.uuid4().hex}")
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_POLL_S)
                answer: Any = future.result(timeout=_POLL_S * 20)
            except queue.Empty:
                continue
            except TimeoutError:  # its worker was lost before the result was fetched, so it runs again
                future.add_done_callback(finished.put)
                continue
            except Exception as error:
                answer = error
            if self._local and not isinstance(answer, Exception):
                self._local.restarts = 0
            yield running.pop(future), answer
            future.release()

    def _has_workers(self) -> bool:
        if self._local:
            return self._local.replace_lost()
        now = time.monotonic()
        try:
            if self._client.status != "running":
                return False
            if now - self._last_seen > 5 and self._client.nthreads():
                self._last_seen = now
        except OSError:
            return False
        return now - self._last_seen < _PATIENCE_S

    def _judged(self, answer: Any) -> tuple[Outcome, bool]:
        if isinstance(answer, KilledWorker):
            return Outcome(error="its worker died, twice. The run may need more memory than there is."), False
        if isinstance(answer, Exception):
            return Outcome(error=f"the cluster did not run it: {answer!r}."), False
        outcome, code = answer
        if code == code_digest():
            return outcome, True
        if self._local is None:
            return Outcome(error=f"its worker runs other code than this machine. {_SAME_VERSIONS}"), False
        changed = "fleetclear's code was changed while the study ran, so some runs were not stored."
        return replace(outcome, warnings=[*outcome.warnings, changed]), False
