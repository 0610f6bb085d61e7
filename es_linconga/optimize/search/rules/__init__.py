"""The planner's rules. Each takes a `Turn`, and proposes a trial or leaves it to the next rule."""
