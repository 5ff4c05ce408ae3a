//! Evaluation without overflow, to learn what an `inf * 0` or `inf / inf` far out in a tail really comes to.

use std::f64::consts::LN_2;

use super::{Graph, Id, Op, Precision};

/// A number as a sign and the logarithm of its size.
#[derive(Clone, Copy)]
struct Wide {
    sign: f64,
    log: f64,
}

impl Wide {
    fn of(value: f64) -> Self {
        Self { sign: value.signum(), log: value.abs().ln() }
    }

    fn narrow(self) -> f64 {
        self.sign * self.log.exp()
    }

    fn plus(self, other: Self) -> Self {
        let (large, small) = if self.log < other.log { (other, self) } else { (self, other) };
        Self { sign: large.sign, log: large.log + (large.sign * small.sign * (small.log - large.log).exp()).ln_1p() }
    }
}

impl Graph {
    /// The value of `root` as if exponents had no bound, to a few digits. A true NaN stays one.
    pub fn evaluate_wide(&self, root: Id, inputs: &[f64], params: &[f64]) -> f64 {
        let plain = self.evaluate(inputs, params, Precision::F64);
        let mut values: Vec<Wide> = Vec::with_capacity(plain.len());
        let mut in_range: Vec<bool> = Vec::with_capacity(plain.len());
        for (node, &value) in self.nodes.iter().zip(&plain).take(root + 1) {
            let [a, b, c] = [0, 1, 2].map(|k| node.args.get(k).map_or(Wide::of(0.0), |&arg| values[arg]));
            let sound_args = node.args.iter().all(|&arg| in_range[arg]);
            let exact_zero = value == 0.0 && !matches!(node.op, Op::Mul | Op::Div | Op::Exp | Op::Pow);
            in_range.push(node.args.is_empty() || sound_args && (value.is_normal() || exact_zero));
            values.push(match node.op {
                _ if in_range[values.len()] => Wide::of(value),
                Op::Add => a.plus(b),
                Op::Sub => a.plus(Wide { sign: -b.sign, ..b }),
                Op::Mul | Op::Weigh => Wide { sign: a.sign * b.sign, log: a.log + b.log },
                Op::Div => Wide { sign: a.sign * b.sign, log: a.log - b.log },
                Op::Neg => Wide { sign: -a.sign, ..a },
                Op::Abs => Wide { sign: 1.0, ..a },
                Op::Exp | Op::Expm1 if node.op == Op::Exp || a.sign > 0.0 && a.log > 4.0 => {
                    Wide { sign: 1.0, log: a.narrow() }
                }
                Op::Sinh if a.log > 4.0 => Wide { sign: a.sign, log: a.narrow().abs() - LN_2 },
                Op::Cosh if a.log > 4.0 => Wide { sign: 1.0, log: a.narrow().abs() - LN_2 },
                Op::Sqrt if a.sign > 0.0 => Wide { sign: 1.0, log: a.log / 2.0 },
                Op::Pow if a.sign > 0.0 => Wide { sign: 1.0, log: a.log * b.narrow() },
                Op::Log if a.sign > 0.0 => Wide::of(a.log),
                Op::Log1p if a.sign > 0.0 && a.log > 40.0 => Wide::of(a.log),
                Op::Gamma if a.sign > 0.0 => Wide { sign: 1.0, log: libm::lgamma(a.narrow()) },
                Op::Select if a.narrow() != 0.0 => b,
                Op::Select => c,
                op => Wide::of(op.apply(&[a, b, c].map(Wide::narrow)).unwrap_or(f64::NAN)),
            });
        }
        values[root].narrow()
    }
}
