"""Evaluate on some workers, and lose no result.

`loop` is the one loop under `Optimizer.run`, `minimize` and `EntropySearchCV`. Each gives it a plan
of what to run, and `workers` that run it. `trials` is the plan of `Optimizer.run`, which calls its
`objective` and resumes from a `checkpoint`. `streak` says when failures end a run.
"""
