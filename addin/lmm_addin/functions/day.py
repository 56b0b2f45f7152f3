"""Why the book moved, what a big move would do, and what the model's freedom is worth."""

from dataclasses import replace

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import book_for, open_book, open_desk, whole_book
from lmm_addin.hosting.spill import Spill, in_unit
from lmm_engine.api import CURVE_SHIFTS, Limits
from lmm_engine.errors import InputError
from lmm_engine.market.terms import BASIS_POINT

_SAMPLING = ("paths", "seed")


@worksheet_function(
    outputs={
        "table": "Before, New, Time, Curve, Vol, Smile, Model, P&L, Events, After, Status.",
        "summary": "Each column's total, then Delta, Gamma, Vega and Unexplained.",
    },
    takes=(*_SAMPLING, "unpriced"),
    before="The earlier market sheet.",
    after="The later market sheet.",
)
def LMM_EXPLAIN(before: Argument, after: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's P&L between two markets, by its causes."""
    with open_desk("LMM_EXPLAIN", before, options) as first, open_desk("LMM_EXPLAIN", after, options) as second:
        currencies = first.sheet.currency, second.sheet.currency
        if all(currencies) and len(set(currencies)) > 1:
            raise InputError(
                f"The first market is in {currencies[0]} and the second in {currencies[1]}. Give one currency's."
            )
        sheet = replace(first.sheet, vol_notes=first.sheet.vol_notes.plus(second.sheet.vol_notes))
        desk = replace(first, notes=first.notes.plus(second.notes), sheet=sheet)
        if desk.output == "table":
            return desk.by_trade(trades, lambda book: desk.analysis.explain(second.analysis, book))
        with whole_book(
            desk, desk.blotter(trades), lambda book: desk.analysis.unexplainable(second.analysis, book)
        ) as (desk, book):
            return desk.summary(desk.analysis.explain_summary(second.analysis, book))


@worksheet_function(
    outputs={"grid": "The change in value, with the curves' shifts down and the vols' across."},
    takes=("days", *_SAMPLING, "unpriced"),
    optional=("curve_shifts", "vol_shifts", "options"),
    curve_shifts='In bp: a range, or text such as "-50, 0, 50". By default from -100 to 100.',
    vol_shifts="In the vol unit. By default from -20 to 20 bp of normal vol, or the like in Black points.",
)
def LMM_STRESS(
    market: Argument, trades: Argument, curve_shifts: Argument, vol_shifts: Argument, options: Argument
) -> Spill:
    """The change in the trades' value for parallel shifts of the curves and of the quoted vols."""
    with open_book("LMM_STRESS", market, trades, options) as (desk, book):
        down = _shifts(curve_shifts, "bp") or CURVE_SHIFTS
        across = _shifts(vol_shifts, desk.sheet.units["swaption"]) or desk.analysis.usual_vol_shifts()
        changes, status = desk.analysis.stress(book, down, across, desk.options["days"])
        labels = [in_unit(shift, desk.sheet.unit_size("swaption")) for shift in across]
        return desk.grid(status, [in_unit(shift, BASIS_POINT) for shift in down], labels, changes.tolist())


def _shifts(argument: Argument, unit: str) -> list[float]:
    """A lone 0 is a shift, though for other arguments it means none."""
    cells = [cell for _, _, cell in argument.cells().filled()]
    if len(cells) == 1 and isinstance(text := cells[0], str):  # "-10,10" is two shifts, and "-0,5; 0,5" is too
        cells = [part.strip() for part in text.split(";" if ";" in text else ",") if part.strip()]
    shifts = []
    for cell in cells:
        if (number := values.number(cell)) is None:
            raise InputError(
                f"'{values.shown(cell)}' among the {argument.name} is no shift. Give numbers such as -50, 0, 50."
            )
        shifts.append(number.scaled(unit))
    return shifts


@worksheet_function(
    outputs={"table": "Price, Reserve, Alone, Status.", "summary": "The book's Reserve."},
    takes=("band", *_SAMPLING, "unpriced"),
)
def LMM_RESERVE(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's loss at the book's worst covariance that fits the quotes, within a band of 10% by default."""
    with open_desk("LMM_RESERVE", market, options) as desk:
        limits = Limits(desk.options["band"])
        if desk.output == "summary":
            with book_for(desk, trades, "bound") as (desk, book):
                return desk.summary(desk.analysis.reserve_summary(book, limits))
        alone = not desk.options["columns"] or desk.picks("Alone")
        return desk.by_trade(trades, lambda book: desk.analysis.reserve(book, limits, alone))
