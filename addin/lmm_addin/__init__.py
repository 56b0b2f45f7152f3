"""The worksheet functions, callable from Python with lists of rows. These names are the whole public API."""

import sys

from lmm_addin.functions.assembly import LMM_MARKET
from lmm_addin.functions.baskets import LMM_BASKET
from lmm_addin.functions.bounds import LMM_BOUNDS
from lmm_addin.functions.calibration import LMM_CALIBRATE, LMM_CHECK, LMM_FACTORS, LMM_FIT
from lmm_addin.functions.day import LMM_EXPLAIN, LMM_RESERVE, LMM_STRESS
from lmm_addin.functions.gamma import LMM_GAMMA, LMM_GAMMAHEDGE, LMM_WORSTCASE
from lmm_addin.functions.help import LMM_HELP
from lmm_addin.functions.history import LMM_HISTORY
from lmm_addin.functions.pricing import LMM_BERMUDAN, LMM_MONTECARLO, LMM_PRICE, LMM_TRADES
from lmm_addin.functions.risk import LMM_DELTA, LMM_HEDGE, LMM_SCENARIO, LMM_SENSITIVITY
from lmm_addin.functions.smile import LMM_SMILE

__all__ = [
    "LMM_BASKET",
    "LMM_BERMUDAN",
    "LMM_BOUNDS",
    "LMM_CALIBRATE",
    "LMM_CHECK",
    "LMM_DELTA",
    "LMM_EXPLAIN",
    "LMM_FACTORS",
    "LMM_FIT",
    "LMM_GAMMA",
    "LMM_GAMMAHEDGE",
    "LMM_HEDGE",
    "LMM_HELP",
    "LMM_HISTORY",
    "LMM_MARKET",
    "LMM_MONTECARLO",
    "LMM_PRICE",
    "LMM_RESERVE",
    "LMM_SCENARIO",
    "LMM_SENSITIVITY",
    "LMM_SMILE",
    "LMM_STRESS",
    "LMM_TRADES",
    "LMM_WORSTCASE",
]

# Excel's Python has loaded xlwings and COM already. Anywhere else they would only slow the import down.
if "xlwings" in sys.modules or "pythoncom" in sys.modules:
    from lmm_addin.excel.registration import register_functions

    register_functions()
