"""An importance density for the corners that were found: the model within each, by their masses.

Fitted densities starve a minor corner once a few rounds have drawn little from it. This one is
never refitted, so every corner keeps the draws that its mass deserves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.rare.geometry import STEEPEST, corner_log_masses
from tailwise.special import truncated_normal
from tailwise.utils.types import Array

# More corners cover more of a large network, and every draw is tested against each.
_MOST_CORNERS = 300
# Bisection leaves a tip up to about this far inside its corner. Walls had better lie outside.
_TIP_ERROR = 0.06
# Shares go by this power of the masses: a lower one favours minor corners.
_MASS_POWER = 0.8


@dataclass(frozen=True)
class Orthants:
    """In corner k, the loads are normal about ``loads[k]``, and each member lies beyond its tip.

    Higher loads move those walls in. At a design point the pull of the loads balances that of the
    members, so with equal slopes for all members each is ``loads / sum(abs(members))``.
    """

    members: Array
    loads: Array
    log_shares: Array

    @classmethod
    def at(cls, tips: Array, is_load: Array) -> "Orthants":
        # A tip that is mostly loads takes them for its members.
        is_gentle = np.linalg.norm(tips * is_load, axis=1) < STEEPEST * np.abs(tips) @ ~is_load
        loads = tips * is_load * is_gentle[:, None]
        log_masses = corner_log_masses(tips - loads) - np.sum(loads**2, axis=1) / 2
        kept = np.argsort(-log_masses, kind="stable")[:_MOST_CORNERS]
        log_shares = special.log_softmax(_MASS_POWER * log_masses[kept])
        return cls((tips - loads)[kept], loads[kept], log_shares)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.members), n, p=np.exp(self.log_shares))
        members, loads = self.members[chosen], self.loads[chosen]
        z = rng.standard_normal(members.shape)
        relief = np.sum(z * loads, axis=1) / np.abs(members).sum(axis=1)
        bound = members != 0
        walls = (np.abs(members) - _TIP_ERROR - relief[:, None])[bound]
        z += loads
        beyond = truncated_normal.draw(walls, np.full(len(walls), np.inf), rng)
        z[bound] = np.sign(members[bound]) * beyond
        return z

    def log_weights(self, z: Array) -> Array:
        columns = np.ascontiguousarray(z.T)
        log_ratios = np.full(len(z), -np.inf)
        for members, loads, log_share in zip(
            self.members, self.loads, self.log_shares, strict=True
        ):
            own, loaded = np.flatnonzero(members), np.flatnonzero(loads)
            along = loads[loaded] @ columns[loaded] - loads @ loads
            walls = np.abs(members[own, None]) - _TIP_ERROR - along / np.abs(members).sum()
            inside = (np.sign(members[own, None]) * columns[own] > walls).all(axis=0)
            terms = along[inside] + loads @ loads / 2 - special.log_ndtr(-walls[:, inside]).sum(0)
            log_ratios[inside] = np.logaddexp(log_ratios[inside], log_share + terms)
        return -log_ratios
