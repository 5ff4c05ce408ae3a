//! Merges tallies in a fixed binary tree over each region's tiles, so that the bits do not depend on who took which.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Tally, Tile};
use crate::stats::Spread;

/// The tally of a power of two of tiles, which start at a multiple of that in their region.
#[derive(Serialize, Deserialize)]
struct Subtree {
    /// The `index` and the `place` of the first tile.
    index: usize,
    place: usize,
    tiles: usize,
    spread: Spread,
    tally: Tally,
}

impl Subtree {
    fn is_left_of(&self, other: &Self) -> bool {
        self.tiles == other.tiles
            && self.place & self.tiles == 0
            && (self.index + self.tiles, self.place + self.tiles) == (other.index, other.place)
    }
}

/// The largest subtrees that some tiles make. Those of any range are a few for each region, which is all that a thread,
/// a device or a rank hands on.
#[derive(Default, Serialize, Deserialize)]
pub struct Forest {
    trees: Vec<Subtree>,
    /// How many there were after the last `tidy`.
    tidied: usize,
}

impl Forest {
    #[inline]
    pub fn add(&mut self, tile: &Tile, spread: Spread, tally: Tally) {
        self.push(Subtree { index: tile.index, place: tile.place, tiles: 1, spread, tally });
    }

    #[inline]
    fn push(&mut self, tree: Subtree) {
        self.trees.push(tree);
        while let [.., left, right] = &mut self.trees[..]
            && left.is_left_of(right)
        {
            left.tally.merge(&mut right.tally, left.spread);
            left.tiles *= 2;
            self.trees.truncate(self.trees.len() - 1);
        }
    }

    /// Takes all of the other's, which may lie anywhere.
    pub fn join(&mut self, other: &mut Self) {
        const SLACK: usize = 1024;
        other.trees.drain(..).for_each(|tree| self.push(tree));
        if self.trees.len() > 2 * self.tidied + SLACK {
            self.tidy();
        }
    }

    /// Puts them in order, which brings siblings together.
    pub fn tidy(&mut self) {
        if !self.trees.is_sorted_by_key(|tree| tree.index) {
            self.trees.sort_by_cached_key(|tree| tree.index);
            let room = Vec::with_capacity(self.trees.len());
            std::mem::replace(&mut self.trees, room).into_iter().for_each(|tree| self.push(tree));
        }
        self.tidied = self.trees.len();
    }

    /// The first run of these tiles that it lacks.
    pub fn first_gap(&mut self, mut tiles: Range<usize>) -> Option<Range<usize>> {
        self.tidy();
        for tree in &self.trees {
            if tree.index > tiles.start {
                tiles.end = tiles.end.min(tree.index);
                break;
            }
            tiles.start = tiles.start.max(tree.index + tree.tiles);
        }
        Some(tiles).filter(|tiles| !tiles.is_empty())
    }

    /// A tally for each region, in the order of their tiles, unless one of so many tiles is missing.
    pub fn into_regions(mut self, tiles: usize) -> Option<Vec<Tally>> {
        self.first_gap(0..tiles).is_none().then_some(())?;
        let mut regions: Vec<Tally> = Vec::with_capacity(self.trees.len());
        for mut tree in self.trees {
            match regions.last_mut().filter(|_| tree.place > 0) {
                Some(region) => region.merge(&mut tree.tally, tree.spread),
                None => regions.push(tree.tally),
            }
        }
        Some(regions)
    }
}
