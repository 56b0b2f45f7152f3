"""The Fixings block: a date, a rate, and for a swap rate its tenor."""

from statistics import median

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, naming, unit_hint
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.fixings import Fixing

FIXINGS = "Fixings"
ROLES = (
    dict.fromkeys(("date", "fixing date", "effective date", "day"), "date")
    | dict.fromkeys(("rate", "fixing", "fixing rate", "value", "level"), "rate")
    | dict.fromkeys(("tenor", "term", "swap tenor"), "tenor")
)
_UNITS = ("decimal", "%", "bp")
_HIGHEST_DECIMAL = 0.25
_NEAR_DAYS, _NEIGHBOURS = 100, 3  # the fixings on either side that one is compared with
_FAR = 0.005  # from its neighbours: a fixing this far off, and near them in another unit, is in that unit


def is_fixings_header(line: list[Cell]) -> bool:
    return {"date", "rate"} <= {ROLES.get(heading(cell)) for cell in line}


def read_fixings(table: Region, clock: Clock, curve: Curve) -> list[Fixing]:
    roles = table.roles(ROLES)
    if not {"date", "rate"} <= roles.keys():
        raise InputError(
            f"Fixings needs a header row with Date and Rate. The row at {table.where()} lacks one: add it."
        )
    cells = table.cells
    table.used |= {column: role for role, column in roles.items()}
    numbers = {
        row: number for row in table.rows(roles["date"]) if (number := table.number(row, roles["rate"], "a rate"))
    }
    if numbers and clock.today is None:
        raise InputError("Fixings have dates, so the settings need a valuation date. Add one.")
    unit = _unit(table, roles["rate"], list(numbers.values()), float(curve.discount(1.0)) ** -1 - 1)
    fixings = []
    for row, number in numbers.items():
        with naming(cells, row, roles["date"]):
            if (date := values.date(cells.rows[row][roles["date"]], clock.order)) is None:
                raise InputError("A fixing needs a date. Correct it.")
            tenor = cells.rows[row][roles["tenor"]] if "tenor" in roles else None
            years = None if values.word(tenor) in ("", "on", "o/n", "1d", "overnight") else tenor_of(tenor)
        address = cells.address(row, roles["rate"])
        if abs(number.scaled(unit)) > _HIGHEST_DECIMAL * (4 if number.unit else 1):
            raise _other_unit(address)
        fixings.append(Fixing(date, number.scaled(unit), years, address))
    _check_units(sorted(fixings, key=lambda fixing: fixing.date))
    return fixings


def _unit(table: Region, column: int, numbers: list[values.Number], level: float) -> str:
    """Return the unit that brings the bare numbers nearest to the curve. Cells shown in % hold decimals."""
    bare = [number.value for number in numbers if not number.unit]
    stated = unit_hint(table.head(column)) or table.unit
    if stated == "bp" or not bare:
        return stated or "decimal"
    return min(_UNITS[:2], key=lambda unit: abs(median(bare) * values.UNITS[unit] - level))


def _check_units(fixings: list[Fixing]) -> None:
    for index, fixing in enumerate(fixings):
        around = (*fixings[max(index - _NEIGHBOURS, 0) : index], *fixings[index + 1 : index + 1 + _NEIGHBOURS])
        near = [other.rate for other in around if abs((other.date - fixing.date).days) <= _NEAR_DAYS]
        usual = max(near, key=abs) if len(near) < _NEIGHBOURS and near else median(near or [fixing.rate])
        if (miss := abs(fixing.rate - usual)) > _FAR and any(
            abs(fixing.rate * by - usual) < miss / 4 for by in (100, 0.01)
        ):
            raise _other_unit(fixing._cell)


def _other_unit(address: str) -> InputError:
    return InputError(f"The fixing at {address} is not in the unit of the others, or of the curve. Write it like 4.3%.")
