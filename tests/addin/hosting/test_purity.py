"""A function's result never depends on what was calculated before it."""

import contextlib
import gc
import random

import pytest

import lmm_addin as xl
from lmm_addin.hosting.declaration import unhurried
from lmm_engine.runtime.caches import Cache, clear_caches
from lmm_engine.runtime.workload import showing_progress
from tests.support import CURVE, MATRIX, message, records, small, trades, with_vol

ANNUAL = small(Curve=[["Years", "Zero rate (annual)"], [10, 0.05]])
CONFLICTING = with_vol(small(), "1Y", "2Y", lambda vol: 2 * vol)
BOOK = trades(["payer", "4Y", "4Y", -1], ["cap", "1Y", "2Y", 2], ["receiver", "18M", "2Y", 1])
SOFR = "convention=USD-SOFR; valuation date="
CALLS = [
    *((xl.LMM_FIT, ANNUAL, options) for options in ("", "compounding=continuous", "compounding=annual")),
    *((xl.LMM_FIT, small(), options) for options in ("", "prior=flat", "max seconds=1e-9", "tolerance=0")),
    *((xl.LMM_PRICE, small(), BOOK, f"{SOFR}{date}") for date in ("2025-01-15", "2025-01-31")),
    *((xl.LMM_PRICE, small(), BOOK, f"bounds=yes; band={band}") for band in ("10%", "25%")),
    *((xl.LMM_BOUNDS, small(), 4, [1, 4], f"output={output}") for output in ("table", "lower", "upper", "model")),
    *((xl.LMM_BOUNDS, small(), [4, 6], [3, 4], f"band=25%; {limit}") for limit in ("", "max seconds=0.02")),
    *((xl.LMM_CHECK, CONFLICTING, options) for options in ("", "conflicts=error", "output=grid")),
    *((xl.LMM_FACTORS, small(), count) for count in (1, 2)),
    (xl.LMM_FIT, CONFLICTING, "conflicts=error"),
    (xl.LMM_CALIBRATE, small(), "output=summary; model=time-dependent"),
    (xl.LMM_CALIBRATE, small(), "output=summary"),
    (xl.LMM_SENSITIVITY, small(), BOOK),
    (xl.LMM_SCENARIO, small(), 1, BOOK),
    (xl.LMM_HEDGE, small(), BOOK, "band=25%"),
    (xl.LMM_GAMMA, small(), BOOK),
    (xl.LMM_MONTECARLO, small(), BOOK, "paths=200"),
    (xl.LMM_MARKET, "vol type=normal", CURVE, MATRIX),
]


def result(place, cold):
    if cold:
        clear_caches()
    function, *arguments = CALLS[place]
    return function(*arguments)


def test_any_order_with_warm_or_cold_caches_gives_the_same_results():
    alone = [result(place, cold=True) for place in range(len(CALLS))]
    assert sum(spill[0][0] == "#VALUE!" for spill in alone) == 3  # two over their time, and one in conflict
    for seed in range(6):
        chance = random.Random(seed)
        clear_caches()
        for place in chance.sample(range(len(CALLS)), len(CALLS)) * 2:
            assert result(place, cold=seed % 2 and chance.random() < 0.2) == alone[place], CALLS[place][::2]


def test_an_option_set_to_its_usual_value_still_wins_over_a_header():
    forwards = [records(xl.LMM_FIT(ANNUAL, options))[0]["Forward"] for options in ("", "compounding=continuous")]
    assert forwards == pytest.approx([0.05, 0.051271096])


def test_clear_caches_empties_every_cache_of_both_packages():
    for place in range(len(CALLS)):
        result(place, cold=False)
    clear_caches()
    everything = gc.get_objects()
    memoised = [
        function
        for function in everything
        if type(function).__name__ == "_lru_cache_wrapper" and function.__module__.startswith("lmm_")
    ]
    assert len(memoised) > 5
    assert [function for function in memoised if function.cache_info().currsize] == []
    assert not any(len(cache) for cache in everything if type(cache) is Cache)


def test_only_an_unhurried_host_lifts_the_default_limit(monkeypatch):
    monkeypatch.setattr("lmm_engine.risk.bounds.extreme_seconds", lambda *_: 100.0)
    monkeypatch.setattr("lmm_engine.risk.bounds.LONG_SECONDS", 1e9)
    clear_caches()
    with unhurried():
        assert records(xl.LMM_BOUNDS(small(), 2, 4))
        assert "max seconds=" in message(xl.LMM_BOUNDS(small(), 2, 4, "max seconds=150"))
    for host in (contextlib.nullcontext(), showing_progress(lambda items, _: items)):
        with host:
            assert "max seconds=" in message(xl.LMM_BOUNDS(small(), 2, 4))
