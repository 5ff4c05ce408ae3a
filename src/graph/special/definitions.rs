//! What each `Special` is, in other operations.

use std::sync::OnceLock;

use super::bessel::{self, Saddle};
use super::quadrature::Effort;
use super::{incomplete, quantiles, unary};
use crate::graph::{Builder, Expr, Graph, Id, Precision, Special};

pub fn expand<'g>(special: Special, args: &[Expr<'g>], precision: Precision) -> Expr<'g> {
    let ([a, b, c], effort) = ([0, 1, 2].map(|k| args[k.min(args.len() - 1)]), Effort::of(precision));
    match special {
        Special::Digamma => unary::digamma(a),
        Special::Dilog => unary::dilog(a),
        Special::Expi => unary::expi(a, precision),
        Special::EllipticK => unary::elliptic(a, effort)[0],
        Special::EllipticE => unary::elliptic(a, effort)[1],
        Special::LogBeta => incomplete::log_beta(a, b),
        Special::GammaLogit => incomplete::gamma(a, b, effort).value,
        Special::BetaLogit => incomplete::beta(a, b, c, effort).value,
        Special::GammaQuantile => quantiles::gamma(a, b, effort),
        Special::BetaQuantile => quantiles::beta(a, b, c, effort),
        Special::PoissonQuantile => quantiles::poisson(a, b, effort),
        Special::BinomialQuantile => quantiles::binomial(a, b, c, effort),
        Special::LogBesselI => bessel::log_i(a, b, effort),
        Special::LogBesselK => bessel::log_k(a, b, effort),
        Special::BesselJ | Special::BesselY => {
            let saddle = Saddle::new(a, b);
            saddle.functions(saddle.amplitude(effort))[usize::from(special == Special::BesselY)]
        }
    }
}

/// Formulas of some numbers, for the host to work out in f64.
pub struct Template {
    graph: Graph,
    order: Vec<Id>,
    root: Id,
}

impl Template {
    pub fn new(formula: impl for<'g> FnOnce([Expr<'g>; 3]) -> Expr<'g>) -> Self {
        let builder = Builder::default();
        let root = formula([0, 1, 2].map(|axis| builder.input(axis))).id;
        let graph = builder.graph().clone();
        Self { order: graph.schedule(&[root]), graph, root }
    }

    pub fn at(&self, args: &[f64]) -> f64 {
        self.graph.evaluate_in_order(self.order.iter().copied(), args, &[], Precision::F64)[self.root]
    }
}

pub fn value(special: Special, args: &[f64]) -> f64 {
    const KINDS: usize = Special::LogBesselK as usize + 1;
    static TEMPLATES: [OnceLock<Template>; KINDS] = [const { OnceLock::new() }; KINDS];
    let build = || Template::new(|args| expand(special, &args, Precision::F64));
    TEMPLATES[special as usize].get_or_init(|| crate::halt::unbroken(build)).at(args)
}
