"""Bermudans against published and QuantLib values, and their adjoint against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import lmm_engine as lmm
from benchmarks.bermudan import hull_white_fit, hull_white_market, hull_white_price
from benchmarks.common import fit_of
from lmm_engine.pricing.bermudan.estimate import control_variate_estimate
from lmm_engine.pricing.book import Book
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.ranges import extreme_fits
from lmm_engine.simulation.exercise import ExerciseStrategy
from lmm_engine.simulation.sampling import Sampling
from tests.support import small


def bermudan(expiry, tenor, kind="payer", **terms):
    return lmm.Trade(kind, expiry, tenor, exercise="bermudan", **terms)


def one_factor(times):
    return lmm.PriorGrid(times, np.exp(-0.001 * np.abs(times - times[:, None])))


@pytest.mark.parametrize(
    ("first", "end", "vol", "price", "interval"),
    [(1, 4, 0.2, 157.1, 1.7), (2, 5, 0.2, 188.4, 2.3), (5, 10, 0.15, 283.6, 3.3)],
)
def test_andersens_one_factor_prices(first, end, vol, price, interval):
    """Each is a published price with its 95% interval, in bp: docs/validation.md has the source."""
    starts = np.arange(0, end, 0.5)
    quotes = [lmm.Quote(lmm.Instrument(start, 0.5, "caplet"), vol) for start in starts[1:]]
    curve, convention = lmm.Curve([0.5], [1 / 1.03]), lmm.Plain(fixed_period=0.5)
    market = lmm.Market(curve, quotes, lmm.VolType("black"), convention=convention, prior=one_factor(starts))
    assert 1e4 * lmm.calibrate(market).price([bermudan(first, end - first, strike=0.06)]).Price[0] == pytest.approx(
        price, abs=interval
    )


@pytest.mark.parametrize(("first", "end"), [(1, 10), (5, 30)])
def test_hull_whites_exact_covariance(first, end):
    terms = [(kind, strike) for kind in ("payer", "receiver") for strike in (0.02, 0.03, 0.04)]
    book = [bermudan(first, end - first, kind, strike=strike) for kind, strike in terms]
    pricer = Book(hull_white_fit(end), book, Sampling(paths=60_000)).holdings[0].pricer
    for one, sample in zip(terms, pricer._at_the_model.samples.values()):
        # The controls' means are this model's own Europeans, which a market would quote.
        europeans = np.array([hull_white_price(year, end, *one, dates=1) for year in range(first, end)])
        # The formula that values them after exercise lacks this model's skew, which shows in long receivers.
        limit = 0.006 if (end, one[0]) == (30, "receiver") else 0.002
        assert control_variate_estimate(sample, europeans).price == pytest.approx(
            hull_white_price(first, end, *one), rel=limit
        )


@pytest.mark.parametrize(("first", "end", "tolerance"), [(1, 10, 0.004), (5, 30, 0.008)])
def test_hull_whites_quotes_with_one_factor(first, end, tolerance):
    market, theirs = hull_white_market(end), hull_white_price(first, end, "payer", 0.03)
    with_prior = lmm.calibrate(replace(market, prior=one_factor(np.arange(end, dtype=float))))
    for model in (with_prior, lmm.calibrate(market, lmm.Settings(decorrelation=0.001))):
        assert model.price([bermudan(first, end - first)]).Price[0] == pytest.approx(theirs, rel=tolerance)
    assert lmm.calibrate(market).price([bermudan(first, end - first)]).Price[0] < 0.99 * theirs


@pytest.mark.parametrize(
    "options", ["", "dynamics=lognormal", "model=stationary; use=1Yx5Y, 3Yx3Y, 5Yx2Y; horizon=10Y"]
)
@pytest.mark.parametrize("trade", [bermudan(1, 6), bermudan(0.6, 4, "receiver", offset=0.003, period=0.5)])
def test_the_adjoint_is_the_derivative_of_the_same_paths(options, trade):
    fit = fit_of(small(), options)
    pricer = Book(fit, [trade], Sampling(paths=2000)).holdings[0].pricer
    run, generator = pricer._at_the_model, np.random.default_rng(0)
    roots = [np.linalg.cholesky(matrix) for matrix in fit.matrices]
    turns = [generator.normal(size=root.shape) for root in roots]
    direction = [root @ (turn + turn.T) @ root.T for root, turn in zip(roots, turns)]
    spans = [
        span
        for risk in pricer.path_risks(np.ones(1))
        for span in (*risk.through_steps(True), *risk.through_control_variates())
    ]
    adjoint = sum(np.vdot(span.gradient, fit.layout.integral(direction, span.start, span.end)) for span in spans)
    up, down = (
        run.simulation.changes(pricer._simulation([0], [x + by * d for x, d in zip(fit.matrices, direction)]), 1000)[0]
        for by in (1e-6, -1e-6)
    )
    assert adjoint == pytest.approx(run.estimates[0].path_weights @ (up - down) / 2e-6, rel=1e-6)


def test_each_end_of_the_range_is_the_price_of_a_covariance_that_fits():
    fit, trade = fit_of(small()), bermudan(1, 6)
    ends = extreme_fits(Book(fit, [trade], Sampling()), Limits(0.25))
    for end in ends:
        assert end.variances(fit.quotes.underlyings) == pytest.approx(fit.quotes.mid, rel=1e-6)
        for matrix, centre in zip(end.matrices, fit.layout.averages(fit.matrices, end.layout)):
            spectrum = np.linalg.eigvals(np.linalg.solve(centre, matrix)).real
            assert spectrum.min() > 1 / 1.25**2 - 1e-6 and spectrum.max() < 1.25**2 + 1e-6
    shown = lmm.calibrate(fit.market).price([trade], band=0.25)
    prices = [Book(end, [trade], Sampling()).prices()[0] for end in ends]
    assert prices == pytest.approx([shown["Lower price"][0], shown["Upper price"][0]], rel=1e-6)
    on_other_paths = [Book(end, [trade], Sampling(seed=9)).prices()[0] for end in ends]
    assert on_other_paths == pytest.approx(prices, rel=0.004)


def test_the_duality_gap_of_a_holder_who_never_exercises_early(monkeypatch):
    """With two dates the dual estimate is exact, so the gap is what the first date adds to the second."""
    model = lmm.calibrate(hull_white_market(3), lmm.Settings(decorrelation=0.001))
    monkeypatch.setattr(ExerciseStrategy, "probabilities", lambda _, regressors: np.zeros(len(regressors.paths)))
    (row,) = model.bermudans([bermudan(1, 2, strike=0.03)], upper=True).to_dict("records")
    lost = hull_white_price(1, 3, "payer", 0.03) - hull_white_price(2, 3, "payer", 0.03, dates=1)
    assert row["Upper estimate"] - row["Price"] == pytest.approx(lost, rel=0.15)
