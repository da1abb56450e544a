/* The innermost loop of the barrier on a superquantile's weights. */
#include "vector.h"

/* A multiplier's smaller margin, at this distance from a kink between straight lines. */
static inline double linear_margin(double distance, double width, double mu) {
    double s = distance * (width / (2 * mu)), bounded = s < 1e100 ? s : 1e100;
    return width / (1 + 2 * s - bounded + sqrt(1 + bounded * bounded));
}

/* The weighted sum of the multipliers of scale * (x - t), and its slope times -mu. */
VECTORISED void sum_multipliers(const double *x, const double *mass,
                                const double *scale, ptrdiff_t n, double t, double high,
                                double mu, double *total, double *slope) {
    double sum = 0, other = 0;
    SIMD_SUMS
    for (ptrdiff_t i = 0; i < n; i++) {
        double near = linear_margin(scale[i] * fabs(x[i] - t), high, mu);
        double far = high - near, product = near * far;
        sum += mass[i] * (x[i] > t ? far : near);
        other += mass[i] * scale[i] * (product * product / (near * near + far * far));
    }
    *total = sum, *slope = other;
}
