//! Integrands in machine code, with the signature of SciPy's `LowLevelCallable`.

use std::ffi::{c_int, c_void};
use std::sync::Arc;

use libloading::Library;

use crate::failure::{Failure, Result};
use crate::graph::BatchFunction;

/// `double f(int n, const double *x, void *user)`
pub type CFunction = unsafe extern "C" fn(c_int, *const f64, *mut c_void) -> f64;

#[derive(Clone)]
enum User {
    /// An address that its owner keeps valid.
    Given(usize),
    /// The parameters, for a function that lasts as long as this library.
    Params(#[expect(dead_code, reason = "it is held to keep the library loaded")] Arc<Library>),
}

#[derive(Clone)]
pub struct Compiled {
    function: CFunction,
    user: User,
}

impl Compiled {
    pub fn new(function: CFunction, user: *mut c_void) -> Self {
        Self { function, user: User::Given(user.expose_provenance()) }
    }

    /// From `FILE:NAME`. The file's code runs, as the user has asked.
    pub fn load(text: &str) -> Result<Self> {
        let parts =
            text.rsplit_once(':').filter(|(path, name)| !path.is_empty() && crate::formula::check_name(name).is_ok());
        let (path, name) =
            parts.ok_or_else(|| Failure::input(format!("write FILE:NAME, as in `f.so:f`, not `{text}`")))?;
        // The loader would not look for a bare name in this folder.
        let file = std::fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let cause =
            |error: libloading::Error| std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
        // SAFETY: whoever names a library vouches for its code.
        let library = unsafe { Library::new(file) };
        let library = library.map_err(|error| Failure::input(format!("cannot load {path}: {}", cause(error))))?;
        let missing = |_| Failure::input(format!("{path} has no function `{name}`; in C++, declare it `extern \"C\"`"));
        // SAFETY: they vouch for the signature too, and `User::Params` keeps the library.
        let function = *unsafe { library.get::<CFunction>(name) }.map_err(missing)?;
        Ok(Self { function, user: User::Params(library.into()) })
    }

    pub fn takes_params(&self) -> bool {
        matches!(self.user, User::Params(_))
    }

    /// For points of so many variables and then so many parameters.
    pub fn in_batches(&self, variables: usize, params: usize) -> Arc<BatchFunction> {
        let own = self.clone();
        Arc::new(move |points, values| {
            // SciPy's signature lets a function write to its arguments, so it gets a copy.
            let mut points = points.to_vec();
            crate::halt::for_each(
                values.iter_mut().zip(points.chunks_exact_mut(variables + params)),
                |(value, point)| {
                    let point = point.as_mut_ptr();
                    let user = match own.user {
                        User::Given(address) => std::ptr::with_exposed_provenance_mut(address),
                        User::Params(_) if params == 0 => std::ptr::null_mut(),
                        User::Params(_) => point.wrapping_add(variables).cast(),
                    };
                    // SAFETY: the point has so many numbers, and the function's owner has vouched for the rest.
                    *value = unsafe { (own.function)(variables as c_int, point, user) };
                },
            );
            Ok(())
        })
    }
}
