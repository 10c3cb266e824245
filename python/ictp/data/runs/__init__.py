"""Runs that leave several files: which of them to read, and how to count each step once."""
