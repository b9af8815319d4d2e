"""Reasons not to trust a surrogate, judged from the evaluations that it was fitted to."""

import numpy as np

from tailwise.rare.concerns import Concern
from tailwise.rare.geometry import squared_distances
from tailwise.rare.surrogate.appraisal import Appraisal
from tailwise.rare.surrogate.design import MOST_PROBED_DIM
from tailwise.rare.surrogate.learning import ActiveLearner
from tailwise.utils.types import Array

# A score is flat if this share of the evaluations repeat the value of another.
_TIED_SHARE = 0.25
# It jumps if several pairs across the border are this many times steeper than the way there.
_JUMP_STEEPNESS = 8.0
_FEWEST_JUMPS = 3
# Cross-validation fails if its errors are this large beside those of guessing the median.
_WORST_VALIDATION = 0.6
# A column is judged if it decides this share of the uncertain points.
_DECISIVE_SHARE = 0.1


def validation_error(learner: ActiveLearner, appraisal: Appraisal) -> float:
    """The worst relative error of cross-validation among the columns that matter."""
    counts = np.bincount(appraisal.columns)
    decisive = np.flatnonzero(counts >= min(_DECISIVE_SHARE * counts.sum(), counts.max()))
    return max(learner.emulator.margins[column].model.validation_error for column in decisive)


def concerns(learner: ActiveLearner, appraisal: Appraisal, is_settled: bool) -> tuple[Concern, ...]:
    """Why the estimate or its error may be wrong."""
    is_flat = _is_flat(learner.z, learner.scores)
    findings = {
        Concern.SURROGATE_UNSETTLED: not is_settled,
        Concern.MANY_DIMENSIONS: learner.z.shape[1] > MOST_PROBED_DIM,
        Concern.FLAT_SCORE: is_flat,
        # Steep scores look like jumps, and do no harm once their border has been found.
        Concern.SCORE_JUMPS: not (is_settled or is_flat) and _jumps(learner.z, learner.scores),
        Concern.POOR_VALIDATION: validation_error(learner, appraisal) > _WORST_VALIDATION,
    }
    return tuple(concern for concern, holds in findings.items() if holds)


def _is_flat(z: Array, margins: Array) -> bool:
    # Points on the axes tie by symmetry, or because their variable does not matter.
    values = margins[z.all(axis=1) & np.isfinite(margins)]
    # A floor below the origin's value, as where a count is zero, lies away from the event.
    if len(values) and values.min() < margins[0]:
        others = values[values > values.min()]
        values = np.r_[values.min(), others] if len(np.unique(others)) > 1 else values
    return len(np.unique(values)) <= (1 - _TIED_SHARE) * len(values)


def _jumps(z: Array, margins: Array) -> bool:
    z = z[np.isfinite(margins)]
    margins = margins[np.isfinite(margins)]
    if (inside := margins >= 0).all() or not inside.any():
        return False
    gaps = np.sqrt(squared_distances(z[inside], z[~inside]))
    rises = margins[inside] - margins[~inside][gaps.argmin(axis=1)]
    # The first point is the origin.
    usual_slopes = abs(margins[0]) / np.maximum(np.linalg.norm(z[inside], axis=1), 1)
    is_steep = rises > _JUMP_STEEPNESS * usual_slopes * gaps.min(axis=1)
    return bool(is_steep.sum() >= _FEWEST_JUMPS)
