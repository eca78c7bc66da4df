"""The benchmark: playing it, its results and their statistics, and its report."""

from speedgym.bench.benchmark_result import BenchmarkResult
from speedgym.bench.evaluate import benchmark

__all__ = ["BenchmarkResult", "benchmark"]
