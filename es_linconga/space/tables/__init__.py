"""Tables as people save them, for lists of candidates and for results.

`grids` has the cells of a file or a data frame. A `table` finds the header among them, and reads
its `numerals`. `settings` reads parameters from its rows.
"""
