//! Looks at a problem without its proposals and controls, for what the run's own points cannot show: a part of the
//! integral where a proposal hardly ever goes, or a control's integral that is wrong.

use std::sync::Arc;

use super::domain::Cube;
use super::{Definition, Problem, rewrite};
use crate::error::Result;
use crate::graph::{Builder, Expr, Precision, Program};
use crate::sampling::philox::Stream;
use crate::stats::{Code, Moments, Spread, Sum, Warning};

/// Points times nodes of the graph.
const MOST_WORK: usize = 1 << 19;
/// A method that adapts follows a tail about as far as so many plain points would.
const ADAPTED_REACH: f64 = 1e11;

/// On evenly spread points: the proposals' density over theirs, each result, and each control and its integral.
pub fn program(definition: &Definition, variables: &[String], params: &[(String, f64)]) -> Result<Arc<Program>> {
    let builder = &Builder::default();
    let mut cube = Cube::new(builder, definition, variables, params, Some(Vec::new()))?;
    let (value, _) = rewrite::integrand(&mut cube, definition, params)?;
    let jacobian = builder.product(cube.jacobian.iter().copied());
    let controls = rewrite::controls(&mut cube, definition)?;
    let outputs: Vec<Expr> = [builder.product(cube.proposed.into_iter().flatten())]
        .into_iter()
        .chain(value.elements().iter().map(|result| result.weigh(jacobian)))
        .chain(controls.into_iter().flat_map(|(control, integral)| [control.weigh(jacobian), integral]))
        .collect();
    Ok(Program::new(builder, cube.variables.len(), &outputs, None))
}

fn sum(values: impl IntoIterator<Item = f64>) -> Sum {
    let finite = values.into_iter().map(|value| if value.is_finite() { value } else { 0.0 });
    Sum::of_region(&Moments::of(finite), Spread::AboutMean, 1.0)
}

/// Whether a sum of samples without a long tail is far from this.
fn contradicts(sum: &Sum, expected: f64) -> bool {
    sum.nonzero > 25 && sum.outlier_share() < 0.04 && (sum.value - expected).abs() > 7.0 * sum.sigma + 0.01 * sum.abs
}

impl Problem {
    /// `results` has each one's ∫|f| and error, from a run of so many `points`.
    pub fn cross_check(&self, results: &[[f64; 2]], points: u64, adapts: bool, stream: Stream) -> Vec<Warning> {
        let Some(program) = &self.shape.cross_check else { return Vec::new() };
        let count = (MOST_WORK / program.graph.nodes.len()).min(points as usize / 256).clamp(128, 8192);
        let outputs_at = |index: u32| {
            let point: Vec<f64> = (0..program.inputs).map(|axis| stream.unit(index, axis)).collect();
            let values = program.graph.evaluate(&point, &self.params, Precision::F64);
            program.outputs.iter().map(|&id| values[id]).collect()
        };
        let rows: Vec<Vec<f64>> = (0..count as u32).map(outputs_at).collect();
        let mut warnings = Vec::new();

        // Where the run expects no point, it misses whatever is far above the usual weight.
        let reach = if adapts { ADAPTED_REACH.max(points as f64) } else { points as f64 };
        let unreached = || rows.iter().filter(|row| row[0] * reach < 1.0);
        let missed = |(result, [abs, error]): (usize, &[f64; 2])| {
            let excess = unreached().map(|row| (row[1 + result].abs() - 100.0 * abs * row[0]).max(0.0));
            Some(excess.filter(|part| part.is_finite()).sum::<f64>() / count as f64)
                .filter(|missed| *missed > 3.0 * error)
        };
        if let Some(missed) = results.iter().enumerate().find_map(missed) {
            warnings.push(
                Code::ProposalGap
                    .warn(format!("about {missed:.0e} of the integral lies where the proposal hardly goes")),
            );
        }
        let density = sum(rows.iter().map(|row| row[0]));
        if density.value > 1.0 && contradicts(&density, 1.0) {
            warnings.push(
                Code::ProposalGap.warn("the density adds up to more than 1, so its inverse skips a part of the range"),
            );
        }
        for (control, column) in (1 + results.len()..program.outputs.len()).step_by(2).enumerate() {
            let (seen, given) = (sum(rows.iter().map(|row| row[column])), rows[0][column + 1]);
            if seen.sigma > 0.0 && contradicts(&seen, given) {
                warnings.push(Code::ControlValue.warn(format!(
                    "control {} has an integral of about {:.2e}, not {given:.2e}",
                    control + 1,
                    seen.value
                )));
            }
        }
        warnings.dedup_by(|a, b| a.code == b.code);
        warnings
    }
}
