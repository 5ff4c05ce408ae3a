/* The reference integrals, written by hand as a careful user of a peer would write them. */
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

static double total(const double *x, int dim) {
    double sum = 0;
    for (int i = 0; i < dim; i++) sum += x[i];
    return sum;
}

static double ising(const double *x, int dim) {
    double left = 1, right = 1, rising = 1, falling = 1;
    for (int i = 0; i < dim; i++) {
        left += rising *= x[i];
        right += falling *= x[dim - 1 - i];
    }
    return 2 / (left * right);
}

static double reciprocal(const double *x) { return 1 / (1 + 2 * total(x, 5)); }
static double distance(const double *x) { return sqrt(distance2(x, 4, 0)); }
static double ising_6(const double *x) { return ising(x, 5); }
static double ising_16(const double *x) { return ising(x, 15); }
static double two_peaks(const double *x) { return exp(-25 * distance2(x, 16, 0.33)) + exp(-25 * distance2(x, 16, 0.67)); }
static double zeta(const double *x) { return 1 / (1 - x[0] * x[1]); }
static double upper_pole(const double *x) { return pow(1 - x[0], -0.8); }
static double log_root(const double *x) { return log(x[0]) / sqrt(x[0]); }
static double two_ends(const double *x) { return pow(1 + x[0], -0.75) * pow(1 - x[0], -0.25); }

static double tilted_peak(const double *x) {
    double tilt = total(x, 6) - 3;
    return exp(-120 * distance2(x, 6, 0.5) - 400 * tilt * tilt);
}

static double two_loop(const double *x) {
    const double s = -4.0 / 3, t = -16.0 / 5, q = -100.0 / 39 - s;
    double a[6], b = 1, jacobian = 1;
    for (int i = 0; i < 5; i++) {
        jacobian *= b;
        a[i + 1] = b * x[i];
        b *= 1 - x[i];
    }
    double m = a[1] + a[2] + a[4] + a[5], n = a[3] + a[5] + b, u = m * n - a[5] * a[5];
    double f = n * s * a[2] * (a[2] + a[4]) + m * a[3] * (a[3] * s - b * q) +
               a[5] * (2 * a[2] * a[3] * s + a[4] * a[3] * s - a[2] * b * q - a[4] * b * t) -
               u * ((a[2] + a[3]) * s - (a[1] + a[2] + a[3] + a[4] + b));
    return jacobian / (f * f);
}

static double product(const double *x, int dim) {
    double all = 1;
    for (int i = 0; i < dim; i++) all *= x[i];
    return all;
}

static double lorentz(const double *x) { return 1 / (1 + total(x, 4) * total(x, 4)); }
static double log_sum(const double *x) { return log(1 + total(x, 6)); }
static double exp_product(const double *x) { return exp(-6 * product(x, 4)); }
static double keister(const double *x) { return cos(sqrt(distance2(x, 5, 0))) * exp(-distance2(x, 5, 0)); }
static double coulomb(const double *x) { return 1 / sqrt(distance2(x, 3, 0)); }
static double oblique_kink(const double *x) { return fabs(total(x, 3) - 1.2); }
static double tenth_roots(const double *x) { return pow(product(x, 10), 0.1); }
static double root_wave(const double *x) { return sqrt(x[0]) * cos(20 * x[0]); }

static double green(const double *x) {
    return 1 / (4 - cos(2 * M_PI * x[0]) - cos(2 * M_PI * x[1]) - cos(2 * M_PI * x[2]));
}

static double uneven_gaussian(const double *x) {
    double sum = 0;
    for (int i = 0; i < 7; i++) sum += (i + 2) * (i + 2) * (x[i] - 0.3) * (x[i] - 0.3);
    return exp(-sum);
}

static double eta(const double *x) { return 1 / (1 + product(x, 5)); }
static double chirp(const double *x) { return cos(3 * distance2(x, 4, 0)); }
static double log_corner(const double *x) { return log(distance2(x, 2, 0)); }
static double inverse_square(const double *x) { return 1 / distance2(x, 3, 0); }
static double unlike_peaks(const double *x) { return exp(-30 * distance2(x, 5, 0.2)) + 5 * exp(-60 * distance2(x, 5, 0.75)); }
static double arctangent(const double *x) { return atan(total(x, 6)); }
static double beta_log(const double *x) { return pow(x[0], -0.4) * log1p(-x[0]); }
static double bent_ridge(const double *x) { return 1 / (0.05 + (x[0] - x[1] * x[2]) * (x[0] - x[1] * x[2])); }

static double student(const double *x) {
    double square = (1 + distance2(x, 7, 0)) * (1 + distance2(x, 7, 0));
    return 1 / (square * square);
}

static double chain(const double *x) {
    double sum = 0;
    for (int i = 0; i < 7; i++) sum += x[i] * x[i + 1];
    return exp(sum);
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
    {"reciprocal-5", 5, 0, reciprocal},
    {"distance-4", 4, 0, distance},
    {"ising-c6", 5, 0, ising_6},
    {"ising-c16", 15, 0, ising_16},
    {"two-peaks-16", 16, 0, two_peaks},
    {"tilted-peak-6", 6, 0, tilted_peak},
    {"zeta-2", 2, 0, zeta},
    {"two-loop-elliptic", 5, 0, two_loop},
    {"upper-pole", 1, 0, upper_pole},
    {"log-root", 1, 0, log_root},
    {"two-singular-ends", 1, -1, two_ends},
    {"lorentz-4", 4, 0, lorentz},
    {"log-sum-6", 6, 0, log_sum},
    {"exp-product-4", 4, 0, exp_product},
    {"keister-5", 5, 0, keister},
    {"coulomb-3", 3, 0, coulomb},
    {"green-3", 3, 0, green},
    {"uneven-gaussian-7", 7, 0, uneven_gaussian},
    {"oblique-kink-3", 3, 0, oblique_kink},
    {"tenth-roots-10", 10, 0, tenth_roots},
    {"root-wave", 1, 0, root_wave},
    {"eta-5", 5, 0, eta},
    {"chirp-4", 4, 0, chirp},
    {"log-corner-2", 2, 0, log_corner},
    {"inverse-square-3", 3, 0, inverse_square},
    {"student-7", 7, 0, student},
    {"chain-8", 8, 0, chain},
    {"unlike-peaks-5", 5, 0, unlike_peaks},
    {"arctangent-6", 6, 0, arctangent},
    {"beta-log", 1, 0, beta_log},
    {"bent-ridge-3", 3, 0, bent_ridge},
    {NULL, 0, 0, NULL},
};

int dimension(int index) { return INTEGRANDS[index].dim; }
double lower_limit(int index) { return INTEGRANDS[index].low; }

void evaluate(int index, const double *points, double *values, long count) {
    for (long i = 0; i < count; i++) values[i] = INTEGRANDS[index].f(points + i * INTEGRANDS[index].dim);
}
