"""From a study to its next trial.

The `planner` offers each `turn` to a list of `rules`. Those choose among the `actions`, and find
the best point for one of the `goals` with a `searcher`.
"""
