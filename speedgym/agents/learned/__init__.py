"""Learned policies: their networks, features and files. Nothing here needs torch."""
