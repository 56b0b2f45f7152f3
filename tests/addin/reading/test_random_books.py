"""Random books in random dress: a row has the clean book's price, or its Status names the column that was not known."""

import datetime as dt
import random

import pytest

from lmm_addin import LMM_PRICE, LMM_TRADES
from tests.support import case, records

MARKET, TODAY = case("market-dated"), dt.date(2025, 3, 4)
UNKNOWN = ("Xyz", "Col 7", "Field_B", "Lvl", "Attr", "Q1", "Misc")
SIDES = (("Buy", "Sell"), ("long", "short"), ("BOUGHT", "SOLD"), ("B", "S"))
DIRECTIONS = (("Pay", "Rec"), ("Payer", "Receiver"), ("pay fixed", "receive fixed"), ("P", "R"))
DATE_FORMS = (
    lambda date: date,
    dt.date.isoformat,
    lambda date: date.strftime("%d-%b-%Y"),
    lambda date: (date - dt.date(1899, 12, 30)).days,
)
NOTIONALS = {
    "Notional": float,
    "Nominal": lambda size: f"{size / 1e6:g}mm",
    "Notional (mm)": lambda size: size / 1e6,
    "Face amount": lambda size: f"${size:,.0f}",
    "Notional in thousands": lambda size: size / 1e3,
}
STRIKES = {
    "Strike": float,
    "Fixed rate": lambda rate: f"{100 * rate:g}%",
    "Strike (%)": lambda rate: 100 * rate,
    "Strike Rate (bp)": lambda rate: 1e4 * rate,
}


def random_trade(draw):
    expiry = TODAY + dt.timedelta(draw.randint(380, 1200))
    return {
        "Type": draw.choice(["payer", "receiver"]),
        "Expiry": expiry,
        "Tenor": draw.choice([1, 2, 3]),
        "Start": draw.choice([None, expiry + dt.timedelta(draw.randint(100, 500))]),
        "Strike": draw.randint(250, 500) / 1e4,
        "Notional": draw.choice([1, -1]) * draw.randint(2, 400) * 1e6,
    }


def dressed(book, draw):
    """The columns by their meaning, each a header and its cells."""
    sides, directions, as_date = draw.choice(SIDES), draw.choice(DIRECTIONS), draw.choice(DATE_FORMS)
    notional, strike = draw.choice(list(NOTIONALS)), draw.choice(list(STRIKES))
    tenor, per_year = draw.choice([("Tenor", 1), ("Swap Tenor (m)", 12), ("Tail", 1)])
    return {
        "id": ("Trade Id", [1000 + place for place in range(len(book))]),
        "comment": ("Comment", [draw.choice(["roll in June", "short dated hedge", None]) for _ in book]),
        "type": (draw.choice(["Type", "Product"]), ["Swaption"] * len(book)),
        "direction": (
            draw.choice(["Pay/Rec", "Payer/Receiver"]),
            [directions[trade["Type"] == "receiver"] for trade in book],
        ),
        "side": (draw.choice(["Buy/Sell", "Side", "L/S"]), [sides[trade["Notional"] < 0] for trade in book]),
        "expiry": (
            draw.choice(["Expiry", "Exercise Date", "option_expiry"]),
            [as_date(trade["Expiry"]) for trade in book],
        ),
        "tenor": (tenor, [trade["Tenor"] * per_year for trade in book]),
        "start": (
            draw.choice(["Start", "Effective Date"]),
            [trade["Start"] and as_date(trade["Start"]) for trade in book],
        ),
        "strike": (strike, [STRIKES[strike](trade["Strike"]) for trade in book]),
        "notional": (notional, [NOTIONALS[notional](abs(trade["Notional"])) for trade in book]),
    }


@pytest.mark.parametrize("seed", range(120))
def test_a_row_is_right_or_names_the_unknown_column(seed):
    draw = random.Random(seed)
    book = [random_trade(draw) for _ in range(draw.randint(1, 6))]
    expected = [row["Price"] for row in records(LMM_PRICE(MARKET, [list(book[0]), *(list(t.values()) for t in book)]))]
    columns, unknown = dressed(book, draw), draw.choice(UNKNOWN)

    def table():
        shuffled = draw.sample(list(columns.values()), len(columns))
        return [[title for title, _ in shuffled], *map(list, zip(*(cells for _, cells in shuffled)))]

    for trades in (table(), LMM_TRADES(MARKET, table())):
        rows = records(LMM_PRICE(MARKET, trades))
        assert [row["Price"] for row in rows] == pytest.approx(expected, rel=1e-9)
        assert not any("read" in row["Status"] for row in rows)
    hidden = draw.choice(["direction", "side", "start", "strike", "notional"])
    columns[hidden] = unknown, columns[hidden][1]
    for row, price in zip(records(LMM_PRICE(MARKET, table())), expected):
        assert row["Price"] == pytest.approx(price, rel=1e-9) or unknown in row["Status"]
