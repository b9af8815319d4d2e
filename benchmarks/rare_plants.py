"""`rare_event` on seeded random plants, which can fail in several unlike ways.

Usage: python benchmarks/rare_plants.py [--first N] [--count N] [--budget N] [--columns]

Each way has members of its own, and bears some of up to two loads. Given the loads the ways are
independent, so quadrature gives the exact probability. Their margins are in unlike units, so that
one of them leads the score until close to the event. The method's constants were chosen on numbers
below 1,000, so judge it on others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from rare_systems import System, any_of, independent, main

NODES = np.linspace(-8.2, 8.2, 165)
NODE_MASSES = stats.norm.pdf(NODES) * (NODES[1] - NODES[0])
NORMAL = stats.norm()


class Way(NamedTuple):
    """The `demand` of `count` members of one `law`, and the chance that it passes a value."""

    name: str
    count: int
    law: object
    demand: Callable
    survival: Callable


def member_law(rng):
    return [NORMAL, NORMAL, stats.gumbel_r(0, 0.5), stats.lognorm(0.3, scale=2)][rng.integers(4)]


def plane(rng):
    weights = rng.uniform(0.4, 1, rng.choice([1, 2, 3, 5, 8, 15, 40]))
    weights *= rng.choice([-1, 1], len(weights)) ** rng.integers(2) / np.linalg.norm(weights)
    return Way("plane", len(weights), NORMAL, lambda x: x @ weights, NORMAL.sf)


def total(rng):
    count = rng.integers(3, 16)
    whole = stats.gamma(count, scale=1 / np.sqrt(4 * count))
    return Way("total", count, stats.expon(scale=whole.kwds["scale"]), lambda x: x.sum(1), whole.sf)


def k_of_n(rng):
    needed, law = rng.integers(1, 5), member_law(rng)
    count = needed + rng.integers(1, 12)
    return Way(
        f"{needed} of {count}",
        count,
        law,
        lambda x: np.sort(x, axis=1)[:, -needed],
        lambda t: special.betainc(needed, count - needed + 1, law.sf(t)),
    )


def groups(rng):
    """A series of redundant groups. Normal members may each fail on a side of their own."""
    count, size, law = rng.choice([1, 1, 3, 8]), rng.integers(2, 7), member_law(rng)
    sides = rng.choice([-1, 1], count * size) ** (law is NORMAL and rng.random() < 0.3)
    return Way(
        f"{count} groups of {size}",
        count * size,
        law,
        lambda x: (x * sides).reshape(-1, count, size).min(axis=2).max(axis=1),
        lambda t: any_of(np.repeat(law.sf(t)[..., None] ** size, count, axis=-1)),
    )


def lengths(rng):
    """A series of vectors, such as stresses, each with a limit on its length."""
    count, size = rng.choice([1, 1, 4]), rng.choice([1, 2, 3, 6])
    return Way(
        f"{count} lengths of {size}",
        count * size,
        NORMAL,
        lambda x: np.linalg.norm(x.reshape(-1, count, size), axis=2).max(axis=1),
        lambda t: any_of(np.repeat(stats.chi.sf(t, size)[..., None], count, axis=-1)),
    )


def barriers(rng):
    """Two or three sums, all of which must pass."""
    count, size = rng.integers(2, 4), rng.integers(2, 9)
    return Way(
        f"{count} barriers of {size}",
        count * size,
        NORMAL,
        lambda x: x.reshape(-1, count, size).sum(axis=2).min(axis=1) / np.sqrt(size),
        lambda t: NORMAL.sf(t) ** count,
    )


WAYS = plane, plane, total, k_of_n, k_of_n, groups, groups, lengths, barriers


class Margin:
    """A way under its loads, with the capacity at which it fails with this `chance`."""

    def __init__(self, rng, grid, masses, chance):
        self.way = WAYS[rng.integers(len(WAYS))](rng)
        count = grid.shape[1]
        sizes = rng.uniform(0.05, rng.choice([0.3, 0.8]), count) * (rng.random(count) < 0.8)
        self.slopes = sizes * rng.choice([-1, 1, 1], count)
        self.twist = rng.uniform(0.05, 0.25) * (count == 2 and rng.random() < 0.2)
        self.is_scaled = rng.random() < 0.25
        self.unit = 10 ** rng.uniform(-0.5, 0.5)

        def excess(capacity):
            self.capacity = capacity
            return np.log(masses @ self.chances(grid) + 1e-300) - np.log(chance)

        self.capacity = optimize.brentq(excess, 0.01, 500, xtol=1e-4)

    def limit(self, loads):
        """What is left of the capacity for the members."""
        used = loads @ self.slopes + self.twist * loads.prod(axis=1)
        return self.capacity * np.exp(-used / 5) if self.is_scaled else self.capacity - used

    def chances(self, loads):
        return self.way.survival(self.limit(loads))

    def __call__(self, loads, members):
        return self.unit * (self.way.demand(members) - self.limit(loads))


def load_grid(count):
    """Nodes and masses for so many normal loads."""
    places = np.array(list(np.ndindex(*[len(NODES)] * count)), dtype=int)
    return NODES[places], NODE_MASSES[places].prod(axis=1)


def random_margins(rng):
    """Two to five of them, with chances within a factor of ten; and the grid of their loads."""
    grid, masses = load_grid(rng.choice([0, 1, 1, 2, 2]))
    chances = 10 ** (rng.uniform(-10, -5) + rng.random(rng.integers(2, 6)))
    return [Margin(rng, grid, masses, chance) for chance in chances], grid, masses


def random_plant(number):
    rng = np.random.default_rng(number)
    margins, grid, masses = random_margins(rng)
    counts = [grid.shape[1], *(margin.way.count for margin in margins)]
    laws = [NORMAL] * counts[0] + [m.way.law for m in margins for _ in range(m.way.count)]
    order = rng.permutation(len(laws)) if rng.random() < 0.3 else np.arange(len(laws))

    def parts(x):
        loads, *members = np.split(x[:, np.argsort(order)], np.cumsum(counts)[:-1], axis=1)
        return np.column_stack([m(loads, own) for m, own in zip(margins, members, strict=True)])

    probability = masses @ any_of(np.column_stack([margin.chances(grid) for margin in margins]))
    model = independent([laws[place] for place in order])
    return System(f"{len(margins)} ways", model, parts, 1, 0.0, probability)


if __name__ == "__main__":
    main(random_plant, __doc__)
