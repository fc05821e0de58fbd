"""Measuring memory in tests, on small inputs."""

import tracemalloc
from unittest import mock

from qrwidgets.core import chunks


def peak_megabytes(work):
    """The most memory that Python and numpy hold for `work()` at one time."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def budget(numbers):
    """A context in which chunks have another budget."""
    return mock.patch.object(chunks, "BUDGET", numbers)
