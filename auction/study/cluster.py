"""A dask cluster to run on: a local one on loopback, or the user's own."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
from distributed import Client, LocalCluster

from auction.study.local_worker import LOOPBACK, QUIET
from clearing.errors import InputError

_CONNECT_S = 20
_START_S = 120
_MOST_RESTARTS_IN_A_ROW = 4  # for each worker, with no run finished meanwhile
_SCHEDULING = {
    "distributed.scheduler.allowed-failures": 0,  # the study repeats a lost run itself
    "distributed.scheduler.worker-ttl": None,  # a worker that is busy or asleep is not dead
}


class LocalWorkers:
    """Started as programs of their own. Dask's would import the caller's script again, and need a main guard."""

    def __init__(self, scheduler: str, count: int) -> None:
        self._scheduler = scheduler
        self._processes = [self._start() for _ in range(count)]
        self.restarts = 0

    def replace_lost(self) -> bool:
        """Whether any worker is left."""
        for at, process in enumerate(self._processes):
            if process.poll() is not None and self.restarts < _MOST_RESTARTS_IN_A_ROW * len(self._processes):
                self._stop(process)
                self._processes[at] = self._start()
                self.restarts += 1
        return any(process.poll() is None for process in self._processes)

    def wait(self, client: Client) -> None:
        """Until all have joined, so that the first to come is not given all the runs."""
        deadline = time.monotonic() + _START_S
        while len(client.nthreads()) < len(self._processes) and time.monotonic() < deadline:
            if any(process.poll() is not None for process in self._processes):
                return
            time.sleep(0.05)

    def close(self) -> None:
        for process in self._processes:
            self._stop(process)

    def _start(self) -> subprocess.Popen:
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        path = {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path)}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "auction.study.local_worker", self._scheduler],
            stdin=subprocess.PIPE,
            env=one_thread | dict(os.environ) | path,
            start_new_session=True,  # Ctrl-C is for the study to handle
        )

    @staticmethod
    def _stop(process: subprocess.Popen) -> None:
        assert process.stdin is not None
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        process.kill()
        process.wait()


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[Client, LocalWorkers | None]]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(QUIET | _SCHEDULING))
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp",
            scheduler_port=0,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        workers = LocalWorkers(cluster.scheduler_address, count)
        stack.callback(workers.close)
        client = Client(cluster, set_as_default=False, timeout=_START_S)
        stack.callback(client.close)
        workers.wait(client)
        yield client, workers


@contextmanager
def own_cluster(address: str) -> Iterator[tuple[Client, LocalWorkers | None]]:
    try:
        client = Client(address, set_as_default=False, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no dask scheduler answers ({error}). Start one with `dask scheduler`, and "
            "write its address like tcp://127.0.0.1:8786."
        ) from None
    try:
        yield client, None
    finally:
        client.close()
