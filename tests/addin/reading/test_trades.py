"""Blotters as desks keep them. Each is priced as the same trade in a plain table is, or says why not."""

import datetime as dt

import numpy as np
import pytest

from lmm_addin import LMM_GAMMA, LMM_HEDGE, LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY, LMM_TRADES
from tests.support import bachelier, body, case, items, message, records

MARKET, DATED = case("market"), case("market-dated")
PLAIN = ("Type", "Expiry", "Tenor", "Notional", "Strike", "Start", "Tenor 2")
PAYER = ("payer", "2Y", "5Y", 1e8)
SOLD = ("payer", "2Y", "5Y", -1e8)
NO_SMILE = "no smile: priced at the at-the-money vol"


def plain(*rows):
    return [list(PLAIN), *map(list, rows)]


def prices(trades, market=MARKET, options=None):
    return [row["Price"] for row in records(LMM_PRICE(market, trades, options))]


def priced(trades, market=MARKET, options=None):
    return records(LMM_PRICE(market, trades, options))[0]


def one_row(*replaced, **more):
    """The plain payer, with columns added, or replaced by their headers. None removes one."""
    columns = dict(zip(PLAIN, PAYER)) | dict(zip(replaced[::2], replaced[1::2])) | more
    columns = {title: cell for title, cell in columns.items() if cell is not None}
    return [list(columns), list(columns.values())]


def test_the_plain_trades_have_bacheliers_price():
    payer, receiver = records(LMM_PRICE(MARKET, plain(PAYER, ("receiver", "2Y", "5Y", 1e8, 0.045))))
    variance, size = 0.01027**2 * 2, 1e8 * payer["Annuity"]
    assert payer["Price"] == pytest.approx(size * bachelier(0, 0, variance)) == pytest.approx(2_423_495, abs=1)
    assert receiver["Price"] == pytest.approx(size * bachelier(0.045, payer["Forward"], variance))
    assert receiver["Price"] == pytest.approx(3_978_128, abs=1)


DATED_PAYER = ("payer", dt.date(2027, 3, 4), "5Y", 1e8)
CASES = {
    "buysell": [SOLD],
    "short-overridden": [SOLD],
    "payrec": [("receiver", "2Y", "5Y", 1e8, 0.045)],
    "strike-header": [(*PAYER, 0.045)],
    "strike-offset-header": [(*PAYER, "ATM+25")],
    "strike-offset": [(*PAYER, "ATM+25")],
    "strike-pct-cell": [(*PAYER, 0.045)],
    "notional-mm": [PAYER],
    "amount": [PAYER],
    "blank-notional": [PAYER, ("payer", "2Y", "5Y", 1)],
    "expiry-months": [("payer", "3M", "2Y", 1e8)],
    "swap-start": [("payer", "1Y", "2Y", 1e8, None, "3Y")],
    "cash": [PAYER],
    "total": [PAYER],
    "suffix": [PAYER],
    "headers": [PAYER],
    "position-and-structure": [("payer", "1Y", "5Y", 1e7, 0.035), ("receiver", "2Y", "2Y", -2e7, 0.0325)],
    "expired": [DATED_PAYER],
    "end-date": [DATED_PAYER],
    "dated": [("payer", "1Y", "5Y", 1e7, 0.035)],
    "seasoned-cap": [("cap", dt.date(2024, 6, 17), "4Y", 1e7, 0.04)],
}
SAYS = {
    "strike-offset": "read as ATM+25",
    "strike-pct-cell": "read as decimals",
    "blank-notional": "Notional is blank",
    "cash": "valued as physical",
    "total": "a total",
    "expired": "expired",
    "seasoned-cap": "no fixing",
    "expiry-months": "extrapolated",
}


@pytest.mark.parametrize("name", CASES)
def test_cases_that_are_read(name):
    market = DATED if name in ("expired", "end-date", "dated", "seasoned-cap") else MARKET
    trades, clean = case(f"trades/{name}"), plain(*CASES[name])
    rows, vega = records(LMM_PRICE(market, trades)), LMM_SENSITIVITY(market, trades)
    expected = prices(clean, market)
    assert [row["Price"] for row in rows if row["Price"] != ""] == pytest.approx(expected, rel=1e-12)
    assert body(vega) == pytest.approx(body(LMM_SENSITIVITY(market, clean)), rel=1e-9)
    if name in SAYS:
        assert SAYS[name] in rows[-1]["Status"] and SAYS[name] in vega[0][0]
    else:
        assert {row["Status"] for row in rows} <= {"ok", NO_SMILE} and vega[0][0] == "ok"
    shown = LMM_TRADES(market, trades)
    assert [price for price in prices(shown, market) if price != ""] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("strike-low", "-10%"),
        ("short-thousands", "thousands or decimals"),
        ("currency", "JPY"),
    ],
)
def test_cases_that_are_refused(name, cause):
    market, trades = DATED if name == "currency" else MARKET, case(f"trades/{name}")
    *others, refused = records(LMM_PRICE(market, trades))
    assert refused["Price"] == "#N/A" and cause in refused["Status"] and all(row["Status"] == "ok" for row in others)
    assert cause in message(LMM_SENSITIVITY(market, trades))


@pytest.mark.parametrize(
    ("table", "same_as"),
    [
        *(
            (one_row(title, word), SOLD)
            for title, word in [
                ("B/S", "S"),
                ("Long/Short", "short"),
                ("Direction", "SOLD"),
                ("Way", "We sell"),
                ("Position", -1),
                ("BuySell", "Sell"),
                ("B/S", "Sell"),
                ("Sign", "-1"),
                ("Instrument", "Sell 2y x 5y"),
            ]
        ),
        (one_row("Type", "Short Payer Swaption"), SOLD),
        (one_row("Type", "Swaption", "P/R", "R"), ("receiver", *PAYER[1:])),
        (
            one_row("Type", None, "Product", "Swaption", "Direction", "Receive fixed", "Side", "Sell"),
            ("receiver", *SOLD[1:]),
        ),
        (one_row("Type", "Swaption", "Pay/Rec", "Receiver"), ("receiver", *PAYER[1:])),
        (one_row("Type", "Cap/Floor", "Call/Put", "Put"), ("floor", *PAYER[1:])),
        *(
            (one_row("Notional", text), PAYER)
            for text in ("100m", "0.1bn", "$100,000,000", "USD 100 mio", "100,000,000 USD")
        ),
        *((one_row("Notional", text), SOLD) for text in ("(100mm)", "-$100mm", "$(100,000,000)")),
        *(
            (one_row("Notional", None, title, number), PAYER)
            for title, number in [
                ("Notional ($m)", 100),
                ("Nominal in millions", 100),
                ("Notional ('000)", 1e5),
                ("USD Notional", 1e8),
                ("notional_mm", 100),
                ("Face (bn)", 0.1),
                ("Notional (mm)", "100mm"),
            ]
        ),
        *(
            (one_row(title, cell), (*PAYER, 0.045))
            for title, cell in [
                ("Strike %", 4.5),
                ("Fixed Rate", "4.5%"),
                ("Strike (bp)", 450),
                ("StrikePrice", 0.045),
                ("Instrument", "2Yx5Y @ 4.5%"),
            ]
        ),
        *(
            (one_row(title, cell), (*PAYER, "ATM-25"))
            for title, cell in [("Offset", -25), ("Strike vs ATM (%)", -0.25), ("Moneyness", "ATM-25")]
        ),
        (one_row("Expiry", None, "Tenor", None, "Expiry months", 24, "Tail (yrs)", 5), PAYER),
        (one_row("Tenor", None, "End", "7Y"), PAYER),
        (
            one_row("Exercise", "European", "Settlement", "Physical", "Ccy", "EUR", "Frequency", "Annual"),
            PAYER,
        ),
        (
            one_row(
                "Id",
                1234,
                "Trader",
                "S",
                "Comment",
                "ask for a quote",
                "Trade date",
                "2024-05-02",
                "Book",
                "B",
            ),
            PAYER,
        ),
        (one_row("Strike", "ATM", "Premium", 2.4e6), PAYER),
        ("short 100mm 2Yx5Y payer", SOLD),
    ],
)
def test_spellings_that_leave_no_doubt(table, same_as):
    found, expected = priced(table), priced(plain(same_as))
    assert (found["Price"], found["Delta"]) == pytest.approx((expected["Price"], expected["Delta"]), rel=1e-12)
    assert found["Status"] == expected["Status"]


@pytest.mark.parametrize(
    ("table", "same_as", "says"),
    [
        (one_row("Lvl", 0.045), PAYER, "not read: Lvl"),
        (one_row("Notional", None, "Strike", "ATM", "Sz", 5e7), (*PAYER[:3], 1), "not read: Sz"),
        (one_row("Zz", "3Y"), PAYER, "not read: Zz"),
        (one_row("Strike", "ATM", "Leverage", 2), PAYER, "not read: Leverage"),
        (one_row("Mine/Yours", "Yours"), PAYER, "not read: Mine/Yours"),
        (one_row("Is payer", False), PAYER, "not read: Is payer"),
        (one_row("Notional", None, "Amt", 1e8), PAYER, "'Amt' read as Notional"),
        (one_row("Notional", None, "Notional (lakh)", 1e8), PAYER, "'Notional (lakh)' read as"),
        (one_row("Notional", None, "Notional (mm)", 1e8), PAYER, "too large for the scale"),
        (one_row("Quantity", 3), PAYER, "'Quantity' disagrees with 'Notional'"),
        (one_row("Side", "Sell", "Notional", -1e8), SOLD, "negative too"),
        (one_row("Xq7", "Sell"), SOLD, "'Xq7' read as Side"),
        (one_row("Comment", "Sell"), SOLD, "'Comment' read as Side"),
        (one_row("Description", "Sold to the fund"), PAYER, "'Description' is not how"),
        (one_row("Strategy", "Straddle"), PAYER, "'Strategy' disagrees with 'Type'"),
        (one_row("End", "10Y"), PAYER, "'End' disagrees with 'Tenor'"),
        (one_row("Start Date", "2027-03-08"), PAYER, "valuation date"),
        (one_row("Frequency", "6M"), PAYER, "fixed leg every 1Y"),
        (one_row("Status", "Pending"), PAYER, "'Pending'"),
        (one_row("Type", "Swaption", "Strike", 0.045), (*PAYER, 0.045), "taken as a payer"),
        (one_row("Strike", "25bp"), (*PAYER, 0.0025), "far from the market"),
        (one_row("Tenor", None, "Maturity", "5Y"), PAYER, "'Maturity' read as Tenor"),
        ([["Notionals in millions"], *one_row()], PAYER, "the title says"),
    ],
)
def test_a_doubt_is_named_in_every_result(table, same_as, says):
    found = priced(table)
    assert found["Price"] == pytest.approx(priced(plain(same_as))["Price"], rel=1e-12)
    assert says in found["Status"]
    assert says in LMM_SENSITIVITY(MARKET, table)[0][0] and says in LMM_GAMMA(MARKET, table)[0][0]
    assert says in records(LMM_HEDGE(MARKET, table))[0]["Status"]
    assert says in items(LMM_HEDGE(MARKET, table, "output=summary"))["Status"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (one_row("Side", "Buy", "Notional", -1e8), "bought or sold"),
        (one_row("Pay/Rec", "Rec"), "'Type' says payer and 'Pay/Rec' says receiver"),
        (one_row("Type", "Pay", "Product", "FRA"), "'FRA' is not priced"),
        (one_row("Type", "Swaption", "Call/Put", "Call", "Strike", 0.04), "for a payer and for a receiver"),
        (one_row("Zz", "American"), "American"),
        (one_row("Type", "Midcurve payer"), "needs the Start"),
        (one_row("Notional", "€100mm"), "market is in USD"),
        (one_row("Index", "EURIBOR 6M"), "market is in USD"),
        (one_row("Moneyness", 1.1), "in bp?"),
        (one_row("Expiry", "-1Y"), "in the past"),
    ],
)
def test_a_row_that_could_be_read_two_ways_fails_alone(table, cause):
    found = priced(table, DATED)
    assert found["Price"] == "#N/A" and cause in found["Status"] and "A2" in found["Status"]


def test_read_settles_a_doubt():
    table = one_row("Notional", None, "Sz", 100, "Lvl (%)", 4.5, "Ccy", "JPY")
    options = "read=Sz as Notional (mm), Lvl (%) as Strike, Ccy as nothing"
    assert priced(table, DATED, options) == priced(plain((*PAYER, 0.045)), DATED)
    joined = LMM_MARKET(f"vol type=normal; {options}", case("markets/plain-curve"), case("markets/plain-vols"))
    assert priced(table, joined) == priced(plain((*PAYER, 0.045)), joined)
    assert "'Size'" in message(LMM_PRICE(MARKET, table, "read=Size as Notional"))
    assert "'Colour'" in message(LMM_PRICE(MARKET, table, "read=Sz as Colour"))
    assert "read=When as Expiry" in message(LMM_PRICE(MARKET, one_row("Expiry", None, "When", "2Y")))


def test_rows_that_are_no_trades_are_left_out_and_counted():
    header = ["Id", "Type", "Expiry", "Tenor", "Notional"]
    table = [
        ["USD options"], header, [None, None, "(months)", "(years)", "(mm)"],
        [1, "payer", 24, 5, 60], [2, "payer", 24, 5, 40], [None, None, None, None, 100],
        [None, "Older deals"], header, [3, "payer", "2025-03-03", 5, 10], [4, "cap", "2020-01-15", 5, 10],
        [None, "Grand total", None, None, 120],
    ]  # fmt: skip
    statuses = [row["Status"].removeprefix("left out: ") for row in records(LMM_PRICE(DATED, table))]
    assert statuses == [
        "",
        "ok",
        "ok",
        "a total",
        "a line of text",
        "a repeated header",
        "expired",
        "expired",
        "a total",
    ]
    vega = LMM_SENSITIVITY(DATED, table)
    assert body(vega) == pytest.approx(body(LMM_SENSITIVITY(DATED, plain(PAYER))))
    assert "left out 2 rows (from B9 of trades): expired" in vega[0][0]
    table[5][4] = 90  # no longer the sum, so it may be a trade whose terms were lost
    assert "B6" in message(LMM_SENSITIVITY(DATED, table))
    assert "No trade is left" in message(LMM_SENSITIVITY(DATED, [header, table[8]]))


def test_a_caps_period_comes_from_its_frequency_its_index_or_its_tenor():
    dates = ("Type", "cap", "Expiry", None, "Start", "2024-06-17", "End", "2028-06-17", "Strike", 0.04)
    quarterly = priced(one_row(*dates, "Tenor", None), DATED)["Price"]
    found = [
        priced(one_row(*dates, "Tenor", None, title, cell), DATED)["Price"]
        for title, cell in (("Frequency", "Semi-annual"), ("Index", "6M SOFR"), ("Tenor", "6M"))
    ]
    assert len(set(found)) == 1 and not np.isclose(found[0], quarterly, rtol=1e-3)


def test_a_date_wins_over_the_term_that_was_dealt():
    found = priced(one_row("Expiry", "5Y", "Expiry Date", "2027-03-04"), DATED)
    assert found["Price"] == priced(plain(DATED_PAYER), DATED)["Price"] and "disagrees" in found["Status"]


def test_a_book_of_two_currencies_on_a_market_of_none():
    table = case("trades/currency")
    assert all("JPY and USD" in row["Status"] for row in records(LMM_PRICE(MARKET, table)))
    assert [row["Status"] == "ok" for row in records(LMM_PRICE(MARKET, table, "currency=usd"))] == [True, False]


def test_the_book_as_it_was_read():
    table = one_row(
        "Id", "T1", "Notional", None, "Notional (mm)", 50, "B/S", "S", "Strike", "ATM-12.5", "Trader", "Kim"
    )
    (row,) = records(LMM_TRADES(MARKET, table))
    assert [row[name] for name in PLAIN[:5]] == ["payer", "2Y", "5Y", -5e7, "ATM-12.5"]
    assert row["Status"] == "ok"
    assert LMM_TRADES(MARKET, table, "columns=Id, Notional")[1] == ["T1", -5e7]


def test_an_option_that_the_function_does_not_take_is_named_unless_it_is_a_setting():
    assert priced(plain(PAYER), MARKET, "start=4Y")["Status"] == "LMM_PRICE does not use the option 'start'"
    assert "'premium'" in LMM_SENSITIVITY(MARKET, plain(PAYER), "premium=forward")[0][0]
    assert priced(plain(PAYER), [MARKET[0], ["Start", "4Y"], *MARKET[1:]])["Status"] == "ok"


@pytest.mark.parametrize(
    ("words", "sign"), [("pay floating", -1), ("payer float", -1), ("receive floating", 1), ("pay fixed", 1)]
)
def test_the_floating_legs_direction_is_the_opposite_of_the_fixed_legs(words, sign):
    row = priced([["Type", "Expiry", "Tenor", "Strike"], [words, "2Y", "5Y", 0.05]])
    payoff = bachelier(sign * row["Forward"], sign * 0.05, 2 * (row["Vol"] / 1e4) ** 2)
    assert row["Price"] == pytest.approx(row["Annuity"] * payoff)
