"""The thread limit of the OpenMP runtime, if the build has one."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #else
    #define omp_get_max_threads() 1
    #endif
    """
    int omp_get_max_threads()


def max_threads():
    """Return the limit that OMP_NUM_THREADS, threadpoolctl or joblib has set."""
    return omp_get_max_threads()
