"""Groups of correlated columns, and the slab normals that they give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.spatial.distance import squareform

from pp_wdro.base.arrays import Floats

# Groups up to this size can list their vertices, which is far quicker than a linear program for each direction.
LARGEST_AUTO_GROUP = 6


def correlated_groups(samples: Floats) -> list[list[int]]:
    """Average-linkage clusters whose mean absolute correlation stands clear of sampling noise."""
    count, width = samples.shape
    if width == 1:
        return [[0]]
    centred = samples - samples.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    scaled = centred / np.where(np.ptp(samples, axis=0) > 0, lengths, np.inf)
    unlikeness = np.clip(1 - np.abs(scaled.T @ scaled), 0, 1)
    least_correlation = max(0.3, 3 / np.sqrt(count))
    groups, clusters = [], [to_tree(linkage(squareform(unlikeness, checks=False), "average"))]
    while clusters:
        cluster = clusters.pop()
        if cluster.is_leaf() or (cluster.count <= LARGEST_AUTO_GROUP and 1 - cluster.dist >= least_correlation):
            groups.append(sorted(cluster.pre_order()))
        else:
            clusters += [cluster.left, cluster.right]
    return sorted(groups)


def slab_normals(samples: Floats, groups: Sequence[Sequence[int]], kappas: Sequence[int]) -> Floats:
    """The axes, then for each group the κ eigenvectors of its covariance with the smallest eigenvalues."""
    width = samples.shape[1]
    normals = [np.eye(width)]
    for group, kappa in zip(groups, kappas, strict=True):
        centred = samples[:, group] - samples[:, group].mean(axis=0)
        vectors = np.linalg.eigh(centred.T @ centred).eigenvectors.T[:kappa]
        embedded = np.zeros((kappa, width))
        embedded[:, group] = np.where(np.abs(vectors) > 1e-12, vectors, 0.0)
        normals.append(embedded)
    return np.vstack(normals)
