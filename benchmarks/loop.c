/* RCD_2 on Necoara's problem, as a plain loop. The pairs are drawn beforehand, and nothing is measured. */
#include <math.h>

static double slope(const double *p, double x) {
    return p[0] * (x - p[2]) + p[1] / (1 + exp(-p[1] * (x - p[3])));
}

void loop(long updates, const int *pairs, const double *coefficients, const double *smoothness, double *x) {
    for (long k = 0; k < updates; k++) {
        int i = pairs[2 * k], j = pairs[2 * k + 1];
        double step = (slope(coefficients + 4 * j, x[j]) - slope(coefficients + 4 * i, x[i]))
                      / (smoothness[i] + smoothness[j]);
        x[i] += step;
        x[j] -= step;
    }
}
