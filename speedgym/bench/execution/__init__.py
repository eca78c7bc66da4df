"""Playing a benchmark: its cases, its agents, and their tasks on workers or on Dask."""
