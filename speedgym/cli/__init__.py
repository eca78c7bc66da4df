"""The command line. Each command is a module with a dataclass `Options` and a function `run`."""
