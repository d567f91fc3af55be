"""Any value under any key of any bundled case loads, or gives a clear error: never a traceback."""

import datetime
from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st

import auction

JUNK = [
    None,
    "",
    " ",
    "x",
    "25:61",
    "2025-02-30",
    "0h",
    "3w",
    "a:b",
    "/",
    -1,
    0,
    0.5,
    7,
    1e300,
    10**30,
    float("nan"),
    True,
]
JUNK += [[], [1], [[]], ["x"], [{}], {}, {"x": 1}, {"path": ""}, datetime.date(2025, 1, 1), datetime.time(7)]


def keys_in(node, path=()):
    if path:
        yield ".".join(path)
    if isinstance(node, dict):
        for name, child in node.items():
            yield from keys_in(child, (*path, name))
    elif isinstance(node, list) and node:
        yield from keys_in(node[0], (*path, "0"))


@cache
def keys_of(case):
    return list(keys_in(auction.load_case(case).resolved()))


@settings(max_examples=200)
@given(st.sampled_from(["campus", "city", "vpp", "depot", "ev-pool"]), st.data(), st.sampled_from(JUNK))
def test_junk_is_refused_in_words(case, data, junk):
    key = data.draw(st.sampled_from(keys_of(case)))
    try:
        assert auction.load_case(case, {key: junk}).days
    except auction.InputError as error:
        assert error.faults
        assert all(": " in fault for fault in error.faults)
