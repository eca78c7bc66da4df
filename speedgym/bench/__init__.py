"""Evaluation: the benchmark, its statistics and report, the paper's experiments, and speed."""

from speedgym.bench.evaluate import benchmark
from speedgym.bench.result import BenchmarkResult
from speedgym.support.old_paths import keep_old_paths

__all__ = ["BenchmarkResult", "benchmark"]

keep_old_paths(__name__)
