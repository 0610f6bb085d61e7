"""Evaluation masks, in BoTorch's convention: which of m outputs are measured at each point."""

import inspect

import torch
from botorch.acquisition.cost_aware import CostAwareUtility
from torch import Tensor


def check_mask(name: str, mask: object, num_outputs: int) -> None:
    """Refuse anything but a Boolean `q x m` tensor."""
    if not isinstance(mask, Tensor) or mask.dtype != torch.bool:
        raise ValueError(f"{name} must be a Boolean tensor, not {mask!r}")
    if mask.ndim != 2 or not len(mask) or mask.shape[1] != num_outputs:
        raise ValueError(f"{name} has shape {tuple(mask.shape)}, but must be q x {num_outputs}")


def for_points(name: str, mask: Tensor, count: int) -> Tensor:
    """A mask for `count` points. A single row serves for any number of them."""
    if len(mask) not in (1, count):
        raise ValueError(f"{name} has {len(mask)} rows, but is applied to {count} points")
    return mask.expand(count, -1)


def carried_over(pending: Tensor, earlier: Tensor, earlier_mask: Tensor, default: Tensor) -> Tensor:
    """A mask for `p x d` pending points. Those that are still where they were keep their rows."""
    mask = default.expand(len(pending), -1).clone()
    count = min(len(pending), len(earlier))
    is_same = (pending[:count] == earlier[:count]).all(-1, keepdim=True)
    mask[:count] = torch.where(is_same, earlier_mask[:count], mask[:count])
    return mask


def per_cost(utility: CostAwareUtility, X: Tensor, gain: Tensor, mask: Tensor | None) -> Tensor:
    """The utility of the `(b)` gains of `(b) x q x d` batches, under a `q x m` mask."""
    options = {}
    takes_a_mask = "X_evaluation_mask" in inspect.signature(utility.forward).parameters
    cost_model = getattr(utility, "cost_model", None)
    # A cost model with one output gives the price of a point, whatever is measured there.
    if mask is not None and takes_a_mask and getattr(cost_model, "num_outputs", None) != 1:
        options["X_evaluation_mask"] = mask
    if getattr(utility, "_log", False):
        log_gain = gain.clamp_min(torch.finfo(gain.dtype).tiny).log()
        return utility(X=X, deltas=log_gain[None], **options)[0].exp()
    return utility(X=X, deltas=gain[None], **options)[0]
