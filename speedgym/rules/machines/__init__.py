"""The rules for real machines. Each picks a point of every job's curve."""
