//! Named integrals with known values. They are ordinary formulas, and take the ordinary path.

use crate::error::unknown_word;
use crate::failure::{Failure, Result};

/// An integral with a known value, for trying things out and for benchmarks.
///
/// ```
/// assert!(montegrate::Builtin::ALL.iter().any(|builtin| builtin.name == "sphere"));
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Builtin {
    /// What `--builtin` takes.
    pub name: &'static str,
    /// One line on what it is.
    pub about: &'static str,
    /// The integrand.
    pub formula: &'static str,
    /// The variable and its limits.
    pub variable: &'static str,
    /// The parameters' defaults; `d` is the dimension.
    pub params: &'static [(&'static str, f64)],
    /// The integral's value, as a formula of the parameters.
    pub exact: &'static str,
}

const fn on_cube(
    name: &'static str,
    about: &'static str,
    formula: &'static str,
    params: &'static [(&'static str, f64)],
    exact: &'static str,
) -> Builtin {
    Builtin { name, about, formula, variable: "x[1..d]=0..1", params, exact }
}

const GAUSSIAN: &str = "exp(-a^2*sum((x-w)^2))";
const GAUSSIAN_EXACT: &str = "(sqrt(pi)/(2*a)*(erf(a*(1-w))+erf(a*w)))^d";

impl Builtin {
    /// Every built-in.
    pub const ALL: &'static [Self] = &[
        Self {
            variable: "x[1..d]=-1..1",
            ..on_cube(
                "sphere",
                "the volume of the unit ball",
                "sum(x^2) < 1",
                &[("d", 3.0)],
                "exp(d/2*log(pi)-lgamma(d/2+1))",
            )
        },
        on_cube(
            "gaussian",
            "a Gaussian in the middle of the cube",
            GAUSSIAN,
            &[("d", 4.0), ("a", 5.0), ("w", 0.5)],
            GAUSSIAN_EXACT,
        ),
        on_cube("exponential", "the exponential of the sum", "exp(sum(x))", &[("d", 1.0)], "(e-1)^d"),
        on_cube(
            "genz-oscillatory",
            "Genz's plane wave",
            "cos(2*pi*w+a*sum(x))",
            &[("d", 4.0), ("a", 1.5), ("w", 0.1)],
            "cos(2*pi*w+d*a/2)*(sin(a/2)/(a/2))^d",
        ),
        on_cube(
            "genz-product-peak",
            "Genz's product of Lorentzians",
            "prod(1/(a^-2+(x-w)^2))",
            &[("d", 4.0), ("a", 5.0), ("w", 0.4)],
            "(a*(atan(a*(1-w))+atan(a*w)))^d",
        ),
        on_cube(
            "genz-corner-peak",
            "Genz's peak in a corner",
            "(1+a*sum(x))^-(d+1)",
            &[("d", 4.0), ("a", 0.5)],
            "1/prod(1+i*a, i=1..d)",
        ),
        on_cube(
            "genz-gaussian",
            "Genz's Gaussian, off centre",
            GAUSSIAN,
            &[("d", 4.0), ("a", 3.0), ("w", 0.4)],
            GAUSSIAN_EXACT,
        ),
        on_cube(
            "genz-continuous",
            "Genz's cusp",
            "exp(-a*sum(abs(x-w)))",
            &[("d", 4.0), ("a", 4.0), ("w", 0.4)],
            "((2-exp(-a*w)-exp(-a*(1-w)))/a)^d",
        ),
        on_cube(
            "genz-discontinuous",
            "Genz's exponential, cut off on two axes",
            "prod(x[i] < w, i=1..min(d,2))*exp(a*sum(x))",
            &[("d", 4.0), ("a", 1.0), ("w", 0.4)],
            "(expm1(a*w)/a)^min(d,2)*(expm1(a)/a)^max(d-2,0)",
        ),
        Self {
            variable: "x=0..pi/2",
            ..on_cube("buffon", "the chance that Buffon's needle crosses a line", "2/pi*cos(x)", &[], "2/pi")
        },
    ];

    pub(crate) fn named(name: &str) -> Result<&'static Self> {
        let found =
            Self::ALL.iter().find(|builtin| builtin.name == name || builtin.name.strip_prefix("genz-") == Some(name));
        let names = || Self::ALL.iter().map(|builtin| builtin.name).collect::<Vec<_>>();
        found.ok_or_else(|| Failure::input(unknown_word("built-in", name, &names())))
    }
}
