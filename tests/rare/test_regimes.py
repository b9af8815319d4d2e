"""Events that lie mostly in a rare regime of a mixture copula, against exact probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tailwise as tw
from tailwise.rare.estimate import Estimate
from tailwise.rare.regimes.search import concern_of_roots

CALM = tw.FrankCopula(3, dim=3)
CRASH = tw.ClaytonCopula(2, dim=3)
MIXED = tw.MixtureCopula([CALM, CRASH], [0.9999, 0.0001])
EDGE = 2e-3
# The two cdfs in closed form. The crash holds 60% of their sum.
EXACT = 0.9999 * -np.log1p(np.expm1(-3 * EDGE) ** 3 / np.expm1(-3) ** 2) / 3
EXACT += 0.0001 * (3 * EDGE**-2 - 2) ** -0.5


def run(model=MIXED, score=lambda u: u[:, -3:].max(axis=1), rng=1, **options):
    return tw.rare_event(model, lambda u: -np.log(score(u)), -np.log(EDGE), rng=rng, **options)


@pytest.mark.parametrize(
    "model",
    [
        MIXED,
        tw.MixtureCopula([CALM, CRASH, CALM], [0.5, 0.0001, 0.4999]),
        tw.MixtureCopula([CALM, tw.MixtureCopula([CALM, CRASH], [0.99, 0.01])], [0.99, 0.01]),
        tw.Joint(
            tw.ReflectedCopula(tw.BlockCopula([tw.ClaytonCopula(1), MIXED]), [0]),
            [stats.uniform()] * 5,
        ),
    ],
    ids=["last", "middle", "nested", "wrapped"],
)
def test_a_target_error_is_met_with_the_regime(model):
    result = run(model, target_error=0.05)
    assert abs(result.probability - EXACT) < 4 * result.std_error < 0.25 * EXACT


@pytest.mark.filterwarnings("ignore::tailwise.TailwiseWarning")
def test_a_small_budget_finds_the_regime():
    # A run has a spread of 20%, so their mean has 7%. Without the regime it would be 60% low.
    results = [run(budget=2000, rng=seed) for seed in range(8)]
    assert np.mean([result.probability for result in results]) == pytest.approx(EXACT, rel=0.25)


def test_splitting_warns():
    with pytest.warns(UserWarning, match="rare regime|Fewer than 30 roots"):
        result = run(budget=20_000, method="splitting")
    assert tw.Concern.RARE_REGIME in result.concerns


def test_a_harmless_regime_is_quiet():
    model = tw.MixtureCopula([CRASH, CALM], [0.9999, 0.0001])
    result = run(model, budget=5000)
    assert not result.concerns
    assert abs(result.probability - model.cdf([EDGE] * 3)) < 4 * result.std_error


PAIR_EDGE = 2e-5
# A block fails with this chance, of which its crash holds 97%.
BLOCK = 0.999 * PAIR_EDGE**2 + 0.001 * (2 * PAIR_EDGE**-2 - 1) ** -0.5


def five_blocks(failing, **options):
    """Each block has a crash in the middle of its switch's range, where no ray or corner leads."""
    calm = tw.IndependenceCopula(2)
    block = tw.MixtureCopula([calm, tw.ClaytonCopula(2), calm], [0.6, 0.001, 0.399])

    def score(u):
        return failing(-np.log(u.reshape(-1, 5, 2).max(axis=2)))

    return tw.rare_event(tw.BlockCopula([block] * 5), score, -np.log(PAIR_EDGE), rng=1, **options)


@pytest.mark.parametrize(
    ("failing", "exact"),
    [
        (lambda s: s[:, [1, 3]].min(axis=1), BLOCK**2),
        (lambda s: np.sort(s, axis=1)[:, -2], stats.binom(5, BLOCK).sf(1)),
        (lambda s: s[:, :4].reshape(-1, 2, 2).min(axis=2).max(axis=1), 2 * BLOCK**2),
    ],
    ids=["one pair", "any two", "either of two pairs"],
)
def test_events_that_need_two_of_many_regimes(failing, exact):
    result = five_blocks(failing)
    assert abs(result.probability - exact) < 4 * result.std_error < 0.3 * exact


def test_a_budget_too_small_for_combinations_warns_and_widens():
    with pytest.warns(tw.TailwiseWarning):
        result = five_blocks(lambda s: s[:, [1, 3]].min(axis=1), budget=3000)
    assert tw.Concern.RARE_REGIME in result.concerns
    assert result.interval()[0] < BLOCK**2 < result.interval()[1]


def test_splitting_warns_of_a_pair_though_it_visits_each_regime():
    model = tw.BlockCopula([tw.MixtureCopula([CALM, CRASH], [0.99, 0.01])] * 4)
    states = np.zeros((1, model.latent_dim))
    estimate = Estimate(states, np.log([1e-3]), np.zeros(1, dtype=int), trials=2000)
    assert concern_of_roots(model, estimate) is tw.Concern.RARE_REGIME
    assert (
        concern_of_roots(model, replace(estimate, trials=10**10, log_weights=np.log([5e3]))) is None
    )
