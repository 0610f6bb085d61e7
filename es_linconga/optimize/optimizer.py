"""`Optimizer`: ask for trials, and tell their results."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, overload

from es_linconga._core.checks import (
    as_flag,
    as_positive,
    as_seconds,
    check_choice,
    check_count,
    check_optional_count,
    is_blank,
)
from es_linconga._core.randomness import derive_seed, resolve_seed
from es_linconga._core.reporting import progress_bar
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.examination import AnyAssessment, to_assessment, warn_of_doubts
from es_linconga.optimize.answers.findings import examine
from es_linconga.optimize.answers.pruning import Judge, Latest, as_risk, check_can_prune
from es_linconga.optimize.answers.recommendation import FrontPoint, Recommendation, recommend
from es_linconga.optimize.answers.stopping import StoppingRule, Tolerance, as_confidence
from es_linconga.optimize.running.checkpoint import as_checkpoint, check_same_task, is_ahead
from es_linconga.optimize.running.loop import Loop
from es_linconga.optimize.running.objective import Watch
from es_linconga.optimize.running.trials import Allowance, RunReport, TrialPlan, Tuner
from es_linconga.optimize.running.workers import workers_for
from es_linconga.optimize.search.planner import announced_trial, next_pair, next_trial
from es_linconga.optimize.study import storage
from es_linconga.optimize.study.blocks import Block, as_optional_block
from es_linconga.optimize.study.censoring import Censored
from es_linconga.optimize.study.changes import carried_over, with_dropped_choices
from es_linconga.optimize.study.earlier import EarlierStudy, find_guides, summarise
from es_linconga.optimize.study.files import Files
from es_linconga.optimize.study.frame import to_frame
from es_linconga.optimize.study.ledger import Ledger
from es_linconga.optimize.study.settings import POLICIES, Policy, Settings
from es_linconga.optimize.study.study import Fits, Study
from es_linconga.optimize.study.table_results import ResultTable, as_columns
from es_linconga.optimize.study.table_telling import tell_new_rows
from es_linconga.optimize.study.task import Constraints, Objectives, Task, ValueRange
from es_linconga.optimize.study.trial import (
    State,
    Trial,
    as_told,
    check_none_is_left_out,
    told_outcomes,
)
from es_linconga.space.conditions import Conditions
from es_linconga.space.listed import Candidates, with_candidates
from es_linconga.space.parameters import Parameter
from es_linconga.space.space import Space
from es_linconga.space.sums import KnownConstraints
from es_linconga.space.tables.table import Format, Percent


class Optimizer:
    """Bayesian optimisation with an ask-and-tell interface, in which results may come in any order.

    Its state is its history, so the same history and seed give the same next trial. It is
    thread-safe.

    Args:
        space: A `Real`, `Integer` or `Categorical` for each parameter, by name.
        maximize: Whether a higher value is better.
        policy: "default" mixes Entropy Search with expected improvement. "entropy_search" and
            "expected_improvement" use one alone.
        num_initial: The size of the space-filling initial design, in results, failures included. By
            default `2 d + 1`, for d parameters, but at most 21, or 7 with `earlier`. With a
            `budget` it is at most a quarter of that, or 5.
        seed: Makes the trials repeatable. `None` draws one from torch's global generator.
        budget: How many trials you plan in all. The initial design is sized for it, and the default
            policy spends the last few trials on expected improvement. It is not a limit.
        conditions: For each parameter that does not always exist, what its parents must be: a list
            of choices, or a pair `(low, high)` for a number. `{"degree": {"kernel": ["poly"]}}` is
            an example. A trial's params hold only the parameters that exist.
        constraints: Limits `(low, high)` on other outputs that trials measure, by name. `None` is
            no limit on that side, as in `{"latency": (None, 20)}`.
        costs: What it costs to measure "objective" and each constraint, in any one unit. Given
            these, evaluations are decoupled, and each trial's `measure` names the outputs to
            measure.
        fidelity: The name of a `Real` or an `Integer` whose highest value is the target fidelity.
            Its lower values are a cheap proxy, such as fewer epochs or less data.
        linear_constraints: Known limits on weighted sums of numeric parameters, which no trial
            violates. `[({"a": 1, "b": 2}, (None, 5))]` means that a + 2 b is at most 5.
        candidates: The only settings that can be run: a list of params, a data frame or a file as
            for `tell_table`, with up to 100,000 rows. Each is proposed once. Other columns, such as
            a name, come along as `labels`. If they leave out the `fidelity`, each can run at any
            level.
        objectives: "minimize" or "maximize" for each of two to six objectives, by name. They take
            the place of "objective". A constraint on one confines the search to part of the Pareto
            front.
        earlier: Other optimisers on related tasks, or their files. They warm-start the search, with
            weights that this study's trials decide, and play no part in the recommendation or the
            assessment. Parameters and objectives are matched by name. Their results so far are
            copied, and saved with this study.
        value_range: Known bounds `(low, high)` on the objective, with `None` for an open side, or
            such pairs by the names of outputs. The posterior is clipped to them.
        blocks: The names of some folds, seeds or test items, or their number. Every output is then
            the mean over them, and each trial runs its setting on the one in `Trial.block`.

    Raises:
        ValueError: If an argument is not valid.
    """

    @ordinary_torch()
    def __init__(
        self,
        space: Mapping[str, Parameter],
        *,
        maximize: bool = False,
        policy: Policy = "default",
        num_initial: int | None = None,
        seed: int | None = None,
        budget: int | None = None,
        conditions: Conditions | None = None,
        constraints: Constraints | None = None,
        costs: Mapping[str, float] | None = None,
        fidelity: str | None = None,
        linear_constraints: KnownConstraints = (),
        candidates: Candidates | None = None,
        objectives: Objectives | None = None,
        earlier: Iterable["Optimizer | str | os.PathLike[str]"] = (),
        value_range: ValueRange | None = None,
        blocks: Iterable[Block] | int | None = None,
    ) -> None:
        check_choice("policy", policy, POLICIES)
        check_optional_count("num_initial", num_initial, minimum=0)
        check_optional_count("budget", budget, minimum=0)
        whole = Space(space, conditions=conditions, linear_constraints=linear_constraints)
        self._space = with_candidates(whole, candidates, fidelity)
        self._task = Task(
            self._space,
            maximize=maximize,
            constraints=constraints,
            costs=costs,
            fidelity=fidelity,
            objectives=objectives,
            value_range=value_range,
            blocks=blocks,
        )
        self._settings = Settings(
            policy=policy,
            num_initial=None if num_initial is None else int(num_initial),
            seed=resolve_seed(seed),
            budget=None if budget is None else int(budget),
            earlier=_summaries(earlier),
        )
        find_guides(self._task, self._settings.earlier)  # refuses those that do not fit
        self._ledger = Ledger(self._task)
        self._fits: Fits = {}
        self._judge = Latest[Judge]()
        self._files = Files()
        self._lock = threading.RLock()

    @property
    def space(self) -> dict[str, Parameter]:
        """The parameters, by name."""
        return dict(self._space.parameters)

    @property
    def study(self) -> Study:
        """The task and the trials so far. This is for the package itself, and is not public."""
        return Study(self._task, self.trials, self._fits)

    @property
    def trials(self) -> list[Trial]:
        """Every trial so far, in the order of their numbers."""
        with self._lock:
            return list(self._ledger.trials)

    @property
    def pending(self) -> list[Trial]:
        """The trials that have been neither told nor abandoned."""
        with self._lock:
            return self._ledger.pending

    @property
    def best(self) -> Trial | None:
        """The trial within the space that has the best finite value, if there is one.

        It is at full fidelity, and every constraint was measured at its point and met. With
        rankings alone it is the trial that leads them. With `blocks` it stands for one of the
        settings that have run most, and its value is the estimated mean over all the blocks.

        Raises:
            ValueError: If there are several objectives.
        """
        if self._task.has_a_front:
            raise ValueError("with several objectives no one trial is best; use front")
        with ordinary_torch():
            return self.study.history.best

    @property
    def front(self) -> list[Trial]:
        """The feasible trials that are Pareto-optimal in the values that were told.

        A trial dominates another if it is no worse in any objective, and better in some. As for
        `best`, only complete trials count. Where objectives were measured separately, the point's
        last trial stands for it, with the mean of each objective there.
        """
        with ordinary_torch():
            return self.study.history.front

    @overload
    def ask(self, n: None = None, *, fixed: Mapping[str, Any] | None = None) -> Trial: ...

    @overload
    def ask(self, n: int, *, fixed: Mapping[str, Any] | None = None) -> list[Trial]: ...

    def ask(
        self, n: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> Trial | list[Trial]:
        """The next trial to run. It is pending until it is told or abandoned.

        Args:
            n: Return a batch of this many trials, as a list.
            fixed: Values that you choose yourself. The others are chosen given these. Fix them
                all to announce a trial of your own.

        Raises:
            ValueError: If an argument is not valid, or too few `candidates` are left.
        """
        check_optional_count("n", n, minimum=0)
        with self._lock, ordinary_torch():
            fixed = self._checked_fixed(fixed)
            # The history changes only at the end, so an interrupt leaves no stray pending trial.
            asked: list[Trial] = []
            for _ in range(1 if n is None else n):
                study = Study(self._task, self._ledger.trials + asked, self._fits)
                choose = next_trial if self._space.missing(fixed) else announced_trial
                asked.append(choose(study, self._settings, fixed))
            self._ledger.store(*asked)
        return asked[0] if n is None else asked

    def ask_pair(self, *, fixed: Mapping[str, Any] | None = None) -> tuple[Trial, Trial]:
        """Two trials to compare, for `tell_ranking`. Either may repeat an earlier setting.

        Args:
            fixed: Values that you choose yourself, for both of them.

        Raises:
            ValueError: If `fixed` is not valid or leaves only one setting, or the study has several
                objectives or `blocks`.
        """
        self._task.check_can_compare()
        with self._lock, ordinary_torch():
            pair = next_pair(self.study, self._settings, self._checked_fixed(fixed))
            self._ledger.store(*pair)
        return pair

    def _checked_fixed(self, fixed: Mapping[str, Any] | None) -> dict[str, Any]:
        checked = self._space.check("fixed", {} if fixed is None else fixed, partial=True)
        checked = self._space.unrounded(checked)
        self._space.check_allowed("fixed", checked)
        return checked

    def tell(
        self,
        trial_or_params: Trial | Mapping[str, Any],
        value: float | Censored | tuple[float, float | None] | Mapping[str, Any] | None,
        *,
        stderr: float | None = None,
        pruned: bool = False,
        constraints: Mapping[str, Any] | None = None,
        cost: float | None = None,
        block: Block | None = None,
    ) -> Trial:
        """Record a result, and return the trial as it now stands.

        Args:
            trial_or_params: A trial from `ask`, or a value for each parameter. Those values end the
                pending trial that has them, also if you rounded them. Otherwise they make a new
                trial, at the row of `candidates` that they were rounded from, if there is one.
                Numbers may lie outside their range.
            value: The objective. NaN or an infinity is a failure. `None` is "not measured", which
                says nothing about the point. It may be a tuple with its standard error, or a dict
                of "objective" and the constraints by name. With several objectives it is such a
                dict, which names each that the trial was to measure. NaN alone fails them all.
                A pandas row serves as a dict. In place of any output's number there may be an
                `AtLeast`, an `AtMost` or a `Between`.
            stderr: The standard error of `value`, if you know it. With `None` or NaN, the noise is
                inferred.
            pruned: The trial was stopped early for looking poor. `value` is then its last report,
                or `None`. The models take the forecast from its reports, if it has any.
            constraints: The value of each constraint that was measured, by name, or a tuple of the
                value and its standard error. NaN is a measurement that failed.
            cost: What the trial cost, in any one unit. With `fidelity`, costs are learnt from
                these. Until one is told, they are taken to be in proportion to the fidelity.
            block: The name of its plate, day or seed. The results of one block share a random
                effect. With `blocks` it must be one of those, and by default it is the trial's own.

        Raises:
            ValueError: If an argument is not valid, or the trial has already been told. Nothing is
                recorded then.
        """
        task = self._task
        told = as_told(value, task.outputs)
        outcomes = told_outcomes(told, stderr, constraints, task.objectives, task.constraints)
        cost = None if is_blank(cost) else as_positive("cost", cost)
        is_pruned = as_flag("pruned", pruned)
        block = as_optional_block(block)
        with self._lock:
            trial = self._ledger.to_tell(trial_or_params, outcomes, block)
            check_none_is_left_out(told, trial)
            state: State = "pruned" if is_pruned else "finished"
            block = trial.block if block is None else block
            trial = replace(trial, state=state, outcomes=outcomes, cost=cost, block=block)
            task.check_trial(trial)
            self._ledger.store(trial)
        return trial

    def tell_table(
        self,
        path_or_frame: Any,
        *,
        value: str | Mapping[str, str] = "value",
        stderr: str | Mapping[str, str] | None = None,
        block: str | None = None,
        cost: str | None = None,
        columns: Mapping[str, str | None] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        percent: Percent | None = None,
        encoding: str | None = None,
        all_new: bool = False,
    ) -> list[Trial]:
        """Record the results in a table that are new, and return their trials.

        Parameters, constraints and several objectives are read from the columns of their names, in
        any letter case. A result may be a number, a bound such as "<5", or "failed". A blank one is
        unmeasured, and can be filled in later. Rows are matched to pending trials as in `tell`.

        Args:
            path_or_frame: A CSV file, an .xlsx workbook or a pandas data frame. A workbook needs
                the extra `pandas`.
            value: The heading of the objective's column, or headings by the names of outputs.
            stderr: The same for their standard errors, if there are any.
            block: The heading of the plate, day or seed. With `blocks` it is "block" by default.
            cost: The heading of the cost.
            columns: Other headings for some parameters or outputs, by name. `None` is for an output
                that the table lacks.
            sheet: The name of a workbook's sheet, if several hold such a table.
            decimal: "." or ",", if the table does not show what a number like 1,234 means.
            percent: "points" reads 45% as 45, and "fraction" as 0.45. Without this it is refused.
            encoding: The encoding of a text file, unless it is UTF-8 or has a byte-order mark.
            all_new: Tell every row, even one whose setting and result have been told before.

        Raises:
            ValueError: If a cell is not valid or is ambiguous, or a row that was told seems to have
                been edited. It names the row and the column, and nothing is recorded.
        """
        headings = as_columns(self._task, value, stderr, block, cost, columns)
        given = Format(sheet, decimal, percent, encoding)
        with self._lock:
            table = ResultTable(self._task, self._ledger.trials, path_or_frame, headings, given)
            draft = Ledger(self._task, self._ledger.trials)
            told = tell_new_rows(self._task, draft, table, as_flag("all_new", all_new))
            self._ledger = draft
        return told

    def tell_ranking(self, ranking: Sequence[Any]) -> list[Trial]:
        """Record which of some settings is better, and return their trials as they now stand.

        Rankings may contradict each other, since the judge's noise is inferred. A trial may take
        part in several, and may also be told a value.

        Args:
            ranking: Two or more trials or params, from the best to the worst. An inner list is a
                tie, as in `[a, [b, c]]`. Params are matched as in `tell`.

        Raises:
            ValueError: If `ranking` is not valid or names one setting twice, or the study has
                several objectives or `blocks`. Nothing is recorded then.
        """
        with self._lock:
            return self._ledger.rank(ranking)

    def report(self, trial: Trial, step: float, value: float) -> None:
        """Record how a running trial is doing, such as its validation loss after an epoch.

        Args:
            trial: A trial from `ask` that has not been told.
            step: How far it has come, in any one unit. Each step keeps its latest report.
            value: The objective so far, or a metric that correlates with it. NaN means that it
                diverged.

        Raises:
            ValueError: If an argument is not valid, or there are several objectives.
        """
        check_can_prune(self._task)
        with self._lock:
            self._ledger.report(trial, step, value)

    def should_prune(self, trial: Trial, confidence: float = 0.98) -> bool:
        """Whether a forecast from a running trial's reports says that it will not be the best.

        If so, stop it and `tell` it with `pruned=True`. It is False while there are too few runs to
        forecast from.

        Args:
            trial: A trial from `ask` that has not been told.
            confidence: The probability that the forecast must reach, between 0.5 and 1.

        Raises:
            ValueError: If an argument is not valid, or there are several objectives.
        """
        risk = as_risk(confidence)
        with self._lock:
            own = self._ledger.running(trial)
            ended = self._ledger.ended
            is_pruned = [one.state == "pruned" for one in ended]
            judge = self._judge.get(ended, is_pruned, lambda n: Judge(Study(self._task, ended[:n])))
        return judge.chance_of_best(own) < risk

    def abandon(self, trial: Trial | Mapping[str, Any]) -> None:
        """Withdraw a trial that never ran. The model learns nothing from it.

        Args:
            trial: A pending trial, or its params. Should a result come after all, tell it.

        Raises:
            ValueError: If there is no such trial, or it has already been told.
        """
        with self._lock:
            if isinstance(trial, Trial):
                found: Trial | None = self._ledger.untold(trial)
            else:
                found = self._ledger.pending_at(self._space.check("trial", trial))
            if found is None:
                raise ValueError(f"trial must be pending, but no pending trial is at {trial}")
            self._store(replace(found, state="abandoned"))

    def retract(self, trial: Trial | int | Mapping[str, Any]) -> Trial:
        """Take a result back, such as a typing error, and return the trial as it now stands.

        The trial counts as abandoned until it is told again, and keeps the old result in
        `Trial.retracted`. It also leaves its rankings, so a duel is withdrawn for both its trials.

        Args:
            trial: A trial that has been told, its number, or its params if no other has them.

        Raises:
            ValueError: If there is no such trial, or it has no result.
        """
        with self._lock, ordinary_torch():
            return self._ledger.retract(trial)

    def _store(self, trial: Trial) -> None:
        with self._lock:
            self._ledger.store(trial)

    def run(
        self,
        objective: Callable[..., Any],
        budget: int,
        *,
        executor: Executor | None = None,
        workers: int = 1,
        checkpoint: str | os.PathLike[str] | None = None,
        tolerance: Tolerance | None = None,
        confidence: float = 0.95,
        progress: bool | None = None,
        timeout: float | None = None,
    ) -> RunReport:
        """Ask, evaluate and tell until the budget is spent. A free worker gets a trial at once.

        A trial that raises, is cancelled or kills its process counts as failed, and gives a
        warning. After ten of those in a row, or if every trial fails in that way, the last error is
        raised. Ctrl-C waits for the trials that are running and keeps their results. A second one
        gives them up, and they stay pending in the `checkpoint`.

        Args:
            objective: Takes a trial's params. It returns a `value` as `tell` takes it, or a dict of
                `tell`'s keywords, such as `{"value": 0.2, "cost": 31}`. If it has an argument
                `measure`, that gets the names of the outputs to measure. If it has one called
                `report`, it may call `report(step, value)`, and should return once that is True.
                The trial is then pruned. An argument that `functools.partial` has bound is kept.
                With `blocks` it must have an argument `block`, which gets the trial's.
            budget: How many trials the study should have in all. Those with a result already count.
            executor: Any `concurrent.futures.Executor`, or Dask's `Client`. By default one worker
                is this thread, and several are threads.
            workers: How many trials run at a time.
            checkpoint: A file to `save` to after each result. If it exists, the run goes on from
                it, and starts with the trials that are pending there.
            tolerance: Stop early, once the simple regret of both the recommendation and the best
                trial is probably at most this. Several objectives need one each, by name.
            confidence: The posterior probability with which the tolerance must be met, up to 0.995.
            progress: Show a progress bar. By default it appears only on long runs in a terminal.
            timeout: Start no trial later than this many seconds after the call. Those that are
                running then finish, and their results are kept.

        Raises:
            ValueError: If an argument is not valid, `checkpoint` holds another study, or
                `objective` returns something that cannot be told.
        """
        seconds = math.inf if timeout is None else as_seconds("timeout", timeout)
        deadline = time.monotonic() + seconds
        if not callable(objective):
            raise ValueError(f"objective must be callable, not {type(objective).__name__}")
        check_count("budget", budget, minimum=0)
        check_count("workers", workers)
        as_confidence(confidence)
        rule = None if tolerance is None else StoppingRule(tolerance, confidence)
        if rule is not None:
            rule.tolerances(self._task.objectives)
        pool = workers_for(executor, int(workers))
        path = None if checkpoint is None else as_checkpoint(checkpoint)
        resumed = [] if path is None else self._resume(path)
        planned = max(int(budget), self._settings.budget or 0)
        self._settings = self._settings._replace(budget=planned)
        tuner = Tuner(
            trials=lambda: self.trials,
            front=lambda: self.front,
            ask=self.ask,
            tell=self.tell,
            watch=self._watch,
            store=self._store,
            save=None if path is None else partial(self.save, path),
            assessment_if_sure=lambda: None if rule is None else rule.assessment_if_met(self.study),
            has_blocks=self._task.blocks is not None,
        )
        with progress_bar(progress, "run", "trial", int(budget)) as bar:
            plan = TrialPlan(tuner, objective, Allowance(int(budget), deadline), pool, resumed, bar)
            Loop(plan, pool).run()
        return plan.report

    def _watch(self, trial: Trial) -> Watch:
        """For a run from the start. One that was cut off may have left reports."""
        check_can_prune(self._task)
        self._store(replace(trial, reports=()))
        return Watch(partial(self.report, trial), partial(self.should_prune, trial))

    def _resume(self, checkpoint: Path) -> list[Trial]:
        """Take up the file's trials, and return those that an earlier run left pending."""
        if not checkpoint.exists():
            return []
        saved = Optimizer.load(checkpoint)
        check_same_task(self._task, saved._task)
        with self._lock:
            if is_ahead(saved.trials, self._ledger.trials):
                # Its task may also know choices that were dropped, which its trials have.
                self._task, self._space, self._ledger = saved._task, saved._space, saved._ledger
                self._settings = self._settings._replace(seed=saved._settings.seed)
            if not self._settings.earlier:  # or the next save would drop them
                self._settings = self._settings._replace(earlier=saved._settings.earlier)
            self._files = saved._files
            return [trial for trial in self.pending if trial.number < len(saved.trials)]

    def recommend(
        self, limits: Constraints | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> Recommendation | FrontPoint:
        """The point that the model expects to be best. Under noise, prefer it to `best`.

        It is at full fidelity. A warning is issued if its probability of being feasible is below
        0.99. With several objectives it is a `FrontPoint`: the best compromise between those that
        have no `limits`.

        Args:
            limits: More `constraints`, for this answer alone, on outputs that the study has. For
                the lowest error at a latency of at most 20, pass `{"latency": (None, 20)}`.
            fixed: Values that you choose yourself. The others are the best given these.

        Raises:
            ValueError: If an argument is not valid, or some objective has no finite value yet.
        """
        with self._lock, ordinary_torch():
            return recommend(self.study, limits, self._checked_fixed(fixed))

    def assess(self, *, seed: int | None = None) -> AnyAssessment:
        """The recommendation and its posterior uncertainty. The optimiser is not changed.

        It is an `Assessment`, or with several objectives a `FrontAssessment`.

        Args:
            seed: The seed of the posterior draws. By default it is derived from the optimiser's
                seed.

        Raises:
            ValueError: If no trial within the space has a finite value yet.
        """
        seed = derive_seed(self._settings.seed, "assess") if seed is None else seed
        findings = examine(self.study, seed=seed)
        return warn_of_doubts(to_assessment(findings, self._space.parameters))

    def changed(self, *, assume: Mapping[str, Any] | None = None, **changes: Any) -> "Optimizer":
        """A new optimiser with the same trials, and some other arguments. This one stays as it is.

        Use it to widen a range, add a choice, a parameter or a constraint, or move a limit. If you
        drop a choice, its trials stay and inform the model, and it is never proposed or
        recommended.

        Args:
            assume: For each new parameter, the value that the trials so far had. Without it, this
                warns and takes the middle of its range or of its choices.
            changes: Any arguments of `Optimizer`. Each replaces the old value entirely.

        Raises:
            ValueError: If an argument is not valid, or the change would lose a value that some
                trial has.
        """
        arguments = self._task.arguments | self._settings._asdict()
        if unknown := [name for name in changes if name not in arguments]:
            raise ValueError(f"changed got {unknown}, but Optimizer takes {list(arguments)}")
        if changes.get("objectives"):  # they have their own directions
            arguments["maximize"] = False
        if "space" in changes:
            changes["space"] = with_dropped_choices(changes["space"], self._space, self.trials)
        other = Optimizer(**arguments | changes)
        with self._lock, ordinary_torch():
            carried = carried_over(self._ledger.trials, other._task, assume or {})
            other._ledger = Ledger(other._task, carried)
            other._files = deepcopy(self._files)
        return other

    @ordinary_torch()
    def to_frame(self) -> Any:
        """A pandas table with a row for each trial, by its number. This needs the extra `pandas`.

        Its columns are `state`, each parameter, `value` and `stderr`, each constraint and its
        `_stderr`, `cost`, and `told`, which names the outputs that were told. Several objectives
        have columns as constraints do. A name that is taken gets `params_`, `values_` or
        `constraints_` before it. A censored value is blank, and has its ends in columns such as
        `value_low` and `value_high`. `block`, `rankings` and `retracted` are there if any trial has
        them, and so are the candidates' labels.
        """
        return to_frame(self._task, self.trials)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study to the JSON file `path`. An interrupted save leaves an intact copy.

        If this optimiser did not come from that file, and lacks some of what it holds, the file is
        first copied to a name like `study.backup-1.json`. A warning gives that name.

        Args:
            path: Where to write. Its folder must exist.

        Raises:
            ValueError: If another optimiser has saved trials there that this one lacks, since this
                one last loaded or saved the file. Neither the file nor this optimiser changes then.
        """
        with self._lock:
            self._files.write(path, self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Optimizer":
        """The optimiser that was saved to `path`. It proposes the same trials as the original.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.

        Raises:
            ValueError: If the file is damaged, or comes from a newer version of this package.
        """
        optimizer, files = cls.__new__(cls), Files()
        try:
            optimizer.__setstate__(files.read(path))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"cannot load {path}: {error}") from error
        optimizer._files = files
        return optimizer

    # Copies and pickles go through the saved format too, so there is only one to keep readable.
    def __getstate__(self) -> storage.Document:
        with self._lock:
            return storage.to_document(self._task, self._settings, self._ledger.trials)

    @ordinary_torch()
    def __setstate__(self, document: storage.Document) -> None:
        task, settings, trials = storage.from_document(document)
        Optimizer.__init__(self, **task.arguments, **settings._asdict())
        self._ledger = Ledger(self._task, trials)


def _summaries(earlier: object) -> tuple[EarlierStudy, ...]:
    """The user's `earlier`, checked."""
    if isinstance(earlier, str) or not isinstance(earlier, Iterable):
        raise ValueError(f"earlier must be a list of optimisers or their files, not {earlier!r}")
    found = []
    for number, one in enumerate(earlier):
        if isinstance(one, str | os.PathLike):
            one = Optimizer.load(one)
        if not isinstance(one, Optimizer | EarlierStudy):
            raise ValueError(f"earlier[{number}] must be an Optimizer or its file, not {one!r}")
        if isinstance(one, Optimizer):
            one = summarise(one.study, f"earlier[{number}]")
        found.append(one)
    return tuple(found)
