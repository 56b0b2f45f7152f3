"""What the reader of trades has to say about a row that it priced, or left out."""

from lmm_engine.notes import Wording


class Doubt(Wording):
    AT_ODDS = "'{text}' {where} is not how it was priced"
    UNKNOWN_STATE = "'{text}' under '{column}' is priced as alive: set read={text} as live, or as cancelled"
    REPEATED_ID = "the {column} {text} is on {count} rows, and all are priced"
    TERMS_FROM_TODAY = "its terms count from today, and not from its {column}: give dates"
    TITLE_SCALE = "the title says '{title}', but notionals were read as they stand"
    NOT_UNDERSTOOD = "'{text}' under '{column}' was not understood, and is not used"
    NOT_USED = "'{text}' under '{column}' is not used: {reason}"
    DISAGREES = "'{text}' under '{column}' disagrees with '{other}', which was used"
    NO_SIDE = "'{column}' is blank: taken as bought"
    SOLD_AND_NEGATIVE = "'{column}' says sell and the notional is negative too: taken as sold. Is it?"
    NO_DIRECTION = "neither payer nor receiver is stated: taken as a payer"
    NO_NOTIONAL = "the Notional is blank: taken as 1"
    NOT_SCALED = "'{text}' is too large for the scale of '{column}': taken as it stands"
    STRIKE_AS_OFFSET = "the Strike {text} was read as {offset}: write it so, or as a rate in %"
    STRIKE_AS_RATE = "the Strike {text} was read as a rate of {rate:.4%}, far from the market: is it?"
    STRIKE_AS_DECIMAL = "the numbers under '{column}' were read as decimals, as cells shown in % hold"
    CAP_FROM_EXPIRY = "read as starting at Expiry and running for Tenor"
    CAP_TO_EXPIRY = "read as running from Start to Expiry"
    CAP_FROM_TODAY = "no Start: taken as starting today"
    EXPIRY_FROM_START = "no Expiry: taken as the fixing of the swap's Start"
    EXPIRY_AS_START = "no Start: Expiry was read as its start"
    LIST_CUT = "a list is too long for a cell: this row will not read back"
    OWN_COLUMN = "'{column}' is the trades' own column: rename it to get ours"
    CASH = "cash settlement is valued as physical: write par yield if it is that"
    CURRENCIES = "the book has {currencies} and the market names no currency: set currency"
    AT_LEAST = "'{text}' was read without its +"
    STRIKE_IN_PERCENT = "the numbers under '{column}' were all read in %"


class LeftOut(Wording):
    EXPIRED = "expired"
    NOT_ALIVE = "{state}"
    UNPRICED = "cannot be priced"
    TOTAL = "a total"
    HEADER = "a repeated header"
    TEXT = "a line of text"


class Summary(Wording):
    ROW_LEFT_OUT = "left out: {reason}"
    ROWS_LEFT_OUT = "left out {rows}: {reason}"
    AT_ROWS = "{rows}: {note}"
