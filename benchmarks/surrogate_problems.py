"""Reliability problems for the surrogate: those it was developed on, and those held out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import tailwise as tw

Z = stats.norm()


@dataclass(frozen=True)
class Problem:
    """Failure is where `margin`, a function of the variables, is not positive.

    Without an `exact` probability, a long run of the default method is the reference.
    """

    model: tw.Model
    margin: Callable
    exact: float | None = None

    def score(self, x):
        return -self.margin(*x.T)

    def reference(self):
        if self.exact:
            return self.exact
        return tw.rare_event(self.model, self.score, 0, budget=400_000, rng=0).probability


def independent(*laws):
    return tw.Joint(tw.IndependenceCopula(len(laws)), list(laws))


def normal(mean, variation):
    return stats.norm(mean, mean * variation)


def lognormal(mean, variation):
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.hypot(1, variation))


def gumbel(mean, variation):
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def least(*margins):
    return np.minimum.reduce(margins)


def greatest(*margins):
    return np.maximum.reduce(margins)


def pulse(mass, first, second, limit, force, duration):
    """An undamped oscillator on two springs, under a rectangular pulse."""
    frequency = np.sqrt((first + second) / mass)
    return 3 * limit - np.abs(2 * force / (first + second) * np.sin(frequency * duration / 2))


def portal_frame(a, b, c, d, e, wind, weight):
    """The beam, sway and combined mechanisms of plastic collapse."""
    return least(
        b + 2 * c + d - 5 * weight,
        a + b + d + e - 5 * wind,
        a + 2 * c + 2 * d + e - 5 * (wind + weight),
    )


def truss(area, modulus, brace, brace_modulus, *loads):
    influence = np.array([36, 100, 140, 140, 100, 36]) @ np.array(loads)
    return 0.14 - influence / (area * modulus) - 8.5 * sum(loads) / (brace * brace_modulus)


def tube(thickness, diameter, length, lateral, axial, torque, strength):
    """Von Mises stress at the root of a cantilevered tube."""
    inner = diameter - 2 * thickness
    area, inertia = np.pi / 4 * (diameter**2 - inner**2), np.pi / 64 * (diameter**4 - inner**4)
    direct = axial / area + lateral * length * diameter / (2 * inertia)
    return strength - np.sqrt(direct**2 + 3 * (torque * diameter / (4 * inertia)) ** 2)


def footing(friction, cohesion, weight, load):
    """Bearing capacity of a strip footing, with the friction angle in degrees."""
    slope = np.tan(np.radians(friction))
    surcharge = np.exp(np.pi * slope) * np.tan(np.radians(45 + friction / 2)) ** 2
    return (surcharge - 1) * (cohesion / slope + 1.5 * weight * slope) + weight * surcharge - load


def dyke(flow, roughness, downstream, upstream):
    return (
        58.5
        - downstream
        - (flow / (300 * roughness * np.sqrt((upstream - downstream) / 5e3))) ** 0.6
    )


def bundle(*strengths):
    """Brittle wires that share a load equally: the last argument."""
    *wires, load = strengths
    ordered = np.sort(wires, axis=0)
    return np.max(ordered * np.arange(len(wires), 0, -1)[:, None], axis=0) - load


DEVELOPED_ON = {
    "pulse": Problem(
        independent(
            *(normal(*pair) for pair in [(1, 0.05), (1, 0.1), (0.1, 0.1), (0.5, 0.1)]),
            *(normal(*pair) for pair in [(0.6, 0.17), (1, 0.2)]),
        ),
        pulse,
    ),
    "portal-frame": Problem(
        independent(*[lognormal(135, 0.1)] * 5, gumbel(45, 0.25), lognormal(50, 0.2)), portal_frame
    ),
    "truss": Problem(
        independent(
            *(lognormal(mean, 0.1) for mean in (2e-3, 2.1e11, 1e-3, 2.1e11)),
            *[gumbel(5e4, 0.15)] * 6,
        ),
        truss,
    ),
    "short-lives": Problem(
        independent(*[stats.gamma(1.5)] * 16), lambda *x: sum(x) - 9, stats.gamma(24).cdf(9)
    ),
    "ripples": Problem(independent(Z, Z), lambda a, b: 3.4 - b + 0.7 * np.sin(3 * a) - a**2 / 15),
    "wedge": Problem(independent(Z, Z), lambda a, b: greatest(3 + a**2 / 5 - b, 9 - 14 * a + b)),
    "unlike-scales": Problem(
        independent(*[Z] * 4),
        lambda a, b, c, d: least(
            0.1 * (4.2 - a), 300 * (3.9 - (b + c) / 2**0.5), 20 * (4 + 0.6 * c - 0.8 * d)
        ),
    ),
    "decoy": Problem(
        independent(Z, Z),
        lambda a, b: least(1.2 - a / 5, 5 * (4.4 + b) + a**2 / 4),
    ),
    "weakest-of-six": Problem(
        independent(*[Z] * 6), lambda *x: 4.5 - greatest(*x), 1 - Z.cdf(4.5) ** 6
    ),
    "student-lines": Problem(
        tw.Joint(
            tw.StudentCopula(0.4, df=5, dim=5),
            [stats.lognorm(s) for s in (0.3, 0.4, 0.5, 0.6, 0.7)],
        ),
        lambda *x: 40 - sum(x),
    ),
    "curved-twenty": Problem(
        independent(*[Z] * 20),
        lambda *x: 4 - sum(x) / 20**0.5 + 0.1 * (x[0] - x[1]) ** 2 - 0.04 * x[2] ** 2,
    ),
    "parallel-four": Problem(
        independent(*[Z] * 5),
        lambda a, b, c, d, e: greatest(2.7 - a - b, 2.5 - b - c, 2.3 - c - d, 2.2 - d - e),
    ),
}

HELD_OUT = {
    "tube": Problem(
        independent(
            normal(5, 0.02),
            normal(42, 0.012),
            stats.uniform(115, 10),
            gumbel(5000, 0.1),
            normal(12_000, 0.1),
            normal(90_000, 0.1),
            normal(260, 0.08),
        ),
        tube,
    ),
    "footing": Problem(
        tw.Joint(
            tw.NormalCopula([[1, -0.5, 0.3, 0], [-0.5, 1, 0, 0], [0.3, 0, 1, 0], [0, 0, 0, 1]]),
            [stats.beta(6, 6, 20, 20), lognormal(15, 0.3), normal(18, 0.05), gumbel(300, 0.2)],
        ),
        footing,
    ),
    "dyke": Problem(
        independent(
            stats.gamma(4, scale=330),
            lognormal(30, 0.2),
            stats.triang(0.5, 49, 2),
            stats.triang(0.5, 54, 2),
        ),
        dyke,
    ),
    "bundle": Problem(independent(*[stats.weibull_min(8)] * 3, lognormal(1, 0.15)), bundle),
    "fatigue": Problem(
        independent(
            lognormal(1, 0.3), lognormal(4e12, 0.5), stats.weibull_min(6, scale=25), normal(3, 0.02)
        ),
        lambda damage, constant, stress, power: damage - 3e6 * stress**power / constant,
    ),
    "storm-surge": Problem(
        tw.Joint(
            tw.GumbelCopula(2, dim=3),
            [stats.weibull_min(1.6, scale=2.5), gumbel(1, 0.3), lognormal(8, 0.15)],
        ),
        lambda wave, surge, period: 17 - surge - 0.25 * period * np.sqrt(wave),
    ),
    "clayton-supports": Problem(
        tw.Joint(tw.ClaytonCopula(1, dim=4), [lognormal(10, 0.2)] * 4), lambda *x: sum(x) - 16
    ),
    "three-petals": Problem(
        independent(Z, Z), lambda a, b: 60 - (a**3 - 3 * a * b**2) - 0.5 * b**2
    ),
    "island": Problem(
        independent(Z, Z, Z),
        lambda a, b, c: (a - 3) ** 2 + (b - 2) ** 2 + (c + 1) ** 2 - 1.5,
        stats.ncx2(3, 14).cdf(1.5),
    ),
    "buckle-or-yield": Problem(
        independent(
            lognormal(200, 0.06),
            lognormal(0.3, 0.09),
            normal(40, 0.03),
            gumbel(150, 0.18),
            normal(900, 0.02),
        ),
        lambda modulus, strength, side, load, length: least(
            strength - load / side**2, np.pi**2 * modulus * side**4 / (12 * length**2) - load
        ),
    ),
    "two-sided": Problem(
        independent(*[Z] * 8), lambda *x: 5.5 - np.abs(sum(x)) / 8**0.5, 2 * Z.sf(5.5)
    ),
    "fifteen-loads": Problem(
        tw.Joint(tw.NormalCopula(0.3, dim=15), [gumbel(10, v) for v in np.linspace(0.1, 0.3, 15)]),
        lambda *x: 65 - np.sqrt(np.square(x).sum(axis=0)),
    ),
}

KINDS = ("smooth", "series", "parallel", "capped", "switch", "two steps", "noisy")


def random_problem(kind, seed):
    """A score of 2 to 5 normals that is smooth, has kinks, jumps, or has a solver's noise."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    dim = rng.integers(2, 6)

    def unit(near=0):
        direction = near + rng.standard_normal(dim) / dim**0.5
        return direction / np.linalg.norm(direction)

    def bent(near=0):
        main, first, second = unit(near), unit(), unit()
        square, wave, phase = rng.uniform([-0.07, -0.4, 0], [0.07, 0.4, 6])
        return lambda z: z @ main + square * (z @ first) ** 2 + wave * np.sin(z @ second + phase)

    axis = 1.5 * unit()
    a, b, c, d = bent(axis), bent(axis), bent(), bent()
    across, along = unit(), unit()
    low, high = rng.uniform(0.3, 1.2, 2)
    score = {
        "smooth": a,
        "series": lambda z: greatest(a(z), c(z), d(z)),
        "parallel": lambda z: least(a(z), b(z)),
        "capped": lambda z: a(z) + np.clip(c(z) - low, 0, high),
        "switch": lambda z: np.where(c(z) < low, a(z), b(z) + high),
        "two steps": lambda z: a(z) + low * (z @ across > 1) + high * (z @ along > 0.5),
        "noisy": lambda z: a(z) + low / 20 * np.sin(1e4 * z @ across),
    }[kind]
    level = np.quantile(score(rng.standard_normal((20_000, dim))), 0.999) + rng.uniform(0, 0.7)
    return Problem(independent(*[Z] * dim), lambda *z: level - score(np.transpose(z)))
