//! The special functions. Each is written once, as a formula of other operations, for the host and every back end.

mod bessel;
mod definitions;
mod fitted;
mod incomplete;
mod quadrature;
mod quantiles;
mod unary;

pub(super) use definitions::{expand, value};
pub use fitted::{
    bessel_i, bessel_j, bessel_k, bessel_y, beta_logit, beta_quantile, binomial_quantile, gamma_logit, gamma_quantile,
    log_beta, poisson_quantile,
};
pub use incomplete::{log_beta_term, log_gamma_term};
