"""The engine for a notebook: one call to calibrate, and a method for each question, with pandas frames for tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.calibration.factors import low_rank
from lmm_engine.market.instruments import Instrument, Trade
from lmm_engine.market.market import Market
from lmm_engine.market.terms import term_label
from lmm_engine.model.fit import Fit
from lmm_engine.model.settings import Settings
from lmm_engine.reports import hedge, model, quotes
from lmm_engine.reports import trades as trade_reports
from lmm_engine.reports.table import Table
from lmm_engine.risk import gamma as gammas
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.hedges import static_hedge
from lmm_engine.risk.sensitivities import scenario

if TYPE_CHECKING:
    from pandas import DataFrame


def calibrate(market: Market, settings: Settings | None = None) -> "Calibration":
    return Calibration(fit_market(market, settings or Settings()))


class Calibration:
    """A calibrated model. Vols and rates are decimals, a missing number is NaN, and no bound is infinity."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def summary(self) -> dict[str, Any]:
        return model.solve_summary(self._fit)

    def covariance(self, time: float = 0.0) -> "DataFrame":
        """In force just after `time`, labelled by each forward's fixing from today."""
        block, rows, labels = model.period_rows(self._fit, time)
        return _frame(self._fit.matrices[block][rows, rows].copy(), labels, labels)

    def fit(self) -> "DataFrame":
        return _table(quotes.fit_table(self._fit))

    def conflicts(self) -> "DataFrame":
        return _table(quotes.conflict_table(self._fit))

    def bounds(
        self, instruments: Sequence[Instrument], *, band: float | None = None, min_covariance: float | None = None
    ) -> "DataFrame":
        return _table(quotes.bounds_table(self._fit, instruments, Limits(band, min_covariance)))

    def price(self, trades: Sequence[Trade]) -> "DataFrame":
        return _table(trade_reports.price_table(self._fit, trades))

    def hedge(
        self, trades: Sequence[Trade], *, band: float | None = None, min_covariance: float | None = None
    ) -> "DataFrame":
        """The frame's `attrs` hold the worst-case value, the hedge's cost, the cash and the net delta."""
        found = static_hedge(self._fit, trades, Limits(band, min_covariance))
        frame = _table(hedge.hedge_table(self._fit, found))
        frame.attrs = hedge.hedge_summary(self._fit, found)
        return frame

    def vega(self, trades: Sequence[Trade]) -> "DataFrame":
        return _table(quotes.vega_table(self._fit, trades))

    def scenario(self, shift: float, trades: Sequence[Trade]) -> "DataFrame":
        """After adding `shift` to every quoted vol."""
        return _table(trade_reports.scenario_table(self._fit, scenario(self._fit, lambda _: shift), trades))

    def gamma(self, trades: Sequence[Trade]) -> tuple["DataFrame", "DataFrame", "DataFrame"]:
        """The three arguments of `gamma_hedge`, for every forward: the trades' gamma, caplets', and the covariance."""
        labels = [term_label(start) for start in self._fit.quotes.forwards.starts]
        return (
            _frame(gammas.book_gamma(self._fit, trades), labels, labels),
            _frame(gammas.caplet_gammas(self._fit), labels, ["Gamma"]),
            _frame(gammas.absolute_covariance(self._fit), labels, labels),
        )

    def worst_case(
        self, gamma: Any, *, band: float | None = None, min_covariance: float | None = None
    ) -> tuple[float, float]:
        """The least and greatest gamma P&L a year, for a gamma in every forward."""
        limits, matrix = Limits(band, min_covariance), np.asarray(gamma, dtype=float)
        lower, upper = (gammas.gamma_extreme(self._fit, matrix, side, limits).value for side in (False, True))
        return lower, upper

    def factors(self, count: int, time: float = 0.0) -> "DataFrame":
        block, rows, labels = model.period_rows(self._fit, time)
        loadings = low_rank(self._fit, count).loadings[block][rows].copy()
        return _frame(loadings, labels, [f"Factor {index + 1}" for index in range(count)])

    def monte_carlo(
        self, trades: Sequence[Trade], *, paths: int = 20_000, step: float = 0.25, seed: int = 0
    ) -> "DataFrame":
        return _table(trade_reports.monte_carlo_table(self._fit, trades, paths, step, seed))


def _frame(values: Any, index: list[str] | None, columns: list[str]) -> "DataFrame":
    import pandas as pd  # on first use: the worksheet functions never need it

    return pd.DataFrame(values, index=index, columns=columns)


def _table(table: Table) -> "DataFrame":
    columns = table.default_columns
    values = [[np.nan if row[name] == "" else row[name] for name in columns] for row in table.rows]
    return _frame(values, None, columns)
