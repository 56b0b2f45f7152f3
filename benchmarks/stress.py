"""Seeded awkward markets through calibration, check, bounds, hedges and vega, each answer checked independently.

The checks rebuild every variance with their own loop over time, and use none of the solvers' code.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from lmm_engine import Curve, Instrument, LmmError, Market, NumericalError, Quote, Settings, Trade, VolType
from lmm_engine.arrays import psd_root
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.calibration.conflicts import find_conflicts
from lmm_engine.calibration.response import NoDerivativeError, Response
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings, underlyings_of
from lmm_engine.notes import Topic
from lmm_engine.pricing.book import Book
from lmm_engine.risk.bounds import vol_bounds
from lmm_engine.risk.extremes import Limits, extreme, extreme_program, split_layout
from lmm_engine.risk.hedging import HedgePlan, static_hedge
from lmm_engine.risk.nearby import BANDED_GAP, neighbourhood
from lmm_engine.risk.vega import vegas

CURVES = {"flat": (0.04, 0.04), "steep": (0.003, 0.06), "inverted": (0.08, 0.02), "negative": (-0.008, 0.004)}
STANDARD = [1 / 12, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 18, 20, 25]
BAND = Limits(0.25)
_ROUNDING = 1.5e-6  # of a vol
CLARABEL_SIZE = 1500  # the sum of the blocks' squared sides, up to which Clarabel is tried too


@dataclass(frozen=True)
class Case:
    market: Market
    settings: Settings
    target: Instrument
    true_variance: float | None  # None once a conflict is planted
    band: float | None


def draw(seed: int, most_quotes: int = 300) -> Case:
    generator = np.random.default_rng(seed)
    shape = generator.choice(list(CURVES))
    times = np.array([1.0, 2, 5, 10, 20, 45])
    curve = Curve(times, np.exp(-times * np.interp(np.sqrt(times), [1, 6], CURVES[shape])))
    vol_type = [VolType("normal"), VolType("shifted", 0.03), VolType("black")][
        generator.integers(2 if shape in ("negative", "inverted") else 3)
    ]
    count = round(float(np.exp(generator.uniform(0, np.log(most_quotes)))))
    side = int(min(20, np.ceil(np.sqrt(count) * generator.uniform(1, 1.8))))
    expiries = STANDARD[:side] if side > 15 or generator.random() < 0.3 else range(1, side + 1)
    every = [Instrument(expiry, tenor) for expiry in expiries for tenor in range(1, side + 1)]
    instruments = [every[place] for place in generator.permutation(len(every))[:count]]
    if generator.random() < 0.2:  # repeated outright, and dependent: a 1Y caplet is the 1Y swaption
        instruments += [instruments[0], *(replace(one, kind="caplet") for one in instruments[:20] if one.tenor == 1)]
        instruments = instruments[-most_quotes:]
    size, stationary = int(np.ceil(max(one.end for one in instruments))), generator.random() < 0.3
    expiry = generator.integers(1, 2 * size) / 2 if size > 1 else 0.5
    target = Instrument(min(expiry, size - 1), int(generator.integers(1, max(1, int(size - expiry)) + 1)))
    forwards = Forwards(
        market=Market(curve, [Quote(instruments[0], 0.1)], vol_type),
        dynamics=vol_type,
        period=1.0,
        count=size,
        frozen=False,
    )
    rates, _ = underlyings_of(forwards, [*instruments, target])
    layout = Layout.of(stationary, 1.0, size, rates.times)
    level = np.exp(generator.uniform(np.log(0.01), np.log(2))) * (0.03 if vol_type.normal else 1)
    rank_one, matrices = generator.random() < 0.2, []
    for rows in layout.sizes:
        roots = np.sqrt(np.arange(1, rows + 1))
        correlation = np.exp(-(0 if rank_one else generator.uniform(0.1, 1)) * np.abs(roots - roots[:, None]))
        vols = level * np.exp(generator.normal(0, 0.1) + 0.1 * np.sin(roots * generator.uniform(0, 3)))
        matrices.append(correlation * np.outer(vols, vols))
    variances = by_definition(layout, matrices, rates.loadings, rates.times)
    vols, planted = np.sqrt(variances / rates.times)[:-1], generator.random() < 0.25
    if planted:
        vols[generator.integers(len(vols), size=generator.integers(1, 4))] *= generator.choice([0.5, 1.3, 2])
    widths = generator.choice([0, 0.01], len(vols)) if generator.random() < 0.3 else [None] * len(vols)
    quotes = [
        Quote(one, vol) if width is None else Quote(one, vol, vol * (1 - width), vol * (1 + width))
        for one, vol, width in zip(instruments, vols.tolist(), widths)
    ]
    settings = Settings(model="stationary" if stationary else "time-dependent")
    return Case(
        Market(curve, quotes, vol_type),
        settings,
        target,
        None if planted else variances[-1],
        0.25 if generator.random() < 0.3 else None,
    )


def by_definition(layout: Layout, matrices: list[np.ndarray], loadings: np.ndarray, times: np.ndarray) -> np.ndarray:
    total = np.zeros(len(times))
    for start, end, block, first in layout.segments:
        spans = np.clip(np.minimum(times, end) - start, 0, None)
        for alive in loadings[:, first:]:
            total += spans * ((matrices[block][: len(alive), : len(alive)] @ alive) * alive).sum(axis=0)
    return total


def least_eigenvalue(layout: Layout, loadings: np.ndarray, times: np.ndarray, weights: np.ndarray) -> float:
    """Of the weighted sum of the instruments' matrices, against the size of its terms."""
    totals, sizes = [np.zeros((rows, rows)) for rows in layout.sizes], np.zeros(len(layout.sizes))
    for start, end, block, first in layout.segments:
        spans = weights * np.clip(np.minimum(times, end) - start, 0, None)
        for alive in loadings[:, first:]:
            totals[block][: len(alive), : len(alive)] += (alive * spans) @ alive.T
            sizes[block] += np.abs(spans) @ (alive**2).sum(axis=0)
    return min(np.linalg.eigvalsh(total)[0] for total in totals) / max(sizes.max(), 1e-300)


def check_calibration(case: Case, fit: Fit) -> bool:
    quotes, rates = fit.quotes, fit.quotes.underlyings
    variances = by_definition(fit.layout, fit.matrices, rates.loadings, rates.times)
    misses = np.maximum(quotes.lower - variances, variances - quotes.upper) / quotes.mid
    definite = all(np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max() for matrix in fit.matrices)
    return definite and (misses[~fit.missed] < 1.1e-6).all() and (case.true_variance is None or misses.max() < 0.01)


def check_conflicts(case: Case, fit: Fit) -> bool:
    quotes, rates = fit.quotes, fit.quotes.underlyings
    return all(
        case.true_variance is None
        and one.weights @ np.where(one.weights > 0, quotes.upper[one.rows], quotes.lower[one.rows]) < 0
        and least_eigenvalue(quotes.layout, rates.loadings[..., one.rows], rates.times[one.rows], one.weights) > -1e-12
        for one in find_conflicts(fit)
    )


def check_bound(case: Case, fit: Fit, upper: bool) -> bool:
    """The bound holds the model and the truth, and without a band its multipliers prove it."""
    rates, (target, _) = fit.quotes.underlyings, underlyings_of(fit.quotes.forwards, [case.target])
    layout, model, sign = split_layout(fit, target.times), fit.variances(target)[0], 1 if upper else -1
    found = extreme(
        fit, layout, layout.forms(target.loadings, target.times, np.ones(1)), model, upper, Limits(case.band)
    )
    if found is None:
        return upper and case.band is None
    holds = sign * (found.value - model) > -2e-6 * max(model, found.value)
    if case.band is not None:
        return holds and sign * (found.value - model * (1 + case.band) ** (2 * sign)) < 2e-6 * model
    slack = found.slack * fit.quotes.mid
    cost = found.duals @ np.where(sign * found.duals > 0, fit.upper + slack, fit.lower - slack)
    weights, loadings = sign * np.append(found.duals, -1.0), np.concatenate([rates.loadings, target.loadings], axis=-1)
    proves = least_eigenvalue(layout, loadings, np.append(rates.times, target.times), weights) > -1e-6
    truth = case.true_variance is None or sign * (found.value - case.true_variance) > -1e-5 * max(model, found.value)
    return holds and proves and truth and abs(cost - found.value) < 1e-6 * max(model, found.value)


def check_vega(case: Case, fit: Fit, seed: int) -> bool:
    """Against recalibration along one random direction. Near a kink only a small enough bump agrees."""
    trades = [Trade("payer", case.target.expiry, case.target.tenor)]
    found = vegas(Book(fit, trades), lambda: Response(fit))
    slopes = np.array([vega.value for vega in found])
    draws = np.random.default_rng(seed).uniform(-1, 1, (1000, 50))  # by terms, so that repeated quotes move together
    moves = np.array(
        [draws[round(12 * q.instrument.expiry), round(q.instrument.tenor)] * q.vol for q in case.market.quotes]
    )
    if any(vega.status.has(Topic.NEAR_KINK) for vega in found):
        raise NoDerivativeError(Topic.NEAR_KINK())

    def value(step: float) -> float:
        quotes = [
            replace(quote, vol=quote.vol + move, bid=quote.bid and quote.bid + move, ask=quote.ask and quote.ask + move)
            for quote, move in zip(case.market.quotes, step * moves)
        ]
        book = Book(fit_market(replace(case.market, quotes=quotes), case.settings), trades)
        return book.prices().sum()

    return any(
        abs((value(step) - value(-step)) / (2 * step) - slopes @ moves) < 2e-3 * np.abs(slopes) @ np.abs(moves) + 1e-10
        for step in (1e-5, 1e-6, 1e-4, 1e-7, 1e-8)
    )


def proven_most(fit: Fit, target: Underlyings, sign: float, rows: list[int], duals: np.ndarray) -> float:
    """What these multipliers prove: over the whole band, `sign` times the target's variance is no more."""
    rates = Underlyings.joined([target, fit.quotes.underlyings.take(rows)])
    layout, ratio = split_layout(fit, target.times), (1 + BAND.band) ** 2
    most = duals @ np.where(duals > 0, fit.upper[rows], fit.lower[rows])
    forms = layout.forms(rates.loadings, rates.times, np.append(sign, -duals))
    for form, centre in zip(forms, fit.layout.averages(fit.matrices, layout)):
        root = psd_root(centre)
        spectrum = np.linalg.eigvalsh(root.T @ form.matrix() @ root)
        most += np.maximum(spectrum * ratio, spectrum / ratio).sum()
    return most


def banded_margins(case: Case, fit: Fit) -> list[float]:
    """How much wider, as shares of the vol, a sheet's bounds from the nearby quotes are than the tight ones."""
    (bound,), (target, _) = vol_bounds(fit, [case.target], BAND), underlyings_of(fit.forwards, [case.target])
    if bound.status.has(Topic.FAILED):
        raise NumericalError(str(bound.status))
    layout, model = split_layout(fit, target.times), fit.variances(target)[0]
    margins = []
    for sign, variance in ((-1.0, bound.lower_variance), (1.0, bound.upper_variance)):
        tight = extreme(fit, layout, layout.forms(target.loadings, target.times, np.ones(1)), model, sign > 0, BAND)
        most = sign * tight.value
        # That solve may miss the quotes by its tolerance, so only a proof can judge a bound that is inside it.
        if sign * variance < most - 2 * _ROUNDING * abs(most):
            near, rows = neighbourhood(fit, target)
            costs = near.forms(target.loadings[:, : near.count], target.times, np.ones(1))
            duals = extreme(fit, near, costs, model, sign > 0, BAND, rows, BANDED_GAP).duals
            most = proven_most(fit, target, sign, list(range(len(duals))), sign * duals)
        margins.append((sign * variance - most) / abs(most) / 2)
    return margins


def check_hedge(case: Case, fit: Fit) -> bool:
    """Over the whole band, the position's variance less that of two legs stays within what the bound allows."""
    book = Book(fit, [Trade("payer", case.target.expiry, case.target.tenor, notional=-1.0)])
    hedge = static_hedge(book, BAND, HedgePlan(max_legs=2))
    rows = [next(row for row in range(len(fit.lower)) if fit.quotes.quote(row) is leg.quote) for leg in hedge.legs]
    worst = proven_most(fit, book.underlyings, 1.0, rows, np.array([leg.dual for leg in hedge.legs]))
    return len(rows) <= 2 and worst < (1 + 1e-5) * hedge.worst.bound.vol**2 * case.target.expiry


def check_noise(case: Case) -> bool:
    """The fit is definite, the quotes that it calls met are within five deviations, and its bounds hold it."""
    fit = fit_market(case.market, replace(case.settings, noise="auto"))
    quotes, rates = fit.quotes, fit.quotes.underlyings
    variances = by_definition(fit.layout, fit.matrices, rates.loadings, rates.times)
    misses = np.maximum(quotes.lower - variances, variances - quotes.upper) / quotes.mid
    definite = all(np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max() for matrix in fit.matrices)
    return (
        definite
        and (misses < 5.0001 * fit.noise.sizes)[~fit.missed].all()
        and check_bound(replace(case, band=0.25), fit, True)
    )


def run(seed: int, most_quotes: int = 300, with_peer: bool = False) -> tuple[dict[str, str], list[float]]:
    """Each program's outcome (right, wrong, declined, or no derivative), and the banded bounds' margins."""
    case, outcomes, margins = draw(seed, most_quotes), {}, []
    try:
        fit = fit_market(case.market, case.settings)
    except LmmError:
        return {"Calibration": "declined"}, margins

    def check_banded() -> bool:
        margins.extend(banded_margins(case, fit))
        return min(margins) > -_ROUNDING

    checks = {
        "Calibration": lambda: check_calibration(case, fit),
        "Check": lambda: check_conflicts(case, fit),
        "Lower bound": lambda: check_bound(case, fit, False),
        "Upper bound": lambda: check_bound(case, fit, True),
        "Banded bounds": check_banded,
        "Hedge of two legs": lambda: check_hedge(case, fit),
        "Noisy fit and its bound": lambda: check_noise(case),
        "Vega": lambda: check_vega(case, fit, seed),
    }
    for name, check in checks.items():
        try:
            outcomes[name] = "right" if check() else "wrong"
        except NoDerivativeError:
            outcomes[name] = "no derivative"
        except LmmError:
            outcomes[name] = "declined"
    if with_peer and sum(size**2 for size in fit.quotes.layout.sizes) <= CLARABEL_SIZE:
        outcomes |= peer_outcomes(case, fit)
    return outcomes, margins


def peer_outcomes(case: Case, fit: Fit) -> dict[str, str]:
    """Plain Clarabel on the finite bounds. It is wrong where it calls optimal a value 0.1% from the verified one."""
    from benchmarks.peers import clarabel_bound

    target, _ = underlyings_of(fit.quotes.forwards, [case.target])
    layout, model, outcomes = split_layout(fit, target.times), fit.variances(target), {}
    for name, sign in (("lower", 1), ("upper", -1)):
        costs = layout.forms(target.loadings, target.times, sign / model)
        try:
            ours = extreme(fit, layout, costs, 1.0, False, Limits(case.band))
        except LmmError:
            continue
        if ours is not None:
            value = clarabel_bound(extreme_program(fit, layout, costs, Limits(case.band)), fit.quotes.level)[1]
            agrees = abs(value - ours.value) < 1e-3 * max(1, abs(ours.value))
            outcomes[f"Plain Clarabel, {name} bound"] = (
                "declined" if np.isnan(value) else "right" if agrees else "wrong"
            )
    return outcomes


def main() -> None:
    from benchmarks.common import print_table

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.markets)
    runs = Parallel(n_jobs=-1)(delayed(run)(seed, with_peer=not arguments.no_peer) for seed in seeds)
    results, margins = [outcomes for outcomes, _ in runs], np.array([max(own, default=np.nan) for _, own in runs])
    counts = Counter(pair for result in results for pair in result.items())
    kinds = ("right", "no derivative", "declined", "wrong")
    names = dict.fromkeys(name for result in results for name in result)
    print_table(
        ["Program", *map(str.capitalize, kinds)], [[name, *(counts[name, kind] for kind in kinds)] for name in names]
    )
    median, most, worst = np.nanpercentile(margins, [50, 99, 100])
    print(f"Banded bounds are wider than tight by {median:.3%} of the vol at the median, {most:.3%} at the 99th")
    print(f"percentile and {worst:.3%} at worst (seed {seeds[int(np.nanargmax(margins))]}).")
    for seed, result in zip(seeds, results):
        if faults := {name: kind for name, kind in result.items() if kind in kinds[2:] and "Clarabel" not in name}:
            print(f"Seed {seed}: {faults}")


if __name__ == "__main__":
    main()
