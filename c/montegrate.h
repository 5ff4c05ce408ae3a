/* The C interface of montegrate. Link with -lmontegrate_c. docs/compiled.md is its manual.
 *
 * A problem is used by one thread at a time. Texts are UTF-8, and are copied. A call that fails also makes every later
 * call on that problem fail, except a run that fails; so it is enough to check what montegrate_run returns. */

#ifndef MONTEGRATE_H
#define MONTEGRATE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct montegrate_problem montegrate_problem;

/* It gets the n variables in the order of their declaration. It must not throw an exception or jump out. */
typedef double (*montegrate_integrand)(int n, const double *x, void *user);

/* What the calls return. They are the command's exit statuses. */
enum { MONTEGRATE_OK = 0, MONTEGRATE_FAILED = 1, MONTEGRATE_BAD_INPUT = 2, MONTEGRATE_TOLERANCE_NOT_MET = 3 };

/* Neither returns NULL: a mistake shows in the first call that has a status. Free the problem with montegrate_free. */
montegrate_problem *montegrate_formula(const char *formula);
/* The function is called from one thread at a time, unless the option "threads" asks for more. */
montegrate_problem *montegrate_function(montegrate_integrand function, void *user);
void montegrate_free(montegrate_problem *problem);

/* Adds a variable between two limits, which may be infinite. */
int montegrate_over(montegrate_problem *problem, const char *name, double low, double high);
/* Adds variables as the command line spells them: "y=0..x", "z[1..4]~normal(0,1)" or "x[1..3] in ball". */
int montegrate_variable(montegrate_problem *problem, const char *declaration);
int montegrate_param(montegrate_problem *problem, const char *name, double value);
/* Gives a formula a matrix, row after row; or, if columns is 0, an array of `rows` numbers. */
int montegrate_array(montegrate_problem *problem, const char *name, const double *values, size_t rows, size_t columns);
/* Sets any option by its name on the command line, as in ("rtol", "1e-6"). A flag takes "true" or "false". */
int montegrate_option(montegrate_problem *problem, const char *name, const char *value);

/* There is a result if this returns MONTEGRATE_OK or MONTEGRATE_TOLERANCE_NOT_MET. It may be called again. */
int montegrate_run(montegrate_problem *problem);

/* The latest run's results, counted from 0. A complex one is two. Where there is none, value and error are NaN. */
size_t montegrate_results(const montegrate_problem *problem);
double montegrate_value(const montegrate_problem *problem, size_t result);
double montegrate_error(const montegrate_problem *problem, size_t result);
uint64_t montegrate_evaluations(const montegrate_problem *problem);
/* How many reasons there are to doubt the result. Read them before you trust the error. */
size_t montegrate_warnings(const montegrate_problem *problem);

/* These texts are never NULL, and last until the next call that changes the problem. */
/* Why a call failed; or else the warnings, one on each line. */
const char *montegrate_message(const montegrate_problem *problem);
/* The whole result, as the command's --json prints it. */
const char *montegrate_json(const montegrate_problem *problem);

#ifdef __cplusplus
}
#endif

#endif
