"""One run of `minimize`: an optimiser's history in SciPy's terms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.scipy.constraints import SciPyConstraints, by_name
from es_linconga.integrations.scipy.evaluation import Evaluation, as_array
from es_linconga.optimize.answers.examination import AnyAssessment
from es_linconga.optimize.answers.recommendation import advise, as_recommendation
from es_linconga.optimize.answers.stopping import StoppingRule
from es_linconga.optimize.optimizer import Optimizer
from es_linconga.optimize.study.task import Constraints
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params


class Run:
    """`make_optimizer` takes the keyword `constraints`.

    Attributes:
        num_calls: The evaluations of this run, without those that it started with.
        assessment: The one that ended the run, if any did.
    """

    def __init__(
        self, make_optimizer: Callable[..., Optimizer], constraints: SciPyConstraints
    ) -> None:
        self._make_optimizer = make_optimizer
        self._constraints = constraints
        self.optimizer = make_optimizer()
        self._measured: dict[int, list[np.ndarray]] = {}  # by the trial's number
        self._limits: Constraints = {}
        self._sizes: list[int] | None = None  # how many values each measured constraint gives
        self.num_calls = 0
        self.num_batches = 0
        self._taken_back: set[int] = set()
        self.assessment: AnyAssessment | None = None

    def tell_known(self, params: Params, evaluation: Evaluation) -> None:
        """Add an evaluation that was made before this run."""
        self._record(params, evaluation)

    def tell(self, trial: Trial, evaluation: Evaluation) -> None:
        self.num_calls += 1
        self._record(trial, evaluation)

    def take_back(self, failures: list[Trial]) -> None:
        """Leave some failed evaluations out of the result, so that a resumed run is not misled."""
        self._taken_back.update(trial.number for trial in failures)
        self.num_calls -= len(failures)

    def _record(self, trial: Trial | Params, evaluation: Evaluation) -> None:
        told = None
        try:
            if evaluation.constraints:
                self._expect(evaluation.constraints)
                named = by_name(evaluation.constraints)
                told = {name: named[name] for name in self._limits}
        finally:  # the objective's value is kept, even if the constraints' are refused
            number = self.optimizer.tell(trial, evaluation.value, constraints=told).number
        if evaluation.constraints:
            self._measured[number] = evaluation.constraints

    def _expect(self, values: list[np.ndarray]) -> None:
        """Only the first measurement shows what the optimiser's constraints are."""
        sizes = [len(own) for own in values]
        if self._sizes is None:
            earlier = self.optimizer.trials
            self._limits = self._constraints.limits(values)
            self.optimizer = self._make_optimizer(constraints=self._limits)
            for trial in earlier:
                self.optimizer.ask(fixed=trial.params)
                if trial.state == "finished":
                    self.optimizer.tell(trial, trial.value)
            self._sizes = sizes
        if sizes != self._sizes:
            raise ValueError(f"constraints gave {sizes} values, but earlier {self._sizes}")

    def result(self, message: str, *, success: bool = False) -> OptimizeResult:
        kept = (trial for trial in self.optimizer.trials if trial.number not in self._taken_back)
        finished = [trial for trial in kept if trial.state == "finished"]
        dimension = len(self.optimizer.space)
        best, violation = self._best()
        if best is None and any(trial.has_succeeded for trial in finished):
            message += " Every point with a finite value violates bounds or a LinearConstraint."
        elif best is None:
            message += " No evaluation gave a finite value."
        elif violation:
            message += " No evaluation was feasible, so x is the one that came closest."
        is_good = best is not None and not violation
        result = OptimizeResult(
            x=np.full(dimension, math.nan) if best is None else as_array(best),
            fun=math.nan if best is None else best.value,
            x_iters=np.array([as_array(trial) for trial in finished]).reshape(-1, dimension),
            func_vals=np.array([trial.value for trial in finished], dtype=float),
            nfev=self.num_calls,
            nit=self.num_batches,
            success=success and is_good,
            status=2 if not is_good else 0 if success else 1,
            message=message,
        )
        if self._constraints.measured or self._constraints.known:
            result.maxcv = violation
        if self._constraints.measured:
            result.constraint_vals = self._constraint_values(finished)
        return result

    @ordinary_torch()
    def _best(self) -> tuple[Trial | None, float]:
        """The best feasible trial, or else the least violating one, with its violation."""
        history = self.optimizer.study.history
        if history.losses.isinf().all():
            return None, math.nan
        if self._constraints.measured and self._sizes is None:
            return history.best, math.inf
        violations = history.violations.nan_to_num(math.inf, math.inf).tolist()
        pairs = enumerate(zip(violations, history.losses.tolist(), strict=True))
        closest = min((pair, position) for position, pair in pairs if math.isfinite(pair[1]))[1]
        return history.best or history.trials[closest], violations[closest]

    def _constraint_values(self, trials: list[Trial]) -> list[np.ndarray]:
        """For each measured constraint, its `n x k` values, with NaN where it gave none."""
        sizes = self._sizes or [1] * len(self._constraints.measured)
        tables = [np.full((len(trials), size), math.nan) for size in sizes]
        for row, trial in enumerate(trials):
            for table, values in zip(tables, self._measured.get(trial.number, ()), strict=False):
                table[row] = values
        return tables

    def meets(self, rule: StoppingRule) -> bool:
        """Look at the run if that is due, and say whether it can stop."""
        self.assessment = rule.assessment_if_met(self.optimizer.study)
        return self.assessment is not None

    @ordinary_torch()
    def recommendation(self) -> dict[str, Any]:
        """The fields of the result that come from the model."""
        point = np.full(len(self.optimizer.space), math.nan)
        value = stderr = p_feasible = math.nan
        if any(trial.has_succeeded for trial in self.optimizer.trials):
            found = as_recommendation(advise(self.optimizer.study).front[0])
            point = np.array(list(found.params.values()))
            value = found.value
            stderr = found.stderr
            p_feasible = found.p_feasible
        fields: dict[str, Any] = {
            "x_recommended": point,
            "fun_recommended": value,
            "fun_recommended_std": stderr,
        }
        if self._constraints.measured:
            fields["p_feasible"] = p_feasible
        fields |= {"optimizer": self.optimizer}
        return fields if self.assessment is None else fields | {"assessment": self.assessment}
