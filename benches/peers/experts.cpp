// Runs Cuba's Cuhre or Vegas, or the lattice integrator of Borowka et al., to a relative tolerance, and prints a line of
// JSON. Usage: experts NAME cuhre|cuba-vegas|lattice-korobov|lattice-baker TOLERANCE SEED
#include <cuba.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <qmc.hpp>
#include <string>

extern "C" {
#include "integrands.h"
}

namespace {

// The caller ends a run that takes too long.
const long long UNLIMITED = 1LL << 40;

struct Result {
    double value, error;
    long long evaluations;
};

struct OnCube {
    const integrand *own;
    unsigned long long number_of_integration_variables;
    double volume;

    // A point that has rounded onto a pole counts as 0, as it does for these integrators' users.
    double operator()(const double *unit) const {
        double x[16];
        for (int i = 0; own->low != 0 && i < own->dim; i++) x[i] = own->low + (1 - own->low) * unit[i];
        double value = own->f(own->low != 0 ? x : unit);
        return std::isfinite(value) ? volume * value : 0;
    }
};

int for_cuba(const int *, const double *unit, const int *, double *value, void *function) {
    *value = (*static_cast<OnCube *>(function))(unit);
    return 0;
}

Result cuhre(OnCube &function, double tolerance) {
    Result result;
    int regions, failed;
    double probability;
    // Cuhre takes no fewer than two dimensions.
    llCuhre(std::max(function.own->dim, 2), 1, for_cuba, &function, 1, tolerance, 0, 0, 0, UNLIMITED, 0, nullptr, nullptr,
            &regions, &result.evaluations, &failed, &result.value, &result.error, &probability);
    return result;
}

// With Sobol points, and the sizes of the manual's example.
Result vegas(OnCube &function, double tolerance) {
    Result result;
    int failed;
    double probability;
    llVegas(function.own->dim, 1, for_cuba, &function, 1, tolerance, 0, 0, 0, 0, UNLIMITED, 1000, 500, 1000, 0, nullptr,
            nullptr, &result.evaluations, &failed, &result.value, &result.error, &probability);
    return result;
}

// Its tabulated lattices from the smallest on, with as many shifts as montegrate takes. Loading them is not timed.
template <class Transform>
Result lattice(OnCube &function, double tolerance, int seed, std::chrono::steady_clock::time_point &start) {
    integrators::Qmc<double, double, 16, Transform::template type> integrator;
    integrator.randomgenerator.seed(seed);
    integrator.epsrel = tolerance, integrator.epsabs = 0, integrator.maxeval = UNLIMITED, integrator.cputhreads = 1;
    integrator.latticecandidates = 0, integrator.minn = 1, integrator.minm = 16;
    start = std::chrono::steady_clock::now();
    auto result = integrator.integrate(function);
    return {result.integral, result.error, static_cast<long long>(result.evaluations)};
}

}  // namespace

int main(int argc, char **argv) {
    const integrand *own = INTEGRANDS;
    while (argc == 5 && own->name && std::string(own->name) != argv[1]) own++;
    if (argc != 5 || !own->name) return 2;
    OnCube function{own, static_cast<unsigned long long>(own->dim), std::pow(1 - own->low, own->dim)};
    std::string name = argv[2];
    double tolerance = std::stod(argv[3]);
    int seed = std::stoi(argv[4]);

    auto start = std::chrono::steady_clock::now();
    Result result = name == "cuhre"             ? cuhre(function, tolerance)
                    : name == "cuba-vegas"      ? vegas(function, tolerance)
                    : name == "lattice-korobov" ? lattice<integrators::transforms::Korobov<3>>(function, tolerance, seed, start)
                                                : lattice<integrators::transforms::Baker>(function, tolerance, seed, start);
    std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    std::printf("{\"value\": %.17g, \"error\": %.17g, \"evaluations\": %lld, \"seconds\": %g}\n", result.value, result.error,
                result.evaluations, seconds.count());
}
