"""Evaluation: the benchmark, its statistics and report, the paper's experiments, and speed."""

from speedgym.bench.evaluate import benchmark
from speedgym.bench.result import BenchmarkResult

__all__ = ["BenchmarkResult", "benchmark"]
