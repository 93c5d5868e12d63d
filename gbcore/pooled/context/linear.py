"""One linear effect of all numbers together, with a full covariance for each arm.

Numbers that move together often say most through their differences, which no single term sees.
"""

from collections.abc import Iterator

import numpy as np

from gbcore.compiled import Floats, Ints, compiled, compiled_long
from gbcore.counts import moved
from gbcore.pooled.context import hierarchy
from gbcore.pooled.context.vocabulary import Attribute

FURTHEST = 4.0  # standard deviations that a number counts for at most
ARRAYS = ("means", "covariances", "old_precisions", "old_scores")


class Linear:
    """The first of the inputs is a constant 1, whose weight moves into the counts at each fit."""

    def __init__(self, arms: int) -> None:
        self.inputs = np.zeros((0, 3))  # [number]: its place, centre and width
        self.means, self.old_scores = np.zeros((2, arms, 1))
        self.covariances, self.old_precisions = np.zeros((2, arms, 1, 1))

    def in_use(self) -> bool:
        return bool(self.covariances.any())

    def lay_out(self, attributes: list[Attribute | None], varied: list[int], most: int) -> None:
        places, inputs = self.inputs[:, 0].tolist(), []
        for place in varied:
            if (each := attributes[place]) and each.is_number:
                low, centre, high = np.quantile(each.knots, [0.16, 0.5, 0.84]).tolist()
                width = (high - low) / 2 or (each.knots[-1] - each.knots[0]) / 2
                inputs += [(place, centre, width)] * (width > 0)
        self.inputs = np.array(inputs[:most]).reshape(-1, 3)
        origins = [0] + [places.index(at) + 1 if at in places else -1 for at in self.inputs[:, 0]]
        for name in ARRAYS:
            for axis in range(1, getattr(self, name).ndim):
                setattr(self, name, moved(getattr(self, name), np.array(origins), axis))

    def clear(self, place: int) -> None:
        self.inputs[self.inputs[:, 0] == place, 0] = -1

    def move_arms(self, origins: Ints) -> None:
        for name in ARRAYS:
            setattr(self, name, moved(getattr(self, name), origins))

    def evidence(self) -> Iterator[tuple[int, float]]:
        """By place: about the logarithm of the Bayes factor, that its weights differ by arm."""
        if self.in_use():
            precisions = 1 / (self.covariances.diagonal(axis1=1, axis2=2)[:, 1:] + 1e-12)
            gaps = self.means[:, 1:] - np.average(self.means[:, 1:], 0, precisions)
            found = (gaps**2 * precisions - 1).sum(axis=0) / 2
            yield from zip(self.inputs[:, 0].astype(int).tolist(), found.tolist(), strict=True)

    def solve(self, precisions: Floats, scores: Floats, shape: Floats, boldness: float) -> Floats:
        """One step of Newton's method. Returns it. The prior's covariance is `shape @ shape.T`
        times a scale, which is learnt."""
        window, score = self._without_the_constant(precisions, scores)
        whole = shape.T @ (window + self.old_precisions[:, 1:, 1:]) @ shape
        strengths, axes = np.linalg.eigh(whole)
        strengths, axes = strengths.clip(0), shape @ axes
        score = np.einsum("aij,ai->aj", axes, score + self.old_scores[:, 1:])
        widened = 1 + strengths[..., None] * hierarchy.GRID
        fits = (score[..., None] ** 2 * hierarchy.GRID / widened - np.log(widened)).sum((0, 1)) / 2
        scale = (
            hierarchy.posterior(fits, hierarchy.first_guess(np.array([0.5]))[0]) @ hierarchy.GRID
        )
        scale *= boldness * (scale > hierarchy.GRID[1] / 2)
        variances = scale / (1 + strengths * scale)
        steps = np.einsum("aij,aj->ai", axes, variances * score) - self.means[:, 1:]
        # The constant's own variance is the counts', so only its tie to the weights is kept.
        centres = precisions[:, :1, 1:] / precisions[:, :1, :1]
        axes = np.concatenate([-centres @ axes, axes], axis=1)
        self.covariances = (axes * variances[:, None]) @ axes.transpose(0, 2, 1)
        self.means[:, 1:] += steps
        shifts = scores[:, 0] / precisions[:, 0, 0] - (centres[:, 0] * steps).sum(axis=1)
        return np.column_stack([shifts, steps])

    def summarise(self, precisions: Floats, scores: Floats) -> None:
        precisions[:, 0, 0] += 1e-9
        window, score = self._without_the_constant(precisions, scores)
        self.old_precisions[:, 1:, 1:] += window
        self.old_scores[:, 1:] += score

    def _without_the_constant(self, precisions: Floats, scores: Floats) -> tuple[Floats, Floats]:
        centres = precisions[:, 1:, :1] / precisions[:, :1, :1]
        window = precisions[:, 1:, 1:] - centres * precisions[:, :1, 1:]
        score = scores[:, 1:] - centres[..., 0] * scores[:, :1]
        return window, score + np.einsum("aij,aj->ai", window, self.means[:, 1:])


def prior_shape(numbers: Floats, whitening: float) -> Floats:
    """The directions in which the numbers vary little get weights that may be larger."""
    numbers = numbers[-2_000:, 1:] - numbers[-2_000:, 1:].mean(axis=0)
    variances, axes = np.linalg.eigh(numbers.T @ numbers / len(numbers))
    floor = 1e-4 + 1 / len(numbers)
    shape: Floats = axes * (variances.clip(0) + floor) ** (-whitening / 2)
    return shape


@compiled
def standardised(inputs: Floats, values: Floats) -> Floats:
    """From [row][place] to [row][input]. A number that is absent is at its centre."""
    numbers = np.zeros((len(values), len(inputs) + 1))
    for row in range(len(values)):
        numbers[row, 0] = 1
        for at in range(len(inputs)):
            place = int(inputs[at, 0])
            if 0 <= place < values.shape[1] and not np.isnan(values[row, place]):
                number = (values[row, place] - inputs[at, 1]) / inputs[at, 2]
                numbers[row, at + 1] = min(max(number, -FURTHEST), FURTHEST)
    return numbers


@compiled_long
def add_up(
    numbers: Floats,
    arms: Ints,
    errors: Floats,
    curvatures: Floats,
    precisions: Floats,
    scores: Floats,
) -> None:
    for row in range(len(numbers)):
        arm = np.uint64(arms[row])
        for one in range(numbers.shape[1]):
            scores[arm, one] += errors[row] * numbers[row, one]
            weight = curvatures[row] * numbers[row, one]
            for other in range(numbers.shape[1]):
                precisions[arm, one, other] += weight * numbers[row, other]
