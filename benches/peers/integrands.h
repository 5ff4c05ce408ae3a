/* In the order of the "race" and "digits" groups of tests/data/integrals.json, and then of more-integrals.json.
   Every upper limit is 1. */
struct integrand {
    const char *name;
    int dim;
    double low;
    double (*f)(const double *);
};

extern const struct integrand INTEGRANDS[];
