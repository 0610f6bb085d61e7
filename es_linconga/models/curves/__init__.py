"""Forecasts of how training runs end. All values here are losses, so lower is better.

`reading.py` finds how reports relate to results, and `rungs.py` takes them at the same few steps.
`outlook.py` is the regression at one of those steps, and `model.py` joins them.
"""
