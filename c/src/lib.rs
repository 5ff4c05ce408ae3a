//! Carries the calls of `montegrate.h` to the public Rust API. No panic gets out.
//!
//! # Safety
//! Every function takes what the header says: a problem of ours or null, and texts that end in a zero or are null.

#![allow(clippy::missing_safety_doc)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use montegrate::{Advice, CFunction, Error, Estimate, Integral, Quantity};

const OK: c_int = 0;
const FAILED: c_int = 1;
const BAD_INPUT: c_int = 2;
const TOLERANCE_NOT_MET: c_int = 3;

type Outcome<T> = Result<T, (c_int, String)>;

pub struct Problem {
    integral: Outcome<Integral>,
    estimate: Option<Estimate>,
    message: CString,
    json: CString,
}

fn refusal<T>(cause: &str) -> Outcome<T> {
    Err((BAD_INPUT, cause.into()))
}

fn of_error(error: Error) -> (c_int, String) {
    (if error.is_bad_input() { BAD_INPUT } else { FAILED }, error.to_string())
}

fn guarded<T>(action: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    catch_unwind(AssertUnwindSafe(action)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err((FAILED, format!("a fault in montegrate: {}", cause.unwrap_or("it panicked"))))
    })
}

unsafe fn text<'a>(pointer: *const c_char) -> Outcome<&'a str> {
    if pointer.is_null() {
        return refusal("a text is NULL");
    }
    // SAFETY: it ends in a zero.
    unsafe { CStr::from_ptr(pointer) }.to_str().or_else(|_| refusal("a text is not UTF-8"))
}

fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn as_option(advice: &Advice) -> String {
    let value = advice.value.as_ref().map(|value| format!(" = \"{value}\"")).unwrap_or_default();
    format!("the option \"{}\"{value}", advice.option)
}

fn create(integral: impl FnOnce() -> Outcome<Integral>) -> *mut Problem {
    let integral = guarded(|| Ok(integral()?.spelling(as_option)));
    let message = c_text(integral.as_ref().err().map_or("", |failure| &failure.1));
    Box::into_raw(Box::new(Problem { integral, estimate: None, message, json: CString::default() }))
}

unsafe fn change(problem: *mut Problem, action: impl FnOnce(Integral) -> Outcome<Integral>) -> c_int {
    // SAFETY: it is ours or null.
    let Some(problem) = (unsafe { problem.as_mut() }) else { return BAD_INPUT };
    problem.integral = std::mem::replace(&mut problem.integral, refusal("")).and_then(|own| guarded(|| action(own)));
    let Err((status, cause)) = &problem.integral else { return OK };
    problem.message = c_text(cause);
    *status
}

unsafe fn estimate<'a>(problem: *const Problem) -> Option<&'a Estimate> {
    // SAFETY: it is ours or null.
    unsafe { problem.as_ref() }?.estimate.as_ref()
}

unsafe fn number(problem: *const Problem, result: usize, field: fn(&Quantity) -> f64) -> f64 {
    // SAFETY: the caller's arguments are passed on.
    unsafe { estimate(problem) }.and_then(|own| own.results.get(result)).map_or(f64::NAN, field)
}

/// Each body is one `unsafe` block, which rests on the header's terms alone.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) -> $result:ty $body:block)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($($argument: $kind),*) -> $result {
            unsafe { $body }
        }
    )*};
}

export! {
    fn montegrate_formula(formula: *const c_char) -> *mut Problem {
        create(|| Ok(Integral::new(text(formula)?)))
    }

    fn montegrate_function(function: Option<CFunction>, user: *mut c_void) -> *mut Problem {
        create(|| function.map_or(refusal("the function is NULL"), |function| Ok(Integral::from_c_fn(function, user))))
    }

    fn montegrate_over(problem: *mut Problem, name: *const c_char, low: f64, high: f64) -> c_int {
        change(problem, |integral| Ok(integral.over(text(name)?, low, high)))
    }

    fn montegrate_variable(problem: *mut Problem, declaration: *const c_char) -> c_int {
        change(problem, |integral| Ok(integral.variable(text(declaration)?)))
    }

    fn montegrate_param(problem: *mut Problem, name: *const c_char, value: f64) -> c_int {
        change(problem, |integral| Ok(integral.param(text(name)?, value)))
    }

    fn montegrate_array(problem: *mut Problem, name: *const c_char, values: *const f64, rows: usize, columns: usize) -> c_int {
        change(problem, |integral| {
            let count = rows.checked_mul(columns.max(1)).filter(|count| (1..=i32::MAX as usize).contains(count));
            let Some(count) = count.filter(|_| !values.is_null()) else { return refusal("an array is NULL, empty or too long") };
            let (name, values) = (text(name)?, std::slice::from_raw_parts(values, count));
            Ok(if columns == 0 { integral.array(name, values.iter().copied()) } else { integral.matrix(name, values.chunks(columns)) })
        })
    }

    fn montegrate_option(problem: *mut Problem, name: *const c_char, value: *const c_char) -> c_int {
        change(problem, |integral| integral.option(text(name)?, text(value)?).map_err(of_error))
    }

    fn montegrate_run(problem: *mut Problem) -> c_int {
        problem.as_mut().map_or(BAD_INPUT, Problem::run)
    }

    fn montegrate_results(problem: *const Problem) -> usize {
        estimate(problem).map_or(0, |own| own.results.len())
    }

    fn montegrate_value(problem: *const Problem, result: usize) -> f64 {
        number(problem, result, |own| own.value)
    }

    fn montegrate_error(problem: *const Problem, result: usize) -> f64 {
        number(problem, result, |own| own.error)
    }

    fn montegrate_evaluations(problem: *const Problem) -> u64 {
        estimate(problem).map_or(0, |own| own.evaluations)
    }

    fn montegrate_warnings(problem: *const Problem) -> usize {
        estimate(problem).map_or(0, |own| own.warnings.len())
    }

    fn montegrate_message(problem: *const Problem) -> *const c_char {
        problem.as_ref().map_or(c"the problem is NULL", |own| &own.message).as_ptr()
    }

    fn montegrate_json(problem: *const Problem) -> *const c_char {
        problem.as_ref().map_or(c"", |own| &own.json).as_ptr()
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn montegrate_free(problem: *mut Problem) {
    if !problem.is_null() {
        // SAFETY: it is ours, and is not used again.
        let problem = unsafe { Box::from_raw(problem) };
        let _ = catch_unwind(AssertUnwindSafe(|| drop(problem)));
    }
}

impl Problem {
    fn run(&mut self) -> c_int {
        let outcome = guarded(|| {
            let estimate = self.integral.as_ref().map_err(Clone::clone)?.run().map_err(of_error)?;
            Ok((estimate.to_json(), estimate))
        });
        let (status, message) = match &outcome {
            Ok((_, estimate)) => (
                if estimate.tolerance_met == Some(false) { TOLERANCE_NOT_MET } else { OK },
                Vec::from_iter(estimate.warnings.iter().map(ToString::to_string)).join("\n"),
            ),
            Err(failure) => failure.clone(),
        };
        let (json, estimate) = outcome.ok().unzip();
        (self.estimate, self.message, self.json) = (estimate, c_text(&message), c_text(&json.unwrap_or_default()));
        status
    }
}
