"""Every column is read, harmless or named, so that ok is a proof."""

import random
import string

import pytest

from lmm_addin import LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY, LMM_TRADES
from tests.support import (
    CURVE,
    MATRIX,
    case,
    living_book,
    message,
    records,
    small,
    small_blocks,
    stacked,
    table,
    with_vol,
)

MARKET, EXPORTS = case("columns/market"), case("exports/market")
P, R = 1_235_205, 4_266_858  # the bought payer and receiver of tests/cases/columns
PAYER = {"Type": "Payer", "Expiry": "2Y", "Tenor": "5Y", "Strike": "4.5%", "Notional": 1e8}
NO_SMILE = "no smile: priced at the at-the-money vol"


def priced(book, options="", market=MARKET):
    rows = records(LMM_PRICE(market, book, options))
    notes = ([note for note in row["Status"].split("; ") if note != NO_SMILE] for row in rows)
    return [row["Price"] for row in rows], ["; ".join(own) or "ok" for own in notes]


def export(name, options=""):
    return priced(case(f"exports/{name}.trades"), options, EXPORTS)


@pytest.mark.parametrize(
    ("name", "prices", "notes"),
    [
        ("floating-leg", [R, P], ["ok", "ok"]),
        ("word-column-obeyed", [-P, P], ["'Bucket' read as Side"] * 2),
        ("counterparty-view", [P, -P], ["'Side (client view)' read as Side"] * 2),
        ("side-not-seen", [P, P], ["not read: Segno"] * 2),
        ("side-in-heading", ["", P, "", P], ["left out", "ok", "left out", "'Written options' above it"]),
        ("dead-trade", [P, ""], ["ok", "left out: cancelled"]),
        ("repeated-id", [0.8 * P, P], ["the Trade ID A1 is on 2 rows"] * 2),
        ("bermudan-unseen", [R], ["'1Y' under 'Exercise Frequency' is not used"]),
        ("feature-in-text", [P], ["'Amortising' under 'Sub Type' is not how it was priced"]),
        ("harmless-refused", [P], ["not read: Base Ccy"]),
        ("strategy-refused", [P], ["'Strangle' under 'Structure' is not used"]),
        ("strike-unit", [P, 10_986], ["ok", "the numbers under 'Strike' were all read in %"]),
        ("terms-from-trade-date", [priced(table(PAYER | {"Expiry": "3Y"}))[0][0]], ["its terms count from today"]),
        ("needless-note", [P], ["ok"]),
    ],
)
def test_an_awkward_blotter_is_priced_rightly_or_named(name, prices, notes):
    found, statuses = priced(case(f"columns/{name}"))
    assert found == [price and pytest.approx(price, abs=1) for price in prices]
    assert [status[: len(note)] for status, note in zip(statuses, notes)] == notes


def test_a_comment_is_never_obeyed_and_is_named_where_it_differs():
    assert "'Bermudan, annual calls' under 'Comment'" in priced(case("columns/bermudan-in-comment"))[1][0]
    comments = ["sold to a client", "long-dated hedge", "bought", "knock-out at 6%", "vs the receiver", None]
    prices, notes = priced(table(*(PAYER | {"Comment": text} for text in comments)))
    assert prices == pytest.approx([P] * 6, abs=1)
    assert [note == "ok" for note in notes] == [False, True, True, False, False, True]


STRIP = {"Start": "1Y", "End": "3Y", "Strike": "0.2%", "Notional": 1e8}


@pytest.mark.parametrize(
    ("book", "clean"),
    [
        (case("columns/other-underlying"), STRIP | {"Type": "cms cap", "Tenor": "10Y", "Strike": "3%"}),
        (
            table(STRIP | {"Type": "Cap", "Index": "CMS 10Y - CMS 2Y"}),
            STRIP | {"Type": "spread cap", "Tenor": 10, "Tenor 2": 2},
        ),
        (
            table(STRIP | {"Type": "Floor", "Underlying": "USD CMS 2s10s"}),
            STRIP | {"Type": "spread floor", "Tenor": 10, "Tenor 2": 2},
        ),
        (
            table(STRIP | {"Type": "cap", "End": None, "Tenor": "2Y", "Index": "CMS5Y"}),
            STRIP | {"Type": "cms cap", "Tenor": "5Y"},
        ),
        (table(STRIP | {"Type": "cap", "Index": "USD-SOFR-COMPOUND"}), STRIP | {"Type": "cap"}),
        (
            case("columns/spelling-refused"),
            {"Type": "bermudan receiver", "Expiry": 1, "Tenor": 9, "Strike": 0.035, "Notional": 1e8},
        ),
        (
            [["Type", "Expiry", "Unit", "Tenor"], ["payer", 18, "MO", "5Y"]],
            {"Type": "payer", "Expiry": "18M", "Tenor": "5Y"},
        ),
    ],
)
def test_a_trade_in_other_words_has_the_price_of_its_clean_form(book, clean):
    assert priced(book)[0] == pytest.approx(priced(table(clean))[0])


def test_another_index_fails_its_row():
    prices, notes = export("other-index")
    clean = {
        "Type": "cms cap",
        "Start": "2026-01-20",
        "End": "2028-01-20",
        "Tenor": "10Y",
        "Strike": 0.01,
        "Notional": 1e6,
    }
    assert prices == [priced(table(clean), market=EXPORTS)[0][0], *["#N/A"] * 4]
    assert all("'Index' is not the market's floating rate" in note for note in notes[1:])
    assert priced(table(STRIP | {"Type": "cap", "Index": "USD LIBOR 3M"}))[0] == ["#N/A"]


@pytest.mark.parametrize("name", ["day-count", "first-exercise"])
def test_an_export_has_the_prices_of_its_clean_form(name):
    assert export(name)[0] == pytest.approx(export(f"{name}.clean")[0])


def test_trades_at_their_start_and_end_have_their_values():
    assert export("cap-from-today", "caplet fixing=advance")[0] == pytest.approx([19_440, 19_435], rel=2e-3)
    assert export("not-yet-expired")[0] == pytest.approx([5_000, 46_200], rel=0.03)


def test_a_swap_under_an_unknown_header_is_a_swap_and_says_so():
    prices, notes = export("swap-as-swaption")
    assert prices[0] == pytest.approx(1_094, abs=1) and notes[0] == "'Deal Class' read as Type"
    assert "'Deal Class' read as Type" in export("cut-status")[1][0]


def test_read_says_what_a_code_means():
    """The prices are Bachelier's, at the flat market's 100 bp."""
    columns = "ACTION as nothing, OPTION_EXPIRATION_DATE as Expiry, OPTION_STRIKE_PRICE as Strike"
    columns += ", ROUNDED_NOTIONAL_AMOUNT_1 as Notional"
    read = f"PF as payer, RF as receiver, D- as straddle, XX as cap, {columns}, others as nothing"
    prices, notes = export("codes", f"read={read}")
    assert prices == pytest.approx([641_950, 1_398_977, 1_128_854], abs=1)
    assert notes == ["ok", "'170,000,000+' was read without its +", "ok"]
    in_settings = [EXPORTS[0], *(["Read", pair] for pair in read.split(", ")), *EXPORTS[1:]]
    assert priced(case("exports/codes.trades"), market=in_settings) == (prices, notes)


def test_a_number_is_a_code_only_in_a_column_of_words():
    book = table(PAYER | {"Side": 1, "Expiry": 2}, PAYER | {"Side": 2, "Expiry": 2})
    assert priced(book, "read=1 as buy, 2 as sell")[0] == pytest.approx([P, -P], abs=1)


@pytest.mark.parametrize(
    ("book", "asked"),
    [
        (case("exports/unknown-code.trades"), "Is 'RF' under 'Option Type' payer or receiver?"),
        (case("exports/sold-floor.trades"), "Is 'Pay' under 'Direction' buy or sell?"),
        (table(PAYER | {"Side": "V"}), "Is 'V' under 'Side' buy or sell?"),
    ],
)
def test_a_guess_between_opposites_is_no_price(book, asked):
    prices, notes = priced(book, market=EXPORTS)
    assert prices[0] == "#N/A" and asked in notes[0]


def test_signed_notionals_settle_an_unknown_side():
    prices, notes = priced(table(PAYER | {"Side": "A"}, PAYER | {"Side": "V", "Notional": -1e8}))
    assert prices == pytest.approx([P, -P], abs=1) and all("'Side'" in note for note in notes)


def test_trades_that_are_not_alive_are_left_out_and_counted():
    states = ["Live", "TERMINATED", "Exercised", "Partially terminated"]
    book = table(*(PAYER | {"Status": state} for state in states))
    prices, notes = priced(book)
    assert prices == [pytest.approx(P, abs=1), "", "", pytest.approx(P, abs=1)] and "priced as alive" in notes[3]
    assert "left out 1 row (A3 of trades): terminated" in LMM_SENSITIVITY(MARKET, book)[0][0]
    assert priced(book, "read=Partially terminated as live")[1][3] == "ok"


@pytest.mark.parametrize(
    ("name", "clean", "named"),
    [
        ("wrong-vol-column", "flat", "not read: Prev Vol, Chg (Swaptions)"),
        ("caption-ignored", "flat", "ok"),
        ("unsigned-wing", None, "ok"),
        ("named-wings", "smile", "ok"),
    ],
)
def test_an_awkward_market_is_read_rightly(name, clean, named):
    market = case(f"columns/{name}")
    expected = (
        case(f"columns/clean-{clean}")
        if clean
        else [
            [{"50": "-50", "100": "-100"}.get(c, c) for c in row] if row[:2] == ["Expiry", "Tenor"] else row
            for row in market
        ]
    )
    if name == "caption-ignored":
        expected = [*market[:-4], ["Swaptions"], ["Expiry", "2Y", "5Y"], ["1Y", 108, 104], ["2Y", 106, 102]]
    prices, notes = priced(case("columns/probe"), market=market)
    assert prices == pytest.approx(priced(case("columns/probe"), market=expected)[0]) and notes[3] == named


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("curve-outlier", "the curve at 3Y is"),
        ("curve-one-in-another-unit", "the curve at 5Y is"),
        ("bare-months", "read as years"),
    ],
)
def test_a_doubtful_market_is_named(name, note):
    assert (
        note
        in priced("12Yx5Y" if name == "bare-months" else case("columns/probe"), market=case(f"columns/{name}"))[1][0]
    )


def test_a_curves_unit_may_have_a_column_and_its_swaps_must_start_today():
    markets = (case(f"exports/term-and-unit{form}.market") for form in ("", ".clean"))
    with_units, clean = (LMM_PRICE(market, "5Yx5Y") for market in markets)
    assert with_units == clean
    assert "starts at 5Y" in message(LMM_PRICE(case("exports/forward-start-par.market"), "5Yx5Y"))


HARMLESS = ["Trade ID", "Trader", "Book", "Counterparty Name", "Report Date"]
WORDS = [
    "Leg",
    "Prev",
    "Client",
    "Barrier",
    "Side",
    "Strike",
    "Vol",
    "Rate",
    "Date",
    "Type",
    "Unit",
    "Index",
    "Start",
    "Flag",
    "2",
]
CONTENTS = [
    ["Buy", "Sell"], ["Pay", "Rec"], ["B", "S"], ["1Y", "6M"], [0.03, 0.05], [95, 105], [-1, 1], ["Bermudan", None],
    ["EUR"], ["2027-03-04"], ["MO", "YR"], ["Cancelled", "Live"], ["lognormal"], ["5Yx5Y"], ["x", "y"], [None],
]  # fmt: skip


def random_column(draw, count):
    made_up = "".join(draw.choices(string.ascii_lowercase, k=6))
    header = draw.choice([draw.choice(HARMLESS), " ".join(draw.sample([*WORDS, made_up], 2)), made_up])
    return header, draw.choices(draw.choice(CONTENTS), k=count)


def assert_accounted(header, before, spill):
    if spill[0][0] == "#VALUE!":
        assert header not in HARMLESS, spill
        return
    for row, price in zip(records(spill), before):
        assert header not in HARMLESS or row["Price"] == price, header
        assert header in HARMLESS or header in UNDERSTOOD or row["Status"] != "ok", header


UNDERSTOOD = ["Start Date", "Strike Rate", "Rate Index", "Vol Type", "Vol Unit", "Side Leg", "Leg Side", "Client Date"]
BOOK = [["Type", "Expiry", "Tenor", "Notional"], ["payer", "2Y", "3Y", 1e8], ["receiver", "1Y", "2Y", 1e8]]


def test_a_column_added_to_a_book_is_harmless_or_named():
    draw, before = random.Random(0), priced(BOOK, market=small())[0]
    for _ in range(400):
        header, cells = random_column(draw, 2)
        assert_accounted(
            header, before, LMM_PRICE(small(), [[*row, cell] for row, cell in zip(BOOK, [header, *cells])])
        )


@pytest.mark.parametrize("title", ["Curve", "Swaptions", "Quotes", "Smile", "Caps"])
def test_a_column_added_to_a_market_is_harmless_or_named(title):
    blocks = small_blocks() | {
        "Quotes": [["Expiry", "Tenor", "Vol"], ["4Y", "2Y", 100], ["4Y", "3Y", 99]],
        "Smile": [["Expiry", "Tenor", "Offset", "Vol"], ["2Y", "3Y", -50, 105], ["2Y", "3Y", 50, 110]],
        "Caps": [["Maturity", "Tenor", "Vol"], ["2Y", "1Y", 115], ["3Y", "1Y", 114]],
    }
    draw, before = random.Random(title), priced(BOOK, "marks=quotes", stacked(blocks))[0]
    for _ in range(40):
        header, cells = random_column(draw, len(blocks[title]) - 1)
        rows = [[*row, cell] for row, cell in zip(blocks[title], [header, *cells])]
        assert_accounted(header, before, LMM_PRICE(stacked(blocks | {title: rows}), BOOK, "marks=quotes"))


@pytest.mark.parametrize("form", ["{} {}", "{1} {0}", "{} ({})"])
def test_a_word_added_to_a_known_header_never_changes_a_price_in_silence(form):
    trade = PAYER | {"Side": "Sell", "Start": "3Y", "Strike": "ATM"}
    (before,), _ = priced(table(trade))
    for known in trade:
        for word in ["Prev", "Client", "Leg 2", "Old", "Id", "Book", "Premium", "Floating", "Cpty", "Hedge", "Value"]:
            spill = LMM_PRICE(
                MARKET,
                table({form.format(name, word) if name == known else name: cell for name, cell in trade.items()}),
            )
            assert spill[0][0] == "#VALUE!" or spill[1][4] == before or spill[1][7] != "ok", (known, word)


def wide_export():
    trade = {"Id": "T1", "Trader": "ab"} | PAYER | {"Strike": "ATM", "B/S": "S", "Ccy": "USD", "Settlement": "physical"}
    return table(trade | {f"Field {number} of the export": number for number in range(30)})


def test_a_wide_export_has_one_short_note_and_one_setting_clears_it():
    assert priced(wide_export())[1] == ["not read: Field 0 of the export, Field 1 of the export and 28 more"]
    assert priced(wide_export(), "read=others as nothing")[1] == ["ok"]
    kinds = records(LMM_TRADES(MARKET, wide_export(), "output=columns"))
    assert [row["Kind"] for row in kinds] == ["harmless"] * 2 + ["read"] * 8 + ["not read"] * 30
    assert kinds[7] == {"Column": "B/S", "Kind": "read", "Role": "Side", "Example": "S"}
    notes = records(LMM_PRICE(MARKET, wide_export(), "output=notes"))
    assert all(f"Field {number} of" in "".join(row["Note"] for row in notes) for number in range(30))


def test_others_as_nothing_never_drops_a_side_in_silence():
    assert priced(case("columns/word-column-obeyed"), "read=others as nothing")[1][0] == "'Bucket' read as Side"


def test_the_clean_sheet_passes_on_a_long_read():
    read = ", ".join(f"Field {number} of the export as nothing" for number in range(30))
    market = LMM_MARKET([["Vol type", "normal"], ["Currency", "USD"], ["Read", read]], CURVE, MATRIX)
    assert priced(wide_export(), market=market)[1] == ["ok"]


def test_a_status_has_the_worst_first_and_is_cut_between_notes():
    extras = {f"A long header of words, number {number}": "Physical" for number in range(8)}
    (status,) = priced(table({"Other": 1} | extras | PAYER | {"Comment": "sold to a fund"}))[1]
    notes = status.split("; ")
    assert notes[0].startswith("'sold to a fund' under") and notes[-1] == f"and {12 - len(notes)} more"
    assert all(note.endswith("read as Settlement") for note in notes[1:-1])


def test_notes_come_once_each_with_their_rows():
    book = table(PAYER | {"Strike": "ATM"}, PAYER, PAYER, PAYER | {"Type": "x"})
    failed, smile = records(LMM_PRICE(MARKET, book, "output=notes"))
    assert failed["Note"].startswith("not priced: Unknown Type 'x'") and failed["Trades"] == 1
    assert smile == {"Note": NO_SMILE, "Trades": 2, "First": "A3 of trades"}


def test_a_row_has_a_note_on_the_market_only_if_it_rests_on_it():
    market = with_vol(small(), "1Y", "2Y", lambda vol: 1.5 * vol)
    notes = priced([["1Yx2Y"], ["18Mx2Y"], ["5Yx5Y"], ["4Yx4Y"], ["5Y payer swap"]], market=market)[1]
    assert ["missed" in note for note in notes] == [True, True, False, False, False]
    spare = [[*row, cell] for row, cell in zip(MATRIX, ["Chg", 1, 1, 1, 1])]
    assert priced([["2Yx2Y"], ["5Y payer swap"]], market=small(Swaptions=spare))[1] == [
        "not read: Chg (Swaptions)",
        "ok",
    ]


def test_the_book_as_read_gives_the_same_prices_and_no_new_note():
    market = small(Settings=[*small_blocks()["Settings"], ["Valuation date", "2025-01-15"]])
    book = [[*row, cell] for row, cell in zip(living_book(True), ["Segno", *"x" * 10])]
    prices, notes = priced(LMM_TRADES(market, book), market=market)
    assert prices == pytest.approx(priced(book, market=market)[0]) and not any("Status" in note for note in notes)


def test_an_id_that_reads_like_an_error_stays_text():
    book = table({"Id": "#N/A"} | PAYER, {"Id": "#N/A"} | PAYER | {"Type": "x"})
    spill = LMM_PRICE(MARKET, book, "columns=Id, Price")
    assert [row[0] for row in spill[1:]] == ["#N/A"] * 2 and type(spill[1][0]) is str
    assert LMM_PRICE(MARKET, book, "columns=Id, Price", "@cells:A1*B1*")[2] == ["'#N/A", "#N/A"]
