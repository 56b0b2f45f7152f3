"""The book as it was read, and its prices by formula and by simulation."""

from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import book_for, open_desk, whole_book
from lmm_addin.hosting.spill import LONGEST_TEXT, Spill, echoed
from lmm_addin.reading.trades import CLEAN_COLUMNS, LATER_COLUMNS, clean_row, read_columns
from lmm_addin.reading.trades.doubts import Doubt
from lmm_engine.api import Sampling
from lmm_engine.notes import Status


@worksheet_function(
    outputs={
        "table": f"{', '.join(CLEAN_COLUMNS)}. It is itself valid trades.",
        "columns": "Column, Kind, Role, Example, for each column of the range. Its Kind is read, harmless, guessed "
        "or not read.",
    }
)
def LMM_TRADES(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The book as it was read, or what each of its columns was taken for."""
    with open_desk("LMM_TRADES", market, options) as desk:
        if desk.output == "columns":
            header = ("Column", "Kind", "Role", "Example")
            entries = read_columns(trades, desk.options)
            return desk.rows(
                header, (dict(zip(header, (one.title, one.kind, one.role, echoed(one.example)))) for one in entries)
            )
        blotter = desk.blotter(trades)
        rows = [clean_row(line) for line in blotter.lines if line.trade]
        for row in rows:
            is_cut = max(len(str(row["Notional"])), len(str(row["Strike"]))) > LONGEST_TEXT
            row["Status"] = Status([Doubt.LIST_CUT()] if is_cut else [])
        used = [name for name in LATER_COLUMNS if any(row[name] != "" for row in rows)]
        return desk.by_line(blotter, (*CLEAN_COLUMNS, *used), rows)


@worksheet_function(
    outputs={
        "table": "Forward, Strike, Annuity, Vol, Price, Delta, Vega, Status; with bounds=yes also Lower, Upper, "
        "Lower price, Upper price. Through columns, Value, Theta and Gamma.",
        "notes": "Note, Trades, First: each note once and in full, with how many rows have it and the first of them. "
        "Through columns, a Digest that folds notes alike.",
        "summary": "How many trades there are, and their total Value, Gamma and Theta, in today's money.",
    },
    takes=("bounds", "band", "min covariance", "premium", "paths", "seed", "unpriced"),
)
def LMM_PRICE(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's price, delta and vega in the calibrated model."""
    with open_desk("LMM_PRICE", market, options) as desk:
        if desk.output == "summary":
            with book_for(desk, trades, "vega") as (desk, book):
                return desk.summary(desk.analysis.price_summary(book))
        limits = desk.limits if desk.options["bounds"] == "yes" else None
        extras = list(filter(desk.picks, ("Theta", "Gamma")))
        return desk.by_trade(trades, lambda book: desk.analysis.prices(book, desk.dealing, limits, extras))


@worksheet_function(
    outputs={
        "table": "Price, Standard error, Upper estimate, Best European, Switch value, Status.",
        "exercise": "Trade, Expiry, European, Probability, for each date. Trade counts the rows under the header.",
    },
    takes=("upper", "paths", "seed", "premium", "unpriced"),
)
def LMM_BERMUDAN(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each Bermudan's price with its error, beside its best European, and when it is exercised."""
    with open_desk("LMM_BERMUDAN", market, options) as desk:
        if desk.output == "table":
            upper = desk.options["upper"] == "yes"
            return desk.by_trade(trades, lambda book: desk.analysis.bermudans(book, desk.dealing, upper))
        blotter = desk.blotter(trades)
        with whole_book(desk, blotter, lambda book: desk.analysis.unpriced(book, "vega")) as (_, book):
            table = desk.analysis.exercises(book)
        priced = set(map(id, book))
        numbers = [number for number, line in enumerate(blotter.lines, 1) if id(line.trade) in priced]
        rows = [row | {"Trade": numbers[row["Trade"] - 1]} for row in table.rows]
        echoed = [blotter.echo(blotter.lines[row["Trade"] - 1]) | row for row in rows]
        return desk.rows(table.columns, echoed, filter(None, blotter.titles))


@worksheet_function(
    outputs={"table": "Price, Standard error, Formula, Difference, Status."}, takes=("paths", "step", "seed", "premium")
)
def LMM_MONTECARLO(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's price in a simulation of the full model, beside the formula's."""
    with open_desk("LMM_MONTECARLO", market, options) as desk:
        sampling = Sampling(paths=desk.options["paths"], step=desk.options["step"], seed=desk.options["seed"])
        return desk.by_trade(trades, lambda book: desk.analysis.monte_carlo(book, sampling, desk.dealing))
