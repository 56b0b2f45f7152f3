import datetime as dt

import pytest

from lmm_addin.cells import values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1Yr", 1),
        ("18 Mo", 1.5),
        ("1W", 7 / 365),
        ("3650D", 10),
        ("1Y6M", 1.5),
        (" 2 years", 2),
        ("0,5", 0.5),
        (7.0, 7),
        ("0.083", 1 / 12),
        ("5Z", None),
        ("5Y10Y", None),
    ],
)
def test_terms(text, expected):
    assert values.option_term(text) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("35,5", 35.5),
        ("35.5 %", 0.355),
        ("62bp", 0.0062),
        ("\u22120.5", -0.5),
        ("1e-3", 0.001),
        ("1.234,5", 1234.5),
        ("1 234.5", 1234.5),
        ("(2)", -2),
        ("1.2.3", None),
        ("nan", None),
        ("3 5", None),
    ],
)
def test_numbers(text, expected):
    assert (found.scaled() if (found := values.number(text)) else None) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    "cell",
    [
        45688.0,
        "45688",
        "2025-01-31",
        "31/01/2025",
        "1/31/25",
        "31-Jan-2025",
        "January 31, 2025",
        "20250131",
        "2025-01-31 00:00:00",
        "31.01.2025",
    ],
)
def test_dates(cell):
    assert values.date(cell) == dt.date(2025, 1, 31)
