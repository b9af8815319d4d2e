"""The reasons for which a rare-event run distrusts its own estimate."""

from enum import Enum

from tailwise.utils.advice import BUDGET, Advice

_RAISE = Advice(f"raise {BUDGET.python}", f"raise {BUDGET.command}")
_RAISE_OR_COMPARE = Advice(f"{_RAISE.python}, or compare with method='splitting'", _RAISE.command)


class Concern(Enum):
    """Why an estimate may be worse than it looks. Each value is the text of its warning.

    Examples
    --------
    >>> import tailwise as tw
    >>> result = tw.rare_event(tw.GumbelCopula(2), lambda u: u[:, 0], 0.999, budget=5000, rng=1)
    >>> tw.Concern.HEAVY_WEIGHTS in result.concerns
    False
    """

    _cause: str
    _remedy: Advice | None

    def __new__(cls, cause: str, remedy: Advice | None = None) -> "Concern":
        concern = object.__new__(cls)
        concern._value_ = f"{cause}; {remedy.python}." if remedy else cause
        concern._cause = cause
        concern._remedy = remedy
        return concern

    @property
    def _message(self) -> str:
        """The value, with its advice worded for where the user is."""
        return f"{self._cause}; {self._remedy}." if self._remedy else self._cause

    FEW_WEIGHTS = (
        "Fewer than 30 weights carry the estimate, so its standard error is unreliable",
        _RAISE,
    )
    FEW_ROOTS = (
        "Fewer than 30 roots carry the estimate, so its standard error is unreliable",
        _RAISE,
    )
    HEAVY_WEIGHTS = (
        "The importance weights have a heavy tail, so the estimate may be too low. Its interval "
        "was widened",
        _RAISE_OR_COMPARE,
    )
    ROUNDS_DISAGREE = (
        "Earlier rounds of importance sampling gave more than the last, so the estimate may be "
        "too low. Its interval was widened",
        _RAISE_OR_COMPARE,
    )
    UNCOVERED = (
        "Markov chains found a part of the event that the importance density hardly covers, so "
        "the estimate may be too low. Its interval was widened",
        _RAISE_OR_COMPARE,
    )
    UNSEARCHED = (
        "A budget of under 20 evaluations for each latent dimension is too small to search for "
        "other failure modes, so the estimate may be too low",
        _RAISE,
    )
    UNFINISHED_SEARCH = (
        "The budget ran out before the search for failure modes was done, so the estimate may be "
        "too low. Its interval was widened",
        _RAISE,
    )
    RARE_REGIME = (
        "A rare regime of a mixture copula could hold much of the event and was explored too "
        "little, so the estimate may be too low",
        Advice(f"{_RAISE.python}, with method='auto'", _RAISE.command),
    )
    FELL_BACK = "Falling back to splitting, because too few draws carry the importance weights."
    BATCH_DROPPED = (
        "The budget ran out inside a batch of roots. Leaving it out biases the estimate down",
        _RAISE,
    )
    ROUGH = (
        "The budget is too small: the event was reached, but not by the final draws, so the "
        "estimate gives only an order of magnitude",
        _RAISE,
    )
    TARGET_MISSED = (
        "The budget ran out before the error met target_error",
        _RAISE,
    )
    FAILED_EVALUATIONS = (
        "The points at which the score fails could change the estimate, and the interval leaves "
        "that out."
    )
    BEYOND_LIMIT = (
        "Points beyond max_sigma, which were scored at that limit, could change the estimate, and "
        "the interval leaves that out; raise max_sigma."
    )
    SURROGATE_UNSETTLED = (
        "The surrogate did not settle within the budget, so its error may be larger than stated; "
        "raise the budget. If the score is the largest or least of several, return them as columns "
        "and pass require: kinks are slow to learn."
    )
    MANY_DIMENSIONS = (
        "In more than 30 latent dimensions a surrogate cannot search for other ways into the "
        "event, so the estimate may be too low; compare with method='auto' if you can."
    )
    FLAT_SCORE = (
        "The score is flat in places, so the surrogate cannot tell how near the event is and may "
        "be wrong; use a score that rises gradually towards the event."
    )
    SCORE_JUMPS = (
        "The score jumps, or nearly so, at the border of the event, which a surrogate cannot "
        "follow; use a continuous score, or method='auto'."
    )
    SURROGATES_DISAGREE = (
        "Neither one smooth surrogate nor several pieces fit the score, which may jump, and the "
        "two disagree about the event. The interval was widened past target_error; use a "
        "continuous score, or method='auto'."
    )
    POOR_VALIDATION = (
        "The surrogate fails cross-validation: it predicts an evaluation from the others hardly "
        "better than a constant does. The score may be noisy or rough; use method='auto'."
    )
    UNDERFLOW = "The probability is below the least double, about 1e-308, and is reported as 0."
