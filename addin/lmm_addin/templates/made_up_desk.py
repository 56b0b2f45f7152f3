"""The desk workbook's own inputs: two days of a synthetic market, and a book with every kind of product."""

import datetime as dt
import math

from lmm_addin.templates.markets import Rows, desk_blocks, desk_smile

_TODAY, _YESTERDAY, _FIRST_FIXING = dt.date(2026, 1, 5), dt.date(2026, 1, 2), dt.date(2025, 12, 17)
_HOLIDAYS = (dt.date(2025, 12, 25), dt.date(2026, 1, 1))
_CAP_VOLS = {"1Y": 108.0, "2Y": 113.0, "3Y": 114.5, "5Y": 114.0, "7Y": 112.0}  # in bp, at the strike below
_CAP_CENTRE, _CAP_STRIKES = 3.4, (2.0, 3.0, 4.0, 5.0)  # in %


def daily_blocks() -> dict[str, Rows]:
    """Return the desk's market as a dated one, with its curve in par rates."""
    blocks = desk_blocks()
    return {
        "Settings": [
            ["Valuation date", _TODAY],
            ["Convention", "USD-SOFR"],
            ["Vol type", "normal"],
            ["Vol unit", "bp"],
            ["Noise", "auto"],
            ["Missing", "error"],
            ["Marks", "quotes"],
            ["Unpriced", "error"],
        ],
        "Curve": [["Term", "Par rate"], *blocks["Curve"][1:]],
        "Swaptions": blocks["Swaptions"],
        "Smile": desk_smile(),
        "Caps": _caps(),
        "Fixings": _fixings(_TODAY),
    }


def yesterday_blocks() -> dict[str, Rows]:
    """Return the business day before, with a flatter curve and lower vols."""
    today = daily_blocks()
    (curve_header, *curve), (vol_header, *vols) = today["Curve"], today["Swaptions"]
    rates = ([term, round(rate - 1e-4 * (1 + place / 3), 6)] for place, (term, rate) in enumerate(curve))
    lower = ([expiry, *(round(vol - 0.6, 1) for vol in row)] for expiry, *row in vols)
    return today | {
        "Settings": [["Valuation date", _YESTERDAY], *today["Settings"][1:]],
        "Curve": [curve_header, *rates],
        "Swaptions": [vol_header, *lower],
        "Fixings": _fixings(_YESTERDAY),
    }


def _caps() -> Rows:
    offsets = [100 * (strike - _CAP_CENTRE) for strike in _CAP_STRIKES]
    rows: Rows = [["Maturity", "Tenor", *(f"{strike:g}%" for strike in _CAP_STRIKES)]]
    for maturity, vol in _CAP_VOLS.items():
        variances = (vol**2 + 0.12 * vol * offset + 0.05 * offset**2 for offset in offsets)
        rows.append([maturity, "3M", *(round(math.sqrt(variance), 1) for variance in variances)])
    return rows


def _fixings(today: dt.date) -> Rows:
    days = (_FIRST_FIXING + dt.timedelta(count) for count in range((today - _FIRST_FIXING).days))
    return [["Date", "Rate"], *([day, 0.0324] for day in days if day.weekday() < 5 and day not in _HOLIDAYS)]


def daily_blotter() -> Rows:
    day, seasoned, april = dt.date, _FIRST_FIXING, dt.date(2026, 4, 15)
    header = ["Id", "Side", "Type", "Exercise", "Expiry", "Tenor", "Tenor 2", "Strike", "Notional"]
    header += ["Start", "End", "Amortisation", "Trade date"]
    rows: Rows = [
        ["T01", "Sell", "payer", "european", day(2026, 6, 17), "10Y", None, 0.04, 150e6],
        ["T02", "Buy", "receiver", "european", day(2026, 9, 16), "2Y", None, 0.03, 400e6],
        ["T03", "Buy", "straddle", "european", day(2027, 7, 14), "5Y", None, 0.0375, 75e6],
        ["T04", "Buy", "receiver", "european", day(2027, 3, 17), "7Y", None, 0.035, 50e6, None, None, "linear"],
        ["T05", "Sell", "payer", "european", day(2027, 9, 15), "4Y", None, 0.0425, 200e6],
        ["T06", "Buy", "payer", "european", day(2027, 1, 13), "5Y", None, 0.045, 80e6, day(2029, 1, 17)],
        ["T07", "Sell", "straddle", "european", day(2030, 11, 13), "7Y", None, 0.039, 60e6],
        ["T08", "Sell", "receiver", "european", day(2026, 10, 14), "20Y", None, 0.03, 40e6],
        ["T09", "Buy", "receiver", "bermudan", day(2026, 12, 16), "3Y", None, 0.035, 100e6],
        ["T10", "Sell", "cms spread", "european", day(2027, 6, 16), "10Y", "2Y", 0.0025, 300e6],
        ["T11", "Buy", "cms caplet", "european", day(2027, 2, 17), "10Y", None, 0.045, 200e6],
        ["T12", "Buy", "cms", None, day(2027, 9, 15), "5Y", None, 0.037, 100e6],
        ["T13", "Sell", "cap", None, None, None, None, 0.04, 250e6, seasoned, day(2026, 12, 17)],
        ["T14", "Buy", "floorlet", None, day(2026, 9, 16), "3M", None, 0.03, 300e6],
        ["T15", "Buy", "cms floor", None, None, "10Y", None, 0.035, 100e6, april, day(2026, 10, 15)],
        ["T16", "Buy", "spread cap", None, None, "10Y", "2Y", 0.004, 200e6, april, day(2026, 10, 15)],
        ["T17", "Buy", "payer swap", None, None, None, None, 0.0372, 60e6, seasoned, day(2035, 12, 17)],
        ["T18", "Buy", "receiver swap", None, None, "5Y", None, 0.036, 25e6, day(2026, 1, 7), None, None, _TODAY],
    ]
    return [header, *(row + [None] * (len(header) - len(row)) for row in rows)]
