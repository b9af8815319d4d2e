"""The checks of an estimate raise a concern when, and only when, the evidence is against it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import tailwise as tw
from tailwise.rare.adaptation import Fit
from tailwise.rare.audit import audited, rechecked, tail_shape
from tailwise.rare.densities.mixture import Component, Mixture
from tailwise.rare.estimate import Estimate
from tailwise.rare.importance import importance_sample
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer

MODEL = tw.samplers.MultivariateNormal(0, np.eye(2))
TAIL = special.ndtr(-4)
RIGHT, BOTH = (
    Mixture([Component.unit(np.array([mean, 0.0])) for mean in means], np.ones(len(means)))
    for means in ([4], [4, -4])
)


def draws(density, seed):
    with Scorer(MODEL, lambda x: abs(x[:, 0]), np.inf) as scorer:
        return importance_sample(scorer, 4, density, 5000, np.random.default_rng(seed))


def audit(density, rounds=(), chain_states=None, pilot=2 * TAIL):
    states = np.empty((0, 2)) if chain_states is None else chain_states
    return audited(draws(density, 1), Fit(density, None, rounds, states), Pilot(shares=[pilot]))


def test_a_noisy_pilot_does_not_overrule_a_density_that_covers_its_states():
    estimate = audit(BOTH, [draws(BOTH, 2)], draws(BOTH, 3).states, pilot=1000 * TAIL)
    assert not estimate.concerns
    assert estimate.relative_error < 0.04


@pytest.mark.parametrize(
    ("evidence", "concern"),
    [
        ({"rounds": [draws(BOTH, 2)]}, tw.Concern.ROUNDS_DISAGREE),
        ({"chain_states": draws(BOTH, 3).states}, tw.Concern.UNCOVERED),
    ],
)
def test_a_missed_mode_that_other_evidence_shows(evidence, concern):
    estimate = audit(RIGHT, **evidence)
    assert estimate.concerns == (concern,)
    assert estimate.probability * np.exp(1.96 * estimate.relative_error) > 2 * TAIL


@pytest.mark.parametrize(("stray", "is_a_mode"), [([4.05, 5.5], False), ([-4.05, 0], True)])
def test_further_steps_tell_a_lingering_chain_from_a_missed_mode(stray, is_a_mode):
    # The density is narrow in the idle coordinate, so a state far out in it has a huge weight.
    narrow = replace(RIGHT.components[0], scale=np.array([1, 0.9]))
    density = Mixture([narrow], np.ones(1))
    estimate = draws(density, 1)
    rng = np.random.default_rng(2)
    covered = rng.choice(estimate.states, 700, p=estimate.weights)
    fit = Fit(density, None, [], np.vstack([covered, rng.normal(stray, 0.01, (300, 2))]))
    pilot = Pilot(shares=[TAIL])
    assert audited(estimate, fit, pilot).concerns == (tw.Concern.UNCOVERED,)
    with Scorer(MODEL, lambda x: abs(x[:, 0]), 100_000) as scorer:
        fit = rechecked(scorer, 4, fit, estimate, rng)
    assert audited(estimate, fit, pilot).concerns == (tw.Concern.UNCOVERED,) * is_a_mode


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_heavy_weights(shape):
    # Hill's estimate from the largest 100 has a relative deviation of 10%.
    log_weights = np.random.default_rng(4).exponential(shape, 10_000)
    assert tail_shape(log_weights) == pytest.approx(shape, rel=0.3)
    estimate = Estimate(np.zeros((10_000, 2)), log_weights, np.arange(10_000), 10_000)
    checked = audited(estimate, Fit(RIGHT, None, [], np.empty((0, 2))), Pilot())
    assert checked.concerns == ((tw.Concern.HEAVY_WEIGHTS,) if shape > 0.7 else ())


def test_an_estimate_from_few_draws_reaches_up_to_the_pilots():
    few = Estimate(np.full((20, 2), 5.0), np.full(20, np.log(TAIL)), np.arange(20), 800)
    fit = Fit(RIGHT, None, [], np.empty((0, 2)))
    estimate = audited(few, fit, Pilot(shares=[TAIL], reached=True))
    assert 2 * estimate.relative_error == pytest.approx(np.log(40), rel=0.02)
