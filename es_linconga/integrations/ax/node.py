"""The node of an Ax strategy that takes its trials from the planner."""

from typing import Any

from ax.core import Arm, GeneratorRun
from ax.generation_strategy.generation_node import GenerationNode

from es_linconga._compat.upgrades import upgrade_ax_options
from es_linconga._core.randomness import resolve_seed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.ax.acquisition import EntropySearchAcquisition
from es_linconga.integrations.ax.experiment import to_study, unsupported
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.integrations.notes import NOTE, blocks_in
from es_linconga.optimize.search.goals import InformationOptions
from es_linconga.optimize.search.planner import next_trial
from es_linconga.optimize.study.settings import Settings


class PlannerNode(GenerationNode):
    """It still fits Ax's model, which Ax needs for predictions, the best point and analyses."""

    # This also takes the place of Ax's check for repeats. Under noise a repeat may tell most.
    @ordinary_torch()
    def _gen_maybe_deduplicate(
        self, experiment: Any, pending_observations: Any, data: Any, **others: Any
    ) -> GeneratorRun:
        spec = self.generator_specs[0]
        options = upgrade_ax_options(spec.generator_kwargs["botorch_acqf_options"])
        if options["use_ax_model"] or unsupported(experiment):
            if blocks_in(experiment._properties.get(NOTE, {})):
                what = unsupported(experiment) or "use_ax_model"
                raise ValueError(
                    f"blocks cannot go with {what}, since Ax's model would not see them"
                )
            return super()._gen_maybe_deduplicate(experiment, pending_observations, data, **others)
        space = AxSpace(experiment.search_space)
        given = getattr(others.get("fixed_features"), "parameters", {})
        fixed = space.to_internal(given)
        if unknown := [name for name in given if name in space.choices and name not in fixed]:
            raise ValueError(
                f"the fixed parameters {unknown} have no such value in this experiment"
            )
        # Ax lists the pending points once for each metric.
        listed = (one.parameters for own in (pending_observations or {}).values() for one in own)
        pending = list({repr(parameters): parameters for parameters in listed}.values())
        settings = Settings(
            options["policy"], num_initial=0, seed=resolve_seed(options.get("seed"))
        )
        chosen = {name: options[name] for name in InformationOptions._fields if options.get(name)}
        data = experiment.lookup_data() if data is None else data
        have_blocks = [index for index, one in experiment.trials.items() if NOTE in one._properties]
        arms = []
        for _ in range(others.get("n") or 1):
            study = to_study(experiment, space, data, pending, running=have_blocks)
            trial = next_trial(study, settings, fixed, InformationOptions(**chosen))
            pending.append(space.to_external(trial.params))
            arms.append(Arm(pending[-1]))
        return GeneratorRun(arms, generator_key=spec.generator_key)


def with_the_planner(node: GenerationNode) -> GenerationNode:
    """The node, as a `PlannerNode` if it has this package's acquisition."""
    kwargs = node.generator_specs[0].generator_kwargs if node.generator_specs else {}
    if (
        kwargs.get("acquisition_class") is EntropySearchAcquisition
        and "botorch_acqf_options" in kwargs
    ):
        node.__class__ = PlannerNode
    return node
