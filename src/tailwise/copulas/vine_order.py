"""The orders in which a vine's variables can be drawn, and the smaller vines inside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np


class VineEdges:
    """The pair copulas of a `pyvinecopulib.Vinecop`, found by variable and by tree."""

    def __init__(self, vine: Any) -> None:
        self._vine, self._depth = vine, min(vine.trunc_lvl, len(vine.pair_copulas))
        self._edges: dict[tuple[int, int], list[tuple[int, set[int], Any]]] = {}
        matrix = np.asarray(vine.matrix, dtype=int) - 1
        for tree, pairs in enumerate(vine.pair_copulas[: self._depth]):
            for edge, pair in enumerate(pairs):
                a, b = int(matrix[vine.dim - 1 - edge, edge]), int(matrix[tree, edge])
                given = set(matrix[:tree, edge].tolist())
                self._edges.setdefault((a, tree), []).append((b, given, pair))
                self._edges.setdefault((b, tree), []).append((a, given, pair.flip()))

    def _links(self, variable: int, earlier: Sequence[int]) -> list[tuple[int, Any]] | None:
        """The partner and pair copula in each tree, if `variable` can be drawn after `earlier`."""
        links: list[tuple[int, Any]] = []
        for tree in range(min(len(earlier), self._depth)):
            partners = {partner for partner, _ in links}
            edges = self._edges.get((variable, tree), [])
            found = [(b, pair) for b, given, pair in edges if b in earlier and given == partners]
            if not found:
                return None
            links.append(found[0])
        return links

    def order(self, *groups: Sequence[int]) -> list[int] | None:
        """An order that draws each group in turn, as early as it can those listed first."""
        order: list[int] = []
        for group in groups:
            while waiting := [v for v in group if v not in order]:
                ready = next((v for v in waiting if self._links(v, order) is not None), None)
                if ready is None:
                    return None
                order.append(ready)
        return order

    def vine(self, order: list[int]) -> Any:
        """The vine of the variables in a valid `order`, renumbered to be drawn in turn."""
        size = len(order)
        matrix = np.zeros((size, size), dtype=np.uint64, order="F")
        pairs: list[list[Any]] = [[] for _ in range(min(self._depth, size - 1))]
        for edge, place in enumerate(reversed(range(size))):
            matrix[place, edge] = place + 1
            for tree, (partner, pair) in enumerate(self._links(order[place], order[:place]) or []):
                matrix[tree, edge] = order.index(partner) + 1
                pairs[tree].append(pair)
        if not pairs:
            return type(self._vine).from_dimension(size)
        return type(self._vine).from_structure(matrix=matrix, pair_copulas=pairs)
