"""One script for each experiment of Gessner, Kanjilal and Hennig (2020)."""
