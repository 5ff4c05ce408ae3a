//! Any text as a formula, a variable and a proposal gives a problem or an error, and never a panic.
//!
//! `cargo +nightly fuzz run formula -- -dict=fuzz/formula.dict`

#![no_main]

use montegrate::internals::problem_of;
use montegrate::{Integral, Precision};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut parts = text.split('@');
    let integral = Integral::new(parts.next().unwrap_or("")).variable("x[1..2]=0..1").param("a", 2.0);
    let integral = integral.variable(parts.next().unwrap_or("y=0..inf"));
    match problem_of(&parts.take(1).fold(integral, Integral::importance)) {
        Ok(problem) => drop(problem.shape.program.code(Precision::F32).data(&problem.params)),
        Err(error) => drop(error.to_string()),
    }
});
