"""Parametric marginals by maximum likelihood, with zeros and right censoring."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from tailwise.errors import InputError
from tailwise.fitting.evidence import Column
from tailwise.fitting.maximum import covariance, jacobian, maximum
from tailwise.marginals.zero_inflated import ZeroInflated
from tailwise.numerics.logspace import log
from tailwise.numerics.types import Array

_LARGEST_COUNT = 500
_POSITIVE = "lognorm", "gamma", "weibull_min", "lomax", "fisk", "expon"
_REAL = "norm", "t", "logistic", "johnsonsu"


def _negative_binomial(mean: float, variance: float) -> list[float]:
    size = mean**2 / max(variance - mean, mean / 100)
    return [size, size / (size + mean)]


# scipy fits no discrete family without bounds, so these start from their moments.
_COUNTS: dict[str, Callable[[float, float], list[float]]] = {
    "bernoulli": lambda mean, _: [mean],
    "poisson": lambda mean, _: [mean],
    "nbinom": _negative_binomial,
    "geom": lambda mean, _: [1 / mean],
}


@dataclass(frozen=True)
class Parametric:
    """A scipy family on one column. With `zeros`, the last parameter is the chance of zero."""

    family: Any
    names: tuple[str, ...]
    values: Array
    zeros: bool
    x: Array
    censored: Array

    @property
    def sizes(self) -> Array:
        given = dict(zip(self.names, np.abs(self.values), strict=True))
        sizes = given | {"loc": given.get("scale", 1)}
        sizes |= {
            name: min(given[name], 1 - given[name])
            for name in ("p", "zero_probability")
            if 0 < given.get(name, 0) < 1
        }
        return np.array([sizes[name] or 1.0 for name in self.names])

    def _split(self, values: Array) -> tuple[dict[str, float], float]:
        given = dict(zip(self.names, values.tolist(), strict=True))
        return given, given.pop("zero_probability", 0.0)

    def dist(self) -> Any:
        given, zero = self._split(self.values)
        return ZeroInflated(self.family(**given), zero) if self.zeros else self.family(**given)

    def rows(self, values: Array) -> Array:
        """Each row's log-likelihood. A censored value is at least the one recorded."""
        (given, zero), discrete = self._split(values), isinstance(self.family, stats.rv_discrete)
        with np.errstate(all="ignore"):
            logs = (self.family.logpmf if discrete else self.family.logpdf)(self.x, **given)
            if self.censored.any():
                logs[self.censored] = self.family.logsf(self.x[self.censored] - discrete, **given)
            return (
                np.where(self.x == 0, np.log(zero), logs + np.log1p(-zero)) if self.zeros else logs
            )

    def _logit(self, x: Array, values: Array) -> Array:
        given, zero = self._split(values)
        with np.errstate(all="ignore"):
            lower = np.logaddexp(log(zero), np.log1p(-zero) + log(self.family.cdf(x, **given)))
            upper = log(self.family.sf(x, **given))
            # scipy's own logarithms are slow, so they serve only where a tail has underflowed.
            for logs, far in (lower, self.family.logcdf), (upper, self.family.logsf):
                if (lost := logs < -700).any():
                    logs[lost] = far(x[lost], **given)
            return lower - upper - np.log1p(-zero)

    def below(self, values: Array) -> Array:
        w = self._logit(self.x - isinstance(self.family, stats.rv_discrete), values)
        return np.where(self.zeros & (self.x == 0), -np.inf, w)

    def at(self, values: Array) -> Array:
        return np.where(self.censored, np.inf, self._logit(self.x, values))

    def column(self) -> Column:
        return Column(self.below(self.values), self.at(self.values), self)

    @cached_property
    def loglik(self) -> float:
        return float(self.rows(self.values).sum())

    @property
    def aic(self) -> float:
        return 2 * len(self.values) - 2 * self.loglik

    @cached_property
    def covariance(self) -> Array:
        return covariance(self.rows, self.values, self.sizes)

    def carry(self, by_below: Array | None, by_at: Array) -> Array:
        effects = jacobian(self.at, self.values, self.sizes).T @ by_at
        if by_below is not None:
            effects += jacobian(self.below, self.values, self.sizes).T @ by_below
        return jacobian(self.rows, self.values, self.sizes) @ self.covariance @ effects


def usual_families(x: Array) -> list[Any]:
    """The families worth trying for such a column."""
    if x.min() >= 0 and x.max() <= _LARGEST_COUNT and (x == np.round(x)).all():
        names: Sequence[str] = ["bernoulli"] if x.max() == 1 else ["poisson", "nbinom", "geom"]
    elif x.min() >= 0:
        # An atom at zero has a mass, which cannot be compared with a density.
        names = _POSITIVE + _REAL * bool(x.min() > 0)
        names += ("beta",) * bool(x.max() < 1)
    else:
        names = _REAL
    return [getattr(stats, name) for name in names]


def _start(family: Any, x: Array, censored: Array) -> Parametric:
    shapes = (family.shapes or "").replace(",", " ").split()
    if isinstance(family, stats.rv_discrete):
        if family.name not in _COUNTS:
            raise InputError(
                f"Of the discrete families, only {list(_COUNTS)} are fitted; freeze {family.name}."
            )
        values = _COUNTS[family.name](x.mean(), x.var())
        return Parametric(family, tuple(shapes), np.array(values), False, x, censored)
    # A family that starts at zero keeps that start, as in actuarial practice.
    held = {"floc": 0} if family.a == 0 and x.min() >= 0 else {}
    if held and family.b == 1 and x.max() < 1:
        held["fscale"] = 1
    zeros = bool(held and x.min() == 0)
    used = x[x > 0] if zeros else x
    # scipy's search starts near the standard law, so it gets standardised data.
    centre = 0 if held else np.median(used)
    unit = 1 if "fscale" in held else np.median(np.abs(used - centre)) or used.std()
    *found, loc, scale = family.fit((used - centre) / unit, **held)
    found += [centre + loc * unit, scale * unit]
    given = dict(zip([*shapes, "loc", "scale"], found, strict=True))
    given = {name: value for name, value in given.items() if f"f{name}" not in held}
    given |= {"zero_probability": np.mean(x == 0)} if zeros else {}
    return Parametric(family, tuple(given), np.array(list(given.values())), zeros, x, censored)


def fit_families(
    families: Sequence[Any], x: Array, censored: Array, name: object
) -> list[Parametric]:
    """The fits that give every row a likelihood, by increasing AIC."""
    fits = []
    for family in families:
        with warnings.catch_warnings(action="ignore"):  # Optimisers stray; the result is checked.
            try:
                start = _start(family, x, censored)
            except stats.FitError:
                continue
            if np.isfinite(start.loglik):
                fits.append(replace(start, values=maximum(start.rows, start.values, start.sizes)))
    if not fits:
        raise InputError(
            f"None of {[family.name for family in families]} gives every value of {name!r} a "
            "likelihood; try another family, or 'empirical'."
        )
    if len({(fit.zeros, isinstance(fit.family, stats.rv_discrete)) for fit in fits}) > 1:
        raise InputError(
            f"The families for {name!r} give some values a mass and others a density, which AIC "
            "cannot compare; list only discrete, only positive or only real-valued ones."
        )
    return sorted(fits, key=lambda fit: fit.aic)
