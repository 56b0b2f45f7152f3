"""Tables with a row for each quote or instrument."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmm_engine.calibration.conflicts import Conflict
from lmm_engine.calibration.suspects import Suspect
from lmm_engine.market.instruments import CapMaturity, CorrelationQuote, Instrument, Quote, figure_of, kind_of
from lmm_engine.market.terms import term_label
from lmm_engine.model.fit import MISS_TOLERANCE, Fit
from lmm_engine.model.loadings import quoted_vols
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import model_correlations
from lmm_engine.reports.table import Matrix, Row, Table, quote_columns
from lmm_engine.risk.bounds import Bound
from lmm_engine.risk.buckets import checked_buckets, in_buckets
from lmm_engine.risk.hedging.bound import call_slopes
from lmm_engine.risk.hedging.plan import call_of
from lmm_engine.risk.vega import Vega, point_of

_ROUNDING = 1e-10  # of a vol: a smaller error is shown as 0, or it would colour a heat map


def fit_table(fit: Fit) -> Table:
    """Return the sheet's quotes, then its caps and the caplets stripped from them."""
    quoted = _quote_rows(fit)
    first_caplet = len(fit.market.quotes)
    caplets = quoted[first_caplet:]
    rows = [*quoted[:first_caplet], *_cap_rows(fit, caplets), *caplets]
    for row in rows:
        error = row["Model"] - row["Market"]
        row["Error"] = error if abs(error) > _ROUNDING * abs(row["Market"]) else 0.0
    vols = ("Bid", "Market", "Ask", "Model", "Error")
    columns = ("Type", "Expiry", "Tenor", "Forward", *vols, "Dual", "Status")
    return Table(columns=columns, rows=rows, vol_columns=vols, status=fit.status)


def _quote_rows(fit: Fit) -> list[Row]:
    quotes, rates = fit.quotes, fit.quotes.all_underlyings
    duals = np.zeros(len(quotes.quotes))
    duals[quotes.used] = fit.duals
    vols = quoted_vols(fit.forwards, rates, fit.variances(rates)).tolist()
    bids, asks = quotes.all_bids.tolist(), quotes.all_asks.tolist()
    for index, correlation in model_correlations(fit).items():
        vols[index] = correlation
        bids[index] = asks[index] = figure_of(quotes.quotes[index])
    statuses = [
        Status([Topic.MARKS_CAPLETS() if fit.marks and kind == "caplet" else Topic.NOT_USED()]) for kind in rates.kinds
    ]
    for index, is_missed in zip(quotes.used.tolist(), fit.missed.tolist()):
        statuses[index] = Status([Topic.MISSED()] if is_missed else _spread_notes(quotes.quotes[index], vols[index]))
    columns = {
        "Forward": rates.forwards.tolist(),
        "Bid": bids,
        "Market": list(map(figure_of, quotes.quotes)),
        "Ask": asks,
        "Model": vols,
        "Dual": duals.tolist(),
        "Status": statuses,
    }
    return [quote_columns(quote) | dict(zip(columns, cells)) for quote, *cells in zip(quotes.quotes, *columns.values())]


def _spread_notes(quote: Quote, vol: float) -> list[Note]:
    """A noisy fit can leave a bid and ask and still count as no miss."""
    if quote.bid is None or quote.ask is None:
        return []
    is_inside = quote.bid * (1 - MISS_TOLERANCE) <= vol <= quote.ask * (1 + MISS_TOLERANCE)
    return [] if is_inside else [Topic.OUTSIDE_SPREAD()]


def _cap_rows(fit: Fit, caplets: list[Row]) -> list[Row]:
    caps, tolerance, rows = fit.quotes.strip.caps, fit.quotes.settings.tolerance_of("caplet"), []
    book = Book(replace(fit.unmarked, smile=None), [call_of(cap.quote) for cap in caps])
    for cap, model in zip(caps, book.quotation().vols.tolist()):
        counts = Counter(note for member in cap.members for note in caplets[member]["Status"])
        notes = [
            Topic.CAPLETS_OF_CAP(state=note, count=count, total=len(cap.members)) for note, count in counts.items()
        ]
        figures = {
            "Forward": cap.strike,
            "Bid": max(cap.vol - tolerance, 0.0),
            "Market": cap.vol,
            "Ask": cap.vol + tolerance,
            "Model": model,
            "Dual": "",
            "Status": Status([Topic.FROM_STRIKES(), *notes] if isinstance(cap.quote, CapMaturity) else notes),
        }
        rows.append(quote_columns(cap.quote) | figures)
    return rows


def conflict_table(fit: Fit, conflicts: list[Conflict]) -> Table:
    columns = ("Conflict", "Type", "Expiry", "Tenor", "Weight", "Notional", "Status")
    if not conflicts:
        return Table(columns=columns, rows=[dict.fromkeys(columns, "") | {"Status": Status()}])
    rows = []
    for number, conflict in enumerate(conflicts, 1):
        notionals = conflict.weights / call_slopes(fit.unmarked, conflict.rows.tolist(), fit.quotes.mid[conflict.rows])
        notionals /= np.abs(notionals).max()
        for row, weight, notional in zip(conflict.rows, conflict.weights.tolist(), notionals.tolist()):
            status = Status([Topic.TOO_DEAR() if weight < 0 else Topic.TOO_CHEAP()])
            figures = {"Conflict": number, "Weight": weight, "Notional": notional, "Status": status}
            rows.append(quote_columns(fit.quotes.quote(row)) | figures)
    return Table(columns=columns, rows=rows, status=Status([Topic.CONFLICTS(count=len(conflicts))]))


def suspect_table(quotes: QuoteSet, suspects: list[Suspect]) -> Table:
    columns = ("Type", "Expiry", "Tenor", "Market", "Expected", "Score", "Status")
    if not suspects:
        return Table(columns=columns, rows=[dict.fromkeys(columns, "") | {"Status": Status()}])
    rates = quotes.underlyings.take([suspect.row for suspect in suspects])
    expected = quoted_vols(quotes.forwards, rates, np.array([suspect.expected for suspect in suspects]))
    rows = []
    for suspect, vol in zip(suspects, expected.tolist()):
        quote = quotes.quote(suspect.row)
        status = Status([Topic.SUSPECT(direction="higher" if suspect.score > 0 else "lower")])
        figures = {"Market": quote.vol, "Expected": vol, "Score": abs(suspect.score), "Status": status}
        if isinstance(quote, CorrelationQuote):  # a dear spread option has a low correlation
            status = Status([Topic.SUSPECT(direction="lower" if suspect.score > 0 else "higher")])
            figures |= {"Market": quote.correlation, "Expected": "", "Status": status}
        rows.append(quote_columns(quote) | figures)
    return Table(columns=columns, rows=rows, vol_columns=("Market", "Expected"))


def bucket_matrix(vegas: Table, expiries: Sequence[float], tenors: Sequence[float]) -> Matrix:
    down, across = checked_buckets(expiries, "expiry"), checked_buckets(tenors, "tenor")
    rows = [row for row in vegas.rows if row["kind"] != "correlation"]
    values = in_buckets([row["quote"] for row in rows], np.array([row["Vega"] for row in rows]), down, across)
    return Matrix(
        down=list(map(term_label, down)), across=list(map(term_label, across)), values=values, status=vegas.status
    )


def bounds_table(fit: Fit, instruments: Sequence[Instrument], bounds: list[Bound]) -> Table:
    rows = []
    for instrument, bound in zip(instruments, bounds):
        labels, quote = instrument.labels, fit.quotes.by_instrument.get(instrument)
        row = {
            "kind": instrument.kind,
            "Expiry": labels.expiry,
            "Tenor": labels.tenor,
            "Lower": bound.lower,
            "Model": "" if fit.beyond_horizon(instrument) else bound.model,
            "Upper": bound.upper,
            "Market": quote.vol if quote and kind_of(quote) != "correlation" else "",
            "Status": bound.status,
            "Start": labels.start,
            "Tenor 2": labels.tenor2,
            "Width": bound.upper - bound.lower,
        }
        rows.append(row)
    return Table(
        columns=("Expiry", "Tenor", "Lower", "Model", "Upper", "Market", "Status"),
        rows=rows,
        vol_columns=("Lower", "Model", "Upper", "Market", "Width"),
        status=Status(note for bound in bounds for note in bound.status),
    )


def vega_table(book: Book, vegas: list[Vega]) -> Table:
    fit, rows = book.fit, []
    for vega in vegas:
        row = quote_columns(vega.quote)
        point = point_of(fit.market, vega.quote)
        rows.append(
            row
            | {
                "Market": "" if isinstance(vega.quote, CapMaturity) else figure_of(vega.quote),
                "Vega": vega.value * point,
                "Status": vega.status,
            }
        )
    columns = ("Type", "Expiry", "Tenor", "Vega", "Status")
    table = Table(columns=columns, rows=rows, vol_columns=("Market",), status=_vega_status(fit, vegas))
    return table.noting(book.of_the_fit(fit.derivative_notes))


def _vega_status(fit: Fit, vegas: list[Vega]) -> Status:
    counts = Counter(note.topic for vega in vegas for note in vega.status)
    notes = []
    if fit.missed.any() and not fit.marks:
        notes.append(Topic.SOME_MISSED(missed=int(fit.missed.sum()), total=len(fit.missed)))
    if counts[Topic.INSIDE_SPREAD]:
        notes.append(Topic.SOME_INSIDE(count=counts[Topic.INSIDE_SPREAD]))
    if counts[Topic.NEAR_KINK]:
        notes.append(Topic.SOME_NEAR_KINK())
    if counts[Topic.SHARED_VEGA]:
        notes.append(Topic.SOME_SHARED())
    return Status(notes)
