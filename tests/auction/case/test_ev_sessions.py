import pandas as pd

from auction.case.bidders.ev_sessions import GeneratedSessions, generate_sessions
from clearing.grid import TimeGrid


def sessions(first, last, **keys):
    span = TimeGrid.by_clock(*(pd.Timestamp(day, tz="Europe/Berlin") for day in (first, last)), 60)
    return generate_sessions(GeneratedSessions(home=300, work=300, public=300, **keys), span, 0.9)


def test_every_session_can_be_served_and_none_overlaps_another():
    table = sessions("2025-03-28", "2025-04-01").sort_values(["vehicle", "arrival"])
    assert table["vehicle"].duplicated().sum() > 300
    hours = (table["departure"] - table["arrival"]) / pd.Timedelta(hours=1)
    assert (table["target_kwh"] - table["arrival_kwh"] <= 0.9 * table["max_kw"] * hours).all()
    assert not (table["arrival"] < table.groupby("vehicle")["departure"].shift()).any()


def test_a_date_has_the_same_sessions_in_any_span_and_others_with_another_seed():
    def on_the_third(table):
        return table[table["arrival"].dt.day == 3].reset_index(drop=True)

    short = on_the_third(sessions("2025-06-03", "2025-06-04"))
    assert short.equals(on_the_third(sessions("2025-06-01", "2025-06-09")))
    assert not short.equals(on_the_third(sessions("2025-06-03", "2025-06-04", seed=1)))
