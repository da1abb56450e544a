cdef struct Pool:
    Py_ssize_t start
    Py_ssize_t stop
    double anchor  # one of the pool's losses; the others are measured from it
    double mass
    double level


cdef Py_ssize_t weigh_sorted(
    const double* losses, const double* sigma, const double* mass, Py_ssize_t n,
    double smoothing, bint kl, double* weights, Pool* pools,
) noexcept nogil
