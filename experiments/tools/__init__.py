"""Comparisons for contributors, who run them before and after a change. The manual quotes none."""
