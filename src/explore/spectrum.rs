//! The eigenvalues and eigenvectors of a symmetric matrix.

use nalgebra::{DMatrix, DVector};

/// An eigenvalue takes a few sweeps.
const SWEEPS_PER_AXIS: usize = 100;

/// The largest first; none if an entry is not finite.
pub fn eigenpairs(matrix: DMatrix<f64>) -> Option<Vec<(f64, DVector<f64>)>> {
    let sweeps = SWEEPS_PER_AXIS * matrix.nrows();
    let found = Some(matrix)
        .filter(|own| own.iter().all(|entry| entry.is_finite()))?
        .try_symmetric_eigen(f64::EPSILON, sweeps)?;
    let vectors = found.eigenvectors.column_iter().map(|own| own.into_owned());
    let mut pairs = Vec::from_iter(found.eigenvalues.iter().copied().zip(vectors));
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    Some(pairs)
}
