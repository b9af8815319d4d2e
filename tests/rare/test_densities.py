"""Each importance density's weights match its draws, which is all that unbiasedness needs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from tailwise.rare.densities.cover import Cover
from tailwise.rare.densities.jumps import fit_jumps
from tailwise.rare.densities.mixture import Component, Mixture
from tailwise.rare.densities.orthants import Orthants
from tailwise.rare.densities.patterns import Parts, Patterns
from tailwise.rare.densities.products import Histograms
from tailwise.rare.densities.shell import Shell
from tailwise.rare.densities.wedges import Wedge, Wedges, nearest_beyond
from tailwise.rare.geometry import unit_vectors
from tailwise.rare.importance import Blend
from tailwise.rare.subsystems.fitting import Embedded

DIM = 6
RNG = np.random.default_rng(1)
NORMALS = RNG.standard_normal((40_000, DIM))
# Two of five demands exceed a capacity.
STATES = NORMALS[np.sort(NORMALS[:, 1:])[:, -2] > 2 + 0.6 * NORMALS[:, 0]]
EVEN = np.ones(len(STATES))
BASIS = np.linalg.qr(RNG.standard_normal((DIM, 2)))[0]
PARTS = Parts(np.array([3, 0, 1]), np.array([1, -1, 1]), np.array([1.2, 0.5, 1.0]))
TIPS = np.array([[1.0, 0, 0, -1.2, 0, 0], [0, 1.5, 0, 0, 0, 0], [0.5, 0.6, 0.7, 0, 0, 0]])
WALLS = unit_vectors(np.eye(4, DIM) + 0.3)


def wedges(depth, *sets):
    depths = np.full(len(WALLS), depth)
    found = [
        Wedge.of(WALLS, own, nearest_beyond(WALLS[own], depths[own])) for own in map(np.array, sets)
    ]
    return Wedges.of(WALLS, depths, found)


DENSITIES = {
    "wedges": lambda: wedges(0.8, [0, 1, 2], [1, 3], [2]),
    "embedded": lambda: Embedded(Cover.at(TIPS[:, :4]), np.arange(DIM) % 3 > 0),
    "mixture": lambda: replace(Mixture.of_chains(STATES, 1), spare=0.3),
    "wide mixture": lambda: Mixture.of_chains(STATES, 1).widened(),
    "subspace": lambda: Mixture.of_chains(STATES, 1, BASIS[:, :1]).embedded(BASIS),
    "histograms": lambda: Histograms.fitted(STATES, EVEN)[0],
    "bold jumps": lambda: fit_jumps(STATES, EVEN, np.zeros(DIM, bool), np.random.default_rng(2))[0],
    "jumps": lambda: fit_jumps(STATES, EVEN, np.zeros(DIM, bool), np.random.default_rng(2))[1],
    "patterns": lambda: Patterns.fitted(PARTS, STATES, EVEN),
    "alike": lambda: Mixture([Component.alike(STATES, EVEN)], np.ones(1)),
    "spiked": lambda: Mixture(
        [Component.spiked(NORMALS + NORMALS @ BASIS @ BASIS.T, np.ones(len(NORMALS)))], np.ones(1)
    ),
    "cover": lambda: Cover.at(TIPS),
    "wide cover": lambda: replace(Cover.at(TIPS), reach=1.3, excess=0.8),
    "orthants": lambda: Orthants.at(TIPS, np.full(DIM, False)),
    "loaded orthants": lambda: Orthants.at(TIPS, np.arange(DIM) < 2),
    "shell": lambda: Shell(np.full(DIM, True)).holding(STATES),
    "loaded shell": lambda: Shell(np.arange(DIM) > 2, 4.0, np.array([0.5, -0.3, 0, 0, 0, 0])),
}


@pytest.mark.parametrize("kind", DENSITIES)
def test_weighted_draws_have_the_models_law(kind):
    # Half the draws are the model's, so weights are at most 2. A density that is off by 4% in mass
    # moves the first mean by over four standard errors.
    model = Mixture.of_chains(np.zeros((1, DIM)), 1)
    blend = Blend((DENSITIES[kind](), model), np.array([0.5, 0.5]))
    z = blend.draw(100_000, np.random.default_rng(3))
    values = np.column_stack([np.ones(len(z)), z, z > 1.5, z[:, 0] * z[:, 1], z[:, 2] * z[:, 3]])
    values *= np.exp(blend.log_weights(z))[:, None]
    exact = np.r_[1, np.zeros(DIM), np.full(DIM, special.ndtr(-1.5)), 0, 0]
    assert (abs(values.mean(axis=0) - exact) < 4 * values.std(axis=0) / len(z) ** 0.5).all()


def test_a_deep_wedge_has_nearly_even_weights():
    # The walls have one correlation, so the mass is an integral over their common factor.
    rho, factors = WALLS[0] @ WALLS[1], np.linspace(-12, 12, 2401)
    density = wedges(5.04, [0, 1, 2, 3])
    chances = special.ndtr((rho**0.5 * factors - 5) / (1 - rho) ** 0.5) ** 4
    exact = np.trapezoid(np.exp(-(factors**2) / 2) * chances, factors) / np.sqrt(2 * np.pi)
    weights = np.exp(density.log_weights(density.draw(20_000, np.random.default_rng(1)))) / exact
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert weights.std() < 0.7
    assert density.log_masses[0] == pytest.approx(np.log(exact), abs=0.5)


def test_jumps_find_their_number_and_the_common_load():
    jumps = DENSITIES["jumps"]()
    assert (jumps.count, jumps.common[0]) == (2, 0)
    assert jumps.slopes[0] > 0.2


def test_a_cover_learns_its_reach_and_excess():
    truth = replace(Cover.at(3 * TIPS), reach=0.8, excess=0.6)
    z = truth.draw(20_000, np.random.default_rng(4))
    cover = Cover.at(3 * TIPS)
    for _ in range(10):
        cover = cover.refitted(z, np.ones(len(z)))
    assert cover.reach == pytest.approx(0.8, abs=0.02)
    assert 0.6 < cover.excess < 0.9


def test_a_corner_that_is_mostly_load_keeps_its_draws_near():
    orthants = Orthants.at(np.array([[6, 0.05, 0], [3, 0, 2.0]]), np.array([True, False, False]))
    assert np.abs(orthants.draw(10_000, np.random.default_rng(5))).max() < 12
