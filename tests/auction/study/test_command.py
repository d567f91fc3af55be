import json

import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from clearing.audit.violation import Violation
from tests.auction.study.cases import MIN_BID, SELLERS, TENDER, study, write
from tests.cases import command


def test_the_files_of_a_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write(tmp_path, TENDER + SELLERS.replace("bidders.big", 'bidders."Groß/Süd"')))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "mine.txt").write_text("kept")
    varied = (
        "--vary",
        f"{MIN_BID}=5,1e-12",
        "--vary",
        "markets.fcr.product=4h,1h",
        "--set",
        "bidders.small.cost=10",
    )
    assert command(monkeypatch, "study", ".", *varied, "--days", 2, "--workers", 0, "--out", "out") == 0
    assert "+80.00" in capsys.readouterr().out
    assert (tmp_path / "out" / "mine.txt").read_text() == "kept"
    lines = (tmp_path / "out" / "results.csv").read_text(encoding="utf-8").splitlines()
    assert lines[:2] == [f"{MIN_BID},markets.fcr.product,day,metric,value", "5,4h,2025-03-03,welfare,-480"]
    assert "1e-12,1h,2025-03-04,welfare,-400" in lines
    with xr.open_dataset(tmp_path / "out" / "results.nc") as dataset:
        assert dataset["welfare"].dims == (MIN_BID, "markets.fcr.product", "day")
        assert dataset["welfare"].attrs["units"] == "EUR/day"
        chosen = {MIN_BID: 1e-12, "markets.fcr.product": "1h", "day": "2025-03-04"}
        assert dataset["cost.Groß%2FSüd"].sel(chosen).item() == approx(-4 * 4 * 20)


def test_a_failed_run_is_reported_and_ends_no_other(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write(tmp_path, TENDER + SELLERS + "raise_on = 0"))
    arguments = (
        "study",
        ".",
        "--vary",
        "bidders.small.raise_on=0,4",
        "--days",
        3,
        "--workers",
        0,
        "--out",
        "out",
    )
    assert command(monkeypatch, *arguments) == 3
    assert "raise_on = 4, seed 0, 2025-03-04: KeyError('no plan') in seller.py" in capsys.readouterr().err
    assert len(pd.read_csv("out/results.csv").query("metric == 'welfare'")) == 5
    assert len(json.loads((tmp_path / "out" / "summary.json").read_text())["failures"]) == 1
    assert "1 of 6 runs failed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert len(list((tmp_path / "out" / ".store").iterdir())) == 5


def test_a_failed_audit_is_a_failed_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("auction.simulation.audit_day", lambda *_: [Violation("money", "a cent is missing")])
    assert command(monkeypatch, "study", write(tmp_path), "--workers", 0, "--out", tmp_path / "out") == 3
    assert "fails its audit: a cent is missing" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("failing", [[3, 0], [3]])
def test_a_result_without_its_baseline_can_be_written(tmp_path, failing):
    result = study(write(tmp_path, TENDER + SELLERS + "raise_on = 0"), {"bidders.small.raise_on": failing})
    result.write(tmp_path / "out")
    differences = pd.read_csv(tmp_path / "out" / "differences.csv")
    assert differences["difference"].isna().all() and len(result.failures) == 1
    assert differences.empty == (failing == [3])
