"""`Optimizer.run`: evaluate trials on some workers, and lose no result.

`loop` gives out the trials and takes in the results. `workers` runs the calls, and `checkpoint`
says how a run resumes from a file.
"""
