"""What all the worksheet functions share: their declarations, the cache, threads and the guard on slow work."""

import gc
import inspect
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import lmm_addin
from lmm_addin import LMM_BOUNDS, LMM_CALIBRATE, LMM_FIT, LMM_HEDGE, LMM_HELP, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.hosting import desk
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.reference import reference_page
from lmm_addin.templates.markets import desk_blocks
from lmm_engine.runtime import caches
from lmm_engine.runtime.caches import Cache, clear_caches
from tests.support import ROOT, message, paper, records, small, small_blocks, stacked, with_vol

# Workbooks depend on these. A change here breaks them.
SIGNATURES = """
LMM_BASKET(weights, vols, target, [options])
LMM_BERMUDAN(market, trades, [options])
LMM_BOUNDS(market, expiries, tenors, [options])
LMM_CALIBRATE(market, [options])
LMM_CHECK(market, [options])
LMM_DELTA(market, trades, [options])
LMM_EXPLAIN(before, after, trades, [options])
LMM_FACTORS(market, count, [options])
LMM_FIT(market, [options])
LMM_GAMMA(market, trades, [options])
LMM_GAMMAHEDGE(gamma, hedge_gammas, covariance, [options])
LMM_HEDGE(market, trades, [options])
LMM_HELP([name])
LMM_HISTORY(rates, [options])
LMM_MARKET(settings, curve, swaptions, [caps], [caplets], [smile], [fixings])
LMM_MONTECARLO(market, trades, [options])
LMM_PRICE(market, trades, [options])
LMM_RESERVE(market, trades, [options])
LMM_SCENARIO(market, shifts, [trades], [options])
LMM_SENSITIVITY(market, trades, [options])
LMM_SMILE(market, expiry, tenor, [strikes], [options])
LMM_STRESS(market, trades, [curve_shifts], [vol_shifts], [options])
LMM_TRADES(market, trades, [options])
LMM_WORSTCASE(market, gamma, [options])
"""


def test_signatures():
    assert [row["Usage"] for row in records(LMM_HELP())] == SIGNATURES.strip().splitlines()
    assert sorted(FUNCTIONS) == lmm_addin.__all__
    assert list(inspect.signature(LMM_HEDGE).parameters) == ["market", "trades", "options"]
    assert LMM_PRICE(trades="5Yx5Y", market=paper()) == LMM_PRICE(paper(), "5Yx5Y", 0)


def test_default_columns():
    spills = {
        "Type Expiry Tenor Forward Bid Market Ask Model Error Dual Status": LMM_FIT(paper()),
        "Expiry Tenor Lower Model Upper Market Status": LMM_BOUNDS(paper(), 1, 1),
        "Type Expiry Tenor Strike Notional Premium Delta Dual Status": LMM_HEDGE(paper(), "5Yx5Y"),
        "Forward Strike Annuity Vol Price Delta Vega Status": LMM_PRICE(paper(), "5Yx5Y"),
        "Base Scenario Change Status": lmm_addin.LMM_SCENARIO(paper(), 0.1, "5Yx5Y"),
    }
    assert [" ".join(spill[0]) for spill in spills.values()] == list(spills)


def test_help():
    assert {"expiries", "band", "width", "model"} <= {row["Name"] for row in records(LMM_HELP("bounds"))}
    assert "stationary" in records(LMM_HELP("model"))[0]["Values"]
    assert "LMM_HEDGE" in message(LMM_HELP("LMM_HEGDE"))


def test_the_reference_is_in_step():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == reference_page(), (
        "run python -m lmm_addin.reference"
    )


def test_many_formulas_calibrate_once(monkeypatch):
    calls, analyse = [], desk.analyse
    monkeypatch.setattr(desk, "analyse", lambda *given: calls.append(1) or analyse(*given))
    clear_caches()
    LMM_FIT(small())[1][0] = "spoiled"
    for spill in (
        LMM_CALIBRATE(small(), "output=vols"),
        LMM_PRICE(small(), "1Yx4Y", "model=time-dependent"),
        LMM_BOUNDS(small(), 1, 4, "band=5%"),
    ):
        assert records(spill)
    assert len(calls) == 1 and LMM_FIT(small())[1][0] == "swaption"
    LMM_FIT(with_vol(small(), "1Y", "1Y", lambda vol: vol + 1e-9))
    assert len(calls) == 2


def test_the_cache_is_bounded():
    cache = Cache(3, 10, len)
    for key in "abcad":
        cache.get(key, lambda key=key: key)
    assert (len(cache), cache.get("a", lambda: "new"), cache.get("b", lambda: "new")) == (3, "a", "new")
    cache.get("large", lambda: "x" * 50)
    assert len(cache) == 1


def test_memory_stops_growing(monkeypatch):
    for cache in caches._registry:
        if isinstance(cache, caches.Cache):  # so that each is soon full. The benchmarks try their real sizes.
            monkeypatch.setattr(cache, "_most_entries", min(cache._most_entries, 16))
    clear_caches()
    market, sizes = stacked(small_blocks((1, 2), (1,))), []
    tracemalloc.start()
    for start, stop in ((0, 80), (80, 180)):
        for step in range(start, stop):
            LMM_FIT(with_vol(market, "1Y", "1Y", lambda vol, step=step: vol + step / 1e3))
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 100 * 1000  # for each step, a twentieth of what a calibration holds


def test_threads_give_the_serial_results():
    markets = [with_vol(small(), "2Y", "2Y", lambda vol, by=by: vol + by) for by in range(3)]
    calls = [
        call
        for market in markets * 2
        for call in (
            (LMM_FIT, market),
            (LMM_BOUNDS, market, [1, 4], 4, "band=25%"),
            (LMM_SENSITIVITY, market, "4Yx4Y"),
            (LMM_CALIBRATE, market, "objective=spectral"),
            (LMM_FIT, market, "convention=USD-SOFR; valuation date=2025-01-15"),
        )
    ]
    clear_caches()
    serial = [function(*arguments) for function, *arguments in calls]
    clear_caches()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda call: call[0](*call[1:]), calls[::-1])) == serial[::-1]
    assert all(records(spill) for spill in serial)


def test_slow_work_is_refused_with_the_option_that_allows_it():
    text = message(
        LMM_BOUNDS(
            stacked(desk_blocks()),
            [f"{month}M" for month in range(1, 200)],
            list(range(1, 20)),
            "band=25%; max seconds=30",
        )
    )
    assert "minutes" in text and "max seconds=" in text
    assert "max seconds=" in message(LMM_BOUNDS(paper(), 9, 9.5, "max seconds=1e-9"))
    assert records(LMM_BOUNDS(paper(), 9, 9.5, "max seconds=1000; band=25%"))[0]["Status"] == "ok"


def test_a_result_does_not_depend_on_what_came_before():
    clear_caches()
    first = LMM_BOUNDS(small(), 4, 1, "output=lower")
    clear_caches()
    assert records(LMM_BOUNDS(small(), 4, 1))[0]["Upper"] == "unbounded"
    assert LMM_BOUNDS(small(), 4, 1, "output=lower") == first
