"""The tuning GP.

A `tuning_gp.TuningGP` has one `kernel`, one of the `warps`, and fixed hyperparameters. For the
search, `selection.fit_gp` finds the most probable of those by `fitting`. For the answers, `draws`
samples them, and `paths` samples whole functions. Of a large study, a GP sees a `subset`.
"""
