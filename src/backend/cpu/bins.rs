//! Puts a block's points in their histograms' bins.

use super::real::{PADDING, Real, Row};
use crate::graph::Binning;
use crate::sampling::JitteredGrid;
use crate::stats::{Bin, Moments, Spread};

/// The bins of one tile.
pub struct Bins<T> {
    /// For each entry, its values and its places.
    pub entries: Vec<[Row<T>; 2]>,
    bins: Vec<Bin>,
}

/// A point's value and bin, if it has both.
#[inline(always)]
fn hit<T: Real>([values, places]: [&[T]; 2], point: usize) -> (f64, usize) {
    let value = values[point].wide();
    (value, if value != 0.0 && value.is_finite() { places[point].wide() as i32 as usize } else { usize::MAX })
}

/// Of one histogram, with so many entries. Two points of a cell in one bin have one step, which goes with the first.
#[inline(always)]
fn add<T: Real, const ENTRIES: usize>(bins: &mut [Bin], entries: &[[Row<T>; 2]], count: usize, kind: Spread) {
    let entries: [[&[T]; 2]; ENTRIES] =
        std::array::from_fn(|own| [&entries[own][0][..count], &entries[own][1][..count]]);
    if kind == Spread::AboutMean {
        for (value, place) in entries.into_iter().flat_map(|entry| (0..count).map(move |point| hit(entry, point))) {
            bins.get_mut(place).into_iter().for_each(|bin| bin.add(value, None));
        }
        return;
    }
    let partner = JitteredGrid::PARTNER as usize;
    for point in (0..count).step_by(PADDING).flat_map(|start| start..start + partner) {
        let [first, second] = [point, point + partner].map(|point| entries.map(|entry| hit(entry, point)));
        for (value, place) in first {
            let other: f64 = second.iter().map(|own| if own.1 == place { own.0 } else { 0.0 }).sum();
            bins.get_mut(place).into_iter().for_each(|bin| bin.add(value, Some(value - other)));
        }
        for (value, place) in second {
            let step = if first.iter().any(|own| own.1 == place) { 0.0 } else { value };
            bins.get_mut(place).into_iter().for_each(|bin| bin.add(value, Some(step)));
        }
    }
}

impl<T: Real> Bins<T> {
    pub fn new(binning: &Binning, block: usize) -> Self {
        let entries = vec![[Row::new(block), Row::new(block)]; binning.entries.len()];
        Self { entries, bins: vec![Bin::EMPTY; binning.all_bins()] }
    }

    /// Takes the first so many points of `entries`.
    #[inline(always)]
    pub fn add(&mut self, binning: &Binning, count: usize, kind: Spread) {
        let mut rest = &mut self.bins[..];
        for (&length, entries) in binning.bins.iter().zip(self.entries.chunks(binning.entries_each().max(1))) {
            let bins;
            (bins, rest) = rest.split_at_mut(length);
            if entries.len() == 1 {
                add::<T, 1>(bins, entries, count, kind)
            } else {
                add::<T, 2>(bins, entries, count, kind)
            }
        }
    }

    /// Ends a tile of so many points.
    pub fn take(&mut self, count: u32, kind: Spread) -> impl Iterator<Item = Moments> {
        self.bins.iter_mut().map(move |bin| std::mem::replace(bin, Bin::EMPTY).moments(count.into(), kind))
    }
}
