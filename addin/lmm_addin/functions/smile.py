"""One rate's smile."""

from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import open_desk
from lmm_addin.hosting.rates import listed_cells, rate_of
from lmm_addin.hosting.spill import Spill
from lmm_addin.reading.trades.amounts import StrikeReader, rate_level
from lmm_engine.errors import InputError
from lmm_engine.notes import Status

MAX_STRIKES = 10_000


@worksheet_function(
    outputs={"table": "Offset, Strike, Vol, Market, Density, Status."},
    takes=("type", "start", "tenor 2"),
    optional=("strikes", "options"),
    expiry="A term or a date.",
    tenor='A term, such as "10Y".',
    strikes='As in trades: a range, or text such as "ATM-50, ATM, 4.5%". By default, the quoted offsets.',
)
def LMM_SMILE(market: Argument, expiry: Argument, tenor: Argument, strikes: Argument, options: Argument) -> Spill:
    """The vol and the density of one rate at each strike, whether or not it is quoted."""
    with open_desk("LMM_SMILE", market, options) as desk:
        when, length = _one_term(expiry), _one_term(tenor)
        rate = rate_of(desk, desk.sheet.clock.reading([when], desk.options), when, length)
        if strikes.omitted:
            return desk.table(desk.analysis.smile(rate))
        cells = listed_cells(strikes, "Give rates such as 3.5%, or ATM+25 in bp.")
        if len(cells) > MAX_STRIKES:
            raise InputError(f"That is more than {MAX_STRIKES:,} strikes. Ask for fewer.")
        reader = StrikeReader(None, rate_level(desk.sheet.market))
        read = [reader.read(cell, rate.kind == "spread") for cell in cells]
        table = desk.analysis.smile(rate, [(strike.rate, strike.offset) for strike in read])
        for row, strike in zip(table.rows, read):
            row["Status"] = Status([*strike.notes, *row["Status"]])
        return desk.table(table)


def _one_term(argument: Argument) -> Cell:
    first, *others = listed_cells(argument, 'Give a term such as "5Y".')
    if others:
        raise InputError(f"LMM_SMILE takes one {argument.name}. Use a formula for each.")
    return first
