"""A reader for each format of job log, and the choice among them."""
