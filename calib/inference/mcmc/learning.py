"""Learns a `Mixture` from weighted points by expectation-maximisation."""

import numpy as np

from calib.base.arrays import Array, Indices, Mask
from calib.inference.mcmc.mixture import Mixture, Scales, terms_before
from calib.inference.priors import JointPrior


def learn(
    prior: JointPrior, points: Array, weights: Array, rng: np.random.Generator, *, components: int, iterations: int
) -> Mixture:
    """A mixture of at most `components`; fewer when there are too few distinct points to shape them."""
    points, weights = _merge_copies(points, weights)
    scales, size = Scales.of(prior, points), len(prior)
    components = int(np.clip(1 / (weights @ weights) / (10 * size + 3 * terms_before(size - 1)), 1, components))
    mixture = _maximise(prior, scales, weights[None], np.ones((1, size), dtype=bool))
    if components == 1:
        return mixture
    white = mixture.whitening[0] @ (scales.features[mixture.columns[0]] - mixture.means.T)
    membership = _seed_clusters(white.T, weights, components, rng) == np.arange(components)[:, None]
    mixture = _maximise(prior, scales, membership * weights, mixture.unbounded.repeat(components, 0))
    for _ in range(iterations):
        mixture = _maximise(prior, scales, np.nan_to_num(mixture.shares(scales)) * weights, mixture.unbounded)
    return mixture


def _merge_copies(points: Array, weights: Array) -> tuple[Array, Array]:
    """Resampling makes copies, which must not count as evidence of a narrow component."""
    _, first, copy_of = np.unique(points[:, 0], return_index=True, return_inverse=True)
    merged = np.bincount(copy_of, weights)
    return points[first[merged > 0]], merged[merged > 0] / merged.sum()


def _seed_clusters(white: Array, weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """k-means++ (Arthur and Vassilvitskii, 2007): far points are likely seeds, so tails get components."""
    distances = np.empty((count, len(white)))
    chances = weights
    for index in range(count):
        seed = min(int(np.searchsorted(np.cumsum(chances), rng.random() * chances.sum())), len(white) - 1)
        distances[index] = ((white - white[seed]) ** 2).sum(axis=1)
        chances = weights * distances[: index + 1].min(axis=0)
    return distances.argmin(axis=0)


def _maximise(prior: JointPrior, scales: Scales, shares: Array, unbounded: Mask) -> Mixture:
    """The components that fit the points best, given each one's share (k, points) of them."""
    size = len(prior)
    totals = shares.sum(axis=1)
    with np.errstate(all="ignore"):
        support = np.nan_to_num(totals**2 / (shares**2).sum(axis=1))
    keep = (support > size + 3) | (support == support.max())
    shares, totals, support = shares[keep] / totals[keep, None], totals[keep], support[keep]
    members = [np.flatnonzero(share * count > 1e-3) for share, count in zip(shares, support, strict=True)]

    means = shares @ scales.features.T
    with np.errstate(all="ignore"):
        centred = [scales.features[:, rows] - mean[:, None] for rows, mean in zip(members, means, strict=True)]
        moments = np.array(
            [(one * share[rows]) @ one.T for one, share, rows in zip(centred, shares, members, strict=True)]
        )
        spreads = np.clip(np.sqrt(np.diagonal(moments, axis1=1, axis2=2)), 1e-12 * np.abs(means) + 1e-150, 1e150)
        moments = np.clip(np.nan_to_num(moments / spreads[:, None] / spreads[:, :, None]), -1, 1)
    # A component with few points is made rounder and wider than they alone suggest.
    moments[:, *np.diag_indices(2 * size)] = 1 + np.where(support > size + 3, 1e-11, 0.1)[:, None]
    widening = np.sqrt(1 + (size + 1) / np.maximum(support - size - 1, 1))

    rows = np.arange(len(shares))[:, None]
    unbounded = _choose_scales(moments, np.log(spreads), shares @ scales.slopes.T, unbounded[keep])
    columns = np.arange(size) + size * unbounded
    values, vectors = np.linalg.eigh(_blocks(moments, columns))
    axes = (vectors * np.sqrt(np.maximum(values, 1e-11))[:, None])[:, :, ::-1]
    axes = axes * (spreads[rows, columns] * widening[:, None])[:, :, None]
    mixture = Mixture.straight(prior, totals / totals.sum(), unbounded, means[rows, columns], axes)
    for k, points in enumerate(centred):
        white = mixture.whitening[k] @ points[columns[k]]
        _bend(white, shares[k, members[k]], support[k], mixture.widths[k], mixture.bends[k])
    return mixture


def _bend(white: Array, weights: Array, support: float, widths: Array, bends: Array) -> None:
    """Fit each axis as a quadratic in the longer ones, and keep the fits that would predict new points better.

    One Cholesky factor of the terms' moments holds all of these nested regressions.
    """
    axes = [axis for axis in range(len(white)) if 3 * terms_before(axis) < support]
    if len(axes) < 2:
        return
    terms: list[Array] = [np.ones((1, white.shape[1]))]
    for axis in axes[:-1]:
        terms += [white[axis : axis + 1], white[axis] * white[: axis + 1]]
    design = np.concatenate([*terms, white[axes[-1:]]]) * np.sqrt(weights)
    gram = design @ design.T
    if not np.isfinite(gram).all():
        return
    factor = np.linalg.cholesky(gram + np.diag(1e-9 * np.diag(gram) + 1e-9))
    inverse = np.linalg.inv(factor)
    for axis in axes[1:]:
        count = terms_before(axis)
        width = factor[count, count] * np.sqrt((support + 2 * count) / (support - count))
        if width < 0.85:
            widths[axis] = width
            bends[axis, :count] = -inverse[count, :count] * factor[count, count]


def _blocks(moments: Array, columns: Indices) -> Array:
    return moments[np.arange(len(moments))[:, None, None], columns[..., :, None], columns[..., None, :]]


def _choose_scales(moments: Array, log_spreads: Array, mean_slopes: Array, unbounded: Mask) -> Mask:
    """Switch the scale of one or two parameters of each component for as long as that makes it tighter.

    Pairs are needed: a product is flat only when both of its factors are logarithmic.
    """
    size = unbounded.shape[1]
    single = np.eye(size, dtype=bool)
    first, second = np.triu_indices(size)
    pairs = single[first] | single[second] if size <= 8 else single
    switches = np.vstack([np.zeros((1, size), dtype=bool), pairs])
    rows = np.arange(len(moments))
    for _ in range(2):
        uniform = np.broadcast_to(np.array([False, True])[:, None, None], (2, *unbounded.shape))
        options = np.concatenate([unbounded ^ switches[:, None], uniform])
        columns = np.arange(size) + size * options
        entropy = 0.5 * np.linalg.slogdet(_blocks(moments, columns)).logabsdet
        entropy += (log_spreads[rows[:, None], columns] - mean_slopes * options).sum(axis=2)
        best = entropy.argmin(axis=0)
        unbounded = options[best, rows]
        if not best.any():
            break
    return unbounded
