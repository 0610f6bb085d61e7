"""Everything that exists only so that older programs and stored objects keep working.

`moved` keeps old import paths alive, and `upgrades` fills in what an older release did not store.
"""
