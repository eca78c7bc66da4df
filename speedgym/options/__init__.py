"""The dataclasses that functions take, which are also the commands' flags. They load quickly."""
