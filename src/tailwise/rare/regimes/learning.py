"""Learn a product over the blocks by climbing, with the rare regimes taken as common."""

import numpy as np
from scipy import special

from tailwise.numerics.weights import effective_size
from tailwise.rare.adaptation import JUDGED_ROUNDS
from tailwise.rare.estimate import Estimate
from tailwise.rare.regimes.product import Product
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# The product's allowance pays for this many rounds of climbing. More make more climbs, with noisier
# fits. A round in the event has twice the rows.
_ROUNDS = 50
_LEAST_ROWS = 250
_LEAST_ROWS_A_BLOCK = 50
# With fewer rounds than this it would not arrive, so it does not start.
_FEWEST_ROUNDS = 7
# A climb ends after so many rounds, or after so many in a row in which the draws that pass the last
# round's goal did not multiply by this factor.
_MOST_CLIMBING_ROUNDS = 14
_STALLED_ROUNDS = 2
_PROGRESS = 1.5
# Each round is refitted to this share of its draws. Fewer climb faster, and lose more modes.
_ELITE = 0.07
# A product is refitted only to more states than this.
_FEWEST_STATES = 4
# A state needs a block if its density there is this multiple of the model's. So many are tried.
_NEEDED_BLOCK_RATIO = 20.0
_CONTEXTS = 100
# Rounds in the event go on until the last few hold so many effective draws.
_AMPLE_DRAWS = 150
_SETTLING_ROUNDS = 2
# Steps of EM on the states that the fit to the whole model has found.
_SEEDING_STEPS = 8


class ProductLearner:
    """Learns a `product` by the cross-entropy method, and keeps weighted `states` of the event.

    A climb takes the regimes as common, so it soon finds those that help. It keeps few of several
    ways into the event, so it is repeated with the other regimes, until it finds no more.
    """

    def __init__(
        self, product: Product, scorer: Scorer, level: float, rng: np.random.Generator
    ) -> None:
        self._scorer = scorer
        self._level = level
        self._rng = rng
        least_rows = max(_LEAST_ROWS, _LEAST_ROWS_A_BLOCK * len(product.blocks))
        self._rows = max(int(scorer.remaining / _ROUNDS), least_rows)
        self.is_cramped = scorer.remaining < _ROUNDS / 2 * self._rows
        self.product = product
        self.states = np.empty((0, scorer.dim))
        self.log_weights = np.empty(0)

    @property
    def log_probability(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights, initial=-np.inf))

    def start(self, draws: Estimate | None) -> None:
        """Find a first way in. The main fit's `draws` show how blocks fail without a regime."""
        if self._scorer.remaining < _FEWEST_ROUNDS * self._rows:
            return
        seeded = self.product
        if draws:
            for _ in range(_SEEDING_STEPS):
                seeded = seeded.refitted(draws.states, draws.log_weights, self._rng)
        with self._scorer.at_most(self._scorer.remaining):
            if climber := self._climb(self.product, None):
                self.product = self.product.adopting(climber).adopting(seeded)
                self._settle(_SETTLING_ROUNDS)

    def complete(self) -> bool:
        """Look for other ways in. Says whether they ran out before the evaluations did."""
        is_searched = False
        retried = np.zeros_like(self.product.active)
        with self._scorer.at_most(self._scorer.remaining):
            # A part that was adopted half way up shows it only later, by falling idle.
            while not is_searched or (self._idle & ~retried).any():
                is_searched = False
                retried |= self._idle
                self._repeat(None)
                if len(contexts := self._contexts()):
                    self._repeat(contexts)
                is_searched = True
                self._settle(JUDGED_ROUNDS)
                if not (self._idle & ~retried).any() and not self._is_ample:
                    self._settle(_ROUNDS)
        return is_searched and not (self._idle & ~retried).any()

    @property
    def _idle(self) -> Array:
        return self.product.active & ~self.product.without_idle().active

    @property
    def _is_ample(self) -> bool:
        return effective_size(special.softmax(self.log_weights)) > _AMPLE_DRAWS

    def _repeat(self, contexts: Array | None) -> None:
        """Climb and settle, for as long as that activates parts."""
        is_fruitful = True
        while True:
            # After a climb that came to nothing, idle parts stay barred, or it would be repeated.
            known = self.product.without_idle() if is_fruitful else self.product
            climber = self._climb(known.for_another_climb(), contexts)
            if not climber or (known.adopting(climber).active == known.active).all():
                return
            self.product = known.adopting(climber)
            self._settle(_SETTLING_ROUNDS)
            is_fruitful = bool(np.any(self.product.without_idle().active & ~known.active))

    def _contexts(self) -> Array:
        """States that fall out of the event for want of one block. NaN marks the blocks at rest.

        A regime that can stand in for that block climbs from there.
        """
        z = self._rng.choice(self.states, _CONTEXTS, p=special.softmax(self.log_weights))
        log_ratios = np.array([block.log_ratios(z).max(axis=1) for block in self.product.blocks])
        is_needed = log_ratios > np.log(_NEEDED_BLOCK_RATIO)
        dropped = np.argmax(is_needed * self._rng.random(is_needed.shape), axis=0)
        is_needed[dropped, np.arange(len(z))] = False
        for block, rows in zip(self.product.blocks, is_needed, strict=True):
            z[~rows, block.columns] = np.nan
        z = z[is_needed.any(axis=0)]
        filled = np.where(np.isnan(z), self._rng.standard_normal(z.shape), z)
        return z[self._scorer(filled) < self._level]

    def _climb(self, start: Product, contexts: Array | None) -> Product | None:
        """The product that reached the event, if any did. `contexts` overwrite parts of draws."""
        product = start
        elite = int(_ELITE * self._rows)
        goal = -np.inf
        stalls = 0
        for _ in range(0 if product.active.all() else _MOST_CLIMBING_ROUNDS):
            z = product.draw(self._rows, self._rng)
            given = z if contexts is None else self._rng.choice(contexts, self._rows)
            scores = self._scorer(np.where(np.isnan(given), z, given))
            stalls = stalls + 1 if np.sum(scores > goal) < _PROGRESS * elite else 0
            goal = min(np.sort(scores)[-elite], self._level)
            z = z[scores >= goal]
            log_weights = product.log_weights(z) - start.log_weights(z)
            product = product.refitted(z, log_weights, None)
            if goal == self._level:
                return product
            if stalls == _STALLED_ROUNDS:
                break
        return None

    def _settle(self, most_rounds: int) -> None:
        """Refit to the event, with the regimes at their true weights, until that is well known."""
        rows = 2 * self._rows
        rounds: list[tuple[Array, Array]] = []
        for _ in range(most_rounds):
            z = self.product.draw(rows, self._rng)
            z = z[self._scorer(z) >= self._level]
            rounds.append((z, self.product.log_weights(z)))
            recent = rounds[-JUDGED_ROUNDS:]
            states, log_weights = map(np.concatenate, zip(*recent, strict=True))
            if len(states) > _FEWEST_STATES:
                self.states = states
                self.log_weights = log_weights - np.log(rows * len(recent))
                self.product = self.product.refitted(self.states, log_weights, self._rng)
                if self._is_ample:
                    return
