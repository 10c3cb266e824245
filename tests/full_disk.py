"""A stand-in for a full disk."""

import resource
from contextlib import contextmanager


@contextmanager
def full_disk(room=2000):
    """Python ignores SIGXFSZ, so a write past the limit fails as one to a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
