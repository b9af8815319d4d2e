"""Quantiles from a density, with both tails summed from their own ends."""

from collections.abc import Callable

import numpy as np

from tailwise.numerics.types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL_TOLERANCE = 1e-12
_MASS_TOLERANCE = 1e-10
_LEAST_MASS = 1e-305
_MOST_PANELS = 20_000


class DensityInverse:
    """Adaptive Gauss-Legendre panels over the whole support, inverted by Newton's method.

    `is_sound` says whether they hold mass 1. They do not if the law has atoms, a mode that no
    panel met, or a density too noisy or too singular to integrate.
    """

    def __init__(
        self,
        pdf: Callable[[Array], Array],
        support: tuple[float, float],
        centre: float,
        spread: float,
    ) -> None:
        self._pdf = pdf
        for step in 0.5, 0.002:
            # Fine steps look for narrow modes within 1e4 spreads of the centre.
            steps = np.sinh(np.concatenate([np.arange(0, 10, step), np.arange(10, 690, 1.0)]))
            edges = [centre - spread * steps, centre + spread * steps, np.array(support)]
            for end in filter(np.isfinite, support):
                edges.append(end + (centre - end) * np.exp(-np.arange(690.0)))
            inside = np.unique(np.concatenate(edges))
            inside = inside[np.isfinite(inside) & (inside >= support[0]) & (inside <= support[1])]
            self._edges, self._masses = self._refine(inside)
            self.is_sound = bool(abs(self._masses.sum() - 1) < _MASS_TOLERANCE)
            if self.is_sound:
                break

    def _density(self, x: Array) -> Array:
        # Densities overflow to NaN where they vanish; the check on total mass guards this.
        return np.nan_to_num(self._pdf(x.ravel()), nan=0, posinf=0).reshape(x.shape)

    def _mass(self, start: Array, end: Array) -> Array:
        half = (end - start)[:, None] / 2
        return np.abs(half * _WEIGHTS * self._density(start[:, None] + half * (1 + _NODES))).sum(1)

    def _refine(self, edges: Array) -> tuple[Array, Array]:
        start, end = edges[:-1], edges[1:]
        whole, starts, masses = self._mass(start, end), [], []
        while len(start):
            middle = start / 2 + end / 2
            left, right = self._mass(start, middle), self._mass(middle, end)
            # Rounding of the nodes limits what a narrow panel can resolve.
            rounding = 8 * np.spacing(np.maximum(np.abs(start), np.abs(end))) / (end - start)
            allowed = (_PANEL_TOLERANCE + rounding) * (left + right) + _LEAST_MASS
            split = (np.abs(left + right - whole) > allowed) & (rounding < 1)
            split &= len(start) < _MOST_PANELS
            starts += [start[~split], middle[~split]]
            masses += [left[~split], right[~split]]
            start, end = np.r_[start[split], middle[split]], np.r_[middle[split], end[split]]
            whole = np.r_[left[split], right[split]]
        order = np.argsort(np.concatenate(starts), kind="stable")
        return np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(masses)[order]

    def tail(self, x: Array, upper: bool) -> Array:
        """The probabilities below or above the points."""
        x = np.clip(x, self._edges[0], self._edges[-1])
        if upper:
            edge = np.searchsorted(self._edges, x)
            running = np.r_[np.cumsum(self._masses[::-1])[::-1], 0]
        else:
            edge = np.searchsorted(self._edges, x, side="right") - 1
            running = np.r_[0, np.cumsum(self._masses)]
        return running[edge] + self._mass(self._edges[edge], x)

    def quantile(self, tails: Array, upper: bool) -> Array:
        """The points with the given positive probabilities, at most 1/2, below or above them."""
        edges, masses = self._edges[:: -1 if upper else 1], self._masses[:: -1 if upper else 1]
        running = np.concatenate([[0], np.cumsum(masses)])
        panel = np.searchsorted(running[1:], tails)
        start, width, wanted = edges[panel], np.diff(edges)[panel], tails - running[panel]
        share, low, high = wanted / masses[panel], np.zeros(len(tails)), np.ones(len(tails))
        active = np.arange(len(tails))
        for _ in range(60):
            now = share[active]
            x = start[active] + now * width[active]
            excess = self._mass(start[active], x) - wanted[active]
            low[active], high[active] = np.where(
                excess > 0, [low[active], now], [now, high[active]]
            )
            newton = now - excess / (self._density(x) * np.abs(width[active]))
            inside = (newton >= low[active]) & (newton <= high[active])
            share[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            converged = inside & (np.abs(newton - now) < 1e-9)
            rounded = np.abs((share[active] - now) * width[active]) < np.spacing(np.abs(x)) / 2
            active = active[~(converged | rounded)]
            if not len(active):
                break
        return start + share * width
