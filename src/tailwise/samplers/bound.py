"""Search for the highest ratio of a density to its proposal."""

import numpy as np

from tailwise.errors import InputError
from tailwise.numerics.climbing import climb
from tailwise.numerics.covariance import located_covariance
from tailwise.numerics.types import Array
from tailwise.samplers.batches import MARGIN, USE_MCMC, Target, rounding
from tailwise.samplers.proposal import Proposal

_MOST_DIMENSIONS = 50
_PILOT = 2048
_MOST_PILOTS = 500
_RAYS = 16
_DILATIONS = 2.0 ** np.r_[1:8, 8:300:16]
# A ratio this far above all of the pilot's leaves an acceptance below about 1e-7.
_HOPELESS_GAIN = 16.0


def find_log_bound(
    target: Target, proposal: Proposal, rng: np.random.Generator, missed: Array
) -> float:
    """Climbs from the best of a pilot sample, of rays through its tails, and of `missed`."""
    if proposal.dim > _MOST_DIMENSIONS:
        raise InputError(
            f"The search for a bound takes at most {_MOST_DIMENSIONS} variables, not "
            f"{proposal.dim}; give log_bound, or {USE_MCMC}."
        )
    pilot = _pilot(target, proposal)
    whole = (pilot == np.round(pilot)).all(axis=0)

    def log_ratio(rows: Array) -> Array:
        rows = np.where(whole, np.round(rows), rows)
        hat, ratios = proposal.logpdf(rows, missing=True), np.full(len(rows), -np.inf)
        possible = np.isfinite(hat)
        density = target.probe(rows[possible])
        # Far out, rounding alone would make a flat ratio seem to rise.
        ratios[possible] = density - hat[possible] - rounding(density, hat[possible])
        return ratios

    center, spread = _center_and_spread(pilot)
    ends = np.r_[pilot.argmin(axis=0), pilot.argmax(axis=0), :_RAYS]
    with np.errstate(over="ignore"):
        rays = (center + _DILATIONS[:, None, None] * (pilot[ends] - center)).reshape(
            -1, len(center)
        )
    rays = rays[np.isfinite(rays).all(axis=1)]
    seen, further = log_ratio(pilot), log_ratio(rays)
    starts = [pilot[seen.argmax()], *missed]
    if further.max(initial=-np.inf) > seen.max():
        starts.append(rays[further.argmax()])
    point, highest = max((climb(log_ratio, x, spread, rng) for x in starts), key=lambda top: top[1])
    if highest == np.inf or highest > seen.max() + _HOPELESS_GAIN:
        raise InputError(
            f"The ratio of the density to the proposal is unbounded, or too peaked for rejection: "
            f"its logarithm is {highest:.6g} at {target.shaped(point)}, and at most "
            f"{seen.max():.6g} over {len(pilot):,} proposals. Use a proposal with more mass there "
            f"(heavier tails, or the same pole), or {USE_MCMC}."
        )
    return highest + MARGIN + float(rounding(highest))


def _pilot(target: Target, proposal: Proposal) -> Array:
    """Finite draws, of which at least one has positive density."""
    for _ in range(_MOST_PILOTS):
        rows = proposal.draw(_PILOT)
        rows = rows[np.isfinite(rows).all(axis=1)]
        if (target(rows) > -np.inf).any():
            return rows
    raise InputError(
        f"logpdf is -inf at all of {_MOST_PILOTS * _PILOT:,} proposals. Use a proposal that "
        f"reaches its support, or {USE_MCMC}."
    )


def _center_and_spread(pilot: Array) -> tuple[Array, Array]:
    """A draw near the middle, and a factor whose columns span the subspace of the draws."""
    low, middle, high = np.quantile(pilot, [0.05, 0.5, 0.95], axis=0)
    widths = np.where(high > low, high - low, 1.0)
    distances = np.abs((pilot - middle) / widths).max(axis=1)
    core = (pilot[distances <= np.quantile(distances, 0.99)] - middle) / widths
    covariance = np.atleast_2d(np.cov(core, rowvar=False))
    factor = located_covariance(0, covariance, ("center", "The proposal's covariance"))[2]
    return pilot[distances.argmin()], widths[:, None] * factor
