"""The probability that each entry of a Gaussian vector is its minimum."""
