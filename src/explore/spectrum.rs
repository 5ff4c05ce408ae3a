//! The eigenvalues and eigenvectors of a symmetric matrix.

use nalgebra::{DMatrix, DVector};

/// An eigenvalue takes a few sweeps.
const SWEEPS_PER_AXIS: usize = 100;

/// Work on a square matrix that takes about a nanosecond for each entry and row, and that a stop need not wait for.
pub fn factorising<T: Send + 'static>(
    matrix: DMatrix<f64>,
    work: impl FnOnce(DMatrix<f64>) -> T + Send + 'static,
) -> T {
    crate::halt::aside(matrix.nrows().saturating_pow(3), move || work(matrix))
}

/// The largest first; none if an entry is not finite.
pub fn eigenpairs(matrix: DMatrix<f64>) -> Option<Vec<(f64, DVector<f64>)>> {
    let sweeps = SWEEPS_PER_AXIS * matrix.nrows();
    let matrix = Some(matrix).filter(|own| own.iter().all(|entry| entry.is_finite()))?;
    let found = factorising(matrix, move |matrix| matrix.try_symmetric_eigen(f64::EPSILON, sweeps))?;
    let vectors = found.eigenvectors.column_iter().map(|own| own.into_owned());
    let mut pairs = Vec::from_iter(found.eigenvalues.iter().copied().zip(vectors));
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    Some(pairs)
}
