import datetime as dt

import numpy as np
import pytest

from lmm_addin import LMM_PRICE
from tests.support import (
    fit_numbers,
    records,
    small,
)

TIMES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10)
FORWARDS = np.array([0.02 + 0.002 * time for time in TIMES])
FACTORS = 1 / np.cumprod(1 + FORWARDS)
DATES = [dt.datetime(2025, 1, 1) + dt.timedelta(365 * time) for time in TIMES]


@pytest.mark.parametrize(
    ("header", "times", "column", "options"),
    [
        (["Term", "DF"], [f"{12 * time}m" for time in TIMES], FACTORS, ""),
        (["Months", "Discount factor"], [12 * time for time in TIMES], FACTORS, ""),
        (["Date", "Discount"], DATES, FACTORS, "valuation date=2025-01-01"),
        (["Date", "Discount"], [f"{date:%d/%m/%Y}" for date in [dt.date(2025, 1, 1), *DATES]], [1, *FACTORS], ""),
        (["Years", "Zero rate"], TIMES, -np.log(FACTORS) / TIMES, ""),
        (["Years", "Zero rate (%)"], TIMES, 100 * (FACTORS ** (-1 / np.array(TIMES)) - 1), "compounding=annual"),
        (["Years", "Forward rate"], TIMES, 100 * FORWARDS, ""),
        (["Years", "Forward"], [time - 1 for time in TIMES], [f"{1e4 * rate}bp" for rate in FORWARDS], ""),
        (["Tenor", "Par rate"], TIMES, (1 - FACTORS) / np.cumsum(FACTORS), ""),
        (["Tenor", "Rate"], TIMES, (1 - FACTORS) / np.cumsum(FACTORS), "curve type=par"),
    ],
)
def test_every_form_of_one_curve(header, times, column, options):
    expected = fit_numbers(
        small(Curve=[["Years", "Zero rate", "Discount"], *([time, 9, factor] for time, factor in zip(TIMES, FACTORS))])
    )
    assert expected[0, 0] == pytest.approx(FORWARDS[1])
    assert fit_numbers(small(Curve=[header, *zip(times, column)]), options) == pytest.approx(expected, rel=1e-6)


def test_a_discount_curve_under_plain_conventions():
    discounts = 1.01 ** -np.array(TIMES)
    pars = np.cumsum(discounts * FORWARDS) / np.cumsum(discounts)
    market = small(
        Curve=[["Tenor", "Par rate"], *zip(TIMES, pars)], Discount_curve=[["Years", "DF"], *zip(TIMES, discounts)]
    )
    (row,) = records(LMM_PRICE(market, "2Yx3Y"))
    assert (row["Annuity"], row["Forward"]) == pytest.approx(
        (discounts[2:5].sum(), np.average(FORWARDS[2:5], weights=discounts[2:5]))
    )
