//! Local rewrites. None hides a NaN or an infinity: `0*x` and `x-x` stay as written.
//!
//! The operators of `Expr` are built on these, so the rules do without them.

use super::{Builder, Expr, Fold, Op};

/// The largest power that becomes a product.
const PRODUCT_POWER: f64 = 1024.0;

impl Builder {
    pub fn apply<'g>(&'g self, op: Op, args: &[Expr<'g>]) -> Expr<'g> {
        rewrite(self, op, args).unwrap_or_else(|| self.insert(op, args))
    }
}

/// A simpler form of `op(args)`, if there is one.
fn rewrite<'g>(builder: &'g Builder, op: Op, args: &[Expr<'g>]) -> Option<Expr<'g>> {
    let constants: Vec<Option<f64>> = args.iter().map(|arg| arg.as_constant()).collect();
    let known = |values: Vec<f64>| Some((builder.graph().apply(op, &values)?, values));
    if let Some((value, values)) = constants.iter().copied().collect::<Option<_>>().and_then(known) {
        // As it stands, `widen` can still give it its value.
        return (!op.leaves_range(&values, value)).then(|| builder.constant(value));
    }
    let a = *args.first()?;
    let b = args.get(1).copied().unwrap_or(a);
    let scaled = |value, factor: f64| builder.apply(Op::Mul, &[value, builder.constant(factor)]);
    Some(match (op, constants[0], constants.get(1).copied().flatten()) {
        (Op::Add | Op::Mul | Op::Min | Op::Max, Some(_), None) => builder.apply(op, &[b, a]),
        (Op::Add | Op::Sub, _, Some(0.0)) | (Op::Mul | Op::Div | Op::Weigh, _, Some(1.0)) => a,
        (Op::Weigh, Some(1.0), _) => b,
        (Op::Mul, _, Some(-1.0)) => builder.apply(Op::Neg, &[a]),
        (Op::Mul, _, Some(factor)) if a.op() == Op::Neg => scaled(a.arg(0), -factor),
        (Op::Add, ..) if b.op() == Op::Neg => builder.apply(Op::Sub, &[a, b.arg(0)]),
        (Op::Sub, ..) if b.op() == Op::Neg => builder.apply(Op::Add, &[a, b.arg(0)]),
        (Op::Div, _, Some(divisor)) if a.varies() && (1.0 / divisor).is_normal() => scaled(a, 1.0 / divisor),
        (Op::Fold(fold, counter), ..) if !a.open().contains(&counter) => match fold {
            Fold::Sum => scaled(a, counter.count.into()),
            Fold::Product => builder.apply(Op::Pow, &[a, builder.constant(counter.count.into())]),
            Fold::Min | Fold::Max => a,
        },
        (Op::Neg, ..) if a.op() == Op::Neg => a.arg(0),
        (Op::Abs, ..) if a.op() == Op::Neg => builder.apply(Op::Abs, &[a.arg(0)]),
        (Op::Log1p, ..) if a.op() == Op::Exp => builder.apply(Op::Softplus, &[a.arg(0)]),
        (Op::Log, ..) if a.op() == Op::Add && a.arg(0).op() == Op::Exp && a.arg(1).as_constant() == Some(1.0) => {
            builder.apply(Op::Softplus, &[a.arg(0).arg(0)])
        }
        (Op::Select, Some(0.0), _) => args[2],
        (Op::Select, Some(_), _) => b,
        (Op::Select, ..) if b.id == args[2].id => b,
        (Op::Pow, Some(base), _) if base == std::f64::consts::E => builder.apply(Op::Exp, &[b]),
        (Op::Pow, Some(base), _) if base > 0.0 && base.is_finite() && b.varies() => {
            builder.apply(Op::Exp, &[scaled(b, base.ln())])
        }
        (Op::Pow, _, Some(power)) if a.varies() => return constant_power(a, power),
        _ => return None,
    })
}

fn constant_power(base: Expr<'_>, power: f64) -> Option<Expr<'_>> {
    if power.abs() > PRODUCT_POWER || (2.0 * power).fract() != 0.0 {
        return None;
    }
    let builder = base.builder;
    let mut product = if power.fract() == 0.0 { builder.constant(1.0) } else { builder.apply(Op::Sqrt, &[base]) };
    let (mut bits, mut square) = (power.abs() as u32, base);
    while bits > 0 {
        if bits & 1 == 1 {
            product = builder.apply(Op::Mul, &[product, square]);
        }
        bits >>= 1;
        square = builder.apply(Op::Mul, &[square, square]);
    }
    Some(if power < 0.0 { builder.apply(Op::Div, &[builder.constant(1.0), product]) } else { product })
}
