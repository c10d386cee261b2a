"""Averages over replicates, each with its Monte Carlo standard error."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Measured(NamedTuple):
    value: float
    mc_error: float


def mean(values: ArrayLike) -> Measured:
    values = np.asarray(values, float)
    return Measured(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def rate(events: ArrayLike) -> Measured:
    events = np.asarray(events, bool)
    return Measured(float(events.mean()), rate_error(float(events.mean()), len(events)))


def rate_error(share: float, count: int) -> float:
    """With two events added each way (Agresti and Coull), so that a rate of 0 or 1 has an error."""
    adjusted = (share * count + 2) / (count + 4)
    return math.sqrt(adjusted * (1 - adjusted) / (count + 4))


def spread(values: ArrayLike) -> Measured:
    """The standard deviation. Its error is by the delta method, and does not assume normality."""
    values = np.asarray(values, float)
    deviation = float(values.std(ddof=1))
    return Measured(deviation, mean((values - values.mean()) ** 2).mc_error / (2 * deviation))
