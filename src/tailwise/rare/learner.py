"""The kinds of importance density that compete for the draws, and what they have learnt."""

from dataclasses import replace
from enum import Enum, auto
from itertools import compress

import numpy as np
from scipy import special

from tailwise.numerics.weights import effective_size, tempered
from tailwise.rare.densities.cover import Cover
from tailwise.rare.densities.jumps import fit_jumps
from tailwise.rare.densities.mixture import Component, Mixture
from tailwise.rare.densities.orthants import Orthants
from tailwise.rare.densities.patterns import Parts, Patterns
from tailwise.rare.densities.products import Histograms, TruncatedModel
from tailwise.rare.densities.shell import Shell
from tailwise.rare.estimate import Estimate
from tailwise.rare.geometry import (
    corner_centres,
    corner_log_masses,
    half_space_log_masses,
    span,
    squared_distances,
    uncrowded,
)
from tailwise.rare.importance import Blend, Density, RecentDraws
from tailwise.rare.search.allowances import FEW_DIMENSIONS
from tailwise.rare.search.findings import Findings
from tailwise.rare.search.relatives import FEW_LOADS
from tailwise.rare.search.tangents import Tangents
from tailwise.utils.types import Array


class _Kind(Enum):
    MIXTURE = auto()
    WIDE_MIXTURE = auto()
    SUBSPACE = auto()
    WIDE_SUBSPACE = auto()
    COVER = auto()
    ORTHANTS = auto()
    WEDGES = auto()
    OWN_HISTOGRAMS = auto()
    POOLED_HISTOGRAM = auto()
    BOLD_JUMPS = auto()
    JUMPS = auto()
    PATTERNS = auto()
    WIDE_PATTERNS = auto()
    TRUNCATED = auto()
    SHELL = auto()
    SMALL_SHELLS = auto()
    ONE_NORMAL = auto()
    ALIKE = auto()
    SPIKED = auto()


_WIDE = {
    _Kind.MIXTURE: _Kind.WIDE_MIXTURE,
    _Kind.SUBSPACE: _Kind.WIDE_SUBSPACE,
    _Kind.PATTERNS: _Kind.WIDE_PATTERNS,
}
_WALLED = _Kind.ORTHANTS, _Kind.WEDGES
_PRODUCTS = _Kind.OWN_HISTOGRAMS, _Kind.POOLED_HISTOGRAM, _Kind.BOLD_JUMPS, _Kind.JUMPS
# The shares before any draw: the usual one, and that of a wide copy and of its original.
_FIRST_SHARE = 0.1
_FIRST_MAIN_SHARE = 0.3
# Fewer design points than this are left to the subspace's mixture, which can fit their shapes.
_FEWEST_COVERED = 12
_FIRST_COVER_SHARE = 1.0
# With fewer effective draws than this, a round leaves half of the next one to the cover.
_FEWEST_JUDGES = 15
# Three defences against a poor fit, each of which costs its share of the draws: a mixture's spare
# draws, the least share of a kind, and the least ratio of a wide copy to its original. They run
# from the first value, while learning or with few states, to the second.
_SPARE = 0.4, 0.06
_FLOOR = 0.04, 0.008
_LEAST_WIDE = 0.5, 0.2
_FEW_STATES = 150
# Even weights flatter the kinds with walls, which would starve whatever lies outside them.
_MOST_WALLED_ODDS = 0.5
# A round's best shares outweigh the old ones by this much: more is quicker, and noisier.
_NEW_SHARE_ODDS = 5
# With fewer effective states than this, light components only take states from their neighbours.
_MANY_STATES = 1500
# A kind sits a round out unless it accounts for this share of the event's log-probability.
_LEAST_GAIN = 0.35
_TRIAL_STATES = 100
# A run that can fit no more components than this has so few states that they may leave gaps.
_FEW_COMPONENTS = 40
# So many of the modes that the searches found keep a component, though few draws come to fit it.
_MOST_EDGES = 300
# A shell is drawn from if the event fills this share of it, and its tail does not underflow.
_LEAST_SHELL_HITS = 0.01
_LEAST_SHELL_MASS = 1e-280
# An event that fills this share of it has no room for a mode that the draws would miss.
_FULL_SHELL = 0.2
# One that fills this share is a single round mode, unless it has too few dimensions to tell.
_ROUND_SHELL = 0.7
_LEAST_ROUND_DIM = 4
# Fitting those kinds to more values than this would take longer than it is worth.
_MOST_VALUES = 600_000
# States along a chain are worth about this share of independent ones, or this many in all.
_CHAIN_WORTH = 0.04
_LEAST_CHAIN_STATES = 15
# A few states are outliers if, at the rate of each, they hold this share of the second moment.
_OUTLYING = 0.12
# Each must also hold this many times the mean state's part.
_OUTLYING_RATIO = 10
_NEW_SHARE = 0.02
_MOST_OUTLIERS = 4
# A mode is new if it lies this far from every known one, and matters at this share of the event.
_NEW_DISTANCE = 2.0
_NEWS = 0.001
_NEGLIGIBLE = 1e-7
# A result compares every scenario with each centre, so it gets at most so many, this far apart.
_MOST_MODES = 400
_MODES_APART = 4.0


class Learner:
    """Densities fitted to what the searches `found`, within the `extremes` seen in the event."""

    def __init__(
        self,
        found: Findings,
        extremes: tuple[Array, Array],
        most_components: int,
        rng: np.random.Generator,
    ) -> None:
        self._has_few_states = most_components <= _FEW_COMPONENTS
        self._most_components = max(most_components, min(len(found.edges), _MOST_EDGES))
        self._least, self._most = extremes
        self._shared = found.shared | (found.is_load & (found.is_load.sum() <= FEW_LOADS))
        self._shell = Shell(np.full(len(found.shared), True)).holding(
            np.vstack([found.states, found.edges])
        )
        self._small_shells = found.shells
        self._wedges = found.wedges
        self._pool = RecentDraws(found.states[:0])
        self._kinds: list[_Kind] = []
        self._shares = dict.fromkeys(_Kind, _FIRST_SHARE)
        self._shares |= dict.fromkeys([*_WIDE, *_WIDE.values(), *_WALLED], _FIRST_MAIN_SHARE)
        self._mixtures = {_Kind.MIXTURE: _first_mixture(found, None).merged(self._most_components)}
        if len(found.tangents.measured):
            self._mixtures[_Kind.SUBSPACE] = _first_mixture(found, span(found.tangents.measured))
        self.log_probability = found.log_probability
        self._products: dict[_Kind, Density] = {}
        self._cover: Cover | None = None
        self._measured_count = len(found.tangents.measured)
        self._cover_with(found.tangents)
        if self._cover and len(found.states):
            # Chains show the modes' common shape, but visit too few of them to tell their shares.
            fitted = self._cover.refitted(found.states, np.ones(len(found.states)))
            self._cover = replace(fitted, shares=self._cover.shares)
        self.corners = found.corners
        self._is_load = found.is_load
        self._parts = Parts.of_corners(found.corners)
        self._fit_products(
            found.inside, np.full(len(found.inside), _chain_worth(found.inside)), rng
        )
        if self._parts:
            # Corners show far more kinds of cut than chains do.
            weights = special.softmax(corner_log_masses(found.corners) / 2)
            weights *= effective_size(weights)
            self._products[_Kind.PATTERNS] = Patterns.fitted(self._parts, found.corners, weights)

    @property
    def centres(self) -> Array:
        """Of all components, the heaviest first."""
        shares = [m.shares * self._shares[kind] for kind, m in self._mixtures.items()]
        centres = [mixture.centres for mixture in self._mixtures.values()]
        if self._cover:
            shares.append(self._cover.shares * self._shares[_Kind.COVER])
            centres.append(self._cover.points)
        return np.vstack(centres)[np.argsort(-np.concatenate(shares))]

    @property
    def mode_centres(self) -> Array:
        """The `centres`, thinned if they are so many that they must shade into each other."""
        centres = self.centres
        is_round = _ROUND_SHELL * self._shell.mass < np.exp(self.log_probability)
        if is_round and centres.shape[1] >= _LEAST_ROUND_DIM:
            return centres[:1]
        if len(centres) <= _MOST_MODES:
            return centres
        return centres[uncrowded(centres, _MODES_APART**2)][:_MOST_MODES]

    @property
    def basis(self) -> Array | None:
        """Of the subspace that the score's gradients span, if they showed one."""
        subspace = self._mixtures.get(_Kind.SUBSPACE)
        return subspace.basis if subspace else None

    @property
    def fills_its_shell(self) -> bool:
        """Whether the event is so much of the outside of a ball that draws there miss no mode."""
        return bool(_FULL_SHELL * self._shell.mass < np.exp(self.log_probability))

    @property
    def uses_corners(self) -> bool:
        """Whether patterns of failed parts have proved to be worth their cost."""
        share = self._shares[_Kind.PATTERNS] + self._shares[_Kind.WIDE_PATTERNS]
        return _Kind.PATTERNS in self._products and share > _FLOOR[0]

    def density(self, *, is_final: bool) -> Blend:
        """The blend to draw from next."""
        trust = is_final * max(1 - _FEW_STATES / max(len(self._pool.states), 1), 0)
        spare, floor, least_wide = (
            np.interp(trust, (0, 1), ends) for ends in (_SPARE, _FLOOR, _LEAST_WIDE)
        )
        parts: dict[_Kind, Density] = {
            _Kind.TRUNCATED: TruncatedModel.around(self._least, self._most)
        }
        shares = {kind: max(share, floor) for kind, share in self._shares.items()}
        if not is_final:
            # These two reach modes that are new, so they are not starved while there is time.
            for kind in _Kind.MIXTURE, _Kind.BOLD_JUMPS:
                shares[kind] = max(shares[kind], 2 * floor)
        for kind, mixture in self._mixtures.items():
            if is_final:
                mixture = mixture.merged(self._most_components, _NEGLIGIBLE)
            parts[kind] = self._mixtures[kind] = replace(mixture, spare=spare)
        parts |= self._products
        most_mass = np.exp(self.log_probability) / _LEAST_SHELL_HITS
        for kind, shells in (
            (_Kind.SHELL, [self._shell]),
            (_Kind.SMALL_SHELLS, self._small_shells),
        ):
            if useful := [shell for shell in shells if _LEAST_SHELL_MASS < shell.mass < most_mass]:
                roots = np.sqrt([shell.mass for shell in useful])
                parts[kind] = Blend(tuple(useful), roots / roots.sum())
        for kind, wide in _WIDE.items():
            if isinstance(part := parts.get(kind), Mixture | Patterns):
                parts[wide] = part.widened()
                shares[wide] = max(shares[wide], least_wide * shares[kind])
        if self._cover:
            parts[_Kind.COVER] = self._cover
        if self._matter(self.corners):
            parts[_Kind.ORTHANTS] = Orthants.at(self.corners, self._is_load)
        if self._wedges:
            parts[_Kind.WEDGES] = self._wedges
        self._kinds = list(parts)
        others = sum(shares[kind] for kind in parts if kind not in _WALLED)
        for kind in _WALLED:
            shares[kind] = min(shares[kind], _MOST_WALLED_ODDS * others)
        chosen = np.array([shares[kind] for kind in parts])
        self._latest = Blend(tuple(parts.values()), chosen / chosen.sum())
        return self._latest

    def learn(self, density: Blend, draws: Estimate, rng: np.random.Generator) -> None:
        """Pool the `draws` of the latest `density`, and refit every kind."""
        best = density.least_variance_shares(draws)
        if self._cover and draws.effective_trials < _FEWEST_JUDGES:
            # So few draws would starve the cover by chance, and no other kind can take its place.
            best = (best + (np.array(self._kinds) == _Kind.COVER)) / 2
        for kind, old, new in zip(self._kinds, density.shares, best, strict=True):
            self._shares[kind] = (old + _NEW_SHARE_ODDS * new) / (1 + _NEW_SHARE_ODDS)
        self._least = np.minimum(self._least, draws.states.min(axis=0))
        self._most = np.maximum(self._most, draws.states.max(axis=0))
        self._shell = self._shell.holding(draws.states)
        self._pool.add(density, draws)
        z = self._pool.states
        log_weights = self._pool.log_weights
        self.log_probability = np.logaddexp.reduce(log_weights)
        self._fit_products(*self._thinned_pool(), rng)
        if self._cover:
            self._cover = self._cover.refitted(z, tempered(log_weights))
        for kind, mixture in self._mixtures.items():
            self._mixtures[kind] = mixture.refitted(z, log_weights, self._pool.latest_log_weights)

    def _thinned_pool(self) -> tuple[Array, Array]:
        step = self._pool.states.size // _MOST_VALUES + 1
        return self._pool.states[::step], tempered(self._pool.log_weights[::step])

    def _fit_products(self, z: Array, weights: Array, rng: np.random.Generator) -> None:
        densities: list[Density] = [
            *Histograms.fitted(z, weights),
            *fit_jumps(z, weights, self._shared, rng),
        ]
        fits: dict[_Kind, Density] = dict(zip(_PRODUCTS, densities, strict=False))
        if self._has_few_states:
            # One law for all the states is much steadier, wherever the event has a single mode.
            whole = Component.unit(weights @ z / weights.sum()).refitted(z, weights, weights.sum())
            fits[_Kind.ONE_NORMAL] = Mixture([whole], np.ones(1))
            if z.shape[1] > FEW_DIMENSIONS:
                fits[_Kind.ALIKE] = Mixture([Component.alike(z, weights)], np.ones(1))
        if spiked := Component.spiked(z, weights):
            fits[_Kind.SPIKED] = Mixture([spiked], np.ones(1))
        # Patterns are slow to fit, so they leave for good once other kinds prove better.
        if self._parts and self.uses_corners:
            fits[_Kind.PATTERNS] = Patterns.fitted(self._parts, z, weights)
        trial = z[rng.choice(len(z), _TRIAL_STATES, p=weights / weights.sum())]
        self._products = {
            kind: fit
            for kind, fit in fits.items()
            if np.median(fit.log_weights(trial)) < _LEAST_GAIN * self.log_probability
        }

    def outliers(self, most: int) -> Array:
        """The pooled states that add most to the second moment, if they stand out from the rest."""
        squares = special.softmax(self._pool.log_weights + self._pool.latest_log_weights)
        worst = np.argsort(-squares)[:most]
        return self._pool.states[
            worst[squares[worst] > max(_OUTLYING / most, _OUTLYING_RATIO / len(squares))]
        ]

    def is_uncovered(
        self, states: Array, most_ratio: float, without: Density | None = None
    ) -> Array:
        """Which would weigh over this many times the probability, in the latest density."""
        density = self._latest
        if without:
            is_kept = np.array([part is not without for part in density.parts])
            density = Blend(tuple(compress(density.parts, is_kept)), density.shares[is_kept])
        return density.log_weights(states) > self.log_probability + np.log(most_ratio)

    def grow(self) -> None:
        """Merge components that have met, halve wide ones, and add some for outliers."""
        if not len(self._pool.states):
            return
        size = effective_size(tempered(self._pool.log_weights))
        outliers = self.outliers(_MOST_OUTLIERS)
        for kind, mixture in self._mixtures.items():
            # Few states are not to be divided further within a mode.
            centres = mixture.towards(outliers, _NEW_DISTANCE * (size < _FEW_STATES))
            grown = mixture.merged(
                self._most_components, _NEGLIGIBLE**2, absorb=size < _MANY_STATES
            ).divided(size)
            self._mixtures[kind] = grown.joined(centres, np.full(len(centres), _NEW_SHARE))

    def admit_entries(self, entries: Array) -> bool:
        """Add components at points on the event's edge. Returns whether any mode is new."""
        return self._admit(entries, half_space_log_masses(entries))

    def admit_chains(self, states: Array, log_mass: float) -> bool:
        """Add components for chains' states. Returns whether any mode is new."""
        fitted = Mixture.of_chains(states, _chain_worth(states))
        return self._admit(fitted.centres, log_mass + np.log(fitted.shares))

    def admit_tangents(self, tangents: Tangents) -> None:
        """Cover the design points anew, and widen the subspace to those newly measured."""
        new = tangents.measured[self._measured_count :]
        self._measured_count = len(tangents.measured)
        if len(new) and (subspace := self._mixtures.get(_Kind.SUBSPACE)):
            wider = subspace.embedded(span(new, subspace.basis))
            self._mixtures[_Kind.SUBSPACE] = wider.joined(new, np.full(len(new), _NEW_SHARE))
        self._cover_with(tangents)

    def _cover_with(self, tangents: Tangents) -> None:
        count = len(tangents.planes.points)
        if count >= _FEWEST_COVERED and not (self._cover and count == len(self._cover.points)):
            self._cover = Cover.at(tangents.planes.points, self._cover)
            self._shares[_Kind.COVER] = max(self._shares[_Kind.COVER], _FIRST_COVER_SHARE)

    def heaviest(self, count: int) -> Array:
        """The pooled states that add most to the second moment."""
        squares = self._pool.log_weights + self._pool.latest_log_weights
        return self._pool.states[np.argsort(-squares)[:count]]

    def admit_corners(self, tips: Array) -> None:
        """Add components for these corners, and their coordinates to the parts that can fail."""
        self._admit(corner_centres(tips), corner_log_masses(tips))
        self.corners = np.vstack([self.corners, tips])
        if self._matter(tips):
            self._shares[_Kind.ORTHANTS] = max(self._shares[_Kind.ORTHANTS], _FIRST_SHARE)
        parts = Parts.of_corners(self.corners)
        if parts and not (self._parts and parts.is_covered_by(self._parts)):
            if not self._parts:
                self._shares[_Kind.PATTERNS] = self._shares[_Kind.WIDE_PATTERNS] = _FLOOR[0]
            self._parts = parts
            self._products[_Kind.PATTERNS] = Patterns.fitted(parts, *self._thinned_pool())

    def _matter(self, tips: Array) -> bool:
        log_mass = np.logaddexp.reduce(corner_log_masses(tips))
        return bool(log_mass > self.log_probability + np.log(_NEWS))

    def _admit(self, centres: Array, log_masses: Array) -> bool:
        new = squared_distances(centres, self.centres).min(axis=1) > _NEW_DISTANCE**2
        shares = np.exp(np.minimum(log_masses[new] - self.log_probability, 0))
        shares /= max(shares.sum(), 1)
        joined = self._mixtures[_Kind.MIXTURE].joined(centres[new], shares)
        self._mixtures[_Kind.MIXTURE] = joined.merged(self._most_components)
        return bool(shares.sum() > _NEWS)


def _chain_worth(states: Array) -> float:
    return min(max(_CHAIN_WORTH, _LEAST_CHAIN_STATES / len(states)), 1)


def _first_mixture(found: Findings, basis: Array | None) -> Mixture:
    """Components for the chains' states and for each entry, in all of the space or a subspace."""
    entries = np.vstack([found.entries, corner_centres(found.corners)])
    log_masses = np.r_[half_space_log_masses(found.entries), corner_log_masses(found.corners)]
    if basis is not None:
        lost = np.sum(entries**2, axis=1) - np.sum((entries @ basis) ** 2, axis=1)
        held = lost < _NEW_DISTANCE**2
        entries = np.vstack([entries[held], found.tangents.measured])
        log_masses = np.r_[log_masses[held], half_space_log_masses(found.tangents.measured)]
    shares = special.softmax(log_masses) if len(entries) else np.empty(0)
    if basis is None and (count := len(found.relaxed)):
        # Nothing tells their masses yet, so each gets enough draws to show its own.
        entries = np.vstack([entries, found.relaxed])
        shares = np.r_[shares, np.full(count, 1 / count)] / 2
    if len(found.states):
        chains = Mixture.of_chains(found.states, _chain_worth(found.states), basis)
        return chains.joined(entries, shares)
    means = entries if basis is None else entries @ basis
    return Mixture([Component.unit(mean) for mean in means], shares + _NEGLIGIBLE, basis=basis)
