"""Studies built on the benchmark's parts: the paper's figures, worst cases, and speed."""
