import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmm_addin
from lmm_addin.hosting.declaration import FUNCTIONS, INTERNAL_FAULT
from lmm_addin.templates.markets import synthetic_history
from tests.support import (
    CURVE,
    MATRIX,
    small,
    trades,
)

WORDS = [
    "Settings",
    "Curve",
    "Swaptions",
    "Caps",
    "Smile",
    "cms",
    "bermudan 1Yx2Y",
    "Prior",
    "Expiry",
    "Tenor",
    "Vol",
    "1Y",
    "3M",
    "200Y",
    "1Yx1Y",
    "#N/A",
    "2025-01-31",
    "ATM",
    "cap",
    "=1",
    "grid=1M",
    "band=5%",
]
CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(),
    st.floats(-3, 120),
    st.text(max_size=6),
    st.sampled_from(WORDS),
    st.dates(),
)
GOOD = {
    "market": small(Caps=[["Maturity", "Tenor", "Vol"], ["2Y", "1Y", 110]]),
    "settings": [["vol type", "normal"]],
    "smile": [["Expiry", "Tenor", -50, 50], ["2Y", "2Y", 110, 115]],
    "expiry": [["2Y"]],
    "tenor": [["3Y"]],
    "strikes": [["ATM-50", 0.04]],
    "curve": CURVE,
    "swaptions": MATRIX,
    "caps": [["Maturity", "Vol"], ["1Y", 90]],
    "caplets": [["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 90]],
    "trades": trades(
        ["payer", "2Y", "2Y", 1, "ATM", None],
        ["cap", 0, "2Y", 1, 0.03, None],
        columns=("Type", "Expiry", "Tenor", "Notional", "Strike", "Start"),
    ),
    "fixings": [["Date", "Rate"]],
    "options": [["paths", 200], ["tolerance", 0], ["time", 0]],
    "expiries": [["2Y"]],
    "tenors": [["4Y"]],
    "shifts": [["", "1Y"], ["1Y", 1]],
    "count": [[2]],
    "before": small(),
    "after": small(),
    "curve_shifts": [[10]],
    "vol_shifts": [[1]],
    "gamma": [["", "1Y", "2Y"], ["1Y", 1, 0.5], ["2Y", 0.5, 2]],
    "hedge_gammas": [[1, 2]],
    "covariance": [[1, 0.3], [0.3, 1]],
    "weights": [[1, 0], [0, 1]],
    "vols": [[20, 25]],
    "target": [[1, 1]],
    "rates": synthetic_history(12),
    "name": [["LMM_FIT"]],
}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
@settings(max_examples=120)
@given(data=st.data())
def test_arbitrary_cells_give_a_result_or_a_message(name, data):
    arguments = [[list(row) for row in GOOD[one.name]] for one in FUNCTIONS[name].parameters]
    place = data.draw(st.integers(0, len(arguments) - 1))
    if data.draw(st.integers(0, 3)) == 0:
        arguments[place] = data.draw(st.one_of(CELLS, st.lists(st.lists(CELLS, max_size=4), max_size=5)))
    else:
        filled = [(row, column) for row in arguments[place] for column in range(len(row))]
        for index in data.draw(st.lists(st.integers(0, len(filled) - 1), max_size=2)):
            filled[index][0][filled[index][1]] = data.draw(CELLS)
    spill = getattr(lmm_addin, name)(*arguments)
    assert len({len(row) for row in spill}) == 1
    for cell in (cell for row in spill for cell in row):
        assert (type(cell) is str and len(cell) <= 255 and INTERNAL_FAULT not in cell) or (
            type(cell) in (int, float) and math.isfinite(cell)
        ), cell
