"""The questions that follow an assessment. Each answer is a statistic of the posterior's paths.

A `subject` keeps the study. On it rest the `predictions`, the `importances`, the `responses` with
their safe ranges, and the `gain` from more trials. The middle two make `moves` of one parameter.
"""
