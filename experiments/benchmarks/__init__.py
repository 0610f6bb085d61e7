"""Measurements against peers and against known answers. Each resumes from its records."""
