"""What a sheet can ask, a notebook can. Expected values are closed forms, or the curve built again."""

import datetime as dt
import math
import re

import numpy as np
import pytest

import lmm_engine as lmm
from lmm_addin import LMM_GAMMA, LMM_HISTORY, LMM_MONTECARLO
from lmm_addin.hosting.spill import worded
from tests.support import ROOT, body, message, records, small

TERMS, RATES = [1, 2, 3, 5, 10], np.array([0.03, 0.032, 0.033, 0.035, 0.037])
VOLS = {(1, 2): 0.011, (2, 2): 0.0105, (2, 5): 0.01, (5, 2): 0.0095, (5, 5): 0.009}
QUOTES = [lmm.Quote(lmm.Instrument(*terms), vol) for terms, vol in VOLS.items()]
TODAY = dt.date(2025, 1, 15)


def model_on(curve, **more):
    return lmm.calibrate(lmm.Market(curve, QUOTES, lmm.VolType("normal"), **more))


@pytest.mark.parametrize(
    ("form", "compounding", "factor"),
    [
        ("zero", "continuous", math.exp(-0.064)),
        ("zero", "semiannual", 1.016**-4),
        ("zero", "simple", 1 / 1.064),
        ("forward", "continuous", 1 / (1.03 * 1.032)),
        ("par", "continuous", (1 - 0.032 / 1.03) / 1.032),
    ],
)
def test_a_curve_from_rates(form, compounding, factor):
    assert lmm.build_curve(TERMS, RATES, form, compounding=compounding).discount(2.0) == pytest.approx(factor)


def test_a_dated_rate_accrues_on_its_day_count():
    plain = lmm.Plain(valuation_date=TODAY)
    curve = lmm.build_curve(
        [dt.date(2026, 1, 15)], [0.036], compounding="simple", day_count="act/360", convention=plain
    )
    assert curve.discount(1.0) == pytest.approx(1 / 1.0365)


@pytest.mark.parametrize("convention", [lmm.Plain(), lmm.Convention("EUR-EURIBOR", TODAY)])
def test_delta_is_to_the_rates_that_built_each_curve(convention):
    book = [lmm.Trade("payer", 3, 4, strike=0.04, notional=1e8)]

    def model(moves):
        discount = lmm.build_curve(TERMS, RATES - 0.003 + moves[5:], compounding="annual", convention=convention)
        curve = lmm.build_curve(TERMS, RATES + moves[:5], "par", convention=convention, discount=discount)
        return model_on(curve, discount_curve=discount, convention=convention)

    bumped = [(model(step).price(book).Price[0] - model(-step).price(book).Price[0]) / 2 for step in 1e-4 * np.eye(10)]
    ladder = model(np.zeros(10)).delta(book)
    assert ladder.Term.tolist() == 2 * ["1Y", "2Y", "3Y", "5Y", "10Y"]
    assert ladder.Delta.tolist() == pytest.approx(bumped, abs=1e-4 * max(bumped))


def test_par_rates_that_were_not_discounted_on_the_second_curve_do_not_follow_it():
    curve, discount = lmm.build_curve(TERMS, RATES, "par"), lmm.Curve.flat(0.025)
    book, bare = [lmm.Trade("payer", 2, 5, strike=0.04)], lmm.Curve(curve.times, curve.discounts)
    built, plain = (model_on(one, discount_curve=discount).delta(book).Delta.iloc[-1] for one in (curve, bare))
    assert built == pytest.approx(plain)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], [0.03]), "one rate for each"),
        (([1, 2], [3.0, 3.2]), "decimals"),
        (([1, 1], [0.03, 0.03]), "repeats"),
        (([-1], [0.03]), "in the past"),
        (([1], [0.03], "swap"), "zero, par"),
        (([TODAY], [0.03]), "valuation date"),
    ],
)
def test_rates_that_give_no_curve(arguments, words):
    with pytest.raises(lmm.InputError, match=words):
        lmm.build_curve(*arguments)


def test_a_prior_from_a_history_has_its_vols_and_is_the_sheets():
    forwards = 0.03 + np.cumsum(np.random.default_rng(0).normal(0, 5e-4, (60, 4)), axis=0)
    curves = [lmm.build_curve([1, 2, 3, 4], day, "forward") for day in forwards]
    prior = lmm.history_prior(curves, lmm.VolType("normal"))
    assert prior.times == [1, 2, 3]
    assert prior.matrix.diagonal() == pytest.approx(252 * np.diff(forwards, axis=0).var(axis=0, ddof=1)[1:])
    sheet = LMM_HISTORY([["1Y", "2Y", "3Y"], *forwards[:, 1:].tolist()])
    assert lmm.history_prior(curves).matrix == pytest.approx(body(sheet))


def test_a_forward_premium_is_the_price_carried_to_the_expiry():
    model, book = model_on(lmm.Curve.flat(0.03)), [lmm.Trade("payer", 2, 5)]
    forward = model.price(book).Price[0] * 1.03**2
    for ask in (model.price, model.bermudans):
        assert ask(book, premium="forward").Price[0] == pytest.approx(forward)
    assert model.scenario(1e-4, book, premium="forward").Base[0] == pytest.approx(forward)
    assert model.monte_carlo(book, paths=200, premium="forward").Formula[0] == pytest.approx(forward)
    assert model.hedge(book, premium="forward").Premium[0] == pytest.approx(-forward)
    with pytest.raises(lmm.InputError, match="spot or forward"):
        model.price(book, premium="deferred")


def test_a_payer_is_hedged_by_half_a_straddle():
    hedge = model_on(lmm.Curve.flat(0.03)).hedge([lmm.Trade("payer", 2, 5, notional=-2)], legs="straddle")
    assert (hedge.Type[0], hedge.Notional[0]) == ("straddle", pytest.approx(1))


def test_a_scenario_moves_the_quotes_that_it_names():
    model, book = model_on(lmm.Curve.flat(0.03)), [lmm.Trade("payer", 2, 5), lmm.Trade("payer", 5, 2)]
    moved = model.scenario({lmm.Instrument(2, 5): 1e-4}, book)
    assert (moved.Change / moved.Base).tolist() == pytest.approx([0.01, 0], abs=1e-8)
    scaled = model.scenario_covariance({quote.instrument: 1e-3 * quote.vol for quote in QUOTES})
    assert scaled.to_numpy() == pytest.approx(1.001**2 * model.covariance().to_numpy(), rel=1e-5)
    with pytest.raises(lmm.InputError, match="no quoted"):
        model.scenario({lmm.Instrument(3, 3): 1e-4}, book)


def test_bounds_strikes_factors_and_paths():
    model, book = model_on(lmm.Curve.flat(0.03)), [lmm.Trade("payer", 2, 5)]
    assert model.price(book, bounds=True).Upper[0] == pytest.approx(0.01)
    assert model.smile(lmm.Instrument(2, 5), strikes=[0.04]).Offset.tolist() == pytest.approx([100])
    assert model.factor_fit(3).Model.tolist() == pytest.approx(list(VOLS.values()), rel=1e-4)
    gamma = model.gamma([lmm.Trade("payer", 3, 3)])[0]
    worst = model.worst_covariance(gamma, "upper", band=0.25)
    assert np.vdot(gamma, worst) / 2 == pytest.approx(model.worst_case(gamma, band=0.25)[1], rel=1e-5)
    bermudan = [lmm.Trade("payer", 1, 4, exercise="bermudan")]
    few = model.sampled(paths=500, seed=3).price(bermudan).Price[0]
    assert few == model.bermudans(bermudan, paths=500, seed=3).Price[0] != model.price(bermudan).Price[0]


def test_the_engine_names_its_own_methods_and_a_sheet_its_functions():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "lmm_engine").rglob("*.py"))
    assert "LMM_" not in source
    for method in re.findall(r"\bCalibration\.(\w+)", source):
        assert hasattr(lmm.Calibration, method) and worded(f"Calibration.{method}").startswith("LMM_")
    assert "use LMM_BERMUDAN" in records(LMM_MONTECARLO(small(), "bermudan 1Yx4Y"))[0]["Status"]
    assert "use LMM_BERMUDAN" in message(LMM_GAMMA(small(), "bermudan 1Yx4Y"))
