"""What a benchmark found: records, statistics, storage and tables."""
