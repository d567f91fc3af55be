"""A worker of the local cluster: `python -m auction.study.local_worker SCHEDULER`.

It ends when its standard input closes, so it never outlives a study, however that was ended.
"""

import asyncio
import logging
import os
import shutil
import sys
import tempfile
import threading

LOOPBACK = "127.0.0.1"
QUIET = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.log-length": 10,
}
"""Dask always opens an HTTP port. With these settings it serves nothing there, and records little."""


async def _serve(scheduler: str, folder: str) -> None:
    import dask
    from distributed import Worker

    dask.config.set(QUIET)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        scheduler,
        nthreads=1,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        local_directory=folder,
    ) as worker:
        await worker.finished()


def main(scheduler: str) -> None:
    folder = tempfile.mkdtemp(prefix="fleetclear-worker-")

    def end() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        sys.stdout.flush()
        os._exit(0)  # a solver in another thread cannot be asked to stop

    def end_with_the_study() -> None:
        os.read(0, 1)
        end()

    threading.Thread(target=end_with_the_study, daemon=True).start()
    asyncio.run(_serve(scheduler, folder))
    end()


if __name__ == "__main__":
    main(sys.argv[1])
