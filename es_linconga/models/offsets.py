"""The offsets of blocks in the output's own units, as far as repeated settings show them.

A GP's block effects act after its warp. Where that is steep, an offset is far from constant there.
"""

import torch

from es_linconga.models.lookup import settings_of
from es_linconga.models.measurements import Measurements

_RIDGE = 1e-3  # it only centres each group of blocks that share no setting with the others


def without_offsets(measured: Measurements) -> Measurements:
    """By least squares, with a level for each setting. The GP's effects take up what is left."""
    if measured.blocks is None:
        return measured
    (rows,) = measured.is_a_number.nonzero().T
    settings = settings_of(measured.points)
    rows = rows[settings[rows].bincount()[settings[rows]] > 1]
    settings, blocks = settings[rows], measured.blocks[rows]
    if not len(labels := blocks[blocks >= 0].unique()):
        return measured
    columns = torch.column_stack([(blocks[:, None] == labels).double(), measured.values[rows]])
    means = torch.zeros(int(settings.max()) + 1, len(labels) + 1).to(columns)
    means.index_add_(0, settings, columns / settings.bincount()[settings, None])
    design, values = (columns - means[settings]).split([len(labels), 1], 1)
    normal = design.T @ design + _RIDGE * torch.eye(len(labels))
    is_in = (measured.blocks[:, None] == labels).double()
    offsets = is_in @ torch.linalg.solve(normal, design.T @ values)
    if not (measured.values - offsets[:, 0]).isfinite().all():
        return measured
    ends = None if measured.ends is None else measured.ends - offsets
    return measured._replace(values=measured.values - offsets[:, 0], ends=ends)
