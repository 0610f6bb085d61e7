"""The tuning GP.

`selection.fit_gp` is the way in. It tries each `kernel` on each scale of the values (`warps`), fits
the hyperparameters (`fitting`), and returns the most probable `posterior.TuningGP`. Of a large
study it sees a `subset`. `draws` samples the hyperparameters, and `paths` whole functions.
"""
