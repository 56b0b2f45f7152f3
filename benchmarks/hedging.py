"""Hedges on real daily moves, and the delta ladder's time beside that of bumping."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import QUOTES_196, days, fit_of, market, print_table, seconds
from lmm_engine import Calibration, Instrument, Market, Settings, Trade, calibrate
from lmm_engine.market.terms import term_label

Position = dict[tuple[float, float], float]  # notionals by expiry and tenor


@dataclass(frozen=True)
class Design:
    """The quotes that the model sees, and the swaptions that are hedged."""

    expiries: tuple[float, ...]
    tenors: tuple[float, ...]
    left_out: list[tuple[float, float]]


DESIGNS = {
    "Alternate": Design(
        (1 / 12, 0.5, 1, 3, 5, 7, 9), (1, 3, 5, 7, 9), [(0.25, 2), (0.25, 6), (0.75, 4), (2, 2), (2, 6), (4, 4)]
    ),
    "Liquid": Design(
        (1 / 12, 0.25, 0.5, 1, 2, 5, 7), (1, 2, 5, 7, 9), [(0.75, 3), (0.75, 6), (0.75, 8), (3, 3), (4, 3), (4, 4)]
    ),
    "Dense": Design(
        (1 / 12, 0.25, 0.5, 1, 2, 3, 5), (1, 2, 3, 5, 7, 9), [(0.75, 4), (0.75, 8), (2, 4), (2, 6), (4, 2), (4, 4)]
    ),
}
BOOK = (-3.0, 1.0, -2.0, -1.0, 2.0, -1.0)  # its notionals in the six
EVERY = 20  # days between those on which a hedge is put on
HEDGES = {
    "Unhedged": None,
    "Neighbours": None,
    "method=vega; max legs=4": {"method": "vega", "max_legs": 4},
    "method=vega; max legs=8": {"method": "vega", "max_legs": 8},
    "method=vega": {"method": "vega"},
    "band=25%; max legs=4": {"band": 0.25, "max_legs": 4},
    "band=25%": {"band": 0.25},
}


def _vegas(model: Calibration, position: Position) -> np.ndarray:
    return model.price([Trade("payer", *terms, notional=size) for terms, size in position.items()])["Vega"].to_numpy()


def _neighbours(design: Design, model: Calibration, position: Position) -> Position:
    """Each option's vega, shared bilinearly among the four quotes around it."""
    hedge: Position = {}
    for (expiry, tenor), vega in zip(position, _vegas(model, position)):
        down = [np.interp(expiry, design.expiries, unit) for unit in np.eye(len(design.expiries))]
        across = [np.interp(tenor, design.tenors, unit) for unit in np.eye(len(design.tenors))]
        for (row, column), share in np.ndenumerate(np.outer(down, across)):
            if share:
                terms = design.expiries[row], design.tenors[column]
                hedge[terms] = hedge.get(terms, 0.0) - share * vega / _vegas(model, {terms: 1.0})[0]
    return hedge


def _hedge(design: Design, model: Calibration, position: Position, name: str) -> Position:
    if HEDGES[name] is None:
        return _neighbours(design, model, position) if name == "Neighbours" else {}
    legs = model.hedge([Trade("payer", *terms, notional=size) for terms, size in position.items()], **HEDGES[name])
    years = {term_label(term): term for term in (*design.expiries, *design.tenors)}
    return {(years[leg.Expiry], years[leg.Tenor]): leg.Notional for leg in legs.itertuples()}


def _one_day(design: Design, today: Market, moves: list[dict[Instrument, float]]) -> np.ndarray:
    """By position and hedge: the mean squared P&L over the days that follow, the legs, and the gross notional."""
    seen = [
        quote
        for quote in today.quotes
        if quote.instrument.expiry in design.expiries and quote.instrument.tenor in design.tenors
    ]
    model, results = calibrate(replace(today, quotes=seen)), []
    for position in [*({terms: -1.0} for terms in design.left_out), dict(zip(design.left_out, BOOK))]:
        size, row = np.abs(_vegas(model, position)).sum(), []
        for name in HEDGES:
            hedge = _hedge(design, model, position, name)
            held = position | hedge
            changes = np.array([[move[Instrument(*terms)] for terms in held] for move in moves])
            gross = sum(map(abs, hedge.values())) / sum(map(abs, position.values()))
            row.append([np.mean((1e4 * changes @ _vegas(model, held) / size) ** 2), len(hedge), gross])
        results.append(row)
    return np.array(results)


def daily_hedges() -> None:
    markets = list(days("usd-sofr-2024-normal"))
    vols = [{quote.instrument: quote.vol for quote in day.quotes} for day in markets]
    moves = [{key: after[key] - before[key] for key in before} for before, after in pairwise(vols)]
    columns = {}
    for name, design in DESIGNS.items():
        starts = range(0, len(moves), EVERY)
        work = (delayed(_one_day)(design, markets[day], moves[day : day + EVERY]) for day in starts)
        results = np.mean(Parallel(n_jobs=-1)(work), axis=0)
        for title, figures in ((name, results[:-1].mean(axis=0)), (f"{name}, book", results[-1])):
            columns[title] = [f"{square**0.5:.2f} ({legs:.0f}, {gross:.1f})" for square, legs, gross in figures]
    print_table(["P&L (legs, gross notional)", *columns], list(zip(HEDGES, *columns.values())))


def delta_time() -> None:
    today, trades = fit_of(market(QUOTES_196)).market, [Trade("payer", 12, 10, strike=0.01)]

    def by_bumping() -> None:
        for place in range(len(today.curve.times)):
            calibrate(replace(today, curve=today.curve.with_zero_rate_moved(place, 1e-4)), Settings()).price(trades)

    ours, bumped = seconds(lambda: calibrate(today).delta(trades), 3), seconds(by_bumping, 3)
    row = [f"{len(today.curve.times)} points, 196 quotes", f"{ours:.2f} s", f"{bumped:.2f} s", f"{bumped / ours:.1f}"]
    print_table(["Delta ladder", "With its calibration", "Bumping each point once", "Ratio"], [row])


if __name__ == "__main__":
    daily_hedges()
    delta_time()
