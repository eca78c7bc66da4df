"""The lower bound and hindsight on a real machine."""
