"""Entropy Search as an Ax generation strategy, and a pruner and `assess` for any Ax experiment.

Import this module before loading a saved experiment that uses it, so that Ax knows the classes.
"""

from es_linconga._core.extras import require

require("ax", "ax", "ax-platform")

from ax.adapter.registry import MBM_X_trans, Y_trans
from ax.adapter.transforms.one_hot import OneHot
from ax.api.utils.generation_strategy_dispatch import choose_generation_strategy
from ax.api.utils.structs import GenerationStrategyDispatchStruct
from ax.generation_strategy.generation_strategy import GenerationStrategy

from es_linconga._core.checks import as_flag, check_choice, check_optional_count
from es_linconga.acquisition import EntropySearch
from es_linconga.acquisition.entropy_search import MAX_REPRESENTERS
from es_linconga.acquisition.information import APPROXIMATIONS, Approximation
from es_linconga.integrations.ax import storage
from es_linconga.integrations.ax.acquisition import EntropySearchAcquisition
from es_linconga.integrations.ax.assessment import assess
from es_linconga.integrations.ax.node import with_the_planner
from es_linconga.integrations.ax.pruner import PruneWhenSure
from es_linconga.integrations.ax.results import configure, record, suggest_block
from es_linconga.optimize.study.settings import POLICIES, Policy

__all__ = [
    "EntropySearchAcquisition",
    "PruneWhenSure",
    "assess",
    "configure",
    "generation_strategy",
    "record",
    "suggest_block",
]

storage.register()


def generation_strategy(
    *,
    num_initial_trials: int | None = None,
    num_representers: int | None = None,
    approximation: Approximation = "second_order",
    seed: int | None = None,
    policy: Policy = "default",
    use_ax_model: bool = False,
) -> GenerationStrategy:
    """An Ax strategy: the centre, Sobol points, and then the trials of `Optimizer`.

    Args:
        num_initial_trials: Trials before the model is used. By default Ax decides.
        num_representers: As for `EntropySearch`.
        approximation: As for `EntropySearch`.
        seed: Makes the trials repeatable. `None` draws from torch's global generator, as Ax's own
            optimiser always does.
        policy: As for `Optimizer`.
        use_ax_model: Choose trials with Ax's model and optimiser, which see no failed trials.
            Predictions and analyses always use Ax's model.

    Raises:
        ValueError: If an argument is not valid. Later, if the experiment has more than six
            objectives.
    """
    check_optional_count("num_initial_trials", num_initial_trials)
    check_optional_count("num_representers", num_representers, maximum=MAX_REPRESENTERS)
    check_choice("approximation", approximation, tuple(APPROXIMATIONS))
    check_choice("policy", policy, POLICIES)
    settings = GenerationStrategyDispatchStruct(
        initialization_budget=num_initial_trials, initialization_random_seed=seed
    )
    strategy = choose_generation_strategy(settings, botorch_acqf_class=EntropySearch)
    node = strategy.nodes_by_name["MBM"]
    node.generator_specs[0].generator_kwargs.update(
        acquisition_class=EntropySearchAcquisition,
        botorch_acqf_options={
            "num_representers": num_representers,
            "approximation": approximation,
            "policy": policy,
            "seed": seed,
            "use_ax_model": as_flag("use_ax_model", use_ax_model),
        },
        # One-hot columns would let the search go between choices, where no trial can be.
        transforms=[transform for transform in MBM_X_trans + Y_trans if transform is not OneHot],
    )
    with_the_planner(node)
    return strategy
