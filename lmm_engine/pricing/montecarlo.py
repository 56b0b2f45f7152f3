"""Full-model prices, with antithetic paths and the formula's own Gaussian model as a control."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.flows import Flows
from lmm_engine.model.forwards import forward_count
from lmm_engine.pricing.book import Book
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.simulation.evolver import Simulator, State

MAX_PATHS = 10_000_000
_BATCH_PAIRS, _BATCH_CELLS = 512, 2_000_000


@dataclass(frozen=True)
class Estimate:
    """For each trade, with its notional."""

    prices: Array
    errors: Array


def simulate_book(book: Book, paths: int = 20_000, step: float = 0.25, seed: int = 0) -> Estimate:
    if not 100 <= paths <= MAX_PATHS or not 1 / 365 <= step <= 50 or seed < 0:
        raise InputError(f"Use 100 to {MAX_PATHS:,} paths, a step of a day or more, and a seed of 0 or more.")
    if not book.instruments:
        return Estimate(*np.zeros((2, len(book.trades))))
    fit = book.fit
    count = forward_count(max(instrument.end for instrument in book.instruments), fit.layout.period)
    simulator, payoffs = Simulator(fit, count, book.underlyings.times, step), _Payoffs(book, count)
    work = paths * (len(simulator.times) * count * (count + 250) * 1.5e-10 + len(book.members) * 6e-8)
    check_work(work, "Use fewer paths or a longer step")
    generator, pairs = np.random.default_rng(seed), paths // 2
    batch = max(16, min(_BATCH_PAIRS, _BATCH_CELLS // len(book.trades)))
    sums = np.zeros((5, len(book.trades)))
    with one_blas_thread():
        for done in tracked(range(0, pairs, batch), -(-pairs // batch)):
            size = min(batch, pairs - done)
            totals = np.zeros((2, len(book.trades), size))
            for state in simulator.run(size, generator):
                payoffs.add(state, totals)
            full, control = totals
            sums += [part.sum(axis=1) for part in (full, control, full * full, control * control, full * control)]
    full, control, full_square, control_square, cross = sums / pairs
    spread, shared = control_square - control**2, cross - full * control
    slope = np.divide(shared, spread, out=np.zeros(len(spread)), where=spread > 1e-24)
    errors = np.sqrt(np.maximum(full_square - full**2 - slope * shared, 0.0) / (pairs - 2))
    return Estimate(book.notionals * (full - slope * control), np.abs(book.notionals) * errors)


class _Payoffs:
    def __init__(self, book: Book, count: int) -> None:
        self.book, own = book, book.underlyings
        self.loadings, self.variances = own.loadings[:count], book.fit.variances(own)
        self.spreads = np.flatnonzero(own.kinds == "spread")
        self.flows = book.market.rates(book.instruments).flows
        self.second_flows = book.market.second_rates([book.instruments[place] for place in self.spreads]).flows
        self.strikes, self.control_means = book.strikes[book.owners], np.zeros(len(book.members))
        for kind in set(own.kinds):
            legs = own.kinds[book.members] == kind
            forwards, strikes = own.forwards[book.members[legs]], self.strikes[legs]
            calls = book.fit.quotes.forwards.modelled_as(kind).call(
                forwards, strikes, self.variances[book.members[legs]]
            )
            self.control_means[legs] = (book.calls + book.puts)[legs] * calls.price - book.puts[legs] * (
                forwards - strikes
            )

    def add(self, state: State, totals: Array) -> None:
        """Add the legs that expire now, averaged over each pair of paths. The control has a mean of zero."""
        book, own = self.book, self.book.underlyings
        due = np.flatnonzero(np.abs(own.times - state.time) < 1e-9)
        rates, annuities = _swaps(state, self.flows, due)
        spreads = own.kinds[due] == "spread"
        if spreads.any():
            rates[spreads] -= _swaps(state, self.second_flows, np.searchsorted(self.spreads, due[spreads]))[0]
            annuities[spreads] = own.annuities[due[spreads], None] * state.bonds(np.array([state.time])).T
        moves, dynamics = (state.shocks @ self.loadings[:, due]).T, book.fit.quotes.forwards.dynamics
        if not dynamics.normal:
            levels, variances = dynamics.level(own.forwards[due, None]), self.variances[due, None]
            moves = np.where(spreads[:, None], moves, levels * np.expm1(moves - variances / 2))
        legs = np.flatnonzero(np.isin(book.members, due))
        places = np.searchsorted(due, book.members[legs])
        control = self._payoff(legs, (own.forwards[due, None] + moves)[places]) - self.control_means[legs, None]
        values = (
            annuities[places] * self._payoff(legs, rates[places]),
            own.annuities[book.members[legs], None] * control,
        )
        for total, value in zip(totals, values):
            total[book.owners[legs]] += (value[:, : total.shape[1]] + value[:, total.shape[1] :]) / 2

    def _payoff(self, legs: Array, rates: Array) -> Array:
        excess = rates - self.strikes[legs, None]
        return self.book.calls[legs, None] * np.maximum(excess, 0) + self.book.puts[legs, None] * np.maximum(-excess, 0)


def _swaps(state: State, flows: Flows, chosen: Array) -> tuple[Array, Array]:
    """Some swaps' rates, and their annuities over the numeraire, a row a swap."""
    own = np.isin(flows.owner, chosen)
    maturities, columns = np.unique(np.round(flows.time[own], 10), return_inverse=True)
    cells, size = np.searchsorted(chosen, flows.owner[own]) * len(maturities) + columns, len(chosen) * len(maturities)
    bonds = np.maximum(state.bonds(maturities).T, 1e-250)
    floating, fixed = (
        np.bincount(cells, leg[own], size).reshape(len(chosen), -1) @ bonds for leg in (flows.floating, flows.fixed)
    )
    return floating / fixed, fixed
