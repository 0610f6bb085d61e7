"""Probabilities that are exact to rounding, with their gradients. See docs/method.md.

`boxes` takes batches with one or two constraints, and leaves the integral for two to `bivariate`.
`polygon` takes any number of constraints in a plane. `quadrature` integrates peaked functions.
"""
