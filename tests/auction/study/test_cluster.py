"""Real clusters, all on loopback. Waits are long, since they end as soon as their condition holds."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

import dask
import psutil
import pytest
from distributed import LocalCluster

import auction
from auction.study import cached_files, cluster, dispatch
from auction.study.local_worker import QUIET
from tests.auction.study.cases import MIN_BID, SELLERS, TENDER, study, write

CASE = f"""{TENDER}bids = "bids.csv"{SELLERS.replace("noise = 0", "noise = 9")}crash_on = 0
[study]
days = 2
seeds = 2
vary."{MIN_BID}" = [5, 1]
"""
BIDS = "id,start,price,mw\n" + "".join(f"{day},2025-03-0{day} 08:00,{day},1\n" for day in range(3, 7))
SCRIPT_WITHOUT_A_GUARD = """
import sys
import auction

def only_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] not in ("127.0.0.1", "::1"):
        raise SystemExit(f"{event} {arguments[1]}")

sys.addaudithook(only_loopback)
auction.run_study(auction.load_study("case"), workers=1, store="store")
"""


@pytest.fixture
def case(tmp_path):
    before = set(psutil.Process().children(recursive=True))
    yield write(tmp_path / "case", CASE, bids_csv=BIDS)
    assert not set(psutil.Process().children(recursive=True)) - before


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return study(write(tmp_path_factory.mktemp("alone"), CASE, bids_csv=BIDS))


def assert_identical(result, expected):
    assert result.failures == []
    assert result.results.equals(expected.results) and result.differences.equals(expected.differences)


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(folder, *arguments):
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=os.environ | {"TMPDIR": str(folder)}
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("workers", [1, 2])
def test_the_number_of_workers_changes_nothing(case, expected, workers):
    assert_identical(auction.run_study(auction.load_study(case), workers=workers), expected)


def test_a_study_killed_half_way_resumes(case, expected, tmp_path, monkeypatch):
    (tmp_path / "trap").write_text("hang")
    (tmp_path / "script.py").write_text(SCRIPT_WITHOUT_A_GUARD)
    monkeypatch.setenv("STUDY_TRAP", str(tmp_path / "trap"))
    with started(tmp_path, "script.py") as script:
        wait_until(lambda: script.poll() is not None or (tmp_path / "trapped").exists())
        worker = psutil.Process(int((tmp_path / "trapped").read_text()))
        wait_until(lambda: list(tmp_path.glob("store/*.json")))
    wait_until(lambda: has_ended(worker))
    resumed = study(case, store=tmp_path / "store")
    assert 0 < resumed.reused_runs < resumed.runs
    assert_identical(resumed, expected)


def test_a_lost_worker_changes_nothing(case, expected, tmp_path, monkeypatch):
    (tmp_path / "trap").write_text("die")
    monkeypatch.setenv("STUDY_TRAP", str(tmp_path / "trap"))
    assert_identical(auction.run_study(auction.load_study(case), workers=1), expected)
    assert (tmp_path / "trapped").exists()


def test_a_run_that_crashes_its_worker_fails_alone(case):
    loaded = auction.load_study(
        case, {MIN_BID: [1]}, {"bidders.small.crash_on": 4, "study.seeds": 1, "study.days": 4}
    )
    result = auction.run_study(loaded, workers=1)
    assert [(failure.day, "worker died" in failure.message) for failure in result.failures] == [
        ("2025-03-04", True)
    ]
    assert list(result.results["day"].unique()) == ["2025-03-03", "2025-03-05", "2025-03-06"]


def test_a_cluster_started_apart_needs_no_shared_disk(case, expected, tmp_path, monkeypatch):
    loaded = auction.load_study(case)
    three_days = {"study.seeds": 1, "study.days": 3, "study.carry_over": True}
    continuous, heard = auction.load_study(case, {MIN_BID: [1]}, three_days), []
    for file in case.iterdir():
        file.unlink()
    (far := tmp_path / "far").mkdir()
    options = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with started(far, "-m", "dask", "scheduler", *options, "--port", "0", "--scheduler-file", "at.json"):
        wait_until(lambda: (far / "at.json").exists() and (far / "at.json").read_text().endswith("}"))
        address = json.loads((far / "at.json").read_text())["address"]
        worker = ("-m", "dask", "worker", address, *options, "--no-nanny", "--nthreads", "2")
        with started(far, *worker), started(far, *worker):
            assert_identical(auction.run_study(loaded, scheduler=address), expected)
            monkeypatch.setattr("auction.study.dispatch.code_digest", lambda: "newer")
            monkeypatch.setattr(
                "auction.study.running.days_bar", lambda *_: nullcontext(lambda _, n: heard.append(n))
            )
            (failure,) = auction.run_study(continuous, scheduler=address).failures
            assert "other code" in failure.message
            assert sorted(heard) == [1, 2, 3]  # a long run reports each day as it ends
            assert not list(far.rglob("seller.py"))
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with pytest.raises(auction.InputError, match="no dask scheduler answers"):
        auction.run_study(loaded, scheduler=address)


@pytest.fixture
def two_workers(tmp_path):
    """In this process, so that a test can reach into them."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"n_workers": 2, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set(QUIET | {"temporary-directory": str(tmp_path)}),
        LocalCluster(processes=False, memory_limit=0, **options) as running,
    ):
        yield running


def test_a_worker_that_leaves_while_the_files_are_sent_changes_nothing(case, expected, two_workers):
    leaving = two_workers.workers[0]

    async def leave(comm, **_):
        await leaving.close()
        comm.abort()

    leaving.handlers["plugin-add"] = leave
    result = auction.run_study(auction.load_study(case), scheduler=two_workers.scheduler_address)
    assert_identical(result, expected)
    assert len(two_workers.scheduler.workers) == 1


def test_a_study_that_a_cluster_refuses_leaves_nothing_on_it(case, two_workers, monkeypatch):
    before = set(two_workers.scheduler.worker_plugins)
    monkeypatch.setattr(dispatch, "Depot", lambda *_: 1 / 0)
    with pytest.raises(auction.InputError, match="cannot take the study"):
        auction.run_study(auction.load_study(case), scheduler=two_workers.scheduler_address)
    assert set(two_workers.scheduler.worker_plugins) == before


def test_a_run_leaves_the_import_path_whole_for_a_workers_other_threads(case):
    before, searches = list(sys.path), []
    spy = "import sys\nSCALE = 1\nsys.modules['pytest'].begin_search()"

    def begin_search():
        search = iter(sys.path)
        searches.append(([next(search)], search))

    (case / "seller_sizes.py").write_text(spy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pytest, "begin_search", begin_search, raising=False)
        study(case, days=1, seeds=1)
    assert searches
    assert all([*seen, *rest][-len(before) :] == before for seen, rest in searches)


def test_a_study_that_ends_on_the_same_worker_disturbs_no_run(case, monkeypatch):
    class EmptiedAtOnce(dict):
        def __setitem__(self, key, value):
            pass

    monkeypatch.setattr(cached_files, "_parsed", EmptiedAtOnce())
    assert study(case, days=1, seeds=1).failures == []
