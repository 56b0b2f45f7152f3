"""How far to trust the model: the formula against Monte Carlo, left-out quotes, bands, and day-to-day stability."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import least_squares

from benchmarks.common import HISTORIES, MATRICES, PAPER, days, fit_of, market, print_row, print_table
from lmm_engine import Instrument, Market, Settings, calibrate
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.calibration.suspects import find_suspects
from lmm_engine.model.loadings import Underlyings, quoted_vols, underlyings_of
from lmm_engine.model.quoteset import quote_set
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.montecarlo import simulate_book
from lmm_engine.products.trade import call_on
from lmm_engine.risk.bounds import vol_bounds
from lmm_engine.risk.extremes import Limits
from lmm_engine.simulation.sampling import Sampling

BANDS = ((None, 0.1), (None, 0.25), (None, 0.5), ("auto", 0.25))
PLANTED = 50
PRIORS = ("smooth", "flat")
SPREAD = Instrument(1, 10, "spread", tenor2=2)


def formula_errors(name: str, instruments: list[Instrument], options: str = "") -> list[str]:
    """The formula's price less the simulation's, as a share of the vol through the vega, with its standard error."""
    fit = fit_of(market(name), options)
    book = Book(fit, [call_on(one) for one in instruments])
    estimate = simulate_book(book, Sampling(paths=100_000, step=0.125))
    prices, quotation = book.prices(), book.quotation()
    cells = ["" for _ in instruments]
    for place in book.owners:
        simulated, formula = estimate.prices[place], prices[place]
        scale = quotation.vegas[place] * quotation.vols[place]
        cells[place] = f"{100 * (formula - simulated) / scale:+z.1f} ± {100 * estimate.errors[place] / scale:.1f}"
    return cells


def monte_carlo() -> None:
    pairs = [
        (1, 1),
        (1, 10),
        (1, 30),
        (5, 1),
        (5, 5),
        (5, 10),
        (5, 20),
        (10, 1),
        (10, 10),
        (10, 30),
        (20, 10),
        (30, 30),
    ]
    spreads = [Instrument(expiry, 10, "spread", tenor2=2) for expiry in (1, 5, 7, 10)]
    spreads += [Instrument(expiry, 30, "spread", tenor2=5) for expiry in (1, 5, 10)]
    runs = [
        (PAPER, ""),
        *((name, "") for name in MATRICES),
        (MATRICES[-1], "noise=auto"),
        *((name, "dynamics=normal") for name in MATRICES[-2:]),
    ]
    for header, instruments in (
        ([f"{a}Yx{b}Y" for a, b in pairs], [Instrument(*pair) for pair in pairs]),
        ([one.labels.name("swaption") for one in spreads], spreads),
    ):
        rows = Parallel(n_jobs=-1)(delayed(formula_errors)(name, instruments, options) for name, options in runs)
        print_table(
            ["Market", *header],
            [[f"{name}, {options}" if options else name, *row] for (name, options), row in zip(runs, rows)],
        )


def _thinned(whole: Market, axis: str) -> tuple[Market, np.ndarray, np.ndarray]:
    """Every other expiry or tenor, with both ends kept; which quotes are left out; and their linear interpolation."""
    along = np.array([getattr(quote.instrument, axis) for quote in whole.quotes])
    other = np.array([getattr(quote.instrument, "tenor" if axis == "expiry" else "expiry") for quote in whole.quotes])
    vols, terms = np.array([quote.vol for quote in whole.quotes]), np.unique(along)
    kept = np.isin(along, [*terms[::2], terms[-1]])
    lines = [
        np.interp(along[place], along[kept & (other == other[place])], vols[kept & (other == other[place])])
        for place in np.flatnonzero(~kept)
    ]
    return replace(whole, quotes=[quote for quote, keep in zip(whole.quotes, kept) if keep]), ~kept, np.array(lines)


def left_out() -> None:
    for axis in ("tenor", "expiry"):
        rows = []
        for name in MATRICES:
            whole = fit_of(market(name)).quotes
            thin, out, interpolated = _thinned(whole.market, axis)
            vols, rates = (
                np.array([quote.vol for quote in whole.quotes])[out],
                whole.all_underlyings.take(np.flatnonzero(out)),
            )
            models = [
                quoted_vols(whole.forwards, rates, fit_market(thin, Settings(prior=prior)).variances(rates))
                for prior in PRIORS
            ]
            rows.append([100 * np.sqrt(np.mean((guess / vols - 1) ** 2)) for guess in (*models, interpolated)])
        table = [
            [name, *(f"{error:.2f}" for error in row)]
            for name, row in zip([*MATRICES, "Mean"], [*rows, np.mean(rows, axis=0)])
        ]
        print_table([f"Alternate {axis} left out, rms in % of the vol", *PRIORS, "Bilinear"], table)


def band_row(name: str, settings: Sequence[tuple[str | None, float]]) -> list[str]:
    whole = fit_of(market(name)).quotes.market
    thin, out, _ = _thinned(whole, "expiry")
    quotes = [
        quote
        for quote, left in zip(whole.quotes, out)
        if left and quote.instrument.expiry >= 1 and quote.instrument.tenor in (2, 5, 10)
    ]
    row = [name]
    for noise, band in settings:
        fit = fit_market(thin, Settings(noise=noise))
        bounds = vol_bounds(fit, [quote.instrument for quote in quotes], Limits(band))
        width = np.median([(bound.upper - bound.lower) / quote.vol for bound, quote in zip(bounds, quotes)])
        row.append(
            f"{width:.1%}, "
            f"{sum(bound.lower <= quote.vol <= bound.upper for bound, quote in zip(bounds, quotes))} of {len(quotes)}"
        )
    return row


def bands() -> None:
    print_table(
        ["Median width, and quotes covered", "band=10%", "band=25%", "band=50%", "band=25%; noise=auto"],
        Parallel(n_jobs=-1)(delayed(band_row)(name, BANDS) for name in MATRICES),
    )


def _six_parameters(day: Market, start: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual parametric fit: vols (a + b t) exp(-c t) + d, and correlation r + (1 - r) exp(-beta |t - s|)."""
    quotes = quote_set(day, Settings(model="stationary", horizon=SPREAD.end))
    times, rates, unit = np.arange(quotes.layout.count) + 0.5, quotes.underlyings, np.sqrt(quotes.level)

    def variances(parameters: np.ndarray, underlyings: Underlyings) -> np.ndarray:
        a, b, c, d, floor, beta = parameters
        vols = unit * ((a + b * times) * np.exp(-c * times) + d)
        matrix = np.outer(vols, vols) * (floor + (1 - floor) * np.exp(-beta * np.abs(times - times[:, None])))
        return quotes.layout.variances([matrix], underlyings.loadings, underlyings.times)

    limits = ([-5, -5, 0.01, 0, 0, 0], [5, 5, 5, 5, 1, 3])
    found = least_squares(lambda trial: np.sqrt(variances(trial, rates) / quotes.mid) - 1, start, bounds=limits).x
    return 1e4 * np.sqrt(variances(found, underlyings_of(quotes.forwards, [SPREAD])[0])[0]), found


def spread_vols(name: str, method: str) -> np.ndarray:
    vols, parameters = [], np.array([0.1, 0.3, 0.5, 0.8, 0.4, 0.2])
    for day in days(name):
        if method == "six parameters":
            vol, parameters = _six_parameters(day, parameters)
            vols.append(vol)
            continue
        tolerance = (2 if day.vol_type.normal else 1) * day.vol_type.point
        choices = {
            "default": {},
            "noise=auto": {"noise": "auto"},
            "prior=flat": {"prior": "flat"},
            "tolerance": {"tolerance": tolerance},
        }
        fit = fit_market(day, Settings(horizon=SPREAD.end, **choices[method]))
        vols.append(1e4 * np.sqrt(fit.variances(underlyings_of(fit.quotes.forwards, [SPREAD])[0])[0]))
    return np.array(vols)


def stability() -> None:
    methods = ("default", "noise=auto", "prior=flat", "tolerance", "six parameters")
    print_table(["Daily change in bp: mean absolute, rms (mean vol)", *methods])
    for name in HISTORIES:
        series = Parallel(n_jobs=-1)(delayed(spread_vols)(name, method) for method in methods)
        print_row(
            name,
            *(
                f"{np.abs(np.diff(vols)).mean():.2f}, {np.sqrt(np.mean(np.diff(vols) ** 2)):.2f} ({vols.mean():.0f})"
                for vols in series
            ),
        )


def _noise_row(name: str) -> list[str]:
    whole = fit_of(market(name)).market
    model, generator, found = calibrate(whole, Settings(noise="auto")), np.random.default_rng(1), 0
    for place in generator.choice(len(whole.quotes), PLANTED):
        quotes = list(whole.quotes)
        wrong = quotes[place] = replace(quotes[place], vol=quotes[place].vol * generator.choice([0.95, 1.05]))
        suspects = find_suspects(planted := quote_set(replace(whole, quotes=quotes), Settings()))
        found += bool(suspects) and planted.quote(suspects[0].row) is wrong
    named = int(model.suspects()["Score"].notna().sum())
    misfit = model.summary()["Rms relative error"]
    return [name, f"{misfit:.2%}", f"{named} of {len(whole.quotes)}", f"{found} of {PLANTED}"]


def noise() -> None:
    print_table(
        ["Market", "Misfit with noise=auto, rms", "Suspects", "A quote 5% wrong is the first suspect"],
        Parallel(n_jobs=-1)(delayed(_noise_row)(name) for name in MATRICES),
    )


def main() -> None:
    parts = {"monte-carlo": monte_carlo, "left-out": left_out, "bands": bands, "stability": stability, "noise": noise}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    chosen = parser.parse_args().part
    for name in [chosen] if chosen else parts:
        parts[name]()


if __name__ == "__main__":
    main()
