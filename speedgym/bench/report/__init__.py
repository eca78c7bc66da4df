"""A result as one self-contained HTML page. Importing its modules loads matplotlib."""
