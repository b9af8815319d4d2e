"""Rare events whose probabilities are known from closed forms or quadrature."""

from functools import partial

import numpy as np
from scipy import stats

import tailwise as tw

row_sum, row_min = partial(np.sum, axis=1), partial(np.min, axis=1)
DEFAULT_POINT = np.sqrt(62.5)
BRIDGE_PATHS = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1], [0, 1, 1, 1, 0]])


def series_system(x):
    along, across = np.abs(x @ [1, 1]) / np.sqrt(2), np.abs(x @ [1, -1])
    return np.maximum(along - across**2 / 10 - 3, across - np.sqrt(24.5))


def false_trail(x):
    main = np.where(x[:, 0] > 3.5, x[:, 0] - 4, 0.1 * x[:, 0] - 0.85)
    side = np.where(x[:, 1] > 2, 0.1 * x[:, 1] - 0.5, x[:, 1] - 2.3)
    return np.maximum(main, side)


def joint(copula, marginal=None):
    return tw.Joint(copula, copula.dim * [marginal or stats.norm()])


PLANE, SPACE = joint(tw.IndependenceCopula(2)), joint(tw.IndependenceCopula(100))
OBLIGORS = joint(tw.StudentCopula(1 / 136, 12, dim=250), stats.t(12, 0, np.sqrt(8.5)))
LINKS = tw.Joint(tw.IndependenceCopula(5), [stats.expon(0, s) for s in (0.25, 0.4, 0.1, 0.3, 0.2)])

# Rows of name, probability, level, score and model.
PROBLEMS = [
    ("linear", 9.8658764504e-10, 60, row_sum, SPACE),
    ("linear-deep", 1.7764821121e-33, 120, row_sum, SPACE),
    ("product", 8.035085965e-7, 12.5, lambda x: np.abs(x.prod(axis=1)), PLANE),
    ("floor", 3.167124183311992e-5, 4, lambda x: x[:, 0] // 1, PLANE),
    ("four-branches", 2.4897137996e-10, 4, series_system, PLANE),
    ("misleading-slope", 3.1957884326e-5, 0, false_trail, PLANE),
    ("bridge", 1.3424597498e-5, 2, lambda x: row_min(x @ BRIDGE_PATHS.T), LINKS),
    ("orthant", 6.3074581327e-11, 4, row_min, joint(tw.NormalCopula(0.5, 10))),
    (
        "student-sum",
        1.874687541e-9,
        200 * np.sqrt(134),
        row_sum,
        joint(tw.StudentCopula(0.3, 4, 20), stats.t(4)),
    ),
    (
        "lognormal-sum",
        6.86612960e-12,
        150,
        row_sum,
        joint(tw.NormalCopula(0.9, 30), stats.lognorm(0.25)),
    ),
    (
        "pareto-sum",
        3.5879446046e-11,
        1e5,
        row_sum,
        joint(tw.ClaytonCopula(0.4, 10).survival(), stats.lomax(2.5)),
    ),
    ("credit", 1.0701193e-5, DEFAULT_POINT, lambda x: np.sort(x)[:, -63], OBLIGORS),
    ("credit-count", 1.0701193e-5, 63, lambda x: row_sum(x > DEFAULT_POINT), OBLIGORS),
    (
        "gumbel-corner",
        4.1444042946e-21,
        20 * np.log(10),
        row_min,
        joint(tw.GumbelCopula(2, 5), stats.expon()),
    ),
    (
        "clayton-corner",
        9.2634460808e-13,
        3 * np.log(10),
        row_min,
        joint(tw.ClaytonCopula(2, 5), stats.expon()),
    ),
]
