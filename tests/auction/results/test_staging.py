"""What a killed run leaves behind is cleared by the next, and nothing else is."""

import subprocess
import sys

import pytest

from auction.results import staging
from auction.results.folder import staged

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="nothing is cleared on Windows")

DIES_WHILE_WRITING = """
import os, pathlib, signal, sys
from auction.results.folder import staged

with staged(pathlib.Path(sys.argv[1])) as stage:
    (stage / "half.csv").write_text("1")
    os.kill(os.getpid(), signal.SIGKILL)
"""


def write(out):
    with staged(out) as stage:
        (stage / "summary.json").write_text("{}")


def left_by_a_killed_run(out):
    subprocess.run([sys.executable, "-c", DIES_WHILE_WRITING, out], check=False)
    (half,) = out.parent.rglob("half.csv")
    return half.parents[1]


@pytest.mark.parametrize("mine", [[], ["mine.txt"]])
def test_the_next_run_clears_up_beside_the_folder_and_in_it(tmp_path, mine):
    (out := tmp_path / "out").mkdir()
    for name in mine:
        (out / name).write_text("kept")
    assert left_by_a_killed_run(out).parent == (out if mine else tmp_path)
    write(out)
    assert {path.name for path in tmp_path.rglob("*")} == {"out", ".fleetclear.json", "summary.json", *mine}


def test_a_running_job_keeps_its_files(tmp_path):
    with staged(tmp_path / "out") as stage:
        (stage / "slow.csv").write_text("1")
        write(tmp_path / "out")
    assert (tmp_path / "out" / "slow.csv").read_text() == "1"


def test_a_users_folder_of_a_like_name_stays(tmp_path):
    (mine := tmp_path / ".out-backup12" / "new").mkdir(parents=True)
    write(tmp_path / "out")
    assert mine.exists()


def test_another_machines_folder_stays(tmp_path, monkeypatch):
    work = left_by_a_killed_run(tmp_path / "out")
    monkeypatch.setattr(staging.socket, "gethostname", lambda: "another")
    write(tmp_path / "out")
    assert (work / "new" / "half.csv").exists()


def test_earlier_results_stay_until_new_ones_are_in_place(tmp_path):
    work = left_by_a_killed_run(tmp_path / "out")
    (work / staging.EARLIER).mkdir()
    write(tmp_path / "out")
    assert work.exists()
    write(tmp_path / "out")
    assert not work.exists()
