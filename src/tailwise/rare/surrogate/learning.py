"""Active learning: evaluate where the surrogate may misclassify, until its error is small.

The idea is that of AK-MCS, which classifies a sample by kriging and evaluates its least certain
point. Here the sample is weighted, and the point is chosen for the probability that it settles.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from tailwise.rare.exceedance import Curve
from tailwise.rare.geometry import FARTHEST, unit_vectors
from tailwise.rare.pool import Pool
from tailwise.rare.scorer import Scorer
from tailwise.rare.surrogate import design
from tailwise.rare.surrogate.appraisal import Appraisal, appraise
from tailwise.rare.surrogate.coordinates import Coordinates
from tailwise.rare.surrogate.emulator import Emulator
from tailwise.utils.types import Array

# The error must stay under its target for this many rounds: a process is often sure too soon.
_CALM_ROUNDS = 3
# Cross-validation flatters a process that was tuned to few points, and forecasts do not. So the
# error grows by as much as this many of the latest missed, in deviations. One of them counts for no
# more than the next number, since the process has learned from it since.
_FORECASTS = 4
_WORST_FORECAST = 4.0
# Forecasts that keep missing on one side show a border that is still on the move, however small the
# misses: a gentle piece hides those of a steep one. Each beyond so many doubles the error.
_LONGEST_FAIR_RUN = 3
# Probes need only a rough depth, so they wait for this error, or for about this many evaluations.
_ROUGH_ERROR = 0.25
_ROUGH_EVALUATIONS = 15
# A round takes one more point for every so many made, as each tells less and refits cost more.
_EVALUATIONS_PER_EXTRA_POINT = 40
# Pieces can win the likelihood just by fitting a quiet part of a smooth score closely, and then
# raise doubts all over the model's body. After this many false alarms in a row, they must gain so
# much more log evidence for each evaluation. Less patience would also give up true pieces.
_MOST_FALSE_ALARMS = 12
_PRICE_RISE = 1.0
_FIRST_DEPTH = 3.0
# Probes on each side of the border; it is a surprise if one was wrong by so many deviations.
_BORDER_PROBES = 2
_SURE = 2.5
# Probes far inside the event, which every run pays for. At twice its depth, each meets any plane
# that is as near as the event and within 60 degrees. Further out, scores grow too wild to fit.
_DEEP_PROBES = 3
_DEEP_REACH = 2.0
# A probe whose margin is this many times its forecast is repeated at these shares of its distance.
_STEEP = 3.0
_WAY_BACK = (0.8, 0.6)
# Probes where two models disagree, found among this many neighbours of each scenario.
_DISPUTED_PROBES = 5
_NEIGHBOURS = 20
# While nothing leads to the event, blind searches move outwards by this factor.
_SEARCH_GROWTH = 1.5
# Other levels are appraised at these multiples of the event's depth, and quantiles of those draws.
_CURVE_DEPTHS = (0.2, 1.5)
_CURVE_QUANTILES = (0.01, 0.99, 40)


class ActiveLearner:
    """Spends a scorer's evaluations on an `emulator` of its columns, `batch` or more at a time."""

    def __init__(self, scorer: Scorer, level: float, batch: int, rng: np.random.Generator) -> None:
        self._scorer = scorer
        self._level = level
        self._batch = batch
        self._rng = rng
        self._dim = scorer.dim
        self.z = design.opening(self._dim, batch, rng)[: int(scorer.remaining)]
        self.margins = scorer.columns(self.z) - level
        system = scorer.system
        width = self.margins.shape[1]
        self._offsets = system.offsets if system else np.zeros(())
        self.emulator = Emulator(
            Coordinates(scorer.to_points, self._dim, rng),
            levels=np.full(width, level) + self._offsets,
            count=(system.count or width) if system else 1,
            rng=rng,
        )
        self._pool = Pool(self._dim, rng)
        self._forecast_misses = np.empty(0)
        self._false_alarms = 0
        self._update(_FIRST_DEPTH)

    @property
    def scores(self) -> Array:
        """For each evaluation, the margin of the whole system."""
        return self._scorer.combined(self.margins)

    @property
    def hits(self) -> Array:
        """The evaluated points that lie in the event."""
        return self.z[self.scores >= 0]

    def learn(self, target: float) -> bool:
        """Whether the relative error came under `target`, and passed its probes, in the budget."""
        self.refine(_ROUGH_ERROR, 1, len(self.z) + _ROUGH_EVALUATIONS + self._dim)
        if not self._search():
            return False
        self._look_behind()
        is_surprised = self._probe()
        while self.refine(target):
            # Where one unknown region or piece turned up, there may be more.
            if not (is_surprised or self.emulator.has_pieces):
                return True
            if not self._scorer.remaining:
                break
            is_surprised = self._probe()
            if not is_surprised and self.appraisal.relative_error <= target:
                return True
        return False

    def reappraise(self, anchors: Array, rows: int) -> Appraisal:
        """An appraisal from more `rows`, which also looks around `anchors`."""
        depth = self.appraisal.depth
        return self._calibrated(
            appraise(self.emulator, self._pool, anchors, depth, self._rng, rows)
        )

    def _calibrated(self, appraisal: Appraisal) -> Appraisal:
        misses = self._forecast_misses[-max(_FORECASTS, self._batch) :]
        factor = max(float(np.linalg.norm(misses)) / max(len(misses), 1) ** 0.5, 1)
        sides = np.sign(self._forecast_misses[::-1])
        run = int(np.cumprod(sides == sides[:1]).sum())
        factor = max(factor, min(2.0 ** (run - _LONGEST_FAIR_RUN), _WORST_FORECAST))
        return replace(appraisal, relative_error=float(factor * appraisal.relative_error))

    def _forecast(self, z: Array) -> tuple[Array, Array]:
        """The predicted score of the whole system, and its deviation near the level."""
        scores = self._scorer.combined(self.emulator.scores(z) - self._offsets)
        certainties = np.maximum(np.abs(self.emulator.classify(z).certainties), 1e-9)
        return scores, np.maximum(np.abs(scores - self._level) / certainties, np.finfo(float).tiny)

    def form_error(self, anchors: Array, rows: int) -> float:
        """A relative standard error for pieces that the evaluations contradict, or else zero.

        A process's variance takes its form as given. If that is wrong, the smooth process is as
        good a guess, so a 95% interval should take in all that the two classify differently.
        """
        if not self.emulator.is_contradicted:
            return 0.0
        draws = self._pool.draw(rows, anchors, self.appraisal.depth)
        inside = self.emulator.classify(draws.z).inside
        disputed = inside != self.emulator.smooth_inside(draws.z)
        log_disputed, log_either = (
            np.logaddexp.reduce(draws.log_weights[chosen], initial=-np.inf)
            for chosen in (disputed, disputed | inside)
        )
        return float(np.exp(log_disputed - log_either)) / 2 if disputed.any() else 0.0

    def exceedance_curve(self, rows: int) -> Curve:
        """The surrogate's exceedance curve, and the variance that its errors give the logarithm.

        Learning attends to the event's own level, so others can be far less well known.
        """
        scenarios = np.vstack([self.appraisal.scenarios, self.hits])
        anchors = scenarios * self._rng.uniform(*_CURVE_DEPTHS, (len(scenarios), 1))
        draws = self._pool.draw(rows, anchors, self.appraisal.depth)
        scores, deviations = self._forecast(draws.z)
        levels = np.quantile(scores, np.linspace(*_CURVE_QUANTILES), method="nearest")[:, None]
        with np.errstate(over="ignore"):
            misses = special.log_ndtr(-np.abs(scores - levels) / deviations)
        log_missed = special.logsumexp(draws.log_weights + misses, axis=1)
        log_reached = special.logsumexp(np.where(scores >= levels, draws.log_weights, -np.inf), 1)
        return Curve(levels[:, 0], log_reached, np.logaddexp(0, log_missed - log_reached) ** 2)

    def _update(self, depth: float) -> None:
        self.emulator.fit(self.z, self.margins)
        appraisal = appraise(self.emulator, self._pool, self.hits, depth, self._rng)
        self.appraisal = self._calibrated(appraisal)

    def _evaluate(self, z: Array, on_border: int = 0) -> Array:
        """Learn from as many of these points as the budget allows, and say which are hits.

        So many of the first are `on_border`, where the forecasts that matter can be tested.
        """
        z = z[: int(self._scorer.remaining)]
        if not len(z):
            return np.zeros(0, dtype=bool)
        margins = self._scorer.columns(z) - self._level
        if on_border:
            expected, deviations = self._forecast(z[:on_border])
            misses = self._scorer.combined(margins[:on_border]) + self._level - expected
            finite = np.isfinite(misses)
            worst = _WORST_FORECAST * deviations
            misses = np.clip(misses, -worst, worst) / deviations
            self._forecast_misses = np.r_[self._forecast_misses, misses[finite]]
            self._count_false_alarms(z[:on_border], margins[:on_border])
        self.z = np.vstack([self.z, z])
        self.margins = np.vstack([self.margins, margins])
        self._update(self.appraisal.depth)
        return self._scorer.combined(margins) >= 0

    def _count_false_alarms(self, z: Array, margins: Array) -> None:
        """Count the doubts of pieces that come to nothing, just as the smooth process foresaw."""
        is_hit = self._scorer.combined(margins) >= 0
        is_idle = self.emulator.has_pieces and not (is_hit | self.emulator.smooth_inside(z)).any()
        self._false_alarms = self._false_alarms + len(z) if is_idle else 0
        if self._false_alarms >= _MOST_FALSE_ALARMS:
            self.emulator.raise_price_of_pieces(_PRICE_RISE)
            self._false_alarms = 0

    def refine(self, target: float, rounds: int = _CALM_ROUNDS, most: float = np.inf) -> bool:
        """Whether the error stayed under `target` for `rounds`, within `most` evaluations."""
        calm = 0
        while calm < rounds and self._scorer.remaining and len(self.z) < most:
            count = max(self._batch, 1 + len(self.z) // _EVALUATIONS_PER_EXTRA_POINT)
            rows = self.appraisal.most_telling(count)
            z = self.emulator.redirected(
                self.appraisal.uncertain[rows], self.appraisal.columns[rows]
            )
            self._evaluate(self._filled(z), on_border=len(z))
            calm = calm + 1 if self.appraisal.relative_error <= target else 0
        return calm == rounds

    def _filled(self, z: Array) -> Array:
        """At least a batch. A sure surrogate has few points to ask for, so idle workers test it."""
        if len(z) >= self._batch:
            return z
        near = np.repeat(np.vstack([z, self.appraisal.scenarios]), self._batch, axis=0)
        near = design.neighbours(near, self.appraisal.depth, self._rng)
        return np.vstack([z, design.spread_out(near, np.vstack([self.z, z]), self._batch - len(z))])

    def _search(self) -> bool:
        """Whether a point of the event is known, or turns up on ever wider spheres."""
        radius = _FIRST_DEPTH
        while not len(self.hits) and self._scorer.remaining and radius < FARTHEST:
            # Steps towards a smooth border can all fall short of it, by less and less.
            if not self._evaluate(self.appraisal.scenarios[: self._batch]).any():
                radius = min(radius * _SEARCH_GROWTH, FARTHEST)
                self._evaluate(self._unexplored(radius))
                self.refine(_ROUGH_ERROR, 1, len(self.z) + _CALM_ROUNDS)
        return len(self.hits) > 0

    def _probe(self) -> bool:
        """Test the surrogate where it is sure, on both sides. Says whether it was wrong."""
        outside = self._unexplored(design.probing_radius(self.appraisal.depth))
        scenarios = self.appraisal.scenarios
        near = np.repeat(scenarios, _NEIGHBOURS, axis=0)
        near = design.neighbours(near, self.appraisal.depth, self._rng)
        is_inside = self.emulator.classify(near).inside
        sides = [
            design.spread_out(z, self.z, _BORDER_PROBES) for z in (scenarios, near[~is_inside])
        ]
        if self.emulator.has_pieces and len(near):
            # Pieces infer where one gives way to the next, and take a jump for a kink. Where they
            # are wrong, a smooth process tends to disagree.
            disputed = near[self.emulator.smooth_inside(near) != is_inside]
            sides.append(self._rng.permutation(disputed)[:_DISPUTED_PROBES])
        z = np.vstack([outside, *sides])
        expected = self.emulator.classify(z)
        is_hit = self._evaluate(z)
        is_wrong = is_hit != expected.inside[: len(is_hit)]
        is_sure = np.abs(expected.certainties[: len(is_hit)]) > _SURE
        return bool(is_wrong[: len(outside)].any() or (is_wrong & is_sure).any())

    def _look_behind(self) -> None:
        """Seek a steep mode behind the known one. It shows in the score only where it fails."""
        reach = min(max(_DEEP_REACH * self.appraisal.depth, _FIRST_DEPTH), FARTHEST)
        z = design.spread_out(reach * unit_vectors(self.appraisal.scenarios), self.z, _DEEP_PROBES)
        if not len(z := z[: int(self._scorer.remaining)]):
            return
        expected = self._forecast(z)[0] - self._level
        self._evaluate(z)
        # From so far out its border cannot be placed, so the way back is evaluated too.
        steep = z[self.scores[-len(z) :] > _STEEP * np.abs(expected)]
        self._evaluate(np.vstack([share * steep for share in _WAY_BACK]))

    def _unexplored(self, radius: float) -> Array:
        return design.probes(
            radius,
            self.z,
            lambda z: ~self.emulator.classify(z).inside,
            self._rng,
        )
