"""Which keys of a record hold its labels, and in which units and signs."""
