//! What does it cost to check f32 against f64? Takes a run of 1e9 samples, and then times its rounds' audits alone.

use std::time::Instant;

use montegrate::internals::backend::{Batch, Pool, Region, Source};
use montegrate::internals::diagnose::audit::Audit;
use montegrate::internals::problem_of;
use montegrate::{Device, Integral, Method, Precision, Result};

fn main() -> Result<()> {
    let integral = Integral::builtin("gaussian").method(Method::Plain).precision(Precision::F32).seed(1);
    let problem = problem_of(&integral)?;
    println!("| device | the run | its audits | share | target |\n|---|---|---|---|---|");
    for device in [Device::cpu(), Device::gpu()?] {
        let estimate = integral.clone().samples(1_000_000_000).device(&device).run()?;
        let mut pool = Pool::new(&device, &problem.shape.program, None)?;
        let start = Instant::now();
        for (stream, round) in (0..).zip(&estimate.iterations) {
            let audit = Audit::new(&[Batch {
                program: problem.shape.program.clone(),
                params: problem.params.clone(),
                precision: Precision::F32,
                seed: 1,
                source: Source::Philox,
                cells: None,
                map: None,
                regions: vec![Region { cell: 0, stream, first: 0, count: round.evaluations as u32, grid_bits: 0 }],
                marginals: None,
                weight: 1.0,
            }]);
            pool.sample(&audit.single.iter().collect::<Vec<_>>(), &mut |_| true)?;
            pool.reference().sample(&audit.double.iter().collect::<Vec<_>>(), &mut |_| true)?;
        }
        let (audits, run) = (start.elapsed().as_secs_f64(), estimate.seconds);
        let (kind, share) = (estimate.device.kind, 100.0 * audits / run);
        let verdict = if share < 3.0 { "met" } else { "MISSED" };
        println!("| {kind} | {run:.2} s | {:.0} ms | {share:.2}% | 3%, {verdict} |", 1e3 * audits);
    }
    Ok(())
}
