"""Grouping drives into recordings, as when a recorder begins a new file each minute."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from icnlm_ros.common.units import NANOSECONDS, Array

_SEAM = (-NANOSECONDS // 5, 3 * NANOSECONDS)  # from the end of one part to the start of the next
_YEAR_2000 = 946_684_800 * NANOSECONDS  # an earlier stamp is not Unix time


def recordings(routes: Sequence[str], spans: Sequence[tuple[int, int]]) -> Array:
    """Return each drive's recording number, from its route and its first and last stamp."""
    names = np.unique(routes, return_inverse=True)[1]
    starts, ends = np.array(spans, np.int64).reshape(-1, 2).T
    links = []
    for earlier, end in enumerate(ends.tolist()):
        follows = (starts >= end + _SEAM[0]) & (starts <= end + _SEAM[1]) & (ends > end)
        links += [(names[earlier], name) for name in names[follows & (starts > _YEAR_2000)]]
    rows, columns = np.array(links, int).reshape(-1, 2).T
    graph = coo_matrix((np.ones(len(rows)), (rows, columns)), 2 * (len(names),))
    return connected_components(graph, directed=False)[1][names]
