"""Caps by strike: the fit, and what it says of quotes left out beside QuantLib's stripper."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import QuantLib as ql

import lmm_engine as lmm
from benchmarks.common import fit_of, market, print_row, print_table

SURFACES = tuple(
    f"{name}-caps-by-strike" for name in ("usd-sofr-2024-03-19-normal", "eur-2025-02-10-normal", "usd-2016-10-27-black")
)
NEAR = 0.02
TODAY, YEARS, CALENDAR = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()


def surface_market(name: str) -> lmm.Market:
    return fit_of(market(name, "cap-surfaces"), "marks=quotes").market


def our_vols(
    whole: lmm.Market, kept: Sequence[lmm.CapQuote], asked: Sequence[lmm.CapQuote]
) -> tuple[np.ndarray, np.ndarray]:
    """The flat vols of some caps, and whether each is near the money."""
    model = lmm.calibrate(dataclasses.replace(whole, caps=kept), lmm.Settings(marks="quotes"))
    prices = model.price([lmm.Trade("cap", 0, cap.maturity, cap.strike, period=cap.tenor) for cap in asked])
    return prices.Vol.to_numpy(), np.abs(prices.Strike - prices.Forward).to_numpy() <= NEAR


def quantlibs_vols(whole: lmm.Market, kept: Sequence[lmm.CapQuote], asked: Sequence[lmm.CapQuote]) -> np.ndarray:
    """By OptionletStripper1, which takes no vols at the money, and caplets that fix in advance."""
    vols = {(cap.maturity, cap.strike): cap.vol for cap in kept if cap.strike is not None}
    maturities, strikes = (sorted(set(terms)) for terms in zip(*vols))
    kind = ql.Normal if whole.quoted_as("cap").normal else ql.ShiftedLognormal
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + _period(month / 12) for month in range(0, 12 * 45)]
    projection, discount = (
        ql.YieldTermStructureHandle(ql.DiscountCurve(dates, curve.discount(np.arange(len(dates)) / 12).tolist(), YEARS))
        for curve in (whole.curve, whole.discounting)
    )
    index = ql.IborIndex(
        "", _period(kept[0].tenor), 0, ql.EURCurrency(), CALENDAR, ql.Unadjusted, False, YEARS, projection
    )
    matrix = ql.Matrix([[vols[maturity, strike] for strike in strikes] for maturity in maturities])
    surface = ql.CapFloorTermVolSurface(
        0, CALENDAR, ql.Unadjusted, list(map(_period, maturities)), strikes, matrix, YEARS
    )
    stripper = ql.OptionletStripper1(surface, index, ql.nullDouble(), 1e-8, 200, discount, kind, 0.0, True)
    caplets = ql.OptionletVolatilityStructureHandle(ql.StrippedOptionletAdapter(stripper))
    caplets.enableExtrapolation()
    engine = (ql.BachelierCapFloorEngine if kind == ql.Normal else ql.BlackCapFloorEngine)(discount, caplets)
    found = []
    for quote in asked:
        schedule = ql.MakeSchedule(TODAY + index.tenor(), TODAY + _period(quote.maturity), index.tenor())
        cap = ql.Cap(ql.IborLeg([1.0], schedule, index), [quote.strike])
        cap.setPricingEngine(engine)
        found.append(cap.impliedVolatility(cap.NPV(), discount, quote.vol, 1e-9, 500, 1e-7, 4.0, kind))
    return np.array(found)


def _period(years: float) -> ql.Period:
    return ql.Period(round(12 * years), ql.Months)


def errors(whole: lmm.Market, left_out: str = "") -> tuple[float, float]:
    """Ours and QuantLib's, rms within 200 bp of the money, with every other strike or maturity left out."""
    terms = sorted({getattr(cap, left_out) for cap in whole.caps} - {None}) if left_out else []
    kept = [cap for cap in whole.caps if not left_out or getattr(cap, left_out) not in terms[1:-1:2]]
    asked = [cap for cap in whole.caps if cap.strike is not None and (not left_out or cap not in kept)]
    ours, is_near = our_vols(whole, kept, asked)
    near = [cap for cap, is_one in zip(asked, is_near) if is_one]
    with ql.SavedSettings():
        theirs = quantlibs_vols(whole, kept, near) if left_out else ours[is_near]
    quoted, point = np.array([cap.vol for cap in near]), whole.quoted_as("cap").point
    first, second = (float(np.sqrt(np.mean((vols - quoted) ** 2))) / point for vols in (ours[is_near], theirs))
    return first, second


def main() -> None:
    print_table(["Rms flat vol within 200 bp", "Fit", "Strikes left out; QuantLib", "Maturities left out; QuantLib"])
    for name in SURFACES:
        whole = surface_market(name)
        left_out = ("; ".join(f"{error:.2f}" for error in errors(whole, term)) for term in ("strike", "maturity"))
        print_row(name.removesuffix("-caps-by-strike"), f"{errors(whole)[0]:.2f}", *left_out)


if __name__ == "__main__":
    main()
