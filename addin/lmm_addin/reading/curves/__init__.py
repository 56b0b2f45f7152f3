"""A curve from years, terms or dates, with discount factors, zero rates, forward rates or par swap rates."""

from lmm_addin.reading.curves.checks import curve_currencies, read_curves
from lmm_addin.reading.curves.columns import FORMS, anchor_date, curve_columns, is_curve_header
from lmm_addin.reading.curves.points import curve_of, decimal_rates

__all__ = [
    "FORMS",
    "anchor_date",
    "curve_columns",
    "curve_currencies",
    "curve_of",
    "decimal_rates",
    "is_curve_header",
    "read_curves",
]
