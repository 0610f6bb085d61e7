"""The coordinate of one parameter."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from es_linconga.space.parameters import Categorical, Integer, Levels, Parameter, Real


class NumberAxis:
    """The coordinate of a `Real` or an `Integer`.

    A number, or else its logarithm, is `origin + coordinate * scale`.
    """

    absent = 0.5  # the coordinate while the parameter does not exist
    upper_bound = 1.0

    def __init__(self, parameter: Real | Integer) -> None:
        self._is_log = parameter.log
        self._step = parameter.step
        self.num_values = parameter.num_values
        self.first = float(parameter.low)
        self.high = float(parameter.high)
        self.last = float(parameter.from_number(parameter.high))
        # Half a step on each side gives the outer values as much room as the inner ones.
        margin = (self._step or 0) / 2
        start = self.first - margin
        end = self.last + margin
        if self._is_log:
            start = math.log(max(start, self.first / 2))
            end = math.log(end)
        self.origin = start
        self.scale = end - start

    def encode(self, numbers: Tensor) -> Tensor:
        return ((numbers.log() if self._is_log else numbers) - self.origin) / self.scale

    def decode(self, coordinates: Tensor) -> Tensor:
        """The nearest allowed numbers."""
        numbers = self.origin + coordinates * self.scale
        if self._is_log:
            numbers = numbers.exp()
        if self._step:
            numbers = self.first + ((numbers - self.first) / self._step).round() * self._step
        # Rounding must not keep the search from the ends of the range.
        numbers = numbers.masked_fill(coordinates <= 0, self.first)
        numbers = numbers.masked_fill(coordinates >= 1, self.last)
        return numbers.clamp(self.first, self.last)

    def adjacent(self, numbers: Tensor) -> list[Tensor]:
        moves = (-self._step, self._step) if self._step else ()
        return [(numbers + move).clamp(self.first, self.last) for move in moves]

    def listed(self) -> Tensor:
        return torch.linspace(self.first, self.last, int(self.num_values), dtype=torch.float64)

    def steps(self, coordinates: Tensor) -> Tensor:
        """For `(b)` coordinates, `(b) x 3` allowed ones: the nearest, and one on each side."""
        numbers = self.decode(coordinates)
        return self.encode(torch.stack([numbers, *self.adjacent(numbers)], -1))

    def lattice(self) -> tuple[float, list[float], float]:
        """The lowest coordinate, the moves that reach the others, and how many one may take."""
        lowest = (self.first - self.origin) / self.scale
        return lowest, [(self._step or 0) / self.scale], self.num_values - 1


class ListedAxis(NumberAxis):
    """The coordinate of some rising `numbers`, which lie within `ends`."""

    def __init__(self, numbers: Tensor, ends: Sequence[float]) -> None:
        super().__init__(Real(*ends))
        self._numbers = numbers
        self.num_values = len(numbers)

    def _moved(self, numbers: Tensor, move: int) -> Tensor:
        midpoints = (self._numbers[1:] + self._numbers[:-1]) / 2
        positions = torch.bucketize(numbers.contiguous(), midpoints) + move
        return self._numbers[positions.clamp(0, len(midpoints))]

    def decode(self, coordinates: Tensor) -> Tensor:
        return self._moved(super().decode(coordinates), 0)

    def adjacent(self, numbers: Tensor) -> list[Tensor]:
        return [self._moved(numbers, move) for move in (-1, 1)]

    def listed(self) -> Tensor:
        return self._numbers

    def lattice(self) -> tuple[float, list[float], float]:
        lowest, *others = self.encode(self._numbers).tolist()
        return lowest, [other - lowest for other in others], 1


class ChoiceAxis(NumberAxis):
    """The coordinate of a `Categorical`, which is the position of its choice."""

    absent = -1.0

    def __init__(self, parameter: Categorical) -> None:
        super().__init__(Integer(0, len(parameter.choices) - 1))
        self.origin = 0.0
        self.scale = 1.0
        self.upper_bound = self.last
        self._last_known = len(parameter.known) - 1  # dropped choices lie beyond the bound

    def decode(self, coordinates: Tensor) -> Tensor:
        return coordinates.round().clamp(self.first, self._last_known)

    def adjacent(self, numbers: Tensor) -> list[Tensor]:
        return [(numbers + move) % self.num_values for move in range(1, int(self.num_values))]


def make_axis(parameter: Parameter) -> NumberAxis:
    if isinstance(parameter, Levels):
        numbers = torch.tensor(sorted(parameter.numbers), dtype=torch.float64)
        return ListedAxis(numbers, numbers[[0, -1]].tolist())
    return ChoiceAxis(parameter) if isinstance(parameter, Categorical) else NumberAxis(parameter)
