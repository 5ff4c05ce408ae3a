#include <stdatomic.h>

/* The product of the variables, times the first parameter if there is one. */
double product(int n, const double *x, void *user) {
    double value = user ? *(const double *)user : 1.0;
    for (int axis = 0; axis < n; axis++) value *= x[axis];
    return value;
}

/* 1 if it is ever entered while it runs, and else 0. */
double overlaps(int n, const double *x, void *user) {
    static atomic_int inside, has_overlapped;
    (void)n, (void)x, (void)user;
    if (atomic_fetch_add(&inside, 1) > 0) has_overlapped = 1;
    for (volatile int turn = 0; turn < 100; turn++) {}
    atomic_fetch_sub(&inside, 1);
    return has_overlapped;
}
