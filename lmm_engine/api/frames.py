"""The engine for a notebook: one call to calibrate, and a method for each question, with pandas frames for tables."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lmm_engine.api.analysis import Analysis, Dealing, analyse
from lmm_engine.errors import TradeError
from lmm_engine.market.flows import NEEDS_VALUATION_DATE
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.model.settings import Settings
from lmm_engine.notes import Status
from lmm_engine.products.trade import Trade
from lmm_engine.reports.table import Matrix, Row, Table
from lmm_engine.risk.buckets import DEFAULT_BUCKETS
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.hedging import HedgePlan
from lmm_engine.simulation.sampling import Sampling

if TYPE_CHECKING:
    from pandas import DataFrame


def calibrate(market: Market, settings: Settings | None = None) -> "Calibration":
    return Calibration(analyse(market, settings or Settings()), market)


class Calibration:
    """A calibrated model. Vols and rates are decimals, a missing number is NaN, and no bound is infinity."""

    def __init__(self, analysis: Analysis, market: Market) -> None:
        self._analysis = analysis
        self._has_calendar = market.convention.valuation_date is not None

    def summary(self) -> dict[str, Any]:
        return _worded(self._analysis.summary())

    def covariance(self, time: float = 0.0) -> "DataFrame":
        """In force just after `time`, labelled by each forward's fixing from today."""
        return _matrix_frame(self._analysis.covariance(time))

    def fit(self) -> "DataFrame":
        return _table_frame(self._analysis.fit())

    def smile_fit(self) -> "DataFrame":
        return _table_frame(self._analysis.smile_fit())

    def smile(self, instrument: Instrument, offsets: Sequence[float] | None = None) -> "DataFrame":
        """At strikes this far above the forward, as decimals. The frame's Offset is in basis points."""
        strikes = None if offsets is None else [(None, float(offset)) for offset in offsets]
        return _table_frame(self._analysis.smile(instrument, strikes))

    def conflicts(self) -> "DataFrame":
        return _table_frame(self._analysis.conflicts())

    def suspects(self) -> "DataFrame":
        return _table_frame(self._analysis.suspects())

    def bounds(
        self, instruments: Sequence[Instrument], *, band: float | None = None, min_covariance: float | None = None
    ) -> "DataFrame":
        return _table_frame(self._analysis.bounds(instruments, Limits(band, min_covariance)))

    def price(self, trades: Sequence[Trade], *, band: float | None = None) -> "DataFrame":
        """With a `band`, also each trade's bounds."""
        limits = None if band is None else Limits(band)
        return _table_frame(self._analysis.prices(self._datable(trades), Dealing(), limits))

    def bermudans(
        self, trades: Sequence[Trade], *, upper: bool = False, paths: int = Sampling.paths, seed: int = Sampling.seed
    ) -> "DataFrame":
        sampled = self._analysis.sampled(Sampling(paths=paths, seed=seed))
        return _table_frame(sampled.bermudans(self._datable(trades), Dealing(), upper))

    def exercises(self, trades: Sequence[Trade]) -> "DataFrame":
        return _table_frame(self._analysis.exercises(self._datable(trades)))

    def hedge(
        self,
        trades: Sequence[Trade],
        *,
        band: float | None = None,
        min_covariance: float | None = None,
        method: Literal["bound", "vega", "gamma"] = HedgePlan.method,
        max_legs: int | None = None,
        hedges: Collection[Instrument | str] | None = None,
    ) -> "DataFrame":
        """The frame's `attrs` hold the summary: the worst-case value, the hedge's cost, its legs and so on."""
        plan = HedgePlan(method=method, max_legs=max_legs, hedges=hedges)
        report = self._analysis.hedge(self._datable(trades), Limits(band, min_covariance), Dealing(), plan)
        frame = _table_frame(report.legs)
        frame.attrs = _worded(report.summary())
        return frame

    def vega(self, trades: Sequence[Trade]) -> "DataFrame":
        return _table_frame(self._analysis.vega(self._datable(trades)))

    def vega_buckets(
        self,
        trades: Sequence[Trade],
        expiries: Sequence[float] = DEFAULT_BUCKETS,
        tenors: Sequence[float] = DEFAULT_BUCKETS,
    ) -> "DataFrame":
        return _matrix_frame(self._analysis.vega_buckets(self._datable(trades), expiries, tenors))

    def delta(self, trades: Sequence[Trade]) -> "DataFrame":
        """For a basis point in the continuous zero rate at each point of each curve."""
        return _table_frame(self._analysis.delta(self._datable(trades)))

    def scenario(self, shift: float, trades: Sequence[Trade]) -> "DataFrame":
        """After adding `shift` to every quoted vol."""
        return _table_frame(self._analysis.shifted_prices(lambda _: shift, self._datable(trades), Dealing()))

    def gamma(self, trades: Sequence[Trade]) -> tuple["DataFrame", "DataFrame", "DataFrame"]:
        """The three arguments of `gamma_hedge`, for every forward: the trades' gamma, caplets', and the covariance."""
        return (
            _matrix_frame(self._analysis.gamma(self._datable(trades))),
            _matrix_frame(self._analysis.caplet_gammas()),
            _matrix_frame(self._analysis.absolute_covariance()),
        )

    def worst_case(
        self, gamma: Any, *, band: float | None = None, min_covariance: float | None = None
    ) -> tuple[float, float]:
        """The least and greatest gamma P&L a year, for a gamma in every forward."""
        found = self._analysis.worst_case(np.asarray(gamma, dtype=float), Limits(band, min_covariance))
        return found["Lower"], found["Upper"]

    def factors(self, count: int, time: float = 0.0) -> "DataFrame":
        return _matrix_frame(self._analysis.factor_loadings(count, time))

    def monte_carlo(
        self,
        trades: Sequence[Trade],
        *,
        paths: int = Sampling.paths,
        step: float = Sampling.step,
        seed: int = Sampling.seed,
    ) -> "DataFrame":
        sampling = Sampling(paths=paths, step=step, seed=seed)
        return _table_frame(self._analysis.monte_carlo(self._datable(trades), sampling, Dealing()))

    def _datable(self, trades: Sequence[Trade]) -> Sequence[Trade]:
        """Return the trades as this market can read them: with no valuation date, `expiry` stands for `expiry_date`.

        Any other date is then a fault of the market, so it is raised and not left in a row.
        """
        if self._has_calendar:
            return trades
        undated = [replace(trade, expiry_date=None) for trade in trades]
        for index, trade in enumerate(undated):
            if trade.has_dates:
                raise TradeError(index, NEEDS_VALUATION_DATE)
        return undated


def _worded(row: Row) -> Row:
    return {name: str(value) if isinstance(value, Status) else value for name, value in row.items()}


def _frame(values: Any, index: list[str] | None, columns: list[str]) -> "DataFrame":
    import pandas as pd  # on first use: the worksheet functions never need it

    return pd.DataFrame(values, index=index, columns=columns)


def _matrix_frame(matrix: Matrix) -> "DataFrame":
    return _frame(matrix.values, matrix.down, matrix.across)


def _table_frame(table: Table) -> "DataFrame":
    columns = table.default_columns
    values = [[np.nan if row[name] == "" else row[name] for name in columns] for row in map(_worded, table.rows)]
    return _frame(values, None, columns)
