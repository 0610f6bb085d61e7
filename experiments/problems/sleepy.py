"""An objective that takes time and no CPU. It imports little, so that workers start quickly."""

import math
import random
import time
from collections.abc import Iterable, Mapping

DIMENSION = 6
Point = Iterable[float] | Mapping[str, float]


def _numbers(point: Point) -> list[float]:
    return [float(x) for x in (point.values() if isinstance(point, Mapping) else point)]


def seconds_for(point: Point) -> int:
    """1, or for a quarter of the points 4."""
    return 4 if random.Random(repr(_numbers(point))).random() < 0.25 else 1


def sleepy(point: Point) -> float:
    time.sleep(seconds_for(point))
    return sum((x - 0.3) ** 2 + 0.1 * math.sin(9 * x) for x in _numbers(point))
