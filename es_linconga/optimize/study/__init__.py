"""What is optimised, and what is known of it.

A `task` has a space, some `outputs` and perhaps a `fidelity`. Its `trial`s make a `history` of
measurements. A `study` joins those to their models. `storage` saves it with its `settings`.
`table_results` reads a sheet, and `table_telling` tells its new rows.
"""
