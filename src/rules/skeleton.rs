//! The rows and columns that span a matrix, by Gaussian elimination with complete pivoting.

pub struct Skeleton {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// The largest entry that is left after none, one, two and so on of the pivots.
    pub remainders: Vec<f64>,
}

impl Skeleton {
    /// It stops once no entry is left above `negligible`, or at `most` pivots. The entries come row after row.
    pub fn of(mut entries: Vec<f64>, width: usize, negligible: f64, most: usize) -> Self {
        let mut skeleton = Self { rows: Vec::new(), columns: Vec::new(), remainders: Vec::new() };
        loop {
            let sizes = entries.iter().map(|entry| entry.abs()).enumerate();
            let (at, largest) = sizes.fold((0, 0.0), |best, own| if own.1 > best.1 { own } else { best });
            skeleton.remainders.push(largest);
            if largest <= negligible || skeleton.rows.len() == most {
                return skeleton;
            }
            let (row, column) = (at / width, at % width);
            let pivots = entries[row * width..][..width].to_vec();
            for own in entries.chunks_exact_mut(width) {
                let factor = own[column] / pivots[column];
                own.iter_mut().zip(&pivots).for_each(|(entry, pivot)| *entry -= factor * pivot);
                own[column] = 0.0;
            }
            skeleton.rows.push(row);
            skeleton.columns.push(column);
        }
    }
}

/// The factors L and U of a square matrix whose pivots lie in order on its diagonal. L's own diagonal is 1.
///
/// The matrix is nearly singular, so its inverse would have no digits. Its elimination, repeated on others, is stable.
pub struct Factors {
    size: usize,
    entries: Vec<f64>,
}

fn subtract(lines: &mut [Vec<f64>], [target, source]: [usize; 2], factor: f64) {
    let [target, source] = lines.get_disjoint_mut([target, source]).expect("two lines");
    target.iter_mut().zip(source).for_each(|(own, other)| *own -= factor * *other);
}

impl Factors {
    pub fn of(square: &[f64]) -> Self {
        let (size, mut entries) = (square.len().isqrt(), square.to_vec());
        for (step, row) in (0..size).flat_map(|step| (step + 1..size).map(move |row| (step, row))) {
            let factor = entries[row * size + step] / entries[step * size + step];
            entries[row * size + step] = factor;
            (step + 1..size).for_each(|column| entries[row * size + column] -= factor * entries[step * size + column]);
        }
        Self { size, entries }
    }

    /// Multiplies a matrix, given by its columns, by the inverse of U.
    pub fn divide_columns(&self, columns: &mut [Vec<f64>]) {
        for (step, row) in self.entries.chunks(self.size).enumerate() {
            columns[step].iter_mut().for_each(|entry| *entry /= row[step]);
            (step + 1..self.size).for_each(|column| subtract(columns, [column, step], row[column]));
        }
    }

    /// Multiplies the inverse of L by a matrix, which comes row after row.
    pub fn divide_rows(&self, matrix: &mut [f64]) {
        let width = matrix.len() / self.size;
        for (row, factors) in self.entries.chunks(self.size).enumerate() {
            let (earlier, later) = matrix.split_at_mut(row * width);
            for (source, factor) in earlier.chunks(width).zip(factors) {
                later.iter_mut().zip(source).for_each(|(own, other)| *own -= factor * other);
            }
        }
    }
}
