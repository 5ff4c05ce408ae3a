/* Functions that both montegrate and GSL call through a pointer, and GSL's rate with them. */
#include <gsl/gsl_monte_plain.h>
#include <math.h>

#define INTEGRAND(name, body)                                   \
    double name(int n, const double *x, void *user) {           \
        (void)n, (void)user;                                    \
        body                                                    \
    }                                                           \
    double name##_for_gsl(double *x, size_t n, void *user) {    \
        (void)n, (void)user;                                    \
        body                                                    \
    }

INTEGRAND(square, return x[0] * x[0];)
INTEGRAND(gaussian, double sum = 0; for (int i = 0; i < 4; i++) sum += (x[i] - 0.5) * (x[i] - 0.5); return exp(-25 * sum);)
INTEGRAND(wave, double sum = 0; for (int i = 0; i < 16; i++) sum += x[i]; return cos(sum);)

double gsl_plain(double (*function)(double *, size_t, void *), size_t dim, size_t calls) {
    double low[16] = {0}, high[16], value, error;
    for (size_t i = 0; i < dim; i++) high[i] = 1;
    gsl_monte_function f = {function, dim, NULL};
    gsl_rng *rng = gsl_rng_alloc(gsl_rng_default);
    gsl_monte_plain_state *state = gsl_monte_plain_alloc(dim);
    gsl_monte_plain_integrate(&f, low, high, dim, calls, rng, state, &value, &error);
    gsl_monte_plain_free(state);
    gsl_rng_free(rng);
    return value;
}
