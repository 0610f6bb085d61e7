"""Between BoTorch and the scores: its models, its masks and its input constructors."""
