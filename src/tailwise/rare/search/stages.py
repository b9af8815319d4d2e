"""The searches for modes, in the order and with the allowances that a run gives them."""

from dataclasses import replace

import numpy as np
from scipy import special

from tailwise.mcmc.kernels import Kernel
from tailwise.rare.geometry import squared_distances, unit_vectors
from tailwise.rare.importance import outside
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search import exploration
from tailwise.rare.search.allowances import (
    FEW_DIMENSIONS,
    MANY_MODES,
    SMALL_BUDGET,
    allowance_of,
    left_to_searches,
    search_budget,
)
from tailwise.rare.search.bursts import burst_centres
from tailwise.rare.search.climbs import chain_states
from tailwise.rare.search.copies import LEAST_SERIES
from tailwise.rare.search.corners import CornerSearch, find_hits
from tailwise.rare.search.findings import LEAST_DEPTH, Findings, Leads, reach_of
from tailwise.rare.search.idle import corners_among_idle
from tailwise.rare.search.parallel import WedgeSearch
from tailwise.rare.search.planes import margins
from tailwise.rare.search.polish import polished
from tailwise.rare.search.relatives import find_loads, shifted_tips, siblings
from tailwise.rare.search.relaxation import relaxed_centres, unplaced_entries
from tailwise.rare.search.round_borders import round_borders
from tailwise.rare.search.tangents import Tangents
from tailwise.utils.types import Array

# Shares of the budget that each search may spend. Most stop far short of them.
_CHAINS = 0.025
_COLUMNS = 0.08
_RAYS = 0.08
_CORNERS = 0.08
_GRADIENTS = 0.4
_GRADIENTS_AMONG_FEW = 0.07
_AT_ENTRIES = 0.04
_IDLE = 0.08
_LOADS = 0.04
_POLISH = 0.06
_SIBLINGS = 0.04
_MORE_MEMBERS = 0.2
_RELAXATION = 0.06
_ROUND_BORDERS = 0.03
_WEDGES = 0.15
_LEADS = 0.4
# No other search finds oblique wedges, so theirs may take this much of what is left to searches.
_MOST_FOR_WEDGES = 0.9
# It starts from so many states, and so many tips.
_WEDGE_STARTS = 2
# The share of the event taken to be missing if the idle coordinates were still giving modes.
_UNFOUND_AMONG_IDLE = 0.2
_LEAST_FOR_HIDDEN = 4000
# In fewer dimensions, rays alone are enough.
_LEAST_SEARCHED_DIM = 4
# A smaller search for corners would find none. A smooth score is unlikely to repay a small one.
_LEAST_CORNER_ALLOWANCE = 150
_LEAST_IF_SMOOTH = 600
# So many corners on the harmful side halve the allowance for those on the other.
_MANY_CORNERS = 5
# So few members are left to the mixture.
_FEW_MEMBERS = 8
# Random rays end at least this far past the pilot's reliability index.
_SHORTEST_RAY_MARGIN = 0.8
_SMALL_RAY_ALLOWANCE = 120
# A pilot that fell short is taken to have missed the event by this many deviations.
_SHORTFALL = 4


def search(
    scorer: Scorer,
    level: float,
    pilot: Pilot,
    kernel: Kernel,
    rng: np.random.Generator,
    leads: Leads | None = None,
) -> Findings:
    """Follow the pilot into the event, and look for the modes that it did not lead to."""
    budget = scorer.limit
    dim = scorer.dim
    log_probability, depth, radius = reach_of(pilot)
    states = chain_states(scorer, level, pilot, int(_CHAINS * budget), kernel, rng)
    highest = pilot.states.reshape(-1, dim)
    slopes = exploration.variable_slopes(scorer, rng)
    variables = exploration.group_directions(slopes)
    tangents = Tangents(dim, level, max(depth, LEAST_DEPTH), radius, rng)
    # In a few dimensions draws show the modes too, so a small budget is better spent on those.
    is_searched = dim > FEW_DIMENSIONS or (dim >= _LEAST_SEARCHED_DIM and budget >= SMALL_BUDGET)
    # But parts that were found to fail together may have further corners between them.
    is_searched |= leads is not None and len(leads.lone_tips) < len(leads.tips)
    if is_searched:
        share = _GRADIENTS if dim > FEW_DIMENSIONS else _GRADIENTS_AMONG_FEW
        tangents.extend(scorer, states if len(states) else highest, share * scorer.remaining)
    columns = exploration.column_directions(scorer, int(_COLUMNS * budget), rng)
    directions = np.vstack([highest.sum(axis=0), tangents.measured, columns, variables])
    # With little to spend, rays are the cheapest way to a mode, so they get a larger share.
    rays = int(max(_RAYS * budget, min(scorer.remaining / 3, _SMALL_RAY_ALLOWANCE)))
    radii = min(depth + _SHORTEST_RAY_MARGIN, radius), radius
    entries = exploration.search_rays(scorer, level, directions, radii, rays, rng)
    shared = exploration.shared_coordinates(slopes)
    none = entries[:0]
    is_load = np.zeros(dim, dtype=bool)
    found = Findings(states, entries, none, none, shared, log_probability, tangents, is_load)
    if leads:
        is_new = squared_distances(entries, leads.axes).min(axis=1, initial=np.inf) > 1
        entries = np.vstack([leads.axes, entries[is_new]])
        # The search for corners keeps well clear of known ones, so those on axes are left out.
        corners = leads.tips[np.count_nonzero(leads.tips, axis=1) > 1]
        entries = np.vstack([entries, leads.tips[: not (len(entries) or len(corners))]])
        found = replace(found, entries=entries, corners=corners, is_load=leads.is_load)
    if is_searched or leads:
        found = _with_shells(scorer, level, found, _LEADS if leads else _ROUND_BORDERS)
        # A border that has shown many planes has no wedges.
        if tangents.flat_count <= _FEW_MEMBERS:
            found = _with_wedges(scorer, level, found, leads, rng)
    signs = np.sign(variables[0])
    if is_searched and not found.has_all_wedges:
        _take_gradients_at_entries(scorer, found)
        found = _with_corners(scorer, level, found, signs, radius, pilot.reached, rng)
        if dim >= LEAST_SERIES and not len(tangents.measured):
            found = _with_bursts(scorer, level, found, rng)
    if (is_searched or leads) and not found.has_all_wedges:
        found = _with_sparse_modes(scorer, level, found, signs, radius, leads is not None, rng)
    # A hit that led to no corner was not kept, but shows that the event can be found.
    if not len(found.inside) and scorer.highest >= level:
        hits = find_hits(scorer, level, int(scorer.remaining / 2), rng)
        found = replace(found, entries=hits if len(hits) else scorer.highest_point[None])
    unplaced = _unplaced(found)
    allowance = allowance_of(scorer, _RELAXATION, len(unplaced))
    relaxed = relaxed_centres(scorer, level, unplaced, allowance, rng)
    return replace(found, relaxed=relaxed)


def _with_shells(scorer: Scorer, level: float, found: Findings, share: float) -> Findings:
    shells = round_borders(scorer, level, found.axes, allowance_of(scorer, share))
    for shell in shells:
        found.tangents.leave_to(shell)
    return replace(found, shells=shells)


def _with_wedges(
    scorer: Scorer, level: float, found: Findings, leads: Leads | None, rng: np.random.Generator
) -> Findings:
    search = WedgeSearch(scorer, level, rng)
    unfollowed = 0.0
    are_all_groups = False
    if leads:
        is_flat = outside(found.shells, leads.lone_tips)
        with scorer.at_most(_wedge_allowance(scorer, _LEADS)):
            search.follow(leads.lone_tips[is_flat], leads.supports[is_flat], leads.is_load)
        # The even weights of some groups' wedges would starve the other groups.
        unfollowed = search.unfollowed / len(leads.tips) * (search.parallel_groups > 0)
        has_idle = not leads.supports.any(axis=0).all()
        are_all_groups = search.parallel_groups == len(leads.tips) and not has_idle
    if (not leads or leads.is_oblique) and not found.tangents.flat_count:
        states = rng.permutation(found.states)[:_WEDGE_STARTS]
        starts = np.vstack([states, (leads.tips if leads else states[:0])[-_WEDGE_STARTS:]])
        with scorer.at_most(_wedge_allowance(scorer, _WEDGES)):
            search.follow(starts, np.ones(starts.shape, dtype=bool), found.is_load)
    with scorer.at_most(_wedge_allowance(scorer, 1)):
        search.complete(found.log_probability)
    if not (wedges := search.wedges):
        return found
    return replace(
        found,
        entries=np.vstack([found.entries, wedges.tips[:MANY_MODES]]),
        log_probability=max(found.log_probability, wedges.log_masses.max()),
        wedges=wedges,
        unfound=max(0 if search.is_full else search.unfound, unfollowed),
        unlisted=search.unfound * search.is_full,
        has_all_wedges=search.is_complete or are_all_groups,
    )


def _wedge_allowance(scorer: Scorer, share: float) -> int:
    return int(min(share * search_budget(scorer), _MOST_FOR_WEDGES * left_to_searches(scorer)))


def _unplaced(found: Findings) -> Array:
    """The entries that may lie far from where their modes' probability does."""
    entries = unplaced_entries(found.entries, found.tangents.known)
    return entries[outside(found.regions, entries)]


def _take_gradients_at_entries(scorer: Scorer, found: Findings) -> None:
    """A smooth mode that the pilot missed shows its design point in the gradient at its entry."""
    if len(unplaced := _unplaced(found)) and not found.tangents.is_smooth:
        widest_first = np.argsort(np.sum(unit_vectors(unplaced) ** 4, axis=1), kind="stable")
        found.tangents.extend(scorer, unplaced[widest_first], allowance_of(scorer, _AT_ENTRIES))


def _with_corners(
    scorer: Scorer,
    level: float,
    found: Findings,
    signs: Array,
    radius: float,
    is_reached: bool,
    rng: np.random.Generator,
) -> Findings:
    """Search on the harmful side of every coordinate, if there is one, and then on both."""
    allowance = allowance_of(scorer, _CORNERS)
    if allowance < (_LEAST_IF_SMOOTH if found.tangents.is_smooth else _LEAST_CORNER_ALLOWANCE):
        return found
    sides = signs * [[1], [-1]]
    harmful = sides[scorer(radius / 2 * sides) >= level]
    entries = found.entries if len(found.inside) else radius / 2 * harmful
    log_probability = found.log_probability + (0 if is_reached else special.log_ndtr(-_SHORTFALL))
    sources = [*harmful[: int(len(harmful) == 1)], np.zeros(len(signs))]
    planes = found.tangents.planes.points

    def is_new(z: Array) -> Array:
        return (margins(z, planes) < 0) & outside(found.regions, z)

    searches = [CornerSearch(level, source, is_new, log_probability, rng) for source in sources]
    corners = found.corners
    ample = allowance_of(scorer, _CORNERS, MANY_MODES)
    for corner_search in searches[: allowance // _LEAST_CORNER_ALLOWANCE]:
        corners = np.vstack([corners, corner_search.run(scorer, corners, allowance, ample)])
        allowance = allowance_of(scorer, _CORNERS / (1 + len(corners) / _MANY_CORNERS))
    return replace(
        found,
        entries=entries,
        corners=corners,
        log_probability=log_probability,
        corner_search=searches[0],
    )


def _with_sparse_modes(
    scorer: Scorer,
    level: float,
    found: Findings,
    signs: Array,
    radius: float,
    is_led: bool,
    rng: np.random.Generator,
) -> Findings:
    """Add the corners that other modes hide, and follow up all corners."""
    tangents = found.tangents
    axes = found.axes
    known = np.vstack([found.corners, axes])
    hidden, is_finished = corners_among_idle(
        scorer, level, tangents, known, signs, radius, allowance_of(scorer, _IDLE), rng
    )
    # A budget too small to divide the event cannot bring a hidden mode level with the others.
    is_finished &= not len(hidden) or is_led or scorer.limit > _LEAST_FOR_HIDDEN
    corners = np.vstack([found.corners, hidden])
    if tangents.is_series:
        # Its corners are stripped pieces of the copies, unless they lie among other coordinates.
        corners = hidden
    # A part that fails alone on its axis may fail far sooner under a load that others share.
    if not tangents.is_smooth:
        corners = np.vstack([corners, axes])
    is_load, smooth = find_loads(scorer, corners, found.is_load, allowance_of(scorer, _LOADS), rng)
    if len(smooth := tangents.planes.unknown(smooth)):
        tangents.extend(scorer, smooth, allowance_of(scorer, _AT_ENTRIES))
    allowance = allowance_of(scorer, _POLISH, len(corners))
    corners, design_points = polished(scorer, level, corners, is_load, allowance)
    design_points = design_points[outside(found.shells, design_points)]
    if len(design_points) > _FEW_MEMBERS:
        # Members under shared loads are planes, and gradients find those that no hit lay in.
        # Limits on neighbours, such as the drifts between storeys, repeat along the coordinates.
        copies = shifted_tips(scorer, level, design_points, allowance_of(scorer, _SIBLINGS))
        tangents.adopt(np.vstack([design_points, copies]))
        tangents.extend(scorer, found.states, allowance_of(scorer, _MORE_MEMBERS))
    allowance = allowance_of(scorer, _SIBLINGS, len(corners))
    more = siblings(scorer, level, corners, is_load, found.log_probability, allowance)
    return replace(
        found,
        corners=np.vstack([corners, more]),
        is_load=is_load,
        unfound=max(found.unfound, 0.0 if is_finished else _UNFOUND_AMONG_IDLE),
    )


def _with_bursts(
    scorer: Scorer, level: float, found: Findings, rng: np.random.Generator
) -> Findings:
    centres = burst_centres(scorer, level, found.states, found.corners, rng)
    if not len(centres):
        return found
    found.tangents.planes.add(centres)
    more = shifted_tips(scorer, level, found.corners, allowance_of(scorer, _SIBLINGS))
    return replace(found, corners=np.vstack([found.corners, more]), has_bursts=True)
