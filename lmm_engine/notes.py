"""What a user must know about a result, kept as data until a cell or a frame needs the words."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

_TELLING = 7  # characters of a note's own


class Wording(Enum):
    """A family of notes. Calling a member with the facts that its text names makes the note."""

    def __call__(self, **facts: object) -> "Note":
        return Note(topic=self, facts=tuple(facts.items()))


@dataclass(frozen=True)
class Note:
    topic: Wording
    facts: tuple[tuple[str, object], ...] = ()

    def __str__(self) -> str:
        return str(self.topic.value).format(**dict(self.facts))


class Status(tuple[Note, ...]):
    """A result's notes, each once. With none, it reads `ok`."""

    def __new__(cls, notes: Iterable[Note] = ()) -> "Status":
        return super().__new__(cls, dict.fromkeys(notes))

    def __str__(self) -> str:
        return "; ".join(map(str, self)) or "ok"

    def has(self, topic: Wording) -> bool:
        return any(note.topic is topic for note in self)

    def plus(self, notes: Iterable[Note]) -> "Status":
        return Status([*self, *notes])


def is_a_note(text: str) -> bool:
    """Return whether a text begins as one of our notes does."""
    templates = (re.split(r"{.*?}", topic.value) for family in Wording.__subclasses__() for topic in family)
    patterns = (".+".join(map(re.escape, parts)) for parts in templates if len("".join(parts)) > _TELLING)
    return any(re.match(pattern, text) for pattern in patterns)


class Topic(Wording):
    FAILED = "{reason}"

    # The fit, and each quote in it
    MISSED_QUOTES = "missed {missed} of {total} quotes"
    MISSED = "missed"
    OUTSIDE_SPREAD = "outside its bid and ask"
    NOT_USED = "not used"
    FROM_STRIKES = "not quoted at the money: Market is from its strikes"
    MARKS_CAPLETS = "not fitted: marks caplets"
    CAPLETS_OF_CAP = "{state}: {count} of its {total} caplets"
    TOO_DEAR = "too dear: sell"
    TOO_CHEAP = "too cheap: buy"
    CONFLICTS = "conflicts: {count}"
    MORE_CONFLICTS = "only {count} conflicts are shown: correct them, or raise max seconds, to see more"
    FACTORS_MISS = "missed by {error:.2%} of the vol, rms"

    ODD_CORRELATION = "implausible correlation of {correlation:.2f} between forwards at {fixing}: set {remedy}"
    SUSPECT = "{direction} than the other quotes imply"
    NOISE_HELD = "the noise is held at its estimate"
    CORRECTION_HELD = "the weights' correction is held fixed"

    # The smile
    NO_VOL_AT_THE_MONEY = "not used: its rate has no at-the-money vol"
    STRIKE_TOO_LOW = "not used: no lognormal vol exists at its strike"
    STRIKE_TOO_FAR = "not used: too far from the money to have a price"
    SMILE_MISSED = "the smile at {name} misses some quotes: see Calibration.smile_fit"
    SMILE_BORROWED = "smile borrowed from {name}"
    BEYOND_STRIKES = "strike beyond the smile's quotes"
    NO_VOL_AT_STRIKE = "no lognormal vol gives its price, so Vol is that at the money"
    CAPS_STRIPPED_FLAT = "the quoted caps were stripped with no smile"
    NO_SMILE_ON_PATHS = "the simulation has no smile: set smile=none to compare"
    SPREADS_UNSETTLED = "no correlation reprices the quoted spread options to better than {share:.1%} of their vols"

    # Prices
    NO_SMILE = "no smile: priced at the at-the-money vol"
    EXTRAPOLATED = "extrapolated {where}"
    PERIOD_BORROWED = "vols borrowed from the {period} caplets"
    NO_FIXING = "no {rate}fixing for {when}: estimated from today's curve"
    EXPIRES_TODAY = "expires today: worth its exercise"
    PAR_YIELD_UNUSED = "a Bermudan's par yield settlement is valued as physical"
    ROUGH_PAR_YIELD = "the market's par yield formula is 1 to 5% too high on a swap this long"
    OF_A_TRADE = "a trade: {note}"
    ROUGH_SPREAD = "rough for a spread at these lognormal vols: compare Calibration.monte_carlo, or use dynamics=normal"
    ROUGH_CMS = "rough convexity at these lognormal vols: compare Calibration.monte_carlo, or use normal vols"
    OFF_QUOTE = "priced {miss} its quote, as the noise allows: set marks=quotes to price at it"
    PATHS_DIP = "between grid points, where the simulated vol is {share:.1%} below the formula's"

    SMILE_FIRST_ORDER = "the smile enters to first order, through the co-terminal Europeans"
    EXERCISED_TODAY = "worth most if exercised today"
    DATES_PASSED = "valued as not exercised on the dates that have passed ({count})"
    NO_CHOICE = "not a Bermudan: its price by formula"

    # Bounds
    ATTAINED = "simulated: some covariance gives each of these prices, and a wider range may exist"
    NEEDS_BAND = "a {name}'s range needs a band: set band=25%"
    UNBOUNDED = "unbounded: {remedy}"
    BEYOND_HORIZON = "{reason} and band=25%"
    MODEL_EXTRAPOLATED = "Model is extrapolated {where}"
    MODEL_BELOW_FLOOR = "Model itself is below min covariance"
    LOOSENED = "quotes nearly repeat each other, so each was loosened by {share:.4%} of its vol"
    NARROW_BAND = "a band around a covariance of low rank is falsely narrow: use objective=entropy"

    # Hedges
    LINEARISED = "first order: the book's value is linearised at the model"
    NO_SUPER_HEDGE = "simulated: some covariance gives this worst case, and a worse one may exist"
    CONVEXITY_HELD = "convexity is held at the model's"
    OWN_VOLS_HELD = "each rate's own vol is held at the model's"
    RELIES_ON = "relies on {assumptions}"
    MANY_LEGS = "{count} legs: set max legs for fewer"
    MUCH_VEGA = "the hedge has {times:.0f} times the position's vega: quote shorter expiries, or use method=vega"
    NO_GAMMA_TO_HEDGE = "no hedge: the position has no gamma that the quotes can hedge"
    PART_OF_COVARIANCE = "the Quote covariance lacks some quotes, and is not used"
    BY_RECALIBRATING = "by recalibrating, since the fit has no derivative"
    NO_VEGA_TO_HEDGE = "no hedge: the position has no vega"
    DELTA_LEFT = "par swaps leave {share:.0%} of the largest delta, at {label} on the {curve}"
    NO_QUOTE_LIMITS = "no hedge: no quote limits the worst case"

    # Vega to each quote, and to all of them
    VEGA_NOISE = "simulated: the noise is about {each:,.10g} in each quote's vega"
    MISSED_VEGA = "missed: no vega but through the penalty and the prior"
    INSIDE_SPREAD = "inside its spread: no vega but through the prior"
    NEAR_KINK = "near a kink: holds only for the very smallest bumps"
    SHARED_VEGA = "shared with the same option's other quote: holds if they move together"
    CAPLET_VEGA = "a caplet is {state}"
    SOME_MISSED = "missed {missed} of {total} quotes, with little or no vega: see output=table"
    SOME_INSIDE = "{count} quotes inside their spreads, with little or no vega: see output=table"
    SOME_NEAR_KINK = "some quotes are near a kink: see output=table"
    SOME_SHARED = "some options are quoted twice: see output=table"

    # The day's P&L, stress and the reserve
    NO_THETA = "no Theta: {reason}"
    NOT_YET_DEALT = "dealt after the second market: left out"
    OTHER_VOL_TYPE = "no Vega: the two markets' vols are of different types"
    CELLS_FAILED = "{count} cells cannot be priced, as at {curve:g} bp: {reason}"
    SMILE_SMOOTHED = "the smile misses some quotes: this holds its stiffness"

    # Scenarios
    LARGE_STEP = "first order: a large step, {size:.0%} of the positivity limit"
    LEAST_EIGENVALUE = "least eigenvalue of the Newton step's covariance is {least:.1e}"
    STEP_INDEFINITE = "recalibrated: the least eigenvalue of the Newton step's covariance is {least:.1e}"
    STEP_TOO_LARGE = "recalibrated: the Newton step fails the positivity test ({size:.3g} > 1)"
    STEP_CROSSES = "recalibrated: the shift changes which quotes bind or are missed"
    WITH_SPREADS = "recalibrated: the quoted spread options are inverted again"
    NO_STEP = "recalibrated: the fit has no derivative here"
