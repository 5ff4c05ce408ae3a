//! Any text as a formula, a variable, a proposal and a histogram gives a problem or an error, and never a panic.
//!
//! `cargo +nightly fuzz run formula -- -dict=fuzz/formula.dict`

#![no_main]

use montegrate::internals::problem_of;
use montegrate::{Integral, Precision};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut parts = text.split('$');
    let integral = Integral::new(parts.next().unwrap_or("")).variable("x[1..2]=0..1").param("a", 2.0);
    // Both are long enough to become loops.
    let integral = integral.array("v", (0..70).map(f64::from)).matrix("m", (0..70).map(|row| [1.0, f64::from(row)]));
    let integral = integral.variable(parts.next().unwrap_or("y=0..inf"));
    let integral = parts.next().into_iter().filter(|part| !part.is_empty()).fold(integral, Integral::importance);
    let integral = parts.take(1).try_fold(integral, |integral, bins| integral.option("histogram", bins));
    match integral.and_then(|integral| problem_of(&integral)) {
        Ok(problem) => drop(problem.shape.program.code(Precision::F32).data(&problem.params)),
        Err(error) => drop(error.to_string()),
    }
});
