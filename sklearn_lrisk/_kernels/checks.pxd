# Without bounds checks, each entry point must prove that its arrays fit together.

cdef inline int check_size(str name, Py_ssize_t size, Py_ssize_t expected) except -1:
    if size != expected:
        raise ValueError(f"{name} has size {size}, where {expected} is needed.")
    return 0


cdef inline int check_positive(str name, Py_ssize_t size) except -1:
    if size < 1:
        raise ValueError(f"{name} must be at least 1; got {size}.")
    return 0


cdef inline int check_indices(str name, indices, Py_ssize_t stop) except -1:
    """Require the values of a NumPy array to lie in [0, stop)."""
    if indices.size and not 0 <= indices.min() <= indices.max() < stop:
        raise ValueError(f"{name} must lie in [0, {stop}).")
    return 0
