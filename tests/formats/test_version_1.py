"""What was released keeps working. The files beside this one are only ever added to."""

import importlib
import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
import typer

import auction
from auction.case.bidders import KINDS
from auction.case.settings import CaseSettings
from auction.cli import app
from auction.files import FileRef
from auction.study.settings import StudySettings
from auction.study.store import Store
from docs.make_case_reference import tables_in

V1 = Path(__file__).parent / "v1"


def keys_of(model, path):
    for name, field in model.model_fields.items():
        yield f"key {path}{name}"
        for inner, table in tables_in(field.annotation, path + name):
            yield from keys_of(table, f"{inner}.")


def public_surface():
    for module in map(importlib.import_module, ("auction", "bidders", "clearing.bids")):
        for name in module.__all__:
            yield f"name {module.__name__}.{name}"
            if inspect.isfunction(thing := getattr(module, name)):
                yield from (
                    f"argument {module.__name__}.{name}({each})"
                    for each in inspect.signature(thing).parameters
                )
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (
            f"flag {name} {flag}" for each in command.params for flag in each.opts if flag.startswith("-")
        )
    tables = {"": CaseSettings, "study.": StudySettings, "FILE.": FileRef} | {
        f"{kind}.": model for kind, (model, _) in KINDS.items()
    }
    for path, model in tables.items():
        yield from keys_of(model, path)


def test_every_released_name_flag_and_key_is_still_there():
    assert set((V1 / "surface.txt").read_text().splitlines()) - set(public_surface()) == set()


def test_a_version_1_case_gives_its_result_in_the_same_columns(tmp_path):
    auction.run(auction.load_case(V1 / "case")).write(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    # The link carries 5 MW at 10; gas makes the mill's other 3 MW, and the bus's 50 kWh in the cheaper hour.
    assert summary["welfare"] == pytest.approx(1600 - 100 - 3.05 * 50 - 3 * 70 - 2 * (2 * 4 + 9))
    assert pytest.approx(
        {key: summary["bidders"]["buses"][key] for key in ("cost", "energy_kwh", "peak_kw", "shortfall_kwh")}
    ) == {"cost": 2.5, "energy_kwh": 50, "peak_kw": 50, "shortfall_kwh": 0}
    for line in (V1 / "columns.txt").read_text().splitlines():
        file, columns = line.split(": ")
        assert set(columns.split(",")) <= set(pd.read_csv(tmp_path / "out" / file).columns)


def test_a_version_1_store_opens_whole():
    (file,) = (V1 / "store").iterdir()
    assert Store(V1 / "store").get(file.stem).days == json.loads(file.read_text())["days"] != {}
