"""The covariance of the surrogate, as a scikit-learn kernel, and the choice of its parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from sklearn.gaussian_process.kernels import Kernel

from tailwise.rare.geometry import squared_distances
from tailwise.rare.surrogate.warps import Warp
from tailwise.utils.types import Array

# The parameters are the log of each length scale, and then: the logit of the smoothness, the logs
# of the weights of three trends, and the log of the noise. The priors of those five are normal.
_PRIOR_MEANS = np.array([1.0, 0.0, -2.0, -2.0, -14.0])
_PRIOR_DEVIATIONS = np.array([3.0, 4.0, 4.0, 4.0, 5.0])
_BOUNDS = [(-8.0, 8.0), *[(-14.0, 10.0)] * 3, (-20.0, -1.0)]
_NEARLY_PLANE = np.array([3.0, 4.0, -1.0, -1.0, -14.0])
_PLANE_BORDER = np.array([3.0, 10.0, -1.0, -1.0, -14.0])
_BENT_BORDER = np.array([3.0, 5.0, 3.0, 3.0, -14.0])
_OTHERS = len(_BOUNDS)
_LOG_LENGTH_BOUNDS = (-3.0, 7.0)
# Few points cannot fix many length scales, so they are drawn towards their common mean.
_LOG_LENGTH_SCATTER = 1.0
_LOG_COMMON_LENGTH_DEVIATION = 1.0
_CONSTANT_VARIANCE = 10.0
# Relative to the diagonal: enough for a Cholesky factor of a thousand points that nearly coincide.
_JITTER = 1e-11
# Trends are scaled to unit variance this far from the origin.
_TYPICAL_RADIUS = 4.0
# The steps of a search that starts from the last kernel, and of one that starts afresh.
WARM_STEPS = 12
COLD_STEPS = 30


def _trends(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The covariances of a random plane, of random squares, and of a random quadratic form."""
    first, second = first / _TYPICAL_RADIUS, second / _TYPICAL_RADIUS
    plane = first @ second.T
    return 1 + plane, first**2 @ (second**2).T, plane**2


class TrendMatern(Kernel):
    """A blend of Matern 3/2 and 5/2, a length scale to each axis, over a random quadratic trend.

    The blend is ``(1 + r + smoothness * r**2 / 3) * exp(-r)``: kinks call for the rougher end.
    """

    def __init__(self, parameters: Array) -> None:
        self.parameters = parameters

    @property
    def lengths(self) -> Array:
        return np.exp(self.parameters[:-_OTHERS])

    @property
    def smoothness(self) -> float:
        return special.expit(self.parameters[-_OTHERS])

    @property
    def trend_weights(self) -> Array:
        return np.exp(self.parameters[1 - _OTHERS : -1])

    @property
    def noise(self) -> float:
        return np.exp(self.parameters[-1])

    def distances(self, first: Array, second: Array) -> Array:
        return np.sqrt(squared_distances(first / self.lengths, second / self.lengths))

    def __call__(self, X: Array, Y: Array | None = None, eval_gradient: bool = False) -> Array:
        other = X if Y is None else Y
        r = self.distances(X, other)
        covariance = ((self.smoothness / 3 * r + 1) * r + 1) * np.exp(-r) + _CONSTANT_VARIANCE
        for weight, trend in zip(self.trend_weights, _trends(X, other), strict=True):
            trend *= weight
            covariance += trend
        if Y is None:
            np.fill_diagonal(covariance, self.diag(X))
        return covariance

    def diag(self, X: Array) -> Array:
        squares = (X / _TYPICAL_RADIUS) ** 2
        plane = squares.sum(axis=1)
        trends = self.trend_weights @ [1 + plane, np.sum(squares**2, axis=1), plane**2]
        return (1 + _CONSTANT_VARIANCE + trends) * (1 + _JITTER) + self.noise

    def is_stationary(self) -> bool:
        return False


@dataclass(frozen=True)
class Tuning:
    """A kernel and a warp, with their negative log-posterior."""

    kernel: TrendMatern
    warp: Warp
    misfit: float


def _usual_log_length(dim: int) -> float:
    return np.log(2 * np.sqrt(dim))


def nearly_plane(dim: int) -> TrendMatern:
    """A kernel for points that are too few to tune one."""
    return TrendMatern(np.r_[np.full(dim, _usual_log_length(dim)), _NEARLY_PLANE])


def border_kernels(dim: int) -> list[TrendMatern]:
    """For a border that is plane, and for one that bends."""
    lengths = np.full(dim, _usual_log_length(dim))
    return [TrendMatern(np.r_[lengths, others]) for others in (_PLANE_BORDER, _BENT_BORDER)]


def tune(
    points: Array, margins: Array, warps: Warp, start: TrendMatern | None, steps: int
) -> Tuning:
    """The most probable kernel and warp, after at most `steps` steps from `start`.

    scikit-learn's own search holds the targets fixed, so it cannot compare warps. Here each
    kernel is judged by its best warp, with the Jacobian, and by its best amplitude.
    """
    count, dim = points.shape
    targets = warps(margins[:, None])
    log_jacobians = warps.log_slope(margins[:, None]).sum(axis=0)
    trends = np.reshape(_trends(points, points), (3, -1))
    best: list[Tuning] = []

    def misfit_and_gradient(parameters: Array) -> tuple[float, Array]:
        kernel = TrendMatern(parameters.copy())
        factor = linalg.cholesky(kernel(points), lower=True, check_finite=False)
        whitener = linalg.lapack.dtrtri(factor, lower=True)[0]
        whitened = whitener @ targets
        variances = np.maximum(np.mean(whitened**2, axis=0), np.finfo(float).tiny)
        misfits = count / 2 * np.log(variances) - log_jacobians
        chosen = int(np.argmin(misfits))
        # The likelihood's derivative is the sum of this matrix times the covariance's derivative.
        dual = whitener.T @ whitened[:, chosen] / np.sqrt(variances[chosen])
        response = (whitener.T @ whitener - np.outer(dual, dual)) / 2
        r = kernel.distances(points, points)
        smoothness = kernel.smoothness
        decayed = response * np.exp(-r)
        pull = decayed * (1 + smoothness * (r - 2) / 3)
        scaled = points / kernel.lengths
        gradient = np.r_[
            2 * (pull.sum(axis=1) @ scaled**2 - np.sum(scaled * (pull @ scaled), axis=0)),
            np.vdot(decayed, r**2) / 3 * smoothness * (1 - smoothness),
            kernel.trend_weights * (trends @ response.ravel()),
            kernel.noise * np.trace(response),
        ]
        penalty, slope = log_prior_penalty(parameters)
        misfit = misfits[chosen] + np.log(np.diag(factor)).sum() + penalty
        if not best or misfit < best[0].misfit:
            best[:] = [Tuning(kernel, warps[chosen], misfit)]
        return misfit, gradient + slope

    usual = np.r_[np.full(dim, _usual_log_length(dim)), _PRIOR_MEANS]
    optimize.minimize(
        misfit_and_gradient,
        usual if start is None else start.parameters,
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_LENGTH_BOUNDS] * dim + _BOUNDS,
        options={"maxfun": steps, "maxls": 5, "gtol": 0.1, "ftol": 0},
    )
    return best[0]


def log_prior_penalty(parameters: Array) -> tuple[float, Array]:
    """Minus the log of the prior density, but for a constant, and its gradient."""
    lengths = parameters[:-_OTHERS]
    scatter = (lengths - lengths.mean()) / _LOG_LENGTH_SCATTER
    common = (lengths.mean() - _usual_log_length(len(lengths))) / _LOG_COMMON_LENGTH_DEVIATION
    others = (parameters[-_OTHERS:] - _PRIOR_MEANS) / _PRIOR_DEVIATIONS
    slope = scatter / _LOG_LENGTH_SCATTER + common / _LOG_COMMON_LENGTH_DEVIATION / len(lengths)
    penalty = (scatter @ scatter + common**2 + others @ others) / 2
    return penalty, np.r_[slope, others / _PRIOR_DEVIATIONS]
