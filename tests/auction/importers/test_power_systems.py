"""MATPOWER and PGLib-UC files, imported and cleared."""

import json

import pytest
from pytest import approx

import auction
from auction.importers import import_case
from clearing.errors import InputError

TWO_BUSES = """function mpc = two
mpc.baseMVA = 100;  % a comment; with a semicolon
mpc.bus = [1 3 0 0 0; 2 1 90 0 10
  3, 4, 50, 0, 0];
mpc.gen = [
  1 0 0 0 0 1 100 1 200 0;
  2 0 0 0 0 1 100 1 80 ...
     10;
  2 0 0 0 0 1 100 0 80 0;
];
mpc.gencost = [
  2 0 0 3 0.1 10 0 0 0 0;
  1 0 0 3 0 100 20 700 80 3700;
  2 0 0 2 1 0 0 0 0 0;
];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1 -360 360];
"""
PLANT = {
    "must_run": 0,
    "power_output_minimum": 10,
    "power_output_maximum": 50,
    "ramp_up_limit": 15,
    "ramp_down_limit": 40,
    "ramp_startup_limit": 20,
    "ramp_shutdown_limit": 50,
    "time_up_minimum": 1,
    "time_down_minimum": 1,
    "power_output_t0": 0,
    "unit_on_t0": 0,
    "time_down_t0": 5,
    "time_up_t0": 0,
    "startup": [{"lag": 1, "cost": 70}],
    "piecewise_production": [{"mw": 10, "cost": 500}, {"mw": 30, "cost": 900}, {"mw": 50, "cost": 1500}],
}


def imported(format_name, path, tmp_path, **overrides):
    notes = import_case(format_name, [path], tmp_path / "case")
    result = auction.run(auction.load_case(tmp_path / "case", overrides))
    assert (result.summary["audit"], result.case.settings.currency) == ([], "USD")
    bought = result.awards.query("direction == 'buy'")
    assert bought["awarded_mw"].to_numpy() == approx(bought["offered_mw"].to_numpy())
    return result, bought["bid_price"] @ bought["awarded_mw"] - result.summary["welfare"], " ".join(notes)


def written(tmp_path, text, name="two.m"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(("name", "objective"), [("case5_pjm", 17480), ("case118_ieee", 93101)])
def test_pglibs_dc_objectives(data, tmp_path, name, objective):
    _, cost, notes = imported("matpower", data / "networks" / f"pglib_opf_{name}.m", tmp_path)
    assert cost == approx(objective, abs=0.5)
    assert "leaves out losses" in notes


def test_curved_costs_minimum_outputs_shunts_and_outages(tmp_path):
    result, cost, notes = imported("matpower", written(tmp_path, TWO_BUSES), tmp_path)
    assert result.flows["mw"].tolist() == approx([60])
    assert cost == approx((0.1 * 60**2 + 10 * 60) + (700 + 20 * 50))
    assert result.prices["price"].tolist() == approx([0.2 * 60 + 10, 50])
    assert "1 rows of mpc.gen are out of service" in notes


def test_an_angle_limit_limits_the_flow(tmp_path):
    result, _, _ = imported("matpower", written(tmp_path, TWO_BUSES.replace("-360 360", "-2 2")), tmp_path)
    assert result.flows["mw"].tolist() == approx([100 * 0.03490659 / 0.1])


@pytest.mark.parametrize(
    ("format_name", "text", "message"),
    [
        ("matpower", "hello", "has no mpc.bus"),
        ("matpower", TWO_BUSES.replace("200 0", "lots 0"), "mpc.gen, row 1: it needs at least 10"),
        ("matpower", TWO_BUSES.replace("[1 2 0 0.1", "[1 9 0 0.1"), "mpc.branch, row 1: its bus is not"),
        ("matpower", TWO_BUSES.replace("20 700 80", "90 700 80"), "mpc.gencost, row 2"),
        ("matpower", TWO_BUSES + "mpc.branch(:, 4) = mpc.branch(:, 4) / 7;", "with code"),
        ("pglib-uc", "{\n oops", "line 2: is not JSON"),
        (
            "pglib-uc",
            '{"time_periods": 2, "thermal_generators": {"g": {}}}',
            "g: the key 'piecewise_production'",
        ),
        (
            "pglib-uc",
            '{"time_periods": 2, "thermal_generators": {}, "demand": [1]}',
            "demand: a value has the wrong",
        ),
    ],
)
def test_a_broken_file_is_bad_input(tmp_path, format_name, text, message):
    with pytest.raises(InputError, match=message):
        import_case(format_name, [written(tmp_path, text)], tmp_path / "case")


def test_a_small_commitment_costs_what_its_curve_says(tmp_path):
    wind = {"power_output_minimum": [0, 0], "power_output_maximum": [10, 5]}
    instance = {"time_periods": 2, "demand": [25, 40], "reserves": [0, 0]}
    instance |= {"thermal_generators": {"plant": PLANT}, "renewable_generators": {"wind": wind}}
    result, cost, notes = imported("pglib-uc", written(tmp_path, json.dumps(instance), "uc.json"), tmp_path)
    # To reach 35 MW in the second hour, the plant must start at 20 MW and push wind out.
    assert result.awards.query("id == 'plant'")["awarded_mw"].tolist() == approx([20, 35])
    assert cost == approx(70 + 700 + 1050)
    assert "reserve requirement is left out" in notes


def test_the_first_hours_of_rts_gmlc_clear(data, tmp_path):
    path = data / "networks" / "pglib_uc_rts_gmlc_2020-01-27.json"
    result, _, _ = imported("pglib-uc", path, tmp_path, **{"time.end": "2020-01-27 04:00"})
    assert result.awards["id"].nunique() == 73 + 81 + 1


def test_a_bus_that_no_branch_reaches_is_an_island_without_supply(tmp_path):
    (tmp_path / "three.m").write_text(TWO_BUSES.replace("3, 4, 50", "3, 1, 50"))
    import_case("matpower", [tmp_path / "three.m"], tmp_path / "case")
    awards = auction.run(auction.load_case(tmp_path / "case")).awards.set_index("id")["awarded_mw"]
    assert (awards["load_2"], awards["load_3"]) == approx((100, 0))


def test_a_name_like_a_formula_stays_text_in_the_tables_and_comes_back(tmp_path):
    instance = {"time_periods": 1, "demand": [5], "thermal_generators": {}}
    instance["renewable_generators"] = {"=1+1": {"power_output_maximum": [9]}}
    (tmp_path / "one.json").write_text(json.dumps(instance))
    import_case("pglib-uc", [tmp_path / "one.json"], tmp_path / "case")
    assert "\n'=1+1," in (tmp_path / "case" / "orders.csv").read_text()
    assert set(auction.run(auction.load_case(tmp_path / "case")).awards["id"]) == {"=1+1", "demand"}


@pytest.mark.parametrize(
    "text", ["[" * 100_000, '{"time_periods": 1e12, "demand": [1]}'], ids=["deep", "long"]
)
def test_an_absurd_instance_is_refused(tmp_path, text):
    (tmp_path / "one.json").write_text(text)
    with pytest.raises(InputError, match="Give a PGLib-UC instance"):
        import_case("pglib-uc", [tmp_path / "one.json"], tmp_path / "case")
