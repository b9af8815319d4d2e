"""Look for modes in which a few latent coordinates are extreme together, as in a network's cuts.

No ray leads to such a corner, and chains do not cross between corners. But an inflated normal law
hits the event often, most often in its likeliest corners, and each hit can be stripped down to the
coordinates that it needs.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from tailwise.rare.geometry import FARTHEST, corner_log_masses
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import MANY_MODES
from tailwise.rare.search.exploration import last_inside
from tailwise.utils.types import Array

# Hits are stripped in batches. The first is small, since many events have no corners.
_FIRST_HITS = 10
_MOST_HITS = 40
# Hits are sought in trials of so many rows, or fewer if the allowance must last for so many trials.
_TRIAL_ROWS = 200
_FEWEST_TRIALS = 12
# A two-sided law starts with the event this many of its deviations away.
_DEPTH_IN_SPREADS = 2.5
_LEAST_SPREAD = 1.5
# It widens until it hits at this rate. A wider one hits more often, but in less likely corners.
_LEAST_HIT_RATE = 0.04
_GROWTH = 1.25
_MOST_GROWTH = 4.5
# Stripping a hit costs about this many rows for each halving of the coordinates.
_ROWS_A_HIT = 13
_LAST_RESORT_SPREADS = 12
# A row is near a corner if each of its coordinates goes this share of the way to the tip.
_NEAR = 0.6
# The uses of coordinates are blurred by up to this factor, so that the zeroed one varies.
_RANK_NOISE = 3
# A hit that needs more coordinates than this is no corner, and is left to the other searches.
_MOST_COORDINATES = 12
_BISECTIONS = 6
# The search goes on until this many hits in a row add less than this share of the event. Slight
# corners of many coordinates are hit the most readily, so a few quiet hits prove nothing.
_QUIET_HITS = 60
_NEWS = 0.002
# An unfinished search is taken to lack so many hits like its latest, up to this share of the event.
_HITS_AHEAD = 6
_MOST_FORECAST = 0.5
# A first guess at the event's probability may be too high by this factor.
_GUESS_ERROR = 10


class CornerSearch:
    """A search that can go on later, in an event of about this probability.

    A coordinate with a sign of 1 or -1 is drawn on that side only, so that a corner of many
    coordinates is hit as readily as one of few. One with a sign of 0 is drawn on both. Only
    points that are new by `is_new` are scored, so that known modes do not take the hits.
    """

    def __init__(
        self,
        level: float,
        signs: Array,
        is_new: Callable[[Array], Array],
        log_probability: float,
        rng: np.random.Generator,
    ) -> None:
        self._level = level
        self._signs = signs
        self._is_new = is_new
        self._log_least = log_probability - np.log(_GUESS_ERROR)
        self._rng = rng
        depth = -special.ndtri_exp(log_probability)
        self._spread = 1.0 if signs.any() else max(depth / _DEPTH_IN_SPREADS, _LEAST_SPREAD)
        self._widest = self._spread * _MOST_GROWTH
        self._hits = np.empty((0, len(signs)))
        self._log_total = -np.inf
        self._quiet_hits = 0
        self._forecast = 0.0
        self._sizes: list[int] = []
        self.is_finished = False

    @property
    def unfound(self) -> float:
        """A guess at the share of the event that lies in corners yet to be found.

        Were corners hit at random, the next hit would be about as likely as any to be the heaviest.
        """
        if self.is_finished or (len(self._sizes) > 1 and max(self._sizes) == 1):
            return 0.0
        return max(1 / (1 + self._quiet_hits + len(self._sizes) / 2), self._forecast)

    def run(self, scorer: Scorer, known: Array, allowance: int, ample: float = np.inf) -> Array:
        """The tips of corners other than those `known`. Once they are many, `ample` is enough."""
        pause = scorer.evaluations + ample
        tips = known[:0]
        trial_rows = min(_TRIAL_ROWS, allowance // _FEWEST_TRIALS)
        cost = _ROWS_A_HIT * np.log2(2 * len(self._signs))
        wanted = _FIRST_HITS
        if allowance < 2 * cost:
            return tips
        with scorer.at_most(allowance):
            while not self.is_finished and trial_rows:
                # A batch that the allowance cuts short is lost whole.
                while len(self._hits) < min(wanted, scorer.remaining // cost):
                    if self._spread >= self._widest:
                        break
                    self._draw_hits(scorer, np.vstack([known, tips]), trial_rows)
                if not (count := int(min(wanted, scorer.remaining // cost))):
                    break
                hits = self._hits[:count]
                self._hits = hits[:0]
                z = _strip(scorer, self._level, hits)
                distinct = np.unique(np.sign(z), axis=0, return_index=True)[1]
                found = _sharpen(scorer, self._level, z[distinct])
                tips = np.vstack([tips, found])
                self._judge(found, len(hits))
                if len(tips) >= MANY_MODES and scorer.evaluations >= pause:
                    break
                wanted = min(wanted + _FIRST_HITS, _MOST_HITS)
        return tips

    def _draw_hits(self, scorer: Scorer, avoided: Array, rows: int) -> None:
        z = _away_from(_inflated(self._spread, self._signs, rows, self._rng), avoided, self._rng)
        z = z[self._is_new(z)]
        hits = z[scorer(z) >= self._level]
        self._hits = np.vstack([self._hits, hits])
        self._spread *= _GROWTH if len(hits) < _LEAST_HIT_RATE * rows else 1

    def _judge(self, found: Array, hits: int) -> None:
        log_masses = corner_log_masses(found)
        self._log_total = np.logaddexp.reduce(log_masses, initial=self._log_total)
        sizes = np.count_nonzero(found, axis=1)
        self._sizes += sizes.tolist()
        # Rays have found the corners of one coordinate.
        log_news = np.logaddexp.reduce(log_masses[sizes > 1])
        share = np.exp(log_news - max(self._log_least, self._log_total))
        self._forecast = float(min(_HITS_AHEAD * share / max(hits, 1), _MOST_FORECAST))
        is_news = share > _NEWS
        self._quiet_hits = 0 if is_news else self._quiet_hits + hits
        # Many events have no corners that matter, which the first hits show.
        has_corners = self._log_total > self._log_least + np.log(_NEWS)
        self.is_finished = self._quiet_hits >= (_QUIET_HITS if has_corners else _FIRST_HITS)
        self.is_finished |= self._spread >= self._widest


def _away_from(z: Array, tips: Array, rng: np.random.Generator) -> Array:
    """Zero one coordinate of each known corner that a row comes near, so that hits are news.

    It is the one that the fewest corners use, since the others may need a load that they share.
    """
    uses = np.count_nonzero(tips, axis=0)
    for tip in tips:
        own = np.flatnonzero(tip)
        rows = np.flatnonzero((z[:, own] / tip[own] > _NEAR).all(axis=1))
        ranks = uses[own] * rng.uniform(1, _RANK_NOISE, (len(rows), len(own)))
        z[rows, own[ranks.argmin(axis=1)]] = 0
    return z


def find_hits(scorer: Scorer, level: float, allowance: int, rng: np.random.Generator) -> Array:
    """Any points of the event that ever wider laws meet: the last resort of a search."""
    signs = np.zeros(scorer.dim)
    for spread in np.geomspace(1, _MOST_GROWTH**2, _LAST_RESORT_SPREADS):
        z = _inflated(spread, signs, allowance // _LAST_RESORT_SPREADS, rng)
        if (inside := scorer(z) >= level).any():
            break
    return z[inside]


def corners_of(scorer: Scorer, level: float, hits: Array) -> Array:
    """The tips of the corners in which these points of the event lie, if they lie in any."""
    return _sharpen(scorer, level, _strip(scorer, level, hits))


def _inflated(spread: float, signs: Array, rows: int, rng: np.random.Generator) -> Array:
    z = np.clip(spread * rng.standard_normal((rows, len(signs))), -FARTHEST, FARTHEST)
    return np.where(signs, signs * np.abs(z), z)


def _strip(scorer: Scorer, level: float, z: Array) -> Array:
    """Zero every coordinate that a hit can spare. Hits that need many are left out."""
    ranks = np.argsort(np.argsort(-np.abs(z), axis=1), axis=1)
    needed = np.zeros(z.shape, dtype=bool)
    enough = np.full(len(z), z.shape[1])
    for _ in range(_MOST_COORDINATES):
        # Find how many of the largest coordinates must join the needed ones; the last is needed.
        too_few = np.full(len(z), -1)
        while len(rows := np.flatnonzero(enough - too_few > 1)):
            middle = (too_few[rows] + enough[rows]) // 2
            inside = scorer(z[rows] * (needed[rows] | (ranks[rows] < middle[:, None]))) >= level
            enough[rows[inside]] = middle[inside]
            too_few[rows[~inside]] = middle[~inside]
        needed |= ranks == enough[:, None] - 1
        enough = np.maximum(enough - 1, 0)
    return (z * needed)[(enough == 0) & needed.any(axis=1)]


def _sharpen(scorer: Scorer, level: float, z: Array) -> Array:
    """Pull each non-zero coordinate in turn back to the edge of the event."""
    turns = np.cumsum(z != 0, axis=1) * (z != 0)
    for turn in range(1, turns.max(initial=0) + 1):
        rows = (turns == turn).any(axis=1)
        z[rows] = last_inside(scorer, level, z[rows], z[rows] * (turns[rows] != turn), _BISECTIONS)
    return z
