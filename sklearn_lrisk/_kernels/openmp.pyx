"""Whether the build has OpenMP and AVX2, and the thread limit of the OpenMP runtime."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define OPENMP_VERSION _OPENMP
    #else
    #define omp_get_max_threads() 1
    #define OPENMP_VERSION 0
    #endif
    """
    int omp_get_max_threads()
    int OPENMP_VERSION


cdef extern from "vector.h":
    int USES_AVX2


def max_threads():
    """Return the limit that OMP_NUM_THREADS, threadpoolctl or joblib has set."""
    return omp_get_max_threads()


def version():
    """Return the year and month of the OpenMP standard, or 0 in a build without it."""
    return OPENMP_VERSION


def uses_avx2():
    """Return whether the innermost loops run with AVX2 on this processor."""
    return USES_AVX2 != 0
