"""The engine for a notebook: one call to calibrate, and a method for each question, with pandas frames for tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lmm_engine.api.analysis import Analysis, Dealing, Premium, analyse
from lmm_engine.errors import InputError, TradeError
from lmm_engine.market.flows import NEEDS_VALUATION_DATE
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote
from lmm_engine.market.market import Market
from lmm_engine.market.moves import Shift
from lmm_engine.model.settings import Settings
from lmm_engine.notes import Status
from lmm_engine.products.trade import Trade
from lmm_engine.reports.smile import Strike
from lmm_engine.reports.table import Matrix, Row, Table
from lmm_engine.risk.bounds import BOTH_SIDES
from lmm_engine.risk.buckets import DEFAULT_BUCKETS
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.hedging import HedgePlan
from lmm_engine.risk.reserve import RESERVE_BAND
from lmm_engine.risk.stress import CURVE_SHIFTS
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.simulation.sampling import Sampling

if TYPE_CHECKING:
    from pandas import DataFrame

Shifts = float | Mapping[Instrument | CapQuote, float]


def calibrate(market: Market, settings: Settings | None = None) -> "Calibration":
    return Calibration(analyse(market, settings or Settings()), market)


class Calibration:
    """A calibrated model. Vols and rates are decimals, a missing number is NaN, and no bound is infinity."""

    def __init__(self, analysis: Analysis, market: Market) -> None:
        self._analysis = analysis
        self._market = market

    def summary(self) -> dict[str, Any]:
        return _worded(self._analysis.summary())

    def covariance(self, time: float = 0.0) -> "DataFrame":
        """Return the covariance in force just after `time`, labelled by each forward's fixing from today."""
        return _matrix_frame(self._analysis.covariance(time))

    def fit(self) -> "DataFrame":
        return _table_frame(self._analysis.fit())

    def smile_fit(self) -> "DataFrame":
        return _table_frame(self._analysis.smile_fit())

    def smile(
        self, instrument: Instrument, offsets: Sequence[float] | None = None, *, strikes: Sequence[float] = ()
    ) -> "DataFrame":
        """Return the vols at `offsets` above the forward and then at `strikes`. The frame's Offset is in bp."""
        wanted: list[Strike] = [(None, float(offset)) for offset in (() if offsets is None else offsets)]
        wanted += [(float(strike), 0.0) for strike in strikes]
        return _table_frame(self._analysis.smile(instrument, wanted))

    def conflicts(self) -> "DataFrame":
        return _table_frame(self._analysis.conflicts())

    def suspects(self) -> "DataFrame":
        return _table_frame(self._analysis.suspects())

    def bounds(
        self, instruments: Sequence[Instrument], *, band: float | None = None, min_covariance: float | None = None
    ) -> "DataFrame":
        return _table_frame(self._analysis.bounds(instruments, Limits(band, min_covariance)))

    def sampled(self, *, paths: int = Sampling.paths, seed: int = Sampling.seed) -> "Calibration":
        """Return the same calibration, with these paths for its Bermudans' prices and risks."""
        return Calibration(self._analysis.sampled(Sampling(paths=paths, seed=seed)), self._market)

    def price(
        self,
        trades: Sequence[Trade],
        *,
        band: float | None = None,
        bounds: bool = False,
        min_covariance: float | None = None,
        premium: Premium = Dealing.premium,
        extras: Sequence[str] = (),
    ) -> "DataFrame":
        """Return each trade's price, and its bounds too if they are asked for or limited. `extras` adds columns."""
        limits = Limits(band, min_covariance)
        has_bounds = bounds or limits != Limits()
        dealing = Dealing(premium=premium)
        return _table_frame(
            self._analysis.prices(self._datable(trades), dealing, limits if has_bounds else None, extras), extras
        )

    def bermudans(
        self,
        trades: Sequence[Trade],
        *,
        upper: bool = False,
        paths: int = Sampling.paths,
        seed: int = Sampling.seed,
        premium: Premium = Dealing.premium,
    ) -> "DataFrame":
        """Return each Bermudan's price with its error. `paths` and `seed`, if given, replace those of `sampled`."""
        sampling = Sampling(paths=paths, seed=seed)
        analysis = self._analysis if sampling == Sampling() else self._analysis.sampled(sampling)
        return _table_frame(analysis.bermudans(self._datable(trades), Dealing(premium=premium), upper))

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
        legs: Literal["payer", "straddle"] = Dealing.legs,
        premium: Premium = Dealing.premium,
    ) -> "DataFrame":
        """Return the legs. The frame's `attrs` hold the summary: the worst-case value, the cost and so on."""
        plan = HedgePlan(method=method, max_legs=max_legs, hedges=hedges)
        dealing = Dealing(premium=premium, legs=legs)
        report = self._analysis.hedge(self._datable(trades), Limits(band, min_covariance), dealing, plan)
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
        """Return the change for 1 bp in each rate given to `build_curve`, or else in each continuous zero rate."""
        return _table_frame(self._analysis.delta(self._datable(trades)))

    def delta_hedge(self, trades: Sequence[Trade]) -> "DataFrame":
        """Return the par swaps that flatten the ladder."""
        return _table_frame(self._analysis.delta_hedge(self._datable(trades)))

    def smile_risk(self, trades: Sequence[Trade]) -> "DataFrame":
        return _table_frame(self._analysis.smile_risk(self._datable(trades)))

    def explain(self, after: "Calibration", trades: Sequence[Trade]) -> "DataFrame":
        """Return each trade's P&L from this market to a later one. If all are priced, `attrs` holds the summary."""
        trades = self._datable(trades)
        with one_blas_thread():
            frame = _table_frame(self._analysis.explain(after._analysis, trades))
            if not self._analysis.unexplainable(after._analysis, trades):
                frame.attrs = _worded(self._analysis.explain_summary(after._analysis, trades))
        return frame

    def stress(
        self,
        trades: Sequence[Trade],
        curve_shifts: Sequence[float] = CURVE_SHIFTS,
        vol_shifts: Sequence[float] | None = None,
        *,
        days: int = 0,
    ) -> "DataFrame":
        """Return the change in value, with the curves' shifts down and the vols' across. Its `attrs` hold a Status."""
        vol_shifts = self._analysis.usual_vol_shifts() if vol_shifts is None else vol_shifts
        changes, status = self._analysis.stress(self._datable(trades), curve_shifts, vol_shifts, days)
        frame = _frame(changes, list(curve_shifts), list(vol_shifts))
        frame.attrs = {"Status": str(status)}
        return frame

    def reserve(self, trades: Sequence[Trade], *, band: float = RESERVE_BAND) -> "DataFrame":
        return _table_frame(self._analysis.reserve(self._datable(trades), Limits(band)))

    def priceable(self, trades: Sequence[Trade], method: Literal["bound", "vega", "gamma"] = "vega") -> list[Trade]:
        """Return the trades that a total can take: for vega and delta, or for a hedge by this `method`."""
        faults = self._analysis.unpriced(self._datable(trades), HedgePlan(method=method).method)
        return [trade for index, trade in enumerate(trades) if index not in faults]

    def scenario(self, shift: Shifts, trades: Sequence[Trade], *, premium: Premium = Dealing.premium) -> "DataFrame":
        """Return the prices after adding `shift` to every vol, or a mapping's values to the quotes that it names."""
        moves = _shift_of(self._market, shift)
        return _table_frame(self._analysis.shifted_prices(moves, self._datable(trades), Dealing(premium=premium)))

    def scenario_covariance(self, shift: Shifts, time: float = 0.0) -> "DataFrame":
        return _matrix_frame(self._analysis.shifted_covariance(_shift_of(self._market, shift), time))

    def gamma(self, trades: Sequence[Trade]) -> tuple["DataFrame", "DataFrame", "DataFrame"]:
        """Return the three arguments of `gamma_hedge`, for every forward: the trades' gamma, caplets', and the
        covariance.
        """
        return (
            _matrix_frame(self._analysis.gamma(self._datable(trades))),
            _matrix_frame(self._analysis.caplet_gammas()),
            _matrix_frame(self._analysis.absolute_covariance()),
        )

    def worst_case(
        self, gamma: Any, *, band: float | None = None, min_covariance: float | None = None
    ) -> tuple[float, float]:
        """Return the least and greatest gamma P&L a year, for a gamma in every forward."""
        found = self._analysis.worst_case(np.asarray(gamma, dtype=float), Limits(band, min_covariance))
        return found["Lower"], found["Upper"]

    def worst_covariance(
        self,
        gamma: Any,
        side: Literal["lower", "upper"],
        *,
        band: float | None = None,
        min_covariance: float | None = None,
    ) -> "DataFrame":
        """Return the covariance of absolute moves at which `worst_case` has this side."""
        if side not in BOTH_SIDES:
            raise InputError(f"Unknown side '{side}'. Use lower or upper.")
        limits = Limits(band, min_covariance)
        return _matrix_frame(self._analysis.worst_covariance(np.asarray(gamma, dtype=float), side, limits))

    def factor_fit(self, count: int) -> "DataFrame":
        return _table_frame(self._analysis.factor_fit(count))

    def factors(self, count: int, time: float = 0.0) -> "DataFrame":
        return _matrix_frame(self._analysis.factor_loadings(count, time))

    def monte_carlo(
        self,
        trades: Sequence[Trade],
        *,
        paths: int = Sampling.paths,
        step: float = Sampling.step,
        seed: int = Sampling.seed,
        premium: Premium = Dealing.premium,
    ) -> "DataFrame":
        sampling = Sampling(paths=paths, step=step, seed=seed)
        return _table_frame(self._analysis.monte_carlo(self._datable(trades), sampling, Dealing(premium=premium)))

    def _datable(self, trades: Sequence[Trade]) -> Sequence[Trade]:
        """Return the trades as this market can read them: with no valuation date, `expiry` stands for `expiry_date`.

        Any other date is then a fault of the market, so it is raised and not left in a row.
        """
        if self._market.convention.valuation_date is not None:
            return trades
        undated = [replace(trade, expiry_date=None) for trade in trades]
        for index, trade in enumerate(undated):
            if trade.has_dates:
                raise TradeError(index, NEEDS_VALUATION_DATE)
        return undated


def _shift_of(market: Market, shift: Shifts) -> Shift:
    if not isinstance(shift, Mapping):
        return lambda quote: 0.0 if isinstance(quote, CorrelationQuote) else shift
    quoted = {quote.instrument for quote in market.quotes}.union(market.caps)
    placed: dict[object, float] = {}  # a cap stands for every strike of its maturity
    for name, size in shift.items():
        key = market.convention.placed(name) if isinstance(name, Instrument) else name
        if key not in quoted:
            raise InputError(f"The shift names {name}, which is no quoted Instrument or CapQuote. Remove it.")
        placed[key if isinstance(key, Instrument) else (key.maturity, key.tenor)] = size
    return lambda quote: placed.get(
        quote.instrument if isinstance(quote, Quote) else (quote.maturity, quote.tenor), 0.0
    )


def _worded(row: Row) -> Row:
    return {name: str(value) if isinstance(value, Status) else value for name, value in row.items()}


def _frame(values: Any, index: list[Any] | None, columns: list[Any]) -> "DataFrame":
    import pandas as pd  # on first use: the worksheet functions never need it

    return pd.DataFrame(values, index=index, columns=columns)


def _matrix_frame(matrix: Matrix) -> "DataFrame":
    return _frame(matrix.values, matrix.down, matrix.across)


def _table_frame(table: Table, extras: Sequence[str] = ()) -> "DataFrame":
    if not set(extras) <= set(table.extras):
        raise InputError(f"The extras are a list of any of: {', '.join(table.extras)}.")
    columns = [*table.default_columns, *extras]
    values = [[np.nan if row[name] == "" else row[name] for name in columns] for row in map(_worded, table.rows)]
    return _frame(values, None, columns)
