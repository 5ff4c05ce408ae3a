/* The trilogarithm at 1/2, 0.5372131936, as the integral of z / (1 - z x1 x2 x3) over the unit cube. */

#include <stdio.h>

#include "montegrate.h"

static double polylogarithm(int n, const double *x, void *user) {
    double z = *(const double *)user, product = 1.0;
    for (int axis = 0; axis < n; axis++) {
        product *= x[axis];
    }
    return z / (1.0 - z * product);
}

int main(void) {
    double z = 0.5;
    montegrate_problem *problem = montegrate_function(polylogarithm, &z);
    montegrate_variable(problem, "x[1..3]=0..1");
    montegrate_option(problem, "rtol", "1e-8");
    montegrate_option(problem, "seed", "1");
    int status = montegrate_run(problem);
    if (status == MONTEGRATE_OK) {
        printf("%.15f +/- %.1e\n", montegrate_value(problem, 0), montegrate_error(problem, 0));
    }
    fputs(montegrate_message(problem), stderr);
    montegrate_free(problem);
    return status;
}
