"""What is said of a trade beside its terms: its state, and free text, which is never obeyed."""

import re

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_engine.notes import is_a_note
from lmm_engine.products.trade import Trade, is_scheduled
from lmm_engine.runtime.caches import memoised

_DEAD = re.compile(
    r"(fully |early )?(cancel(l?ed)?|canc|cxl|terminated|expired|exercised|matured|unwound|dead|void(ed)?|closed"
    r"|deleted"
    r"|inactive|novated|lapsed|abandoned|rejected|compressed)( out| early)?"
)
_LIVE = re.compile(
    r"|ok|a?live|active|open|new|done|booked|amended|(verifi|confirm|validat|match|affirm|clear|approv|execut)ed"
)
_SPOKEN = re.compile(
    r"\b(?:(?P<buy>buy|bought|purchased|long(?![- ](?:dated|end|term)))|(?P<sell>sell|sold|written"
    r"|short(?![- ](?:dated|end|term)))"
    r"|(?P<payer>payers?)|(?P<receiver>receivers?)|(?P<european>european)|(?P<bermudan>berm\w*|callable"
    r"|\d+ ?nc ?\d+\w?)"
    r"|(?P<schedule>amort\w*|accret\w*|step[- ]?(?:up|down))|(?P<cms>cms\w*)|(?P<cash>cash[- ]settle\w*)"
    r"|(?P<midcurve>mid-? ?curve)"
    r"|(?P<other>american|digital|binary|barrier|knock\w*|quanto|cancell?\w*|terminated|unwound|leveraged|geared))\b"
)
_OPPOSITES = ({"buy", "sell"}, {"payer", "receiver"}, {"european", "bermudan"})


@memoised(256)
def is_alive(state: Cell) -> bool | None:
    """Return None for an unknown state. One of our own results, given back as trades, has notes there."""
    word = values.word(state)
    return False if _DEAD.fullmatch(word) else bool(_LIVE.fullmatch(word)) or is_a_note(str(state)) or None


def is_at_odds(text: Cell, trade: Trade, settlement: str) -> bool:
    """Return whether free text speaks of a side, a style or a feature that the trade was not priced with."""
    if not isinstance(text, str) or not (spoken := _spoken(text)):
        return False
    priced = {
        "sell" if trade.notional < 0 else "buy",
        *(trade.type.split()[:1] if trade.type.startswith(("payer", "receiver")) else ("payer", "receiver")),
        trade.exercise,
        "schedule" * is_scheduled(trade),
        "cms" * trade.type.startswith(("cms", "spread")),
        "cash" * (settlement in ("cash", "par yield")),
        "midcurve" * (trade.start is not None),
    }
    return not spoken <= priced


@memoised(4096)
def _spoken(text: str) -> frozenset[str]:
    found = {match.lastgroup or "" for match in _SPOKEN.finditer(text.lower())}
    return frozenset(found.difference(*(pair for pair in _OPPOSITES if pair <= found)))
