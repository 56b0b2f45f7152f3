"""Full-model prices by Monte Carlo, with antithetic paths and each pricer's control variate."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.model.forwards import forward_count
from lmm_engine.pricing.book import Book
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.simulation.curve import Observer
from lmm_engine.simulation.sampling import BLOCK_PAIRS, Sampling, draws
from lmm_engine.simulation.timeline import Timeline

_BATCH_CELLS, _LEAST_PAIRS = 2_000_000, 16  # trades times pairs: a large book takes smaller batches
_SECONDS_A_PRODUCT = 1.5e-10  # measured: of one multiplication in a step's matrix products
_PRODUCTS_A_DRAW = 250  # what drawing and moving one forward costs, in those
_SECONDS_A_PAYOFF = 6e-8
_SECONDS_A_STEP, _SECONDS_A_SEARCH = 1.5e-4, 6e-9  # in each batch: of a step, and of asking if one leg is due
_CONSTANT_CONTROL = 1e-24  # a control with less variance than this explains nothing


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Each trade's price and standard error, with its notional."""

    prices: Array
    errors: Array


class _Moments:
    """The running sums over pairs of paths, for the regression of each trade's payoff on its control variate."""

    def __init__(self, trade_count: int) -> None:
        self.pairs = 0
        self.sums = np.zeros((5, trade_count))

    def add(self, payoffs: Array, control_variates: Array) -> None:
        payoff, control = _pair_means(payoffs), _pair_means(control_variates)
        terms = (payoff, control, payoff * payoff, control * control, payoff * control)
        self.sums += [term.sum(axis=1) for term in terms]
        self.pairs += payoff.shape[1]

    def means_and_errors(self) -> tuple[Array, Array]:
        payoff, control, payoff_square, control_square, product = self.sums / self.pairs
        control_variance = control_square - control**2
        covariance = product - payoff * control
        varies = control_variance > _CONSTANT_CONTROL
        slope = np.divide(covariance, control_variance, out=np.zeros(len(control)), where=varies)
        unexplained = np.maximum(payoff_square - payoff**2 - slope * covariance, 0.0)
        return payoff - slope * control, np.sqrt(unexplained / (self.pairs - 2))


def _pair_means(values: Array) -> Array:
    paths, mirrors = np.hsplit(values, 2)
    return (paths + mirrors) / 2


def simulate_book(book: Book, sampling: Sampling) -> Estimate:
    sampling.check()
    known = book.notionals * book.in_order(pricer.known_prices() for pricer, _ in book.formulas)
    if not book.instruments:
        return Estimate(prices=known, errors=np.zeros(len(book.trades)))
    fit = book.fit
    payments = [payment.time for pricer, _ in book.formulas for payment in pricer.legs.payments.values()]
    count = forward_count(max([*payments, *(instrument.end for instrument in book.instruments)]), fit.layout.period)
    count = min(count, fit.layout.count)
    times = book.underlyings.times
    timeline = Timeline(fit, fit.matrices, count, float(times.max()), sampling.step)
    observer, stops = Observer(timeline, times), len(timeline.steps) + len(np.unique(times))
    block_pairs = int(np.clip(_BATCH_CELLS // len(book.trades), _LEAST_PAIRS, BLOCK_PAIRS))
    batches = draws((sampling.seed,), sampling.paths // 2, 1, block_pairs)
    evolving = stops * count * (count + _PRODUCTS_A_DRAW) * _SECONDS_A_PRODUCT
    on_paths = sampling.paths * (evolving + len(book.members) * _SECONDS_A_PAYOFF)
    on_batches = len(batches) * stops * (_SECONDS_A_STEP + len(book.members) * _SECONDS_A_SEARCH)
    check_work(on_paths + on_batches, "Use fewer paths or trades, or a longer step")
    payers = [pricer.path_payoffs() for pricer, _ in book.formulas]
    moments = [_Moments(len(holding.indices)) for holding in book.holdings]
    with one_blas_thread():
        for draw in tracked(batches, len(batches)):
            totals = [np.zeros((2, len(holding.indices), 2 * draw.pairs)) for holding in book.holdings]
            for curves in observer.curves(draw):
                for payer, (payoffs, control_variates) in zip(payers, totals):
                    payer.add(curves, payoffs, control_variates)
            for running, (payoffs, control_variates) in zip(moments, totals):
                running.add(payoffs, control_variates)
    means, errors = zip(*(running.means_and_errors() for running in moments))
    return Estimate(
        prices=known + book.notionals * book.in_order(means), errors=np.abs(book.notionals) * book.in_order(errors)
    )
