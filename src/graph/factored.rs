//! Takes the exponentials out of a sum of products, so that a weight can join their exponent before anything underflows.
//!
//! Unlike the wide form, this costs next to nothing, and serves in f32.

use super::wide::Widener;
use super::{Builder, Expr, Op};

/// Stands for an exponent of −∞, so that two of them have a difference.
const LOWEST: f64 = -1e30;

/// The mantissa times the exponential of the exponent.
#[derive(Clone, Copy)]
pub struct Factored<'g> {
    mantissa: Expr<'g>,
    exponent: Expr<'g>,
}

impl<'g> Factored<'g> {
    fn is_plain(self) -> bool {
        self.exponent.as_constant() == Some(0.0)
    }

    /// The value times the exponential of `log`.
    pub fn times_exp(self, log: Expr<'g>) -> Expr<'g> {
        (self.exponent + log).exp().weigh(self.mantissa)
    }

    pub fn log_size(self) -> Expr<'g> {
        self.mantissa.abs().log() + self.exponent
    }

    fn plus(self, other: Self) -> Self {
        let [a, b] = [self, other].map(|own| own.exponent.below(LOWEST).select(LOWEST, own.exponent));
        let (is_smaller, ratio) = (a.below(b), (-(a - b).abs()).exp());
        let sums = [self.mantissa * ratio + other.mantissa, other.mantissa * ratio + self.mantissa];
        Self { mantissa: is_smaller.select(sums[0], sums[1]), exponent: is_smaller.select(b, a) }
    }
}

pub fn factored<'g>(builder: &'g Builder, roots: &[Expr<'g>]) -> Vec<Factored<'g>> {
    let order = builder.graph().schedule(&Vec::from_iter(roots.iter().map(|root| root.id)));
    let (zero, one) = (builder.constant(0.0), builder.constant(1.0));
    let plain = |id| Factored { mantissa: builder.node(id), exponent: zero };
    let mut all = Vec::from_iter((0..builder.graph().nodes.len()).map(plain));
    // Many factors may have one long formula under them.
    let widener = Widener::new(builder);
    for id in order {
        let node = builder.graph().nodes[id].clone();
        let [a, b, c] = [0, 1, 2].map(|k| all[node.args.get(k).copied().unwrap_or(zero.id)]);
        // A fixed factor joins the exponent too, since what it offsets may have done so.
        let factor = |own: Factored<'g>| match own.is_plain() && own.mantissa.is_fixed() {
            true => Factored {
                mantissa: own.mantissa.less(0.0).select(-1.0, 1.0),
                exponent: widener.log_size(own.mantissa),
            },
            false => own,
        };
        let product = |exponent: fn(Expr<'g>, Expr<'g>) -> Expr<'g>| {
            let (a, b) = (factor(a), factor(b));
            Factored {
                mantissa: builder.apply(node.op, &[a.mantissa, b.mantissa]),
                exponent: exponent(a.exponent, b.exponent),
            }
        };
        all[id] = match node.op {
            Op::Exp if node.varies => Factored { mantissa: one, exponent: builder.node(node.args[0]) },
            _ if !node.varies || a.is_plain() && b.is_plain() && c.is_plain() => continue,
            Op::Mul | Op::Weigh => product(|a, b| a + b),
            Op::Div => product(|a, b| a - b),
            Op::Neg | Op::Abs => Factored { mantissa: a.mantissa.map(node.op), ..a },
            Op::Sqrt => Factored { mantissa: a.mantissa.sqrt(), exponent: 0.5 * a.exponent },
            Op::Add => a.plus(b),
            Op::Sub => a.plus(Factored { mantissa: -b.mantissa, ..b }),
            Op::Select => {
                let holds = builder.node(node.args[0]);
                Factored {
                    mantissa: holds.select(b.mantissa, c.mantissa),
                    exponent: holds.select(b.exponent, c.exponent),
                }
            }
            _ => continue,
        };
    }
    roots.iter().map(|root| all[root.id]).collect()
}
