import pytest
from pytest import approx

import auction
from tests.auction.study.cases import MIN_BID, study, values, write

THREE_DAYS = {"time.start": "2025-03-29 00:00", "time.end": "2025-04-01 00:00"}


def test_independent_days_keep_the_clock_when_it_changes(tmp_path):
    changes = {"study.days": 2, "study.first_day": "2025-03-29"}
    spans = auction.load_study(write(tmp_path), overrides=changes).variants[0].calendar.spans
    assert [(span.start, span.end) for span in spans] == [
        ("2025-03-29T08:00:00+01:00", "2025-03-29T12:00:00+01:00"),
        ("2025-03-30T08:00:00+02:00", "2025-03-30T12:00:00+02:00"),
    ]


@pytest.mark.parametrize(
    ("changes", "ages", "hours"),
    [
        ({"study.days": 3}, [1, 1, 1], [4, 4, 4]),
        ({"study.days": 3, "study.carry_over": True}, [1, 2, 3], [16, 24, 12]),
        (THREE_DAYS, [1, 2, 3], [24, 23, 24]),
        (THREE_DAYS | {"study.carry_over": False}, [1, 1, 1], [24, 23, 24]),
        (THREE_DAYS | {"study.days": 2, "study.first_day": "2025-10-25"}, [1, 2], [24, 25]),
    ],
)
def test_bidders_live_on_only_in_a_continuous_span(tmp_path, changes, ages, hours):
    result = study(write(tmp_path), overrides=changes)
    assert values(result, "figure.age.big") == ages
    assert values(result, "tso_cost") == approx([6 * 20 * each for each in hours])


def test_the_warm_up_is_in_no_result(tmp_path):
    result = study(write(tmp_path), overrides=THREE_DAYS, warm_up_days=1)
    assert list(result.results["day"].unique()) == ["2025-03-30", "2025-03-31"]
    assert list(result.warm_up["day"].unique()) == ["2025-03-29"]
    assert result.differences.set_index("metric").loc["figure.age.big", "mean"] == 2.5
    assert result.dataset.sizes["day"] == 2


def test_variants_share_their_draws_so_that_differences_are_paired(tmp_path):
    result = study(
        write(tmp_path), {"bidders.small.cost": [5, 6]}, {"bidders.big.noise": 50}, days=2, seeds=2
    )
    assert list(result.results) == ["bidders.small.cost", "seed", "day", "metric", "value"]
    assert len(set(values(result, "price.fcr"))) == 4
    row = result.differences.query("metric == 'welfare'").iloc[1]
    assert [row["low"], row["difference"], row["high"], row["pairs"]] == approx([-8, -8, -8, 4])


def test_the_seed_can_be_varied_like_any_key(tmp_path):
    result = study(write(tmp_path), {"seed": [7, 3], MIN_BID: [5]}, {"bidders.big.noise": 50})
    assert dict(result.dataset.sizes) == {MIN_BID: 1, "seed": 2, "day": 1}
    alone = study(tmp_path, overrides={"bidders.big.noise": 50, "seed": 3})
    assert result.dataset["price.fcr"].sel(seed=3).item() == values(alone, "price.fcr")[0]


@pytest.mark.parametrize("warm_up_days", [0, 1])
def test_the_parts_of_a_day_at_a_spans_ends_count_as_one(tmp_path, warm_up_days):
    """Two days from 04:00 are cut into 20, 24 and 4 hours. A whole day costs 24 h x 6 MW x 20, or x 25."""
    span = {"time.start": "2025-03-03 04:00", "time.end": "2025-03-05 04:00"}
    result = study(write(tmp_path), {"bidders.big.cost": [20, 25]}, span, warm_up_days=warm_up_days)
    rows = result.differences.query("`bidders.big.cost` == 25").set_index("metric")
    figures = ["baseline_mean", "mean", "low", "high"]
    assert list(rows.loc["tso_cost", figures]) == approx([2880, 3600, 720, 720])
    assert list(rows.loc["price.fcr", figures]) == approx([20, 25, 5, 5])


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize(
    ("key", "table"),
    [
        ("requirement", "start,end,mw\n2025-03-03 00:00,2025-03-05 00:00,6\n"),
        ("bids", "id,start,price,mw\n1,2025-03-03 08:00,1,1\n2,2025-03-04 08:00,1,1\n"),
    ],
)
def test_days_beyond_a_dated_table_are_refused(tmp_path, key, table, carry_over):
    write(tmp_path, dated_csv=table)
    changes = {f"markets.fcr.{key}": tmp_path / "dated.csv", "study.carry_over": carry_over}
    changes |= {"markets.fcr.requirement_mw": None} if key == "requirement" else {}
    auction.load_study(tmp_path, overrides=changes | {"study.days": 2})
    with pytest.raises(
        auction.InputError, match=r"to 2025-03-04, .* 2 of the study's days, the first 2025-03-05"
    ):
        auction.load_study(tmp_path, overrides=changes | {"study.days": 4})
    with pytest.raises(auction.InputError, match="the first 2025-03-02"):
        auction.load_study(tmp_path, overrides=changes | {"study.days": 2, "study.first_day": "2025-03-02"})


@pytest.mark.parametrize("rows", ["2025-03-03 00:00,6", ",6"])
def test_a_weekly_or_undated_row_reaches_every_day(tmp_path, rows):
    write(tmp_path, dated_csv=f"start,mw\n{rows}\n")
    week = {"time.start": "2025-03-03 00:00", "time.end": "2025-03-10 00:00", "markets.fcr.product": "1w"}
    week |= {"markets.fcr.requirement": tmp_path / "dated.csv", "markets.fcr.requirement_mw": None}
    assert not auction.load_study(tmp_path, overrides=week).warnings


def test_a_fleet_that_ends_with_emptier_batteries_is_warned_of():
    """On arrival it draws 4,762.48 / 0.95 kWh. The exact bid leaves 22 x 55 x 0.75 kWh less in the batteries."""
    (warning,) = study("campus", {"bidders.campus.bid": ["asap", "exact"]}).warnings
    assert "draws 19% less energy with bidders.campus.bid = exact" in warning
