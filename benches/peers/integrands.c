/* The race integrals, written by hand as a careful user of GSL or `vegas` would write them. */
#include <math.h>
#include <stddef.h>

#include "integrands.h"

static double distance2(const double *x, int dim, double centre) {
    double sum = 0;
    for (int i = 0; i < dim; i++) sum += (x[i] - centre) * (x[i] - centre);
    return sum;
}

static double ramp(const double *x, int dim) {
    double sum = 0;
    for (int i = 0; i < dim; i++) sum += (i + 1) * x[i];
    return sum;
}

static double gaussian(const double *x) { return exp(-25 * distance2(x, 4, 0.5)); }
static double oscillatory(const double *x) { return cos(0.5 * ramp(x, 6)); }
static double narrow_gaussian(const double *x) { return exp(-625 * distance2(x, 8, 0.5)); }
static double ball(const double *x) { return distance2(x, 9, 0) < 1; }

static double product_peak(const double *x) {
    double product = 1;
    for (int i = 0; i < 6; i++) product *= 1.0 / 2500 + (x[i] - 0.5) * (x[i] - 0.5);
    return 1 / product;
}

static double corner_peak(const double *x) {
    double base = 1 + 0.125 * ramp(x, 8), cube = base * base * base;
    return 1 / (cube * cube * cube);
}

static double cusp(const double *x) {
    double sum = 0;
    for (int i = 0; i < 8; i++) sum += fabs(x[i] - 0.5);
    return exp(-10 * sum);
}

static double step(const double *x) {
    double sum = 0;
    for (int i = 0; i < 6; i++) {
        if (x[i] >= (4 + i) / 10.0) return 0;
        sum += (i + 5) * x[i];
    }
    return exp(sum);
}

static double three_peaks(const double *x) {
    return exp(-100 * distance2(x, 6, 0.23)) + exp(-100 * distance2(x, 6, 0.39)) + exp(-100 * distance2(x, 6, 0.74));
}

/* Only declared, so that this file needs no GSL header. */
double gsl_cdf_ugaussian_Pinv(double);

static double asian_call(const double *u) {
    double path = 0, sum = 0;
    for (int i = 0; i < 16; i++) {
        path += 0.03 / 16 + 0.05 * gsl_cdf_ugaussian_Pinv(fmin(fmax(u[i], 1e-16), 1 - 1e-16));
        sum += path;
    }
    return exp(-0.05) * fmax(100 * exp(sum / 16) - 100, 0);
}

const struct integrand INTEGRANDS[] = {
    {"gaussian-4", 4, 0, gaussian},
    {"oscillatory-6", 6, 0, oscillatory},
    {"product-peak-6", 6, 0, product_peak},
    {"corner-peak-8", 8, 0, corner_peak},
    {"narrow-gaussian-8", 8, 0, narrow_gaussian},
    {"cusp-8", 8, 0, cusp},
    {"step-6", 6, 0, step},
    {"ball-9", 9, -1, ball},
    {"three-peaks-6", 6, 0, three_peaks},
    {"asian-call-16", 16, 0, asian_call},
    {NULL, 0, 0, NULL},
};

int dimension(int index) { return INTEGRANDS[index].dim; }
double lower_limit(int index) { return INTEGRANDS[index].low; }

void evaluate(int index, const double *points, double *values, long count) {
    for (long i = 0; i < count; i++) values[i] = INTEGRANDS[index].f(points + i * INTEGRANDS[index].dim);
}
