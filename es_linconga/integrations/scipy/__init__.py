"""`minimize`, with SciPy's conventions."""

from es_linconga.integrations.scipy.loop import minimize

__all__ = ["minimize"]
