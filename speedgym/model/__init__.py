"""Jobs, the problem, the exact dynamics and `simulate`. Nothing here knows any policy."""
