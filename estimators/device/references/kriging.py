"""Spreading the misses at a few references over the field, by kriging.

Two points count as near if the field moves alike at both: their distance d is the standard deviation of the difference
between them. The kernel is `exp(−d / ℓ)`. So a correction follows a conducting part and stops at an insulating one,
and it needs no geometry.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from estimators.base import Setup
from estimators.device.settings import Settings
from estimators.numerics.comparison import choose

MOTIONS = 32  # principal components of the estimate, which hold nearly all of any distance
MOST_SENSORS = 256
POINTS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Kriging:
    """The spread of k references over a field of n values, in the data's units.

    Attributes:
        patterns: The field (n, k) that a miss of 1 at each reference stands for.
        left_out: The map (k, k) from the misses to what remains of each when only the others are spread.
        unknown: The variance (n,) that the references leave open, up to a factor.
        precisions: The inverse (k,) of that variance at each reference, when it is left out.
    """

    patterns: np.ndarray
    left_out: np.ndarray
    unknown: np.ndarray
    precisions: np.ndarray

    def variance(self, misses: np.ndarray) -> np.ndarray:
        """That variance (n,), with the factor by which it foresees the errors of leaving out one of `misses` (S, k)."""
        return self.unknown * ((misses @ self.left_out) ** 2 * self.precisions).mean()


def krige(setup: Setup, estimates: np.ndarray, points: np.ndarray, misses: np.ndarray, settings: Settings) -> Kriging:
    """Spread from the references at `points`, whose misses (S, k) choose ℓ by leaving each out in turn.

    The distances come from the estimates (S, r) along the logs. The correction fades towards the sensors, since the
    estimate has their readings to go by.
    """
    decoder, count, thinned = setup.rom.decoder, len(points), estimates[:: 1 + len(estimates) // 1000]
    _, sizes, directions = np.linalg.svd(thinned - thinned.mean(0), full_matrices=False)
    places, valid = decoder.expand(sizes[:MOTIONS, None] * directions[:MOTIONS]).T, np.flatnonzero(decoder.valid)
    sensors = points[:0] if setup.sensors.indices is None or setup.position_names else setup.sensors.indices
    anchors = np.append(points, sensors[:: 1 + len(sensors) // MOST_SENSORS])
    distances = cdist(places[valid[:: 1 + len(valid) // 2000]], places[anchors])
    places /= np.median(distances[distances > 0]) if distances.any() else 1.0
    nuggets = np.where(np.arange(len(anchors)) < count, 1e-6, settings.sensor_nugget)
    units = decoder.scale[points]

    def precision(length: float) -> np.ndarray:
        return np.linalg.inv(np.exp(-cdist(places[anchors], places[anchors]) / length) + np.diag(nuggets / length))

    def left_out(length: float) -> np.ndarray:
        among = precision(length)[:count, :count]
        return among / np.diag(among) / units[:, None]

    lengths = settings.lengths if count > 2 else settings.lengths[:1]
    length = lengths[choose(np.sqrt(((misses @ left_out(length)) ** 2).mean(1)) for length in lengths)]
    inverse, patterns, unknown = precision(length), np.zeros((len(places), count)), np.zeros(len(places))
    for part in np.array_split(valid, 1 + len(valid) // POINTS_AT_ONCE):
        kernel = np.exp(-cdist(places[part], places[anchors]) / length)
        weights = kernel @ inverse
        patterns[part], unknown[part] = weights[:, :count], (1 - (weights * kernel).sum(1)).clip(0)
    patterns *= decoder.scale[:, None] / units
    return Kriging(patterns, left_out(length) * units, unknown * decoder.scale**2, np.diag(inverse)[:count] / units**2)
