/* Uses every call of montegrate.h, rightly and wrongly. It is C++ too. */

#include <assert.h>
#include <math.h>
#include <string.h>

#include "montegrate.h"

static double root(int n, const double *x, void *user) {
    (void)n;
    ++*(uint64_t *)user;
    return sqrt(x[0]);
}

static void refuses(montegrate_problem *problem, int status, const char *cause) {
    assert(montegrate_run(problem) == status && strstr(montegrate_message(problem), cause));
    assert(montegrate_results(problem) == 0 && isnan(montegrate_value(problem, 0)) && !*montegrate_json(problem));
    montegrate_free(problem);
}

int main(void) {
    const double row[] = {1, 2}, matrix[] = {1, 2, 3, 4};
    montegrate_problem *problem = montegrate_formula("a*x*(m @ v)");
    assert(!montegrate_over(problem, "x", 0, 1) && !montegrate_param(problem, "a", 2));
    assert(!montegrate_array(problem, "v", row, 2, 0) && !montegrate_array(problem, "m", matrix, 2, 2));
    assert(!montegrate_option(problem, "seed", "1") && montegrate_run(problem) == MONTEGRATE_OK);
    assert(montegrate_results(problem) == 2 && montegrate_warnings(problem) == 0 && !*montegrate_message(problem));
    assert(fabs(montegrate_value(problem, 1) - 11) <= 5 * montegrate_error(problem, 1));
    assert(isnan(montegrate_error(problem, 2)) && strstr(montegrate_json(problem), "\"seed\":1,"));
    assert(montegrate_option(problem, "rtl", "1") == MONTEGRATE_BAD_INPUT);
    refuses(problem, MONTEGRATE_BAD_INPUT, "did you mean `rtol`");

    uint64_t calls = 0;
    problem = montegrate_function(root, &calls);
    montegrate_variable(problem, "x=0..1");
    montegrate_option(problem, "method", "plain");
    montegrate_option(problem, "samples", "1e5");
    montegrate_option(problem, "rtol", "1e-9");
    assert(montegrate_run(problem) == MONTEGRATE_TOLERANCE_NOT_MET && montegrate_evaluations(problem) == calls);
    assert(montegrate_warnings(problem) == 1 && strstr(montegrate_message(problem), "[tolerance-not-met]"));
    montegrate_free(problem);

    problem = montegrate_function(root, &calls);
    montegrate_over(problem, "x", -1, 1);
    refuses(problem, MONTEGRATE_FAILED, "the option \"nonfinite\" = \"zero\"");
    problem = montegrate_formula("x");
    montegrate_array(problem, "v", row, SIZE_MAX, 2);
    refuses(problem, MONTEGRATE_BAD_INPUT, "too long");
    refuses(montegrate_formula("sinn(1)"), MONTEGRATE_BAD_INPUT, "`sin`");
    refuses(montegrate_formula("\xff"), MONTEGRATE_BAD_INPUT, "UTF-8");
    refuses(montegrate_formula(NULL), MONTEGRATE_BAD_INPUT, "NULL");
    refuses(montegrate_function(NULL, NULL), MONTEGRATE_BAD_INPUT, "NULL");
    refuses(NULL, MONTEGRATE_BAD_INPUT, "NULL");
    return 0;
}
