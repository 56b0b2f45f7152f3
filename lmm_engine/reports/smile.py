"""One rate's smile, and every smile quote beside the model's vol for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, kind_of
from lmm_engine.market.terms import BASIS_POINT, SAME_STRIKE
from lmm_engine.model.cap_surface import Quoted
from lmm_engine.model.fit import Fit
from lmm_engine.model.smile import MISSED_SHARE, Node
from lmm_engine.notes import Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.products.trade import Trade, call_on
from lmm_engine.reports.table import Row, Table, quote_columns
from lmm_engine.risk.hedging.plan import call_of

_USUAL_OFFSETS = tuple(BASIS_POINT * offset for offset in (-200, -100, -50, -25, 0, 25, 50, 100, 200))
_OFFSET_DECIMALS = 6
Strike = tuple[float | None, float]  # as a Trade has them: a rate, or else an offset from the forward


def _in_basis_points(offset: float) -> float:
    return round(offset / BASIS_POINT, _OFFSET_DECIMALS)


def smile_table(fit: Fit, instrument: Instrument, strikes: Sequence[Strike] | None) -> Table:
    call = call_on(instrument)
    forward = float(Book.whole(fit, [call]).quotation().strikes[0])
    wanted = strikes or [(None, offset) for offset in _usual_offsets(fit, instrument, forward)]
    trades: list[Trade] = [replace(call, strike=rate, offset=offset) for rate, offset in wanted]
    book, rows = Book(fit, trades), []
    quotation, quoted = book.quotation(), _quoted_vols(fit, instrument)
    columns = (quotation.strikes.tolist(), quotation.vols.tolist(), quotation.densities.tolist(), book.notes())
    for strike, vol, density, notes in zip(*columns):
        offset = strike - forward
        notes = [note for note in notes if note.topic is not Topic.OFF_QUOTE]  # Market shows it
        market = next((vol for at, vol in quoted if abs(at - offset) < SAME_STRIKE), "")
        figures = {
            "Offset": _in_basis_points(offset),
            "Strike": strike,
            "Vol": vol,
            "Market": market,
            "Density": density,
        }
        rows.append({"kind": instrument.kind, **figures, "Status": Status([*notes, *book.of_the_fit(fit.status)])})
    return Table(
        columns=("Offset", "Strike", "Vol", "Market", "Density", "Status"), rows=rows, vol_columns=("Vol", "Market")
    )


def _usual_offsets(fit: Fit, instrument: Instrument, forward: float) -> list[float]:
    """Return the offsets that are quoted at its node, or at the nearest."""
    offsets: Sequence[float] = _USUAL_OFFSETS
    if fit.shaping and instrument.kind != "spread" and not (instrument.kind == "caplet" and fit.cap_surfaces):
        nearest = max(fit.shaping.blend(instrument).shares, key=lambda share: share[1])[0]
        offsets = sorted({0.0, *nearest.offsets.tolist()})
    vol_type = fit.market.quoted_as(instrument.kind)
    return [offset for offset in offsets if vol_type.level(np.array(forward + offset)) > 0]


def _quoted_vols(fit: Fit, instrument: Instrument) -> list[tuple[float, float]]:
    node = fit.smile.nodes.get(instrument) if fit.smile else None
    quote = fit.quotes.by_instrument.get(instrument)
    at_the_money = [(0.0, quote.vol)] if quote and kind_of(quote) != "correlation" else []
    return [*at_the_money, *zip(node.offsets.tolist(), node.vols.tolist())] if node else at_the_money


def smile_fit_table(fit: Fit) -> Table:
    if fit.smile is None and not fit.cap_surfaces:
        raise InputError(
            "The market has no smile in use. Add a Smile block or caps by strike, and do not set smile=none."
        )
    nodes = list(fit.smile.nodes.values()) if fit.smile else []
    vols = fit.vols([node.instrument for node in nodes])
    rows = [row for node, vol in zip(nodes, vols.tolist()) for row in _node_rows(node, vol)]
    rows += [row for surface in fit.cap_surfaces for row in _cap_rows(fit, surface.problem.quoted)]
    vol_columns = ("Market", "Model", "Error")
    return Table(
        columns=("Type", "Expiry", "Tenor", "Offset", *vol_columns, "Status"),
        rows=rows,
        vol_columns=vol_columns,
        extras=("Strike",),
    )


def _cap_rows(fit: Fit, quoted: Quoted) -> list[Row]:
    caps = [replace(call_of(quote), strike=strike) for quote, strike in zip(quoted.quotes, quoted.strikes.tolist())]
    vols, rows = Book(fit, caps).quotation().vols, []
    are_missed = np.abs(vols / quoted.vols - 1) * quoted.trust > MISSED_SHARE
    for quote, offset, strike, model, fault, missed in zip(
        quoted.quotes, quoted.offsets, quoted.strikes, vols.tolist(), quoted.faults, are_missed
    ):
        figures = {
            "Offset": _in_basis_points(offset),
            "Strike": float(strike),
            "Market": quote.vol,
            "Model": "" if fault else model,
            "Error": "" if fault else model - quote.vol,
            "Status": Status([fault()] if fault else [Topic.MISSED()] if missed else []),
        }
        rows.append(quote_columns(quote) | figures)
    return rows


def _node_rows(node: Node, at_the_money: float) -> list[Row]:
    """Beyond the model's last forward, a node is shown at its own at-the-money vol."""
    at_the_money = node.at_the_money if np.isnan(at_the_money) else at_the_money
    vols = node.model_vols(at_the_money) if node.fitted.any() else np.full(len(node.quotes), at_the_money)
    kind, rows = node.instrument.kind, []
    for quote, market, model, fault, missed in zip(node.quotes, node.vols, vols, node.faults, node.missed_by(vols)):
        has_model = np.isfinite(model) and fault is None
        row = {
            "kind": kind,
            "Type": kind,
            "Expiry": quote.labels.expiry,
            "Tenor": quote.labels.tenor,
            "Start": quote.labels.start,
            "Offset": _in_basis_points(quote.offset),
            "Strike": node.forward + quote.offset,
            "Market": float(market) if np.isfinite(market) else "",
            "Model": float(model) if has_model else "",
            "Error": float(model - market) if has_model else "",
            "Status": Status([fault()] if fault else [Topic.MISSED()] if missed else []),
        }
        rows.append(row)
    return rows
