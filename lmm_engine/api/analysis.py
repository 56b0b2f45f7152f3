"""Every question that can be asked of a calibrated market, answered as reports."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lmm_engine.arrays import Array, correlation_of
from lmm_engine.calibration.calibrate import fit_market, fit_quotes
from lmm_engine.calibration.conflicts import affordable_count, find_conflicts
from lmm_engine.calibration.factors import Factors, low_rank
from lmm_engine.calibration.response import NoDerivativeError, Response
from lmm_engine.calibration.suspects import find_suspects
from lmm_engine.errors import InputError, TradeError, UnboundedError
from lmm_engine.market.instruments import Instrument, SmileQuote
from lmm_engine.market.market import Market
from lmm_engine.market.moves import Shift
from lmm_engine.market.terms import TINY
from lmm_engine.market.vols import VolType
from lmm_engine.model.fit import Fit
from lmm_engine.model.settings import Settings
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import needs_inverting, with_spreads_inverted
from lmm_engine.pricing.montecarlo import simulate_book
from lmm_engine.pricing.pricer import Pricer
from lmm_engine.products.trade import Trade
from lmm_engine.reports import day as day_reports
from lmm_engine.reports import model as model_reports
from lmm_engine.reports import quotes as quote_reports
from lmm_engine.reports import trades as trade_reports
from lmm_engine.reports.hedge import HedgeReport, hedge_report, swap_table
from lmm_engine.reports.smile import Strike, smile_fit_table, smile_table
from lmm_engine.reports.table import Matrix, Row, Table
from lmm_engine.risk.bounds import BOTH_SIDES, Side, vol_bounds
from lmm_engine.risk.delta import CurvePoint, curve_points, deltas
from lmm_engine.risk.explain import Explanation, explain, predicted
from lmm_engine.risk.extremes import Limits, unbounded_remedy
from lmm_engine.risk.gamma import absolute_covariance, caplet_gammas, gamma_extreme
from lmm_engine.risk.hedging import HedgePlan, gamma_hedge_in_quotes, static_hedge, variance_hedge
from lmm_engine.risk.price_bounds import price_bounds
from lmm_engine.risk.reserve import losses_alone, reserve_limits, reserves
from lmm_engine.risk.revaluation import struck
from lmm_engine.risk.scenarios import scenario, simulated_vegas
from lmm_engine.risk.smile_risk import cap_risks, node_risks
from lmm_engine.risk.stress import stress, usual_vol_shifts
from lmm_engine.risk.swap_hedge import swap_hedge
from lmm_engine.risk.vega import noise_notes, vegas
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.simulation.sampling import Sampling

Premium = Literal["spot", "forward"]
_CURVE_NAMES = ("Curve", "Discount curve")
_KEPT_BOUNDS = 4096
_BOOKS: Cache[Book] = Cache(most_entries=4, most_size=5e4, size=lambda book: len(book.members))
_LADDERS: Cache[tuple[Array, Status]] = Cache(most_entries=1)  # which the swap hedge shares
_SIMULATED: Cache[Pricer] = Cache(most_entries=2)  # apart from their books, whose other trades change more often
_EXPLAINED: Cache[Explanation] = Cache(most_entries=1)
_KEPT_ANSWERS = 8  # the calibration's derivative, its conflicts and suspects, and a few hedges and ranks of factors


@dataclass(frozen=True, kw_only=True)
class Dealing:
    """How a desk pays for options, and which it hedges with."""

    premium: Premium = "spot"
    legs: Literal["payer", "straddle"] = "payer"

    def __post_init__(self) -> None:
        if self.premium not in ("spot", "forward") or self.legs not in ("payer", "straddle"):
            raise InputError("The premium must be spot or forward, and the legs payer or straddle.")

    @property
    def forward_premium(self) -> bool:
        return self.premium == "forward"


def analyse(market: Market, settings: Settings) -> "Analysis":
    with one_blas_thread():
        at_the_money = Analysis(with_spreads_inverted(fit_market(replace(market, smile=()), settings)))
    return at_the_money.with_smile(market.smile)


class Analysis:
    """The fit is frozen. What is costly and depends on nothing but it and a key is kept beside it, in caches."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._sampling = Sampling()
        self._smiled: Cache[Analysis] = Cache(most_entries=2)
        self._bounds: Cache[Side] = Cache(_KEPT_BOUNDS)
        self._answers: Cache[Any] = Cache(_KEPT_ANSWERS)

    def with_smile(self, quotes: Sequence[SmileQuote]) -> "Analysis":
        """The calibration, its bounds and its derivative are shared, unless spread options are quoted."""
        if not quotes or self._fit.quotes.settings.smile == "none":
            return self
        return self._smiled.get(tuple(quotes), lambda: self._with_smile(quotes))

    def _with_smile(self, quotes: Sequence[SmileQuote]) -> "Analysis":
        fit = self._fit.with_smile(quotes)
        if needs_inverting(fit):
            with one_blas_thread():
                return Analysis(with_spreads_inverted(fit))
        shaped = Analysis(fit)
        shaped._bounds, shaped._answers = self._bounds, self._answers
        return shaped

    def sampled(self, sampling: Sampling) -> "Analysis":
        """Return the same analysis with other paths for its Bermudans."""
        other = copy.copy(self)
        other._sampling = sampling
        return other

    def _book(self, trades: Sequence[Trade]) -> Book:
        """A sheet's prices, risks and hedges are of one book, and share its valuation."""
        key = (self._fit, tuple(trades), self._sampling)
        return _BOOKS.get(key, lambda: Book(self._fit, trades, self._sampling, kept=_SIMULATED))

    def _whole_book(self, trades: Sequence[Trade]) -> Book:
        return self._book(trades).checked_whole()

    def _book_for(self, trades: Sequence[Trade], purpose: str) -> Book:
        """Gamma needs a formula. It and a bound need the model's forwards under every option."""
        book = Book(self._fit, trades) if purpose == "gamma" else self._book(trades)
        return book if purpose == "vega" else book.within_horizon()

    def unpriced(self, trades: Sequence[Trade], purpose: str) -> dict[int, str]:
        """Return why each trade cannot be in a total, by its index. `purpose` is a method of hedging."""
        return self._book_for(trades, purpose).problems

    @property
    def status(self) -> Status:
        return self._fit.status

    @property
    def dynamics(self) -> VolType:
        return self._fit.forwards.dynamics

    @property
    def period(self) -> float:
        """Return the forwards' period."""
        return self._fit.forwards.period

    @property
    def prior_name(self) -> str:
        return self._fit.prior.name if self._fit.prior else "none"

    @property
    def quoted(self) -> Collection[Instrument]:
        """Return the quoted instruments, with the caplets stripped from caps."""
        return self._fit.quotes.by_instrument.keys()

    @property
    def fixings(self) -> list[str]:
        """Return the label of every forward."""
        return model_reports.fixing_labels(self._fit)

    @property
    def first_shown(self) -> int:
        """Return the first forward in today's covariance: the one that has fixed is left out unless a quote loads on
        it.
        """
        return model_reports.first_shown(self._fit, 0.0)

    def bytes_held(self) -> float:
        """Return roughly how much it holds, with the calibration's derivative that it may come to hold."""
        return sum(8 * block.size * (6 * block.size + 4 * block.factors.shape[1]) for block in self._fit.targets.blocks)

    def summary(self) -> Row:
        return model_reports.solve_summary(self._fit)

    def covariance(self, time: float) -> Matrix:
        """Return the covariance in force just after `time`."""
        return model_reports.covariance_matrix(self._fit, self._fit.matrices, time, self.status)

    def correlation(self, time: float) -> Matrix:
        covariance = self.covariance(time)
        return replace(covariance, values=correlation_of(covariance.values))

    def forward_vols(self, time: float) -> Matrix:
        covariance = self.covariance(time)
        return replace(covariance, across=["Vol"], values=np.sqrt(covariance.values.diagonal())[:, None])

    def fit(self) -> Table:
        return quote_reports.fit_table(self._fit)

    def smile_fit(self) -> Table:
        return smile_fit_table(self._fit)

    def smile(self, instrument: Instrument, strikes: Sequence[Strike] | None = None) -> Table:
        try:
            return smile_table(self._fit, self._fit.market.convention.placed(instrument), strikes)
        except TradeError as error:
            raise InputError(f"{instrument.labels.name(instrument.kind)}: {error.reason}") from None

    def conflicts(self) -> Table:
        """Return the conflicts of the quotes as they stand, whatever noise the fit allows them."""
        exact = self._fit
        if exact.noise is not None:
            exact = self._answers.get("exact", self._exact_fit)
        most = affordable_count(exact)
        found = self._answers.get(("conflicts", most), lambda: find_conflicts(exact, most))
        table = quote_reports.conflict_table(exact, found)
        return table.noting(Status([Topic.MORE_CONFLICTS(count=most)])) if len(found) == most else table

    def _exact_fit(self) -> Fit:
        quotes = self._fit.quotes
        return fit_quotes(replace(quotes, settings=replace(quotes.settings, noise="none")))

    def suspects(self) -> Table:
        quotes = self._fit.quotes
        return quote_reports.suspect_table(quotes, self._answers.get("suspects", lambda: find_suspects(quotes)))

    def factor_loadings(self, count: int, time: float) -> Matrix:
        return model_reports.loadings_matrix(self._fit, self._factors(count), time)

    def all_factor_loadings(self, count: int) -> Table:
        return model_reports.loadings_table(self._fit, self._factors(count))

    def factor_fit(self, count: int) -> Table:
        return model_reports.factor_fit_table(self._fit, self._factors(count))

    def bounds(self, instruments: Sequence[Instrument], limits: Limits, sides: Sequence[str] = BOTH_SIDES) -> Table:
        placed = [self._fit.market.convention.placed(instrument) for instrument in instruments]
        return quote_reports.bounds_table(self._fit, placed, vol_bounds(self._fit, placed, limits, sides, self._bounds))

    def prices(
        self, trades: Sequence[Trade], dealing: Dealing, limits: Limits | None = None, extras: Collection[str] = ()
    ) -> Table:
        """Return each trade's price, and with `limits` its bounds."""
        book = self._book(trades)
        bounds = None if limits is None else price_bounds(book, limits, self._bounds)
        return trade_reports.price_table(
            book, dealing.forward_premium, bounds, simulated_vegas(book, self._response), extras
        )

    def price_summary(self, trades: Sequence[Trade]) -> Row:
        return trade_reports.price_summary(self._whole_book(trades))

    def bermudans(self, trades: Sequence[Trade], dealing: Dealing, upper: bool) -> Table:
        return trade_reports.bermudan_table(self._book(trades), upper, dealing.forward_premium)

    def exercises(self, trades: Sequence[Trade]) -> Table:
        return trade_reports.exercise_table(self._whole_book(trades))

    def monte_carlo(self, trades: Sequence[Trade], sampling: Sampling, dealing: Dealing) -> Table:
        book = Book(self._fit, trades).within_horizon()
        return trade_reports.monte_carlo_table(book, simulate_book(book, sampling), dealing.forward_premium)

    def hedge(self, trades: Sequence[Trade], limits: Limits, dealing: Dealing, plan: HedgePlan) -> HedgeReport:
        book = self._book_for(trades, plan.method).checked_whole()
        if plan.method == "bound":
            key = (self._fit, tuple(trades), self._sampling, limits, plan)  # its table and summary share it
            hedge = self._answers.get(key, lambda: static_hedge(book, limits, plan))
        elif plan.method == "gamma":
            hedge = gamma_hedge_in_quotes(book, plan)
        else:
            hedge = variance_hedge(book, vegas(book, self._response, as_vols=True), plan)
            hedge = replace(hedge, notes=[*hedge.notes, *book.of_the_fit(self._fit.derivative_notes)])
        return hedge_report(
            book,
            hedge,
            plan,
            straddles=dealing.legs == "straddle",
            forward_premium=dealing.forward_premium,
            total_vega=self._total_vega,
        )

    def _total_vega(self, book: Book) -> float:
        """Return the vega for a point in every quote or, where the fit has no derivative, in each trade's own vol."""
        try:
            return sum(
                row["Vega"]
                for row in quote_reports.vega_table(book, vegas(book, self._response)).rows
                if row["kind"] != "correlation"
            )
        except NoDerivativeError:
            return float(book.notionals @ book.point_vegas())

    def vega_buckets(self, trades: Sequence[Trade], expiries: Sequence[float], tenors: Sequence[float]) -> Matrix:
        return quote_reports.bucket_matrix(self.vega(trades), expiries, tenors)

    def _ladder(self, trades: Sequence[Trade]) -> tuple[list[CurvePoint], Array, Status]:
        book, points = self._whole_book(trades), curve_points(self._fit.market)
        changes, notes = _LADDERS.get(book, lambda: deltas(book, points, self._response))
        of_the_fit = book.of_the_fit(self.status.plus(self._fit.derivative_notes))
        return points, changes, Status([*notes, *of_the_fit, *book.caveats()])

    def delta(self, trades: Sequence[Trade]) -> Table:
        """Return the change in value for a basis point in each input of each curve."""
        points, changes, status = self._ladder(trades)
        rows = [
            {"Curve": _CURVE_NAMES[point.is_discount], "Term": point.label, "Delta": change, "Status": status}
            for point, change in zip(points, changes.tolist())
        ]
        return Table(columns=("Curve", "Term", "Delta", "Status"), rows=rows)

    def delta_hedge(self, trades: Sequence[Trade]) -> Table:
        points, changes, status = self._ladder(trades)
        return swap_table(swap_hedge(self._fit.market, points, changes), status)

    def vega(self, trades: Sequence[Trade]) -> Table:
        book, response = self._whole_book(trades), self._response
        table = quote_reports.vega_table(book, vegas(book, response))
        return table.noting(book.caveats().plus(noise_notes(book, response)))

    def smile_risk(self, trades: Sequence[Trade]) -> Table:
        book = self._whole_book(trades)
        return day_reports.smile_risk_table(book, node_risks(book), cap_risks(book, self._response))

    def _explanation(self, after: "Analysis", trades: Sequence[Trade]) -> Explanation:
        key = (self._fit, after._fit, tuple(trades), self._sampling)
        return _EXPLAINED.get(key, lambda: explain(self._book(trades), after._fit))

    def explain(self, after: "Analysis", trades: Sequence[Trade]) -> Table:
        return day_reports.explanation_table(self._explanation(after, trades))

    def unexplainable(self, after: "Analysis", trades: Sequence[Trade]) -> dict[int, str]:
        return self._explanation(after, trades).problems

    def explain_summary(self, after: "Analysis", trades: Sequence[Trade]) -> Row:
        found = day_reports.checked_whole(self._explanation(after, trades))
        return day_reports.explanation_summary(found, *predicted(found, self._response))

    def held(self, trades: Sequence[Trade]) -> list[Trade]:
        """Return the trades with their strikes fixed."""
        return struck(self._whole_book(trades))

    def usual_vol_shifts(self) -> list[float]:
        return usual_vol_shifts(self._fit)

    def stress(
        self, trades: Sequence[Trade], curve_shifts: Sequence[float], vol_shifts: Sequence[float], days: int
    ) -> tuple[Array, Status]:
        return stress(self._whole_book(trades), curve_shifts, vol_shifts, days)

    def reserve(self, trades: Sequence[Trade], limits: Limits, alone: bool = True) -> Table:
        book = self._book_for(trades, "bound")
        limits = reserve_limits(limits)
        shares, notes = self._reserves(book, limits)
        return day_reports.reserve_table(
            book, shares, losses_alone(book, limits, shares, self._bounds) if alone else None, notes
        )

    def reserve_summary(self, trades: Sequence[Trade], limits: Limits) -> Row:
        book = self._book_for(trades, "bound").checked_whole()
        shares, notes = self._reserves(book, reserve_limits(limits))
        return {"Reserve": float(shares.sum()), "Status": self.status.plus(notes)}

    def _reserves(self, book: Book, limits: Limits) -> tuple[Array, list[Note]]:
        key = ("reserve", self._fit, tuple(book.trades), self._sampling, limits)
        return self._answers.get(key, lambda: reserves(book, limits))

    def shifted_covariance(self, shift: Shift, time: float) -> Matrix:
        moved = scenario(self._fit, shift, self._response)
        return model_reports.covariance_matrix(self._fit, moved.fit.matrices, time, moved.status)

    def shifted_prices(self, shift: Shift, trades: Sequence[Trade], dealing: Dealing) -> Table:
        moved = scenario(self._fit, shift, self._response)
        return trade_reports.scenario_table(self._book(trades), moved, dealing.forward_premium)

    def gamma(self, trades: Sequence[Trade]) -> Matrix:
        book = self._book_for(trades, "gamma").checked_whole()
        return replace(self._on_every_forward(book.gamma()), status=self.status.plus(book.caveats()))

    def caplet_gammas(self) -> Matrix:
        return Matrix(down=self.fixings, across=["Gamma"], values=caplet_gammas(self._fit)[:, None], status=self.status)

    def absolute_covariance(self) -> Matrix:
        """Return the covariance of the forwards' absolute moves in the first period."""
        status = self.status.plus(self._first_correlations())
        return replace(self._on_every_forward(absolute_covariance(self._fit)), status=status)

    def _first_correlations(self) -> list[Note]:
        return self._fit.correlation_notes(until=2 * TINY)

    def worst_case(self, gamma: Array, limits: Limits) -> Row:
        """Return the least and greatest gamma P&L a year, for a gamma in every forward."""
        least, greatest = (gamma_extreme(self._fit, gamma, side, limits) for side in BOTH_SIDES)
        return {
            "Lower": least.value,
            "Model": float(np.vdot(gamma, absolute_covariance(self._fit))) / 2,
            "Upper": greatest.value,
            "Status": Status([*least.notes, *greatest.notes, *self.status, *self._first_correlations()]),
        }

    def worst_covariance(self, gamma: Array, side: str, limits: Limits) -> Matrix:
        covariance = gamma_extreme(self._fit, gamma, side, limits).covariance
        if covariance is None:
            raise UnboundedError(f"That side is unbounded, so no covariance attains it: {unbounded_remedy(self._fit)}.")
        return self._on_every_forward(covariance)

    def _on_every_forward(self, values: Array) -> Matrix:
        return Matrix(down=self.fixings, across=self.fixings, values=values, status=self.status)

    def _response(self) -> Response:
        return self._answers.get("response", lambda: Response(self._fit))

    def _factors(self, count: int) -> Factors:
        return self._answers.get(("factors", count), lambda: low_rank(self._fit, count))
