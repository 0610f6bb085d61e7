"""The models of a study's outputs.

Each is an `output_model.OutputModel`: a `regression` for numbers, or a `classifier` for pass or
fail. It turns its `measurements` into `observations` with some `noise`, and offers their
`posterior`. Both rest on the GP in `gp/`. A `model_set` holds one for each output, `pooling`
estimates means over shared blocks, and `cost` learns what trials cost.
"""
