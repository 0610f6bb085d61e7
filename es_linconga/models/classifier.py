"""The model of an output that only passes or fails.

A trial fails where a latent GP is above zero, and perhaps anywhere by chance. Expectation
propagation (Minka 2001) replaces each verdict by a noisy value of that GP, called its site. So the
rest of the package can treat this model like any other.

Shapes: H hypotheses about the lengthscales and the chance, and n verdicts.
"""

import math
from collections import Counter
from functools import partial
from itertools import product

import torch
from torch import Tensor

from es_linconga._core.randomness import make_generator, resample
from es_linconga.gaussian.univariate import log_density
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import quick_fit
from es_linconga.models.gp.kernel import Matern52, squared_distances
from es_linconga.models.gp.sites import propagate
from es_linconga.models.gp.subset import informative_subset
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from es_linconga.models.noise import Noise
from es_linconga.models.observations import Observations
from es_linconga.models.output_model import OutputModel
from es_linconga.models.posterior import NUM_MEMBERS, Exact, Member, Posterior
from es_linconga.space.space import SAME_POINT, distance_to

_KERNEL = Matern52()
_MAX_POINTS = 128  # beyond this, a fit would take longer than the rest of a suggestion
_LENGTHSCALES = (0.1, 0.3, 0.9)  # in diagonals of the space: from patches to one smooth boundary
_CHANCES = (0.01, 0.15)  # of failing anywhere: hardly ever, or as flaky jobs do
_EVIDENCE_FOR_A_REGION = 1.0  # nats. Less shuns chance failures, and more is slow to learn
_BLUR = 1e-6  # a variance. It keeps the sites finite when a pass and a failure nearly meet
_SWEEPS = 30  # with fewer, the sites of close points have not settled
_NEAR_COPY = 0.01  # of a range. Closer trials count as repeats in a pass rate


class Classifier(OutputModel):
    """A measurement passes if it is within the `limits`.

    Chance is allowed for if `may_fail_by_chance`, or if some point has both passed and failed.

    Attributes:
        has_region: Whether the verdicts more probably depend on the point than not.
    """

    limits = Limits(high=0.0)

    def __init__(
        self,
        measurements: Measurements,
        limits: Limits,
        embedding: Embedding,
        *,
        may_fail_by_chance: bool = False,
    ) -> None:
        self.limits_in_units = limits
        self._unit = max([1.0, *(abs(one) for one in limits if math.isfinite(one))])
        self.is_within = limits.excess(measurements.values) <= 0
        self.measurements = measurements._replace(values=1 - 2 * self.is_within.double())
        is_flaky = self.measurements.repeats()[1]
        self.is_exact = torch.full_like(self.is_within, not is_flaky)
        points, signs, *_ = self.measurements.select(self._near_the_boundary(embedding))

        relative = _relative_lengthscales(points, signs, embedding)
        chances = _CHANCES if may_fail_by_chance or is_flaky else (0.0,)
        scales, chances = signs.new_tensor(list(product(_LENGTHSCALES, chances))).T
        scaled = embedding(points) / relative[embedding.input_of]
        squared = squared_distances(scaled, scaled) / scales[:, None, None] ** 2
        trend = embedding.trend(points)
        # The latent GP's level is unknown, which adds 1 to every covariance.
        self._covariances = _KERNEL.correlation(squared) + trend @ trend.T + 1
        sites = propagate(self._covariances, partial(_evidence, signs, chances[:, None]), _SWEEPS)
        log_score = sites.log_mass.sum(1)
        self._is_by_chance = (chances[:, None] * (signs > 0)).log() - sites.log_mass >= math.log(
            0.5
        )
        self._points, self._signs, self._embedding = points, signs, embedding
        self._lengthscales = scales[:, None] * relative
        self._weights = log_score.softmax(0)
        best = int(self._weights.argmax())
        self.gp = self._to_gp(best, sites.values[best], 1 / sites.precisions[best] + _BLUR)
        self.chance_of_failing = float(self._weights @ chances) if is_flaky else 0.0
        at_random = (((signs[:, None] == signs).sum(1) - 0.5) / len(signs)).log().sum()
        in_a_region = log_score.logsumexp(0) - math.log(len(scales))
        self.has_region = bool(in_a_region > at_random + _EVIDENCE_FOR_A_REGION)

    def _to_gp(self, hypothesis: int, values: Tensor, variances: Tensor) -> TuningGP:
        level = torch.linalg.solve(self._covariances[hypothesis] + variances.diag(), values).sum()
        lengthscales = self._lengthscales[hypothesis]
        hyperparameters = Hyperparameters(_KERNEL, lengthscales, 1.0, (), float(level))
        data = Observations(self._points, values, values, Noise(variances))
        return TuningGP(data, self._embedding, hyperparameters, next_noise=_BLUR)

    def _near_the_boundary(self, embedding: Embedding) -> Tensor:
        points = self.measurements.points
        gaps = distance_to(points, points[self.is_within])
        gaps += distance_to(points, points[~self.is_within])
        return informative_subset(embedding(points), gaps, _MAX_POINTS)

    def to_units(self, values: Tensor) -> Tensor:
        """Only the side of the limits has a meaning."""
        return self.limits_in_units.at_excess(values * self._unit)

    def _infer(self) -> Posterior:
        """Sites would let a path pass where a trial failed. So members have exact latent values."""
        picks = resample(make_generator(0), self._weights[None], NUM_MEMBERS)[0]
        blur, members = torch.full_like(self._signs, _BLUR), []
        for hypothesis, count in Counter(picks.tolist()).items():
            signs = self._signs * ~self._is_by_chance[hypothesis]
            lower, upper = (side * torch.where(side * signs < 0, 0, math.inf) for side in (-1, 1))
            verdicts = Observations(self._points, lower.double(), upper.double(), Noise(blur))
            covariance = self._covariances[hypothesis] + blur.diag()
            for latent in verdicts.completed(0 * blur, covariance, count):
                members.append(Member(self._to_gp(hypothesis, latent, blur), self.to_units))
        points, signs, *_ = self.measurements
        is_exact = self.is_exact.expand(NUM_MEMBERS, -1)
        return Posterior(members, Exact(points, self.to_units(signs), is_exact), self.to_units)

    def reliability(self, points: Tensor) -> Tensor:
        measured = self.measurements.points
        rate = pass_rate(points, measured[self.is_within], measured[~self.is_within])
        return rate.clamp_max(1 - self.chance_of_failing)

    def information(self, points: Tensor, gain: Tensor) -> Tensor:
        """A verdict cannot tell more than its own entropy."""
        passing = self.limits.log_probability(*self.marginals(points)).exp().clamp(1e-12, 1 - 1e-12)
        return gain.minimum(torch.special.entr(passing) + torch.special.entr(1 - passing))


def pass_rate(points: Tensor, passed: Tensor, failed: Tensor) -> Tensor:
    """At `n x d` points, the share of the nearest trials that passed, or 1 if that is most of them.

    No boundary explains a pass among near-copies that failed. And a failure that passes for chance
    may yet be the first sign of a region.
    """
    passes, failures = (
        (1 / (1 + (torch.cdist(points, own, p=torch.inf) / _NEAR_COPY) ** 8)).sum(1)
        for own in (passed, failed)
    )
    rate = torch.where(passes >= failures, 1.0, passes / (passes + failures))
    has_failed, has_passed = (distance_to(points, own) <= SAME_POINT for own in (failed, passed))
    return rate.masked_fill(has_failed & ~has_passed, 0)


def _relative_lengthscales(points: Tensor, signs: Tensor, embedding: Embedding) -> Tensor:
    """`d` lengthscales, in which the space's diagonal is 1 long.

    A regression on the verdicts shows which inputs matter, though not how smooth the boundary is.
    """
    lengthscales = quick_fit(Observations.of(points, signs), embedding).lengthscales
    return lengthscales * (1 / lengthscales).norm()


def _evidence(
    signs: Tensor, chances: Tensor, mean: Tensor, variance: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """For `propagate`, from `n` signs that are 1 for a failure, and `H x 1` chances."""
    deviation = (variance + _BLUR).sqrt()
    lead = signs * mean / deviation
    by_chance = (chances * (signs > 0)).log()
    log_mass = by_chance.logaddexp((1 - chances).log() + torch.special.log_ndtr(lead))
    hazard = (1 - chances) * (log_density(lead) - log_mass).exp()
    return log_mass, signs * hazard / deviation, hazard * (hazard + lead) / deviation.square()
