//! Tiles, and the fixed tree that their tallies merge in.

use montegrate::internals::backend::{Batch, Forest, Region, Source, Tally, Tile, Tiling};
use montegrate::internals::problem_of;
use montegrate::internals::stats::{Moments, Spread};
use montegrate::{Method, Precision};
use proptest::prelude::*;

use crate::helpers::*;
use crate::simulated::DATA_CENTRE;

fn batch(source: Source, regions: &[(u32, u32)]) -> Batch {
    let program = problem_of(&integral("x", "x=0..1")).unwrap().shape.program.clone();
    let region = |&(first, count): &(u32, u32)| Region { cell: 0, stream: 0, first, count, grid_bits: 0 };
    Batch {
        regions: regions.iter().map(region).collect(),
        ..Batch::new(program, Vec::new(), Precision::F32, 0, source)
    }
}

/// With numbers that round differently in every order.
fn forest_of(tiles: impl Iterator<Item = Tile>) -> Forest {
    let mut forest = Forest::default();
    for tile in tiles {
        let (mean, count) = ((tile.index as f64).sin(), tile.slice.count.into());
        let moments = [Moments { count, mean, spread: mean.exp(), ..Moments::EMPTY }].into();
        forest.add(&tile, Spread::AboutMean, Tally { moments, ..Tally::empty(0) });
    }
    forest
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_parts_in_any_order_give_the_same_bits(
        regions in prop::collection::vec((0..1_u32 << 20, 1..3_000_000_u32), 1..5),
        is_sobol: bool,
        order in (1..40_usize).prop_flat_map(|parts| Just(Vec::from_iter(0..parts)).prop_shuffle()),
    ) {
        let batches = [&batch(if is_sobol { Source::Sobol } else { Source::Philox }, &regions)];
        let tiling = Tiling::new(&batches, &[0]);
        let moments = |forest: Forest| Some(Vec::from_iter(forest.into_regions(tiling.count())?.iter().map(|own| own.moments[0])));
        let whole = moments(forest_of(tiling.tiles(0..tiling.count()))).unwrap();
        prop_assert!(whole.iter().map(|own| own.count).eq(regions.iter().map(|own| u64::from(own.1))));
        let part = |&part: &usize| forest_of(tiling.tiles(tiling.part(&batches, part, order.len())));
        let joined = |parts: &[usize]| parts.iter().map(part).fold(Forest::default(), |mut all, mut more| {
            all.join(&mut more);
            all
        });
        prop_assert_eq!(moments(joined(&order)), Some(whole));
        prop_assert_eq!(moments(joined(&order[1..])).is_some(), tiling.part(&batches, order[0], order.len()).is_empty());
    }
}

#[test]
fn a_rank_sends_a_few_tallies_however_many_tiles_it_takes() {
    let batches = [&batch(Source::Philox, &[(0, 1 << 31); 10])];
    let tiling = Tiling::new(&batches, &[0]);
    let own = tiling.part(&batches, 37, 100);
    assert!(own.len().abs_diff(tiling.count() / 100) <= 1 && own.len() > 1600);
    assert!(postcard::to_stdvec(&forest_of(tiling.tiles(own))).unwrap().len() < 2000);
}

#[test]
fn rounds_pass_what_one_region_holds() {
    const SAMPLES: u64 = 1 << 38;
    for (method, strata) in
        [(Method::Plain, None), (Method::Qmc, None), (Method::Vegas, None), (Method::Stratified, Some(2))]
    {
        let card = DATA_CENTRE.open();
        let long =
            integral("exp(x*y*z)", "x=0..1 y=0..1 z=0..1").method(method).samples(SAMPLES).precision(Precision::F32);
        let long = strata.into_iter().fold(long, |own, strata| own.option("strata", strata).unwrap());
        let estimate = long.device(&montegrate::Device::of(vec![card])).run().unwrap();
        let largest = estimate.trace.windows(2).map(|pair| pair[1].evaluations - pair[0].evaluations).max().unwrap();
        assert!(
            largest > 4 * Region::MAX_POINTS && (SAMPLES * 9 / 10..=SAMPLES).contains(&estimate.evaluations),
            "{method}: {largest}"
        );
    }
}
