"""Evaluation: the benchmark, its statistics and report, the paper's experiments, and speed."""
