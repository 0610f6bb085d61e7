"""From a study to its next trial.

The `planner` is the way in. It takes the first trials from the `design`. Later the `policy` says
what a trial is for, and `goals` finds the best of the `actions` and its point, with a `searcher`.
In a long run, `refinement` takes some of the trials.
"""
