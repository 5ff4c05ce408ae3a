//! Calls compiled functions of the four signatures that SciPy's `quad` takes, without the GIL.

use std::ffi::{c_int, c_void};
use std::mem::transmute;

use montegrate::{CFunction, Integral};
use pyo3::prelude::*;

/// The fields of `montegrate._compiled.Compiled`.
#[derive(FromPyObject)]
pub struct Compiled {
    address: usize,
    user: usize,
    /// Whether it takes a count and a pointer rather than one number, and whether it takes `user`.
    takes_array: bool,
    takes_user: bool,
    /// They follow the variables in the array.
    args: Vec<f64>,
}

unsafe extern "C" fn adapted(count: c_int, x: *const f64, compiled: *mut c_void) -> f64 {
    // SAFETY: `Compiled::integral` passes itself, the library passes so many numbers, and Python has read the signature.
    unsafe {
        let Compiled { address, user, takes_array, takes_user, args } = &*compiled.cast::<Compiled>();
        let extended = (!args.is_empty()).then(|| [std::slice::from_raw_parts(x, count as usize), args].concat());
        let (count, x) = extended.as_ref().map_or((count, x), |all| (all.len() as c_int, all.as_ptr()));
        let (function, user) = (*address as *const (), *user as *mut c_void);
        match (takes_array, takes_user) {
            (true, true) => transmute::<*const (), CFunction>(function)(count, x, user),
            (true, false) => transmute::<*const (), unsafe extern "C" fn(c_int, *const f64) -> f64>(function)(count, x),
            (false, true) => transmute::<*const (), unsafe extern "C" fn(f64, *mut c_void) -> f64>(function)(*x, user),
            (false, false) => transmute::<*const (), unsafe extern "C" fn(f64) -> f64>(function)(*x),
        }
    }
}

impl Compiled {
    /// # Safety
    /// It and its function must outlast every run of the integral.
    pub unsafe fn integral(&self) -> Integral {
        // SAFETY: the caller has seen to that.
        unsafe { Integral::from_c_fn(adapted, std::ptr::from_ref(self).cast_mut().cast()) }
    }
}
