import re

import pytest
from pytest import approx

import auction
from auction.study.axes import parse_vary
from tests.auction.study.cases import MIN_BID, SELLERS, TENDER, study, values, write
from tests.cases import command


def bids(price):
    return f"id,start,price,mw,bidder\n1,2025-03-03 08:00,{price},10,other\n"


def test_values_of_the_command_line():
    parsed = parse_vary(
        ["a=5, 0.1,-2", "b=15min,true,data/x.csv,", 'c=["fcr","afrr"],{path="a,b.csv"},"x,y"']
    )
    assert parsed == {
        "a": [5, 0.1, -2],
        "b": ["15min", True, "data/x.csv", None],
        "c": [["fcr", "afrr"], {"path": "a,b.csv"}, "x,y"],
    }


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (
            "--vary markets.fcr.min_bid=1,5",
            '--vary markets.fcr.min_bid: unknown key. Did you mean "min_bid_mw"',
        ),
        ("--vary markets.frc.product=1h,4h", 'Did you mean "fcr"'),
        ("--vary bidders.smal.cost=1,2", 'no bidder "smal". Did you mean "small"'),
        ("--vary bidders.small.cots=1,2", 'no key "cots". Did you mean "cost"'),
        (f"--vary {MIN_BID}=5,1,-1", "greater than or equal to 0, not -1"),
        ("--vary markets.fcr.product=4h,7min", "no product length"),
        ("--vary markets.fcr.bids=,nothing.csv", "no such file"),
        (
            "--vary markets.fcr.bids=,bad.csv",
            "with markets.fcr.bids = bad.csv: bad.csv, line 2, column price",
        ),
        ("--vary bidders.small.type=seller:Seller,seller:Buyer", "cannot load seller:Buyer"),
        ("--vary bidders.small.type=__main__:Seller", "Move it to a module"),
        (f"--vary {MIN_BID}=1,1.0", "listed twice"),
        (f"--vary {MIN_BID}", "write it as KEY=A,B,C"),
        (f"--vary {MIN_BID}=1,2 --set {MIN_BID}=3", "also set"),
        ("--vary seed=1,x", "--vary seed"),
        ("--vary study.days=1,2", "cannot be varied"),
        ("--set study.dais=3", 'Did you mean "days"'),
        ('--set study.metrics=["welfair"]', 'Did you mean "welfare"'),
        ("--days 3 --set study.warm_up_days=1", "nothing to warm up"),
        ("--days 3 --set study.warm_up_days=3 --set study.carry_over=true", "leaves none"),
        ("--set study.first_day=03/04/2025", "write it like 2025-01-15"),
        ("--set study.first_day=0", "write it like 2025-01-15"),
        ("--days 3661", "less than or equal to 3660"),
        ("--seeds 1001", "from 1 to 1,000 seeds"),
        ("--days 365 --seeds 1000", "365,000 days to simulate, and the limit is 200,000"),
        (f"--vary {MIN_BID}={','.join(map(str, range(2001)))}", "2,001 variants, and the limit is 2,000"),
        ("--workers -1", "give from 1 to 256"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "Give one of them"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, monkeypatch, capsys, arguments, told):
    monkeypatch.chdir(write(tmp_path, bad_csv=bids("dear")))
    monkeypatch.setattr("auction.study.running._outcomes", lambda *_: pytest.fail("something ran"))
    assert command(monkeypatch, "study", ".", "--out", "out", *arguments.split()) == 2
    assert told in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_check_validates_every_variant(tmp_path, monkeypatch, capsys):
    write(tmp_path, f"{TENDER}{SELLERS}[study.vary]\n{MIN_BID} = [5, 1]\n")
    assert command(monkeypatch, "check", tmp_path) == 0
    assert "2 variants on 1 day" in capsys.readouterr().out
    write(tmp_path, f"{TENDER}{SELLERS}[study.vary]\n{MIN_BID} = [5, -1]\n")
    assert command(monkeypatch, "check", tmp_path) == 2
    assert re.search(rf"case.toml, line 22, study.vary.{MIN_BID}: should be greater", capsys.readouterr().err)


def test_a_gap_in_the_prices_of_a_middle_day_is_refused(tmp_path):
    rows = [f"2025-03-0{day} {hour}:00,50" for day in (3, 4, 6) for hour in range(8, 13)]
    prices = "\n".join(["start,price", *rows])
    case = write(tmp_path, TENDER + '[markets.day_ahead]\nperiod = "1h"\nprices = "p.csv"', p_csv=prices)
    with pytest.raises(auction.InputError, match="no price from 2025-03-05 08:00"):
        auction.load_study(case, overrides={"study.days": 4})


def test_each_path_is_relative_to_where_it_is_written(tmp_path, monkeypatch):
    write(tmp_path / "base", 'notes = ["Synthetic."]' + TENDER + 'bids = "bids.csv"', bids_csv=bids(1))
    text = 'notes = ["Mine."]\n[study]\nbase = "../base"\n[study.variants]\nbase = {}\n'
    own = write(tmp_path / "study", text + 'own.markets.fcr.bids = "bids.csv"', bids_csv=bids(2))
    monkeypatch.chdir(write(tmp_path / "here", bids_csv=bids(3)))
    result = study(own)
    assert values(result, "price.fcr") == [1, 2]
    assert result.summary["case"]["notes"] == ["Mine.", "Synthetic."]
    files = {"markets.fcr.bids": ["bids.csv", "../study/bids.csv"]}
    assert values(study(tmp_path / "base", files), "price.fcr") == [3, 2]


def test_a_study_changes_its_base_and_finds_its_classes(tmp_path):
    write(tmp_path / "base")
    text = '[study]\nbase = "base"\n[bidders]\nsmall = ""\nbig.cost = 7'
    (tmp_path / "study.toml").write_text(text)
    assert values(study(tmp_path / "study.toml"), "welfare") == approx([-4 * 6 * 7])


def test_bases_in_a_circle_are_refused(tmp_path):
    with pytest.raises(auction.InputError, match="circle"):
        auction.load_study(write(tmp_path, '[study]\nbase = "."'))


def test_the_command_line_replaces_or_pins_what_the_file_varies(tmp_path):
    text = f'{TENDER}{SELLERS}[study.vary]\n"{MIN_BID}" = [5, 1]\nbidders.small.cost = [1, 2]'
    loaded = auction.load_study(write(tmp_path, text), {MIN_BID: [3, 4]}, {"bidders.small.cost": 9})
    assert [variant.labels for variant in loaded.variants] == [{MIN_BID: 3}, {MIN_BID: 4}]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_opens(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('[study]\r\nbase = "campus"\r\ndays = 2\r\n'.encode(encoding))
    assert len(auction.load_study(tmp_path / "s.toml").variants[0].calendar.dates) == 2


def test_a_guessed_code_page_is_warned_of_in_a_study_and_in_its_base(tmp_path):
    (tmp_path / "base.toml").write_bytes(f'title = "Süd"{TENDER}'.encode("cp1252"))
    (tmp_path / "own.toml").write_bytes('[study]\nbase = "base.toml"\nquestion = "Für?"'.encode("cp1252"))
    own, base = auction.load_study(tmp_path / "own.toml").warnings
    assert own.startswith("own.toml") and base.startswith("base.toml")


def test_a_varied_price_cap_and_a_cut_product_are_warned_of(tmp_path):
    changes = {"markets.fcr.product": "1w", "study.days": 2}
    cut, cap = auction.load_study(write(tmp_path), {"markets.fcr.price_cap": [50, 99]}, changes).warnings
    assert "study.carry_over = true" in cut and "valuation" in cap
    assert not auction.load_study(tmp_path, {MIN_BID: [5, 1]}).warnings
