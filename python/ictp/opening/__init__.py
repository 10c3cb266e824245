"""Opening any file: its text whatever its compression and encoding, and its kind."""
