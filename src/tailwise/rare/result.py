"""What a rare-event calculation returns."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from tailwise.engine.streams import as_generator
from tailwise.errors import InputError, UnsupportedError
from tailwise.model import Model
from tailwise.numerics.weights import effective_size
from tailwise.rare.concerns import Concern
from tailwise.rare.exceedance import Curve, curve_beyond
from tailwise.rare.modes import FailureMode, Scenarios, find_modes
from tailwise.sensitivity.probability import Event
from tailwise.utils.summary import Summarised, Summary
from tailwise.utils.types import Array, Seed
from tailwise.utils.uncertain import Uncertain, normal_interval
from tailwise.utils.validation import OPEN_UNIT, as_count, as_floats

if TYPE_CHECKING:
    import pandas as pd

# The error of a few trials is about as large as the estimate, not free to be any size.
_LEAST_DEGREES = 3
_SUMMARY_ROWS = 10
# The diagnostics that a summary shows, where a run has them.
_SHOWN = (
    ("simulation_error", "Standard error from simulation"),
    ("surrogate_error", "Standard error from the surrogate"),
    ("failed_evaluations", "Failed evaluations"),
    ("failed_probability", "Probability of failing to evaluate"),
    ("probability_beyond", "Probability beyond max_sigma, at most"),
)


@dataclass(frozen=True, eq=False)
class Survey:
    """What a run learnt beside its estimate, from which modes and curves are worked out on demand.

    The pilot's `climb`, the latent `centres` of the modes, latent points on the event's `edges`,
    and each scenario's `failed` columns. A surrogate adds the `surrogate_curve` of its errors.
    If the event was divided, `owners` numbers the subsystem of each centre.
    """

    model: Model
    level: float
    climb: Curve
    centres: Array
    edges: Array
    failed: Array | None
    owners: Array | None = None
    surrogate_curve: Curve | None = None


class Expectation(Uncertain):
    """A conditional mean and its standard error: numbers, or arrays of one shape."""


@dataclass(frozen=True, eq=False)
class RareEventResult(Summarised):
    """The probability of an event, and weighted scenarios from inside it.

    Attributes
    ----------
    probability, std_error : float
        The estimate, and its standard error from simulation and from a surrogate, if one was used.
    method : str
        One of "importance", "splitting", "monte-carlo", "surrogate" and "tilting".
    evaluations : int
        The rows scored, pilot included.
    diagnostics : mapping
        The independent ``trials`` (draws or roots), the ``effective_trials`` that carry the
        estimate, and what the method adds, such as the reason for a ``fallback``.
    levels, level_probabilities : tuple of float
        The values of the score that the pilot climbed through, and a rough chance of reaching
        each: the pilot's own, corrected by the final estimate.
    samples : ndarray of shape (n, dim)
        Scenarios from inside the event.
    weights : ndarray of shape (n,)
        The scenarios' weights, which sum to one.
    names : tuple
        The variables' names.
    latent : ndarray of shape (n, latent_dim)
        The independent normals behind each scenario. Tilting has none, and leaves no columns.
    scores : ndarray of shape (n,) or None
        Each scenario's score; with `require`, that of the column that decides. None for a box.
    concerns : tuple of Concern
        The reasons to distrust the estimate. Each was also issued as a warning, once.

    Examples
    --------
    >>> import tailwise as tw
    >>> from scipy import stats
    >>> model = tw.Joint(tw.IndependenceCopula(2), [stats.expon()] * 2)
    >>> result = tw.rare_event(model, lambda x: x[:, 0], 30, rng=1)
    >>> low, high = result.interval(0.999)
    >>> bool(low < stats.expon.sf(30) < high)
    True
    >>> result.expectation(lambda x: x).value.round(1)
    array([31.,  1.])
    >>> result.sample(5, rng=1).shape
    (5, 2)
    """

    probability: float
    std_error: float
    method: str
    evaluations: int
    diagnostics: Mapping[str, object]
    levels: tuple[float, ...] = field(repr=False)
    samples: Array = field(repr=False)
    weights: Array = field(repr=False)
    _origins: Array = field(repr=False)
    _draw: Callable[[int, np.random.Generator], Array] = field(repr=False)
    level_probabilities: tuple[float, ...] = field(default=(), repr=False)
    # The constructor is released, so later fields have defaults and earlier ones keep their names.
    names: tuple[Hashable, ...] = field(default=(), kw_only=True, repr=False)
    latent: Array = field(default_factory=lambda: np.empty((0, 0)), kw_only=True, repr=False)
    scores: Array | None = field(default=None, kw_only=True, repr=False)
    concerns: tuple[Concern, ...] = field(default=(), kw_only=True)
    _survey: Survey | None = field(default=None, kw_only=True, repr=False)
    _event: Event | None = field(default=None, kw_only=True, repr=False)

    @property
    def origins(self) -> Array:
        """The independent trial that gave each scenario. Those that share one are dependent."""
        return self._origins

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the probability, symmetric in its logarithm.

        Parameters
        ----------
        confidence : float
            The share of runs in which the interval should hold the true probability.
        """
        outside = (1 - OPEN_UNIT.check(confidence, "confidence")) / 2
        if self.probability == 1 and not self.std_error:
            return outside ** (1 / len(self.samples)), 1.0
        effective = effective_size(np.bincount(self.origins, self.weights))
        width = -special.stdtrit(max(effective - 1, _LEAST_DEGREES), outside) * self.std_error
        factor = float(np.exp(width and min(width / self.probability, 700)))
        return self.probability / factor, min(self.probability * factor, 1.0)

    def expectation(self, f: Callable[[Array], Array]) -> Expectation:
        """The mean of ``f(x)`` given the event; `f` maps ``(n, dim)`` to ``(n,)`` or ``(n, k)``.

        States that share a root count as one trial in the standard error.

        Parameters
        ----------
        f : callable
            A function of the scenarios, one to a row.
        """
        values = as_floats(f(self.samples.copy()), "The result of f", finite=True)
        if values.shape[:1] != self.weights.shape:
            raise InputError(
                f"f must return one row for each of {len(self.weights)} samples, "
                f"but returned shape {values.shape}."
            )
        mean = np.tensordot(self.weights, values, 1)
        trial = np.unique(self.origins, return_inverse=True)[1]
        totals = np.zeros((trial.max() + 1, *values.shape[1:]))
        np.add.at(totals, trial, ((values - mean).T * self.weights).T)
        correction = len(totals) / (len(totals) - 1) if len(totals) > 1 else np.nan
        return Expectation(mean[()], np.sqrt(correction * np.sum(totals**2, axis=0)))

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """`n` equally weighted scenarios from inside the event.

        Importance sampling resamples `samples`, so rows can repeat. Splitting grows new roots,
        which calls the score again. Tilting makes exact independent draws.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : optional
            Anything that `numpy.random.default_rng` takes.
        """
        count = as_count(n, "n")
        return self._draw(count, as_generator(rng)) if count else self.samples[:0]

    def to_frame(self) -> "pd.DataFrame":
        """The scenarios, with the variables' names as columns and the weights as the index."""
        import pandas as pd

        return pd.DataFrame(self.samples, pd.Index(self.weights, name="weight"), list(self.names))

    @property
    def reliability_index(self) -> float:
        """The generalised index: the normal quantile that has this probability beyond it."""
        return float(-special.ndtri(self.probability))

    def _surveyed(self, what: str) -> Survey:
        if self._survey is None:
            raise UnsupportedError(f"The {self.method} method gives no {what}; use rare_event.")
        return self._survey

    @cached_property
    def modes(self) -> tuple[FailureMode, ...]:
        """The failure modes, the likeliest first. Finding them calls the score no more."""
        survey = self._surveyed("failure modes")
        scenarios = Scenarios(self.latent, self.samples, self.weights, self.origins)
        return find_modes(
            survey.model, scenarios, survey.centres, survey.edges, survey.failed, survey.owners
        )

    def importance_factors(self) -> "pd.Series":
        """Each variable's importance, by name: its factor in each mode, weighed by their shares.

        They sum to one. For independent variables and a plane limit state they are FORM's squared
        direction cosines. A variable that dependence drags along counts too.

        Examples
        --------
        >>> import tailwise as tw
        >>> from scipy import stats
        >>> laws = {"load": stats.norm(10, 2), "strength": stats.norm(20, 1)}
        >>> model = tw.Joint(tw.IndependenceCopula(2), laws)
        >>> result = tw.rare_event(model, lambda x: x[:, 0] - x[:, 1], 0, budget=10_000, rng=1)
        >>> result.importance_factors().round(1).to_dict()
        {'load': 0.8, 'strength': 0.2}
        """
        import pandas as pd

        factors = sum(mode.share * np.array([*mode.importance.values()]) for mode in self.modes)
        return pd.Series(factors, list(self.names), name="importance")

    def exceedance(self, confidence: float = 0.95) -> "pd.DataFrame":
        """The chance that the score reaches other levels, from this same run.

        Levels below the event's come from the pilot, and are rougher. Those above come from the
        scenarios, as far as about 20 effective ones lie beyond.

        Parameters
        ----------
        confidence : float
            Of the band, at each level alone.

        Returns
        -------
        DataFrame
            Indexed by level, with the columns ``probability``, ``low`` and ``high``.

        Examples
        --------
        >>> import tailwise as tw
        >>> result = tw.rare_event(tw.FrankCopula(2), lambda u: -u[:, 0], -1e-5, rng=1)
        >>> print(f"{result.exceedance().loc[-1e-5, 'probability']:.1e}")
        1.0e-05
        """
        import pandas as pd

        survey = self._surveyed("exceedance curve")
        if self.scores is None or not self.probability:
            raise UnsupportedError("An exceedance curve needs scores, and a probability above 0.")
        log_probability = np.log(self.probability)
        variance = (self.std_error / self.probability) ** 2
        curve = Curve(*np.array([[survey.level], [log_probability], [variance]]))
        trials = cast(int, self.diagnostics["trials"])
        curve = curve_beyond(curve, self.scores, self.weights, self.origins, trials)
        # A pilot that fell short of the event may have missed what matters on the way.
        if survey.level in survey.climb.levels:
            curve = survey.climb.tied_to(log_probability, variance).followed_by(curve)
        variances = curve.variances
        if (surrogate := survey.surrogate_curve) is not None:
            variances = variances + np.interp(curve.levels, surrogate.levels, surrogate.variances)
        band = normal_interval(curve.log_probabilities, np.sqrt(variances), confidence)
        table = pd.DataFrame(
            np.exp(np.minimum([curve.log_probabilities, *band], 0)).T,
            pd.Index(curve.levels, name="level"),
            ["probability", "low", "high"],
        )
        table.loc[survey.level] = self.probability, *self.interval(confidence)
        return table

    def summary(self) -> Summary:
        """The estimate, its leading modes and variables, to print or to show in a notebook."""
        import pandas as pd

        low, high = self.interval()
        facts = {
            "Probability": self.probability,
            "Standard error": self.std_error,
            "95% interval": f"{low:.4g} to {high:.4g}",
            "Reliability index": f"{self.reliability_index:.3f}",
            "Method": self.method,
            "Evaluations": self.evaluations,
            **{text: self.diagnostics[key] for key, text in _SHOWN if key in self.diagnostics},
        }
        notes = [concern._message for concern in self.concerns]
        variables = pd.DataFrame({"mean in event": self.weights @ self.samples}, list(self.names))
        if self._survey is None:
            return Summary("Rare event", facts, [variables], notes)
        variables["first design point"] = list(self.modes[0].design_point.values())
        variables["importance"] = self.importance_factors().to_numpy()
        modes = pd.DataFrame(
            [(m.share, m.std_error, m.reliability_index) for m in self.modes[:_SUMMARY_ROWS]],
            [mode.label for mode in self.modes[:_SUMMARY_ROWS]],
            ["share of mode", "std err", "reliability index"],
        )
        for kind, count in ("modes", len(self.modes)), ("variables", len(variables)):
            if count > _SUMMARY_ROWS:
                notes.append(f"The leading {_SUMMARY_ROWS} of {count} {kind} are shown.")
        tables = [modes.round(4), variables.nlargest(_SUMMARY_ROWS, "importance")]
        return Summary("Rare event", facts, tables, notes)

    def sensitivities(self, *, parameters: Iterable[str] | None = None) -> "pd.DataFrame":
        """The derivative of the probability in each parameter of the model, from these scenarios.

        The score is called again only for a parameter that has no likelihood ratio: one that moves
        an atom or an end of the support, or belongs to a copula without a density. A `Simulator`
        or a surrogate's score is never called, and leaves such a parameter without a derivative.

        Parameters
        ----------
        parameters : iterable of str, optional
            Labels, or names such as "corr" or "scale" for all of that kind; by default every one.

        Returns
        -------
        DataFrame
            As for `TailRisk.sensitivities`.

        Examples
        --------
        >>> import tailwise as tw
        >>> from scipy import stats
        >>> model = tw.Joint(tw.NormalCopula(0.5), {"a": stats.norm(), "b": stats.norm()})
        >>> result = tw.rare_event(model, lambda x: x.sum(axis=1), 8, budget=20_000, rng=1)
        >>> print(f"{result.sensitivities().loc['a: loc', 'value'] / result.probability:.0f}")
        3
        """
        if self._event is None:
            raise UnsupportedError(f"The {self.method} method gives no sensitivities.")
        masses = self.probability * self.weights
        trials = cast(int, self.diagnostics["trials"])
        return self._event.sensitivities(
            self.samples, self.latent, masses, self.origins, trials, parameters
        )
