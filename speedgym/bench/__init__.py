"""The benchmark: playing it, its results and their statistics, and its report."""

from speedgym.bench.evaluate import benchmark
from speedgym.bench.result import BenchmarkResult
from speedgym.support.old_paths import keep_old_paths

__all__ = ["BenchmarkResult", "benchmark"]

keep_old_paths(__name__)
