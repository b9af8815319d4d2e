"""One face for scipy's frozen and new-style distributions."""

from typing import Any

import numpy as np

from tailwise.marginals.base import Marginal
from tailwise.numerics.types import Array

_FROZEN_NAMES = {"ccdf": "sf", "icdf": "ppf", "iccdf": "isf"}


def parameters(dist: Any) -> dict[str, float]:
    """A frozen distribution's shapes, location and scale, by name."""
    names = [*(dist.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, dist.args, strict=False)), **dist.kwds}
    return {name: given[name] for name in names}


class Wrapped(Marginal):
    """A scipy distribution, whose quantiles the subclasses make exact."""

    def __init__(self, dist: Any) -> None:
        self.dist = dist
        self._family = getattr(dist, "dist", None)
        self._support = tuple(float(end) for end in dist.support())

    def __repr__(self) -> str:
        if self._family is None:
            return repr(self.dist)
        shown = [*map(repr, self.dist.args), *(f"{k}={v!r}" for k, v in self.dist.kwds.items())]
        return f"{self._family.name}({', '.join(shown)})"

    def support(self) -> tuple[float, float]:
        return self._support[0], self._support[1]

    def _scipy(self, method: str, values: Array) -> Array:
        name = method if self._family is None else _FROZEN_NAMES.get(method, method)
        with np.errstate(all="ignore"):
            return np.array(getattr(self.dist, name)(values), dtype=float, ndmin=1)

    def _overrides(self, hook: str) -> bool:
        """Whether the family has a formula of its own, as opposed to scipy's generic route."""
        owner = next(cls for cls in type(self._family).__mro__ if hook in vars(cls))
        return owner.__name__ not in ("rv_generic", "rv_continuous", "rv_discrete")

    def _cdf(self, x: Array) -> Array:
        return self._scipy("cdf", x)

    def _ccdf(self, x: Array) -> Array:
        return self._scipy("ccdf", x)
