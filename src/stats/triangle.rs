//! Small symmetric and lower-triangular matrices, stored row after row up to the diagonal.

#[derive(Debug, Clone)]
pub struct Triangle {
    pub size: usize,
    pub entries: Vec<f64>,
}

impl Triangle {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let entry = &entry;
        Self { size, entries: (0..size).flat_map(|row| (0..=row).map(move |column| entry(row, column))).collect() }
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.entries[row * (row + 1) / 2..][..=row]
    }

    /// Adds `weight × v vᵀ`.
    pub fn add_outer(&mut self, vector: &[f64], weight: f64) {
        let mut rest = &mut self.entries[..];
        for (row, &left) in vector.iter().enumerate() {
            let (entries, later) = rest.split_at_mut(row + 1);
            entries.iter_mut().zip(vector).for_each(|(entry, right)| *entry += weight * left * right);
            rest = later;
        }
    }

    /// The Cholesky factor. A direction that the others already explain keeps a sliver of its own variance.
    pub fn cholesky(&self) -> Self {
        let mut factor = self.clone();
        for row in 0..self.size {
            for column in 0..=row {
                let rest = self.row(row)[column] - dot(&factor.row(row)[..column], factor.row(column));
                factor.entries[row * (row + 1) / 2 + column] = if column < row {
                    rest / factor.row(column)[column]
                } else {
                    rest.max(1e-10 * self.row(row)[row]).max(1e-280).sqrt()
                };
            }
        }
        factor
    }

    pub fn inverse(&self) -> Self {
        let mut inverse = self.clone();
        for row in 0..self.size {
            for column in 0..=row {
                let known: f64 = (column..row).map(|k| self.row(row)[k] * inverse.row(k)[column]).sum();
                inverse.entries[row * (row + 1) / 2 + column] = (f64::from(row == column) - known) / self.row(row)[row];
            }
        }
        inverse
    }

    pub fn log_determinant(&self) -> f64 {
        (0..self.size).map(|row| self.row(row)[row].ln()).sum()
    }

    /// Solves the symmetric system.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let inverse = self.cholesky().inverse();
        let half: Vec<f64> = (0..self.size).map(|row| dot(inverse.row(row), right)).collect();
        (0..self.size).map(|column| (column..self.size).map(|row| inverse.row(row)[column] * half[row]).sum()).collect()
    }
}

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
