/* The innermost loops over one row.

   Where the loader can choose between versions of a function (GCC with glibc on
   x86-64), each loop is compiled twice and AVX2 is picked at run time. `omp simd`
   lets the compiler reorder one sum, which is all that -ffast-math would buy. */
#ifndef SKLEARN_LRISK_VECTOR_H
#define SKLEARN_LRISK_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED static __attribute__((unused, target_clones("avx2", "default")))
#define WITH_FMA static __attribute__((unused, target_clones("fma", "default")))
#define USES_AVX2 __builtin_cpu_supports("avx2")
#else
#define VECTORISED static inline
#define WITH_FMA static inline
#ifdef __AVX2__
#define USES_AVX2 1
#else
#define USES_AVX2 0
#endif
#endif

#if defined(__GNUC__)
/* Without the empty statement, GCC deletes a function that only prefetches. */
#define prefetch(address) \
    do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
#define SIMD _Pragma("omp simd")
#define SIMD_SUM _Pragma("omp simd reduction(+ : sum)")
#define SIMD_SUMS _Pragma("omp simd reduction(+ : sum, other)")
#else
#define prefetch(address) ((void)0)
#define SIMD
#define SIMD_SUM
#define SIMD_SUMS
#endif

VECTORISED double dense_dot(const double *x, const double *y, ptrdiff_t n) {
    double sum = 0;
    SIMD_SUM
    for (ptrdiff_t j = 0; j < n; j++) sum += x[j] * y[j];
    return sum;
}

VECTORISED void dense_add(double a, const double *__restrict x,
                          double *__restrict out, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] += a * x[j];
}

/* The sum of the masses whose values are at most a. */
VECTORISED double mass_up_to(double a, const double *values, const double *masses,
                             ptrdiff_t n) {
    double sum = 0;
    SIMD_SUM
    for (ptrdiff_t j = 0; j < n; j++) {
        double mass = masses[j];
        sum += values[j] <= a ? mass : 0;
    }
    return sum;
}

/* out += (x - a)^2 */
VECTORISED void add_squared_gaps(double a, const double *__restrict x,
                                 double *__restrict out, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] += (x[j] - a) * (x[j] - a);
}

/* The k outputs of a sparse row go through registers, this many at a time. */
#define OUTPUTS 4

/* out += x @ table, for a sparse row x and a table of k columns. */
VECTORISED void gather_rows(const double *x, const int *indices, ptrdiff_t n,
                            const double *table, double *__restrict out, ptrdiff_t k) {
    ptrdiff_t c = 0;
    for (; c + OUTPUTS <= k; c += OUTPUTS) {
        double sums[OUTPUTS] = {0};
        for (ptrdiff_t j = 0; j < n; j++) {
            const double *entry = table + indices[j] * k + c;
            SIMD
            for (int l = 0; l < OUTPUTS; l++) sums[l] += x[j] * entry[l];
        }
        for (int l = 0; l < OUTPUTS; l++) out[c + l] += sums[l];
    }
    for (; c < k; c++)
        for (ptrdiff_t j = 0; j < n; j++) out[c] += x[j] * table[indices[j] * k + c];
}

/* table += a * outer(x, values), for a sparse row x and a table of k columns. */
VECTORISED void scatter_rows(double a, const double *x, const int *indices, ptrdiff_t n,
                             const double *values, double *__restrict table,
                             ptrdiff_t k) {
    for (ptrdiff_t j = 0; j < n; j++) {
        double *entry = table + indices[j] * k, factor = a * x[j];
        for (ptrdiff_t c = 0; c < k; c++) entry[c] += factor * values[c];
    }
}

/* high + low += a * x, with the rounding errors of both operations gathered in low:
   Dot2 of Ogita, Rump and Oishi (2005). It needs -ffp-contract=off. */
WITH_FMA void add_exactly(double a, const double *__restrict x, double *__restrict high,
                          double *__restrict low, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) {
        double product = a * x[j], sum = high[j] + product, part = sum - high[j];
        low[j] += (high[j] - (sum - part)) + (product - part) + fma(a, x[j], -product);
        high[j] = sum;
    }
}

/* The place of x[i] in a stable sort of x. Counting has no branch to mispredict. */
VECTORISED ptrdiff_t rank_of(const double *x, ptrdiff_t i, ptrdiff_t n) {
    ptrdiff_t rank = 0;
    for (ptrdiff_t j = 0; j < n; j++)
        rank += (x[j] < x[i]) | ((x[j] == x[i]) & (j < i));
    return rank;
}

/* A distance keeps this many partial sums, so that no addition waits for the last. */
#define LANES 16
#define GAP(j) ((x[j] - y[j]) * (x[j] - y[j]))

#define FOR_INPUT_TYPE(type)                                                     \
    VECTORISED void standardize_##type(const type *x, const double *center,      \
                                       const double *scale, double factor,       \
                                       double *__restrict out, ptrdiff_t n) {    \
        for (ptrdiff_t j = 0; j < n; j++)                                        \
            out[j] = (x[j] - center[j]) * scale[j] * factor;                     \
    }                                                                            \
    VECTORISED double distance_##type(const type *x, const double *y,            \
                                      ptrdiff_t n) {                             \
        double sum = 0, lanes[LANES] = {0};                                      \
        ptrdiff_t j = 0;                                                         \
        for (; j + LANES <= n; j += LANES) {                                     \
            prefetch((const char *)(x + j) + 2048);                              \
            SIMD                                                                 \
            for (int l = 0; l < LANES; l++) lanes[l] += GAP(j + l);              \
        }                                                                        \
        if (j > 0)                                                               \
            for (int l = 0; l < LANES; l++) sum += lanes[l];                     \
        for (; j < n; j++) sum += GAP(j);                                        \
        return sum;                                                              \
    }

FOR_INPUT_TYPE(float)
FOR_INPUT_TYPE(double)

#endif
