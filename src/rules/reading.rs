//! What a cubature rule makes of one result on one box.

#[derive(Clone)]
pub struct Reading {
    pub value: f64,
    pub abs: f64,
    pub error: f64,
    /// The integrand times the Jacobian lies within `leeway` of this series: a product rule's polynomial, or a constant.
    pub series: Vec<f64>,
    pub leeway: f64,
}
