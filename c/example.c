/* Watson's integral for the body-centred cubic lattice, the first example of GSL's manual: Gamma(1/4)^4 / (4 pi^3). */

#include <math.h>
#include <stdio.h>

#include "montegrate.h"

static double watson(int n, const double *k, void *user) {
    double product = 1.0;
    for (int axis = 0; axis < n; axis++) {
        product *= cos(k[axis]);
    }
    return *(const double *)user / (1.0 - product);
}

int main(void) {
    double scale = 1.0 / pow(acos(-1.0), 3);
    montegrate_problem *problem = montegrate_function(watson, &scale);
    montegrate_variable(problem, "k[1..3]=0..pi");
    montegrate_option(problem, "rtol", "1e-4");
    montegrate_option(problem, "seed", "1");
    int status = montegrate_run(problem);
    if (status == MONTEGRATE_OK) {
        printf("%.6f +/- %.6f\n", montegrate_value(problem, 0), montegrate_error(problem, 0));
    }
    fputs(montegrate_message(problem), stderr);
    montegrate_free(problem);
    return status;
}
