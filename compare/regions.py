"""Connected regions on a ring or torus."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from economy.arrays import Integers


def label_regions(inside: NDArray[np.bool_]) -> Integers:
    """Number the edge-connected regions from 1, joining across the seam. The rest is 0."""
    sites = np.arange(inside.size).reshape(inside.shape)
    links = np.concatenate(
        [
            np.stack([sites, np.roll(sites, 1, axis)])[:, inside & np.roll(inside, 1, axis)]
            for axis in range(inside.ndim)
        ],
        axis=1,
    )
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(inside.size, inside.size))
    component = connected_components(graph, directed=False)[1].reshape(inside.shape)
    labels = np.zeros(inside.shape, np.int64)
    labels[inside] = 1 + np.unique(component[inside], return_inverse=True)[1]
    return labels
