"""Probabilities of, and samples from, a Gaussian under linear constraints.

The public functions are in `probability` and `sampling`. Each subpackage imports only from those
before it: `kernels`, `polytope`, `exact`, `chains`, `splitting`, `tilting`, `gradients`, `routes`.

The letters in shapes are listed in docs/architecture.md, and the formulas are in docs/method.md.
"""

from functools import partial

from es_linconga._compat.moved import moved_name

__getattr__ = partial(moved_name, __name__)
