"""A prior from a history of curves."""

from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.request import open_request
from lmm_addin.hosting.spill import Spill
from lmm_addin.reading.history import read_history
from lmm_addin.reading.units import vol_type_of
from lmm_engine.api import correlation_of, estimate_prior
from lmm_engine.errors import InputError
from lmm_engine.market.terms import term_label
from lmm_engine.notes import Status


@worksheet_function(
    outputs={
        "correlation": "Grid labelled by time to fixing, to go under a Prior title.",
        "covariance": "The same as a covariance a year. It needs dynamics.",
    },
    takes=(
        "dynamics",
        "shift",
        "grid",
        "curve type",
        "rate unit",
        "shrinkage",
        "observations",
        "vol type",
        "compounding",
        "fixed frequency",
        "date order",
        "curve day count",
    ),
    rates="Date, Years and Discount in three columns; or forward rates, a row a day, under their times to fixing.",
)
def LMM_HISTORY(rates: Argument, options: Argument) -> Spill:
    """A prior estimated from a history of curves, shrunk so that it has full rank."""
    with open_request("LMM_HISTORY", options) as request:
        chosen = request.options
        dynamics = chosen["dynamics"] or chosen["vol type"]
        if request.output == "covariance" and dynamics is None:
            raise InputError(
                "A covariance depends on the dynamics. Add dynamics=lognormal, shifted or normal, as in the model."
            )
        history = read_history(rates.cells().required("Give a history of curves."), chosen)
        vol_type = vol_type_of(dynamics or "normal", chosen["shift"])
        prior, _ = estimate_prior(history.times, history.forwards, vol_type, history.per_year, chosen["shrinkage"])
    labels = [term_label(time) for time in prior.times]
    shown = prior.matrix if request.output == "covariance" else correlation_of(prior.matrix)
    return request.grid(Status(), labels, labels, shown.tolist())
