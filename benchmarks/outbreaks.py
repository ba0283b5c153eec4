"""The plain logistic and the simulated outbreaks that several benchmarks use. None of it is epiderive's code."""

import lmfit
import numpy as np
from scipy.special import expit


def logistic(t, a, b, t0):
    return a * expit((t - t0) / b)


def counts(random, mean, dispersion=None):
    return (
        random.poisson(mean)
        if dispersion is None
        else random.negative_binomial(dispersion, dispersion / (dispersion + mean))
    )


def cumulative_counts(random, t, truth, dispersion=None):
    return counts(random, np.diff(logistic(t, *truth), prepend=0), dispersion).cumsum().astype(float)


_MODEL = lmfit.Model(logistic)


def lmfit_logistic(t, total, start):
    return _MODEL.fit(total, t=t, **dict(zip(("a", "b", "t0"), start, strict=True)))
