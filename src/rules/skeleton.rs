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

/// Multiplies a matrix, given by its columns, by the inverse of a square one whose pivots lie in order on its diagonal.
///
/// That one is nearly singular, so its inverse would have no digits. Its elimination, repeated on the columns, is stable.
pub fn divide(columns: &mut [Vec<f64>], square: &[f64]) {
    let (size, mut square) = (columns.len(), square.to_vec());
    let subtract = |columns: &mut [Vec<f64>], [target, source]: [usize; 2], factor: f64| {
        let [target, source] = columns.get_disjoint_mut([target, source]).expect("two columns");
        target.iter_mut().zip(source).for_each(|(own, other)| *own -= factor * *other);
    };
    for step in 0..size {
        let pivot = square[step * size + step];
        columns[step].iter_mut().for_each(|entry| *entry /= pivot);
        (step + 1..size).for_each(|row| square[row * size + step] /= pivot);
        for column in step + 1..size {
            let factor = square[step * size + column];
            subtract(columns, [column, step], factor);
            (step + 1..size).for_each(|row| square[row * size + column] -= factor * square[row * size + step]);
        }
    }
    for step in (0..size).rev() {
        (0..step).for_each(|column| subtract(columns, [column, step], square[step * size + column]));
    }
}
