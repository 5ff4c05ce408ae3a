/* Runs one of GSL's integrators and prints a line of JSON. Usage: gsl NAME plain|miser|vegas EVALUATIONS SEED */
#include <gsl/gsl_monte_miser.h>
#include <gsl/gsl_monte_plain.h>
#include <gsl/gsl_monte_vegas.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "integrands.h"

static long evaluations;

static double call(double *x, size_t dim, void *integrand) {
    (void)dim;
    evaluations++;
    return ((const struct integrand *)integrand)->f(x);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int argc, char **argv) {
    const struct integrand *integrand = INTEGRANDS;
    while (argc == 5 && integrand->name && strcmp(integrand->name, argv[1])) integrand++;
    if (argc != 5 || !integrand->name) return 2;
    size_t dim = integrand->dim, budget = atof(argv[3]);
    double low[16], high[16], value, error;
    for (size_t i = 0; i < dim; i++) low[i] = integrand->low, high[i] = 1;
    gsl_monte_function f = {call, dim, (void *)integrand};
    gsl_rng *rng = gsl_rng_alloc(gsl_rng_default);
    gsl_rng_set(rng, atol(argv[4]));

    double start = now();
    if (!strcmp(argv[2], "plain")) {
        gsl_monte_plain_integrate(&f, low, high, dim, budget, rng, gsl_monte_plain_alloc(dim), &value, &error);
    } else if (!strcmp(argv[2], "miser")) {
        gsl_monte_miser_integrate(&f, low, high, dim, budget, rng, gsl_monte_miser_alloc(dim), &value, &error);
    } else {
        /* Each call makes five iterations. The first two, a fifth of the budget, only train the grid. */
        gsl_monte_vegas_state *state = gsl_monte_vegas_alloc(dim);
        for (int warm_up = 0; warm_up < 2; warm_up++)
            gsl_monte_vegas_integrate(&f, low, high, dim, budget / 50, rng, state, &value, &error);
        gsl_monte_vegas_integrate(&f, low, high, dim, (budget - evaluations) / 5, rng, state, &value, &error);
    }
    printf("{\"value\": %.17g, \"error\": %.17g, \"evaluations\": %ld, \"seconds\": %g}\n", value, error, evaluations, now() - start);
    return 0;
}
