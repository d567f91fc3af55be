import pandas as pd
import pytest

from auction.importers import import_case
from auction.importers.bfelsa import read_fleet
from clearing.errors import InputError
from tests.cases import run_case

SESSION = """[7]
arrival = 2016-04-01 16:00:00
departure = 2016-04-01 18:00:00
arrival soc = 0.012
minimum soc = 0.02
battery capacity = 0.03
max charging speed = 0.007
"""


def test_sessions_come_in_kilowatts(tmp_path):
    (tmp_path / "cars.ini").write_text(SESSION, encoding="utf-16")
    row = read_fleet(tmp_path / "cars.ini").iloc[0]
    assert row[["vehicle", "arrival_kwh", "target_kwh", "battery_kwh", "max_kw"]].tolist() == [
        "7",
        12,
        20,
        30,
        7,
    ]
    assert row["departure"] - row["arrival"] == pd.Timedelta(hours=2)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (SESSION.replace("0.012", "low"), r"section \[7\], arrival soc"),
        (SESSION.replace("departure", "leaves"), r"section \[7\], departure"),
        ("vehicle,arrival\n", "no INI file"),
        ("", "has no sessions"),
    ],
)
def test_faults_are_named(tmp_path, text, told):
    (tmp_path / "cars.ini").write_text(text)
    with pytest.raises(InputError, match=told):
        read_fleet(tmp_path / "cars.ini")


def test_missing_market_files_are_named(tmp_path):
    (tmp_path / "cars.ini").write_text(SESSION)
    with pytest.raises(InputError, match=r"found no da\.csv, cprice_up\.csv"):
        import_case("bfelsa", [tmp_path], tmp_path / "case")


def test_the_published_files_run_on_a_day_that_the_fleet_has_not_seen(data, tmp_path):
    import_case("bfelsa", [data / "ev" / "dundee_5EVtight.ini"], tmp_path / "case")
    published = pd.read_csv(data / "ev" / "ercot" / "cprice_up.csv", index_col="datetime").loc[
        "2016-04-01 20:00:00"
    ]
    scenarios = pd.read_csv(tmp_path / "case" / "scenarios.csv").query(
        "start == '2016-04-01T20:00:00-05:00' and direction == 'up'"
    )
    assert scenarios.set_index("scenario")["capacity_price"].to_dict() == published.drop("S52").to_dict()

    result = run_case(tmp_path / "case")
    prices = result.prices.query("market == 'afrr' and direction == 'up'").set_index("start")["price"]
    assert prices["2016-04-01 20:00"] == published["S52"]
    assert result.tables["ev_plans"].loc[0, ["scenarios", "unseen_scenarios"]].tolist() == [30, 21]
