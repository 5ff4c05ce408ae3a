//! Derivatives, as further nodes of the graph, so that every evaluator has them.
//!
//! One chain rule serves the forward and the reverse mode. A jump has a derivative of 0, and a kink that of one side.

use std::f64::consts::{FRAC_2_SQRT_PI, TAU};

use rustc_hash::FxHashMap;

use super::{Builder, Expr, Fold, Id, Op, Precision, Special, piecewise, special};

/// A change that is 0, as in a branch not taken, stays 0 where the slope is not finite.
fn times<'g>(change: Expr<'g>, slope: Expr<'g>) -> Expr<'g> {
    let may_fail = slope.varies() || slope.as_constant().is_some_and(|own| !own.is_finite());
    if change.varies() && may_fail { change.weigh(slope) } else { change * slope }
}

fn add_to<'g>(sum: &mut Option<Expr<'g>>, term: Option<Expr<'g>>) {
    *sum = [*sum, term].into_iter().flatten().reduce(|a, b| a + b);
}

/// A quantile's is by the implicit function theorem, and a cylinder function's by its recurrence (DLMF 10.6.2).
fn slope_of_special<'g>(value: Expr<'g>, kind: Special, args: &[Expr<'g>], place: usize) -> Expr<'g> {
    let last = args.len() - 1;
    let inverted = match kind {
        Special::GammaQuantile => Special::GammaLogit,
        Special::BetaQuantile => Special::BetaLogit,
        Special::BesselJ | Special::BesselY if place == last => {
            return args[0] / args[1] * value - value.builder.apply(Op::Special(kind), &[args[0] + 1.0, args[1]]);
        }
        _ => return slope_of_definition(kind, args, place),
    };
    let along = |place: usize| slope_of_definition(inverted, &[&args[..last], &[value]].concat(), place);
    if place == last { 1.0 / along(last) } else { -along(place) / along(last) }
}

/// It is differentiated in a graph of its own, so that equal arguments stay apart.
fn slope_of_definition<'g>(kind: Special, args: &[Expr<'g>], place: usize) -> Expr<'g> {
    let own = &Builder::default();
    let arg = |k: usize| args[k].as_constant().filter(|_| k != place).map_or(own.input(k), |value| own.constant(value));
    let value = special::expand(kind, &Vec::from_iter((0..args.len()).map(arg)), Precision::F64);
    let slope = value.tangent(&[(own.input(place), own.constant(1.0))]).id;
    args[0].builder.copy(&own.graph(), &[slope], |_, node, copies| match node.op {
        Op::Input(axis) => Some(args[axis as usize]),
        // The function is smooth, so no choice within it is a jump.
        Op::Less => Some(copies[0].below(copies[1])),
        _ => None,
    })[0]
}

/// `change` times the slope of a node along the argument in this place, unless that is 0. For a loop, it is one row's.
fn chain<'g>(value: Expr<'g>, place: usize, change: Expr<'g>) -> Option<Expr<'g>> {
    let builder = value.builder;
    let node = builder.graph().nodes[value.id].clone();
    let args = Vec::from_iter(node.args.iter().map(|&arg| builder.node(arg)));
    let (a, own, other) = (args[0], args[place], args[(1 - place.min(1)).min(args.len() - 1)]);
    let only_if = |holds: Expr<'g>, wanted: bool, change: Expr<'g>| {
        Some(if wanted { holds.select(change, 0.0) } else { holds.select(0.0, change) })
    };
    let bell = |x: Expr<'g>| FRAC_2_SQRT_PI * (-x.square()).exp();
    let digamma = || a.map(Op::Special(Special::Digamma));
    let slope = match node.op {
        Op::Const(_) | Op::Param(_) | Op::Input(_) | Op::Complement(_) | Op::Epsilon | Op::Count(_) => return None,
        Op::Less | Op::LessEqual | Op::Equal | Op::Smaller | Op::Below | Op::Floor => return None,
        Op::Lookup(_) | Op::Interval(_) => return None,
        Op::Special(Special::PoissonQuantile | Special::BinomialQuantile) => return None,
        Op::Call | Op::Pick(_) => builder.constant(f64::NAN),
        Op::Add | Op::Fold(Fold::Sum, _) => return Some(change),
        Op::Sub if place == 0 => return Some(change),
        Op::Sub | Op::Neg => return Some(-change),
        Op::Weigh if place == 1 => return Some(a.weigh(change)),
        Op::Mul | Op::Weigh => other,
        Op::Div if place == 0 => 1.0 / other,
        Op::Div => -(value / own),
        Op::Min => return only_if(a.less(args[1]), place == 0, change),
        Op::Max => return only_if(a.less(args[1]), place == 1, change),
        Op::Select if place == 0 => return None,
        Op::Select => return only_if(a, place == 1, change),
        // Its bounds only keep a point off the limits.
        Op::Clamp if place > 0 => return None,
        Op::Clamp => return only_if(a.below(args[1]) + args[2].below(a), false, change),
        Op::Abs => return Some(change.signed_like(a)),
        Op::Fold(Fold::Product, counter) => {
            // The product of the other rows.
            let is_zero = a.equals(0.0);
            let (zeros, rest) = (is_zero.fold(Fold::Sum, counter), is_zero.select(1.0, a).fold(Fold::Product, counter));
            zeros.equals(is_zero).select(rest / is_zero.select(1.0, a), 0.0)
        }
        Op::Fold(_, counter) => a.equals(value) / a.equals(value).fold(Fold::Sum, counter),
        Op::Series(series) => {
            let terms = series.terms(Precision::F64).iter().enumerate().skip(1);
            a.polynomial(terms.map(|(power, term)| power as f64 * term))
        }
        Op::Piecewise(table) => {
            let slopes = piecewise::derivative(&builder.graph().tables[table as usize]);
            a.map(Op::Piecewise(builder.table(slopes)))
        }
        Op::Special(kind) => slope_of_special(value, kind, &args, place),
        Op::Sqrt => 0.5 / value,
        Op::Cbrt => (1.0 / 3.0) / value.square(),
        Op::Exp => value,
        Op::Expm1 => a.exp(),
        Op::Log => 1.0 / a,
        Op::Log1p => 1.0 / (1.0 + a),
        Op::Softplus => a.expit(),
        Op::Pow if place == 0 => other.weigh(a.pow(other - 1.0)),
        Op::Pow => value.weigh(a.log()),
        Op::Hypot => own / value,
        Op::Sin => a.cos(),
        Op::Cos => -a.sin(),
        Op::Tan => 1.0 + value.square(),
        Op::Asin => 1.0 / ((1.0 - a) * (1.0 + a)).sqrt(),
        Op::Acos => -1.0 / ((1.0 - a) * (1.0 + a)).sqrt(),
        Op::Atan => 1.0 / (1.0 + a.square()),
        Op::Atan2 => (if place == 0 { other } else { -other }) / own.hypot(other) / own.hypot(other),
        Op::Sinh => a.map(Op::Cosh),
        Op::Cosh => a.map(Op::Sinh),
        Op::Tanh => {
            let small = (-2.0 * a.abs()).exp();
            4.0 * small / (1.0 + small).square()
        }
        Op::Erf => bell(a),
        Op::Erfc => -bell(a),
        Op::Gamma => value * digamma(),
        Op::LogGamma => digamma(),
        Op::NormInv => {
            let change = times(change, TAU.sqrt() * (0.5 * value.square()).exp());
            return only_if(a.below(args[1]), place == 0, if place == 0 { change } else { -change });
        }
    };
    Some(times(change, slope))
}

impl Builder {
    /// Forward mode: how each of `roots` changes, if the first of each seed changes by the second. A seed of 0 holds its node still.
    pub fn tangents<'g>(&'g self, roots: &[Expr<'g>], seeds: &[(Expr<'g>, Expr<'g>)]) -> Vec<Expr<'g>> {
        let seeds: FxHashMap<Id, Expr> = seeds.iter().map(|(node, change)| (node.id, *change)).collect();
        let order = self
            .graph()
            .schedule_down_to(&Vec::from_iter(roots.iter().map(|own| own.id)), |id| seeds.contains_key(&id));
        let mut changes: Vec<Option<Expr>> = vec![None; self.graph().nodes.len()];
        // An infinite limit stays where it is.
        let mut is_infinite = vec![false; changes.len()];
        for id in order {
            let mut sum = seeds.get(&id).copied();
            let node = self.graph().nodes[id].clone();
            is_infinite[id] = match node.op {
                Op::Const(bits) => f64::from_bits(bits).is_infinite(),
                Op::Add | Op::Sub | Op::Mul | Op::Neg => node.args.iter().any(|&arg| is_infinite[arg]),
                op => op == Op::Div && is_infinite[node.args[0]],
            };
            if sum.is_none() && !is_infinite[id] {
                for (place, &arg) in node.args.iter().enumerate() {
                    add_to(&mut sum, changes[arg].and_then(|change| chain(self.node(id), place, change)));
                }
                if let Op::Fold(_, counter) = node.op {
                    sum = sum.map(|rows| rows.fold(Fold::Sum, counter));
                }
            }
            changes[id] = sum.filter(|own| own.as_constant() != Some(0.0));
        }
        roots.iter().map(|root| changes[root.id].unwrap_or(self.constant(0.0))).collect()
    }
}

impl<'g> Expr<'g> {
    pub fn tangent(self, seeds: &[(Self, Self)]) -> Self {
        self.builder.tangents(&[self], seeds)[0]
    }

    /// Reverse mode: its slopes along these nodes, which must be outside any loop.
    pub fn gradient(self, leaves: &[Self]) -> Vec<Self> {
        let (builder, count) = (self.builder, self.builder.graph().nodes.len());
        let (mut is_leaf, mut adjoints) = (vec![false; count], vec![None; count]);
        leaves.iter().for_each(|leaf| is_leaf[leaf.id] = true);
        let (order, mut depends) = (builder.graph().schedule_down_to(&[self.id], |id| is_leaf[id]), is_leaf.clone());
        for &id in &order {
            depends[id] |= builder.graph().nodes[id].args.iter().any(|&arg| depends[arg]);
        }
        adjoints[self.id] = Some(builder.constant(1.0));
        for &id in order.iter().rev().filter(|&&id| !is_leaf[id]) {
            let (node, Some(adjoint)) = (builder.graph().nodes[id].clone(), adjoints[id]) else { continue };
            for (place, &arg) in node.args.iter().enumerate().filter(|own| depends[*own.1]) {
                // What is outside a loop serves all its rows.
                let left = node.open.iter().filter(|counter| !builder.node(arg).open().contains(counter));
                let part = chain(builder.node(id), place, adjoint);
                add_to(&mut adjoints[arg], part.map(|part| left.fold(part, |all, &own| all.fold(Fold::Sum, own))));
            }
        }
        leaves.iter().map(|leaf| adjoints[leaf.id].unwrap_or(builder.constant(0.0))).collect()
    }
}
