"""What the reader of a market has to say. Every result on that market passes it on."""

from lmm_engine.notes import Wording


class Caveat(Wording):
    CARRIED = "{text}"  # from the market that LMM_MARKET read
    MISSING = "skipped {count} missing: {names}"
    OUTLIER = "{name} is {ratio} its neighbours: check it and its unit"
    MAYBE_DAILY = "vols of about {typical:g} were read as bp a year: set vol unit to bp or bp/day"
    CORRELATION_UNUSED = "a Correlation beside a Vol is not used"
    RESHIFTED = "vols with a shift of their own ({count}) were converted to the shift of {shift:.2%}"
    MATURITY_AS = "'{column}' ({cell}) was read as the swap's {meaning}: head it Tenor or End, or set read"
    ROWS_ASSUMED = "the rows from {cell} were read as expiries: set rows to expiries or tenors"
    MAYBE_STRIKES = "the numbers across from {cell} were read as tenors: if they are, set rows=expiries"
    MAYBE_MONTHS = "the numbers from {cell} were read as years: write them like 12Y or 12M"
    CURVE_OUTLIER = "the curve at {term} is {distance:.2%} from its neighbours: check it and its unit"
    NO_SMILE_READ = "the other strikes give no smile: {reason}"
    FUTURES = "{count} rows of futures, from {cell}, have no dates and are left out of the curve"
    COLUMNS_DISAGREE = "'{used}' and '{other}' disagree on the curve at {cell}, and '{used}' was used"
    UNDATED = "'{used}' and '{other}' disagree on the curve at {cell}: add a valuation date for the dates to be used"
    FORM_DISAGREES = "{cell} says {stated} rates, but the curve was read as {form}"
    TINY_RATES = (
        "the rates under {cell} are all below {largest:g}%: if their cells are shown in %, set rate unit=decimal"
    )
    DAY_COUNT_UNUSED = "{day_count} ({cell}) is not used, since the curve has no dates"
