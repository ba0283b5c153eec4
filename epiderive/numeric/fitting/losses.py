"""How far counts lie from their means. Each loss gives what a Gauss–Newton step needs."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from epiderive.core.results import Floats

NAMES = ("negbin", "poisson", "squares")
_TINY = 1e-200


class Terms(NamedTuple):
    value: Floats  # per member
    slope: Floats  # by each mean
    weight: Any  # the curvature by each mean, or None where it is 1


def squares(observed: Floats, mean: Floats) -> Terms:
    residual = mean - observed
    return Terms(0.5 * np.einsum("ij,ij->i", residual, residual), residual, None)


def counts(observed: Floats, mean: Floats, spread: Floats) -> Terms:
    """The negative binomial's negative log-likelihood, with variance mean + spread·mean².

    `spread` may be 0, which is Poisson's. Its leading axis gives several values at once, of which the
    first is that of the slope and the weight.
    """
    mean = np.maximum(mean, _TINY)
    value = (half_deviance(observed, mean, spread) + _at_own_mean(observed, spread)).sum(axis=-1)
    excess = 1 + spread[0] * mean
    precision = 1 / (mean * excess)
    # The observed curvature on the log scale, which is always positive and suits outliers better than Fisher's.
    return Terms(value, (mean - observed) * precision, (1 + spread[0] * observed) * precision / excess)


def half_deviance(observed: Floats, mean: Floats, spread: Any) -> Floats:
    spread, mean = np.maximum(spread, 1e-30), np.maximum(mean, _TINY)
    relative = np.log1p(spread * observed) - np.log1p(spread * mean)
    return xlogy(observed, observed / mean) - (observed + 1 / spread) * relative


def _at_own_mean(observed: Floats, spread: Floats) -> Floats:
    """−log P(y | mean y), by Stirling's formula and its remainder: gamma functions would cancel as spread → 0."""
    size, y = 1 / np.maximum(spread, 1e-30), np.where(observed > 0, observed, 1)
    remainders = _stirling_remainder(y) + _stirling_remainder(size) - _stirling_remainder(y + size)
    return np.where(observed > 0, 0.5 * np.log(2 * np.pi * y * (1 + spread * y)) + remainders, 0)


def _stirling_remainder(x: Floats) -> Floats:
    square = 1 / (x * x)
    remainder = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / x
    small = x < 15
    near = x[small]
    remainder[small] = gammaln(near + 1) - (near + 0.5) * np.log(near) + near - 0.5 * np.log(2 * np.pi)
    return remainder


def spread_by_moments(observed: Floats, mean: Floats, parameters: int) -> float:
    """A quick estimate of the spread, which the tails of a curve cannot throw off."""
    inflation = len(observed) / max(len(observed) - parameters, 1)
    return max(0.0, float((inflation * (observed - mean) ** 2 - mean).sum() / max(mean @ mean, _TINY)))


def draw(random: np.random.Generator, mean: Floats, spread: Any) -> Floats:
    """Negative binomial counts, as a gamma mixture of Poisson's."""
    spread = np.maximum(spread, 1e-12)
    rate = np.clip(np.nan_to_num(mean), 0, 1e15) * spread * random.standard_gamma(1 / spread, np.shape(mean))
    return random.poisson(np.minimum(rate, 1e17)).astype(float)
