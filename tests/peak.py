"""The memory that a call takes."""

import tracemalloc


def traced(function, *arguments):
    """Return a call's result, and the most bytes that it held."""
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
