"""The spend still to come, from the days so far.

A day's spend is its weekday's factor times a level that may grow. The interval has three parts:
the noise of the days ahead, the error of the fit, and the drift of the level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
CONFIDENCE = 0.9
HISTORY_DAYS = 56
_HALF_LIFE_DAYS = 14
_DAYS_FOR_PATTERNS = 10
_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


@dataclass(frozen=True)
class Prediction:
    expected: float
    low: float
    high: float
    daily: list[float]


def predict(history: Sequence[float], ahead: Sequence[float]) -> Prediction:
    """`history` is whole days up to yesterday; `ahead` is how much of each next day is to come."""
    spent = np.trim_zeros(np.array(history[-HISTORY_DAYS:], float), "f")
    if not len(spent) or not sum(ahead):
        return Prediction(0, 0, 0, [0.0] * len(ahead))
    past, coming = np.arange(-len(spent), 0), np.arange(len(ahead))
    factors = _weekday_factors(spent, past)
    weights = 0.5 ** (-past / _HALF_LIFE_DAYS)
    scale, exposure = factors[past % 7], factors[coming % 7] * np.array(ahead)

    # A quiet weekday says as little of the level as it adds to the spend.
    weights = weights * scale**2
    levels = np.divide(spent, scale, out=np.zeros_like(spent), where=scale > 0)
    weights /= weights.sum()
    samples = 1 / float(weights @ weights)
    centre, level = weights @ past, float(weights @ levels)
    slope, slope_variance = _slope(levels - level, past - centre, weights, samples)
    daily = exposure * np.maximum(level + slope * (coming - centre), 0)
    expected = float(daily.sum())

    residuals = levels - level - slope * (past - centre)
    freedom = samples - 1 - (slope != 0) - (np.ptp(factors) > 0) * 6 * samples / len(spent)
    noise = float(weights @ residuals**2) * samples / freedom if freedom >= 1 else level**2 / 4
    # What a whole day's worth of calls varies by, a share of the day varies by that share.
    variance = noise * float(exposure @ factors[coming % 7])
    variance += noise * exposure.sum() ** 2 / samples
    variance += slope_variance * float(exposure @ (coming - centre)) ** 2
    variance += _drift(residuals, weights) * float(np.sum(np.cumsum(exposure[::-1]) ** 2))
    return Prediction(expected, *_interval(expected, variance, freedom), daily.tolist())


def _weekday_factors(spent: Floats, past: NDArray[np.int64]) -> Floats:
    """Each weekday's spend against the week around it, kept as far as it stands out of noise."""
    if len(spent) < _DAYS_FOR_PATTERNS:
        return np.ones(7)
    weeks = np.convolve(spent, np.ones(7) / 7, "valid")
    around = np.concatenate([np.repeat(weeks[0], 3), weeks, np.repeat(weeks[-1], 3)])
    weekday = past % 7
    usual = np.bincount(weekday, around, 7)
    factors = np.divide(np.bincount(weekday, spent, 7), usual, out=np.ones(7), where=usual > 0)
    between = float(np.sum(((factors[weekday] - 1) * around) ** 2)) / 6
    within = float(np.sum((spent - factors[weekday] * around) ** 2)) / (len(spent) - 7)
    if between <= 2 * within:
        return np.ones(7)
    factors = 1 + (factors - 1) * (1 - within / between)
    return np.asarray(factors / factors.mean())


def _slope(levels: Floats, days: Floats, weights: Floats, samples: float) -> tuple[float, float]:
    """Growth a day, shrunk to nothing where noise would explain it, and its variance."""
    spread = float(weights @ days**2)
    if len(levels) < _DAYS_FOR_PATTERNS or samples <= 3 or not spread:
        return 0, 0
    slope = float(weights @ (levels * days)) / spread
    noise = float(weights @ (levels - slope * days) ** 2) * samples / (samples - 2)
    variance = noise * float(np.sum((weights * days) ** 2)) / spread**2
    kept = max(0, 1 - 3 * variance / slope**2) if slope else 0
    return slope * kept, variance * kept + (slope * (1 - kept)) ** 2 / 4


def _drift(residuals: Floats, weights: Floats) -> float:
    """The daily variance of the level itself, which shows as days that err alike in a row."""
    if len(residuals) < _DAYS_FOR_PATTERNS:
        return 0
    alike = float(weights[1:] @ (residuals[1:] * residuals[:-1]))
    by_chance = float(weights @ residuals**2) * sqrt(float(weights @ weights))
    return max(0, alike - by_chance) / 3


def _interval(expected: float, variance: float, freedom: float) -> tuple[float, float]:
    """Spend is never negative and errs upwards, so the bounds are a gamma distribution's."""
    if not expected:
        return 0, _Z * sqrt(variance)
    # Student's t by its series, which few days call for.
    z = _Z * (1 + (_Z**2 + 1) / (4 * max(freedom, 1)))
    ninth = min(variance / expected**2 / 9, 0.25)
    low, high = (expected * max(0, 1 - ninth + side * sqrt(ninth)) ** 3 for side in (-z, z))
    return min(low, expected), max(high, expected)
