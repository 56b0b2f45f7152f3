"""The ways in which the engine declines to give a number."""


class LmmError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(LmmError):
    """The market, a trade or a setting cannot be used as given."""


class TradeError(InputError):
    """One trade, by its place in the list, cannot be used."""

    def __init__(self, place: int, reason: str) -> None:
        super().__init__(place, reason)
        self.place = place
        self.reason = reason

    def __str__(self) -> str:
        return f"Trade {self.place + 1}: {self.reason}"


class InfeasibleError(LmmError):
    """A verified certificate shows that no covariance meets the constraints."""


class UnboundedError(LmmError):
    """A verified ray shows that the objective has no finite optimum."""


class NumericalError(LmmError):
    """The solver gave no answer that passed verification."""


class TooSlowError(LmmError):
    """The work takes longer, or is estimated to take longer, than the caller allows."""
