"""`rare_event` on seeded random systems whose probabilities are exact.

Usage: python benchmarks/rare_systems.py [--first N] [--count N] [--budget N] [--columns]

System number n is always the same. The method's constants were chosen on numbers below 1,000, so
judge it on others. Each system is run once. A run is confidently wrong if it misses by four
standard errors, and by 2%, with no concern. With --columns, the score keeps a column for each part.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import tailwise as tw

NODES = np.linspace(-14, 14, 2801)
NODE_MASSES = stats.norm.pdf(NODES) * (NODES[1] - NODES[0])


class Family(NamedTuple):
    """Events of one model: at least `count` of the `parts` reach a level, with this `chance`."""

    model: tw.Model
    parts: Callable
    count: int
    chance: Callable[[float], float]
    bracket: tuple[float, float]


class System(NamedTuple):
    kind: str
    model: tw.Model
    parts: Callable
    count: int
    level: float
    probability: float

    def score(self, x):
        """A plain score. A vote is a whole number, which rises in steps."""
        parts = self.parts(x)
        if self.kind == "vote":
            return self.level + (np.sum(parts >= self.level, axis=1) - self.count)
        return np.partition(parts, -self.count, axis=1)[:, -self.count]


def any_of(chances, axis=-1):
    """Of independent events."""
    return -np.expm1(np.log1p(-np.minimum(chances, 1 - 1e-16)).sum(axis=axis))


def independent(laws):
    return tw.Joint(tw.IndependenceCopula(len(laws)), laws)


def one_factor(loadings):
    if loadings.any():
        return tw.FactorNormalCopula(loadings)
    return tw.IndependenceCopula(len(loadings))


class Lives:
    """Weibull lifetimes. Their scores are minus the logarithm, so early failure is high."""

    def __init__(self, rng, count):
        self.shapes = rng.uniform(1.5, 2.5, count)
        self.scales = rng.uniform(8, 14, count)
        pairs = zip(self.shapes, self.scales, strict=True)
        self.laws = [stats.weibull_min(shape, scale=scale) for shape, scale in pairs]

    def failed(self, level):
        return -np.expm1(-((np.exp(-level) / self.scales) ** self.shapes))


def group_scores(sizes, x):
    """A redundant group lasts as long as its best member."""
    return -np.log(np.maximum.reduceat(x, np.cumsum(sizes) - sizes, axis=1))


def archimedean(family, theta, u):
    """The copula's cdf, in closed form."""
    if family is tw.ClaytonCopula:
        return (np.sum(np.asarray(u) ** -theta - 1) + 1) ** (-1 / theta)
    return np.exp(-(np.sum((-np.log(u)) ** theta) ** (1 / theta)))


def series(rng):
    """Lognormal strengths under one Gumbel load."""
    count, load = rng.integers(20, 200), stats.gumbel_r(150, rng.uniform(4, 14))
    medians, spreads = rng.uniform(380, 520, count), rng.uniform(0.08, 0.18, count)
    laws = [stats.lognorm(s, scale=m) for m, s in zip(medians, spreads, strict=True)]
    loads = np.log(load.isf(special.ndtr(-NODES[NODES > -7])))[:, None]

    def chance(level):
        broken = special.ndtr((loads - level - np.log(medians)) / spreads)
        return NODE_MASSES[NODES > -7] @ any_of(broken)

    def parts(x):
        return np.log(np.maximum(x[:, :1], 1) / x[:, 1:])

    return Family(independent([load, *laws]), parts, 1, chance, (-2, 3))


def redundant(rng):
    """A series of parallel groups, independent or with one common factor."""
    sizes = rng.integers(2, 7) + rng.integers(0, 2, rng.integers(2, 25))
    lives = Lives(rng, sizes.sum())
    loadings = rng.uniform(0.2, 0.5, sizes.sum()) * rng.integers(0, 2)

    def chance(level):
        margins = special.ndtri(lives.failed(level)) - loadings * NODES[:, None]
        failed = special.ndtr(margins / np.sqrt(1 - loadings**2))
        return NODE_MASSES @ any_of(np.multiply.reduceat(failed, np.cumsum(sizes) - sizes, axis=1))

    model = tw.Joint(one_factor(loadings), lives.laws)
    return Family(model, partial(group_scores, sizes), 1, chance, (-3, 12))


def blocks(rng):
    """A series of parallel groups, each with a frailty of its own."""
    sizes = rng.integers(2, 7, rng.integers(3, 13))
    lives = Lives(rng, sizes.sum())
    kinds = [(tw.ClaytonCopula, 0.2, 2), (tw.GumbelCopula, 1.3, 3)]
    mixed = rng.integers(0, 2, len(sizes)) * rng.integers(0, 2)
    groups = [(kinds[1 - k][0], rng.uniform(*kinds[1 - k][1:])) for k in mixed]
    copula = tw.BlockCopula([f(t, dim=n) for (f, t), n in zip(groups, sizes, strict=True)])

    def chance(level):
        failed = np.split(lives.failed(level), np.cumsum(sizes)[:-1])
        return any_of([archimedean(*g, u) for g, u in zip(groups, failed, strict=True)])

    return Family(tw.Joint(copula, lives.laws), partial(group_scores, sizes), 1, chance, (-3, 20))


def nested(rng):
    """A series of parallel groups under a nested copula, by inclusion and exclusion."""
    sizes = rng.integers(2, 6, rng.integers(2, 6))
    lives = Lives(rng, sizes.sum())
    family, least = [(tw.GumbelCopula, 1), (tw.ClaytonCopula, 0)][int(rng.random() < 0.3)]
    outer = least + rng.uniform(0.1, 0.5)
    thetas = outer + rng.uniform(0.2, 2, len(sizes))
    inner = [family(theta, dim=size) for theta, size in zip(thetas, sizes, strict=True)]
    model = tw.Joint(tw.NestedCopula(family(outer, dim=len(sizes)), inner), lives.laws)

    def chance(level):
        failed = np.split(lives.failed(level), np.cumsum(sizes)[:-1])
        groups = [archimedean(family, *pair) for pair in zip(thetas, failed, strict=True)]
        return sum(
            (-1) ** (count + 1) * archimedean(family, outer, chosen)
            for count in range(1, len(groups) + 1)
            for chosen in combinations(groups, count)
        )

    return Family(model, partial(group_scores, sizes), 1, chance, (-3, 20))


def frailty(rng):
    """A series, or a parallel system, under one Archimedean copula."""
    is_series = rng.random() < 0.7
    count = rng.integers(10, 120) if is_series else rng.integers(3, 15)
    family, least = [(tw.GumbelCopula, 1), (tw.ClaytonCopula, 0)][rng.integers(2)]
    theta, rates = least + rng.uniform(0.1, 1.5), rng.uniform(1, 1.3, count)
    model = tw.Joint(family(theta, dim=count), [stats.expon(scale=1 / rate) for rate in rates])
    if is_series:

        def chance(level):
            return 1 - archimedean(family, theta, -np.expm1(-rates * level))

        return Family(model, np.asarray, 1, chance, (1, 30))

    def all_low(level):
        return archimedean(family, theta, -np.expm1(-rates * np.exp(-level)))

    return Family(model, lambda x: -np.log(x), count, all_low, (-3, 40))


def k_of_n(rng):
    """At least k of n normal demands, independent or with one common factor."""
    count, needed = rng.integers(6, 60), rng.integers(2, 6)
    loadings = rng.uniform(0.1, 0.5, count) * rng.integers(0, 2)
    means = rng.uniform(-0.4, 0.4, count)

    def chance(level):
        # Given the factor, carry the chances of 0 to k - 1 failures, and of k or more.
        tally = np.zeros((needed + 1, len(NODES)))
        tally[0] = 1
        for loading, mean in zip(loadings, means, strict=True):
            moved = tally[:-1] * special.ndtr(
                (mean + loading * NODES - level) / np.sqrt(1 - loading**2)
            )
            tally[:-1] -= moved
            tally[1:] += moved
        return tally[-1] @ NODE_MASSES

    model = tw.Joint(one_factor(loadings), [stats.norm(mean) for mean in means])
    return Family(model, np.asarray, needed, chance, (0, 9))


def network(rng):
    """A random series-parallel network of independent links."""
    count = rng.integers(12, 60)
    lives = Lives(rng, count)

    def tree(links, in_series):
        if len(links) == 1:
            return links[0]
        cuts = rng.choice(len(links) - 1, min(rng.integers(1, 4), len(links) - 1), replace=False)
        return [tree(part, not in_series) for part in np.split(links, np.sort(cuts) + 1)]

    def fold(node, leaf, rules):
        if not isinstance(node, list):
            return leaf(node)
        return rules[0](np.array([fold(child, leaf, rules[::-1]) for child in node]), axis=0)

    root = tree(np.arange(count), False)

    def parts(x):
        return -np.log(fold(root, lambda j: x[:, j], (np.max, np.min)))[:, None]

    def chance(level):
        return fold(root, lives.failed(level).__getitem__, (np.prod, any_of))

    return Family(independent(lives.laws), parts, 1, chance, (-3, 15))


def heavy_sum(rng):
    """A sum of Cauchy or Levy losses, which is a law of the same kind."""
    scales = rng.uniform(1, 8, rng.integers(5, 150))
    law, power = [(stats.cauchy, 1), (stats.levy, 0.5)][rng.integers(2)]
    whole = law(scale=np.sum(scales**power) ** (1 / power))

    def parts(x):
        return np.arcsinh(x.sum(axis=1, keepdims=True))

    model = independent([law(scale=scale) for scale in scales])
    return Family(model, parts, 1, lambda level: whole.sf(np.sinh(level)), (0, 70))


def planes(rng):
    """Any of several orthogonal responses, each of which mixes all the variables."""
    dim, count = rng.integers(30, 300), rng.integers(2, 9)
    gains = rng.uniform(0.9, 1.1, count)
    responses = np.linalg.qr(rng.standard_normal((dim, count)))[0] * gains
    model = independent([stats.norm()] * dim)
    return Family(
        model, lambda x: x @ responses, 1, lambda t: any_of(special.ndtr(-t / gains)), (0, 9)
    )


KINDS = {
    "series": series,
    "redundant": redundant,
    "blocks": blocks,
    "nested": nested,
    "frailty": frailty,
    "k of n": k_of_n,
    "vote": k_of_n,
    "network": network,
    "heavy sum": heavy_sum,
    "planes": planes,
}


def random_system(number):
    """The kinds take turns. The probability lies between 1e-9 and 1e-4."""
    rng, kind = np.random.default_rng(number), list(KINDS)[number % len(KINDS)]
    family, target = KINDS[kind](rng), 10 ** rng.uniform(-9, -4)
    level = optimize.brentq(lambda t: family.chance(t) / target - 1, *family.bracket, maxiter=500)
    return System(kind, family.model, family.parts, int(family.count), level, family.chance(level))


def attempt(system, budget, columns, seed):
    """The relative miss, and whether the run covers, warns, and is confidently wrong."""
    score, require = (system.parts, system.count) if columns else (system.score, None)
    try:
        result = tw.rare_event(
            system.model, score, system.level, require=require, budget=budget, rng=seed
        )
    except tw.InputError:
        return -1, False, True, False
    low, high = result.interval()
    miss = result.probability / system.probability - 1
    is_far = abs(miss) > max(4 * result.std_error / system.probability, 0.02)
    warned = bool(result.concerns)
    return miss, low <= system.probability <= high, warned, is_far and not warned


def main(generate=random_system, description=__doc__):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--budget", type=int, default=100_000)
    parser.add_argument("--columns", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tw.TailwiseWarning)
    runs = {}
    for number in range(options.first, options.first + options.count):
        system = generate(number)
        outcome = attempt(system, options.budget, options.columns, number)
        runs.setdefault(system.kind, []).append(outcome)
    runs["all"] = [outcome for outcomes in runs.values() for outcome in outcomes]
    print("| Kind | Systems | Median miss | Worst miss | Covered | Warned | Confidently wrong |")
    print("|---|---|---|---|---|---|---|")
    for kind, outcomes in runs.items():
        misses, covered, warned, wrong = np.abs(np.array(outcomes, dtype=float)).T
        print(
            f"| {kind} | {len(misses)} | {np.median(misses):.1%} | {misses.max():.1%} "
            f"| {covered.sum():.0f} | {warned.sum():.0f} | {wrong.sum():.0f} |"
        )


if __name__ == "__main__":
    main()
