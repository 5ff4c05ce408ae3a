//! Unweighted events: each of the method's points is kept with a chance that follows its weight.
//!
//! A pilot sets the ceiling. A point above it is always kept, and weighs more, so no choice of ceiling is a bias.

use super::draw::{Drawn, check_export, draw};
use super::state::Run;
use crate::backend::Pool;
use crate::estimate::Events;
use crate::failure::{Failure, Result};
use crate::sampling::philox::Stream;
use crate::stats::{Code, Sum, Warning};

/// Methods take their streams from 0 upwards, and these count down.
const STREAMS: u64 = u64::MAX - 16;
/// The points of a round. For a closure they are about as many as the events, within this range.
const ROUNDS: [u64; 2] = [1 << 10, 1 << 15];
/// The pilot goes on until it has the effective size of one part in so many of a round, for up to so many rounds.
const POINTS_PER_EFFECTIVE: f64 = 32.0;
const PILOT_ROUNDS: usize = 64;
/// The ceiling is the pilot's largest weight and as much again as that passes the one of this rank; unless that is more
/// than so many times the weight that this part of the integral lies above.
const RANK: usize = 10;
const HEADROOM: f64 = 2.0;
const ABOVE: f64 = 1e-3;
/// Tries that take some minutes. Where they would not do, it stops after the second.
const MOST_TRIES: [f64; 2] = [2e9, 4e6];

/// Points, and their weights.
type Weighed = (Drawn, Vec<f64>);

struct Source<'a> {
    run: Run<'a>,
    points: u32,
    rounds: u64,
}

impl Source<'_> {
    /// The parts of a round, and a stream for what becomes of them.
    fn round(&mut self, pool: &mut Pool) -> Result<(Vec<Weighed>, Stream)> {
        let stream = Stream { seed: self.run.seed, number: STREAMS - self.rounds };
        let mut places = Vec::from_iter((0..self.points).map(|index| stream.unit(index, 0)));
        places.sort_by(f64::total_cmp);
        self.rounds += 1;
        let parts = draw(&mut self.run, places.into_iter()).into_iter();
        let weighed = parts.map(|own| own.estimates(&self.run, pool).map(|mut rows| (own, rows.swap_remove(0))));
        // A round that is cancelled has no points, and is the last.
        match weighed.collect() {
            Err(Failure::Interrupted) => Ok((Vec::new(), stream)),
            weighed => Ok((weighed?, stream)),
        }
    }
}

fn ceiling(mut sizes: Vec<f64>) -> f64 {
    sizes.sort_by(|a, b| b.total_cmp(a));
    let (allowed, mut sum) = (ABOVE * sizes.iter().sum::<f64>(), 0.0);
    let passes = |&(rank, &size): &(usize, &f64)| {
        sum += size;
        sum - (rank + 1) as f64 * size > allowed
    };
    let rank = sizes.iter().enumerate().find(passes).map_or(sizes.len(), |own| own.0);
    let Some(&largest) = sizes.first() else { return 0.0 };
    (2.0 * largest - sizes[RANK.min(sizes.len() - 1)]).min(HEADROOM * sizes[rank.max(1) - 1])
}

/// So many events, or fewer with a warning. `goes_on` is asked after each round.
pub fn events(
    run: &Run,
    count: u64,
    pool: &mut Pool,
    mut goes_on: impl FnMut() -> Result<bool>,
) -> Result<(Events, Option<Warning>)> {
    check_export(run, count)?;
    let points = if run.problem.is_black_box() { count.clamp(ROUNDS[0], ROUNDS[1]) } else { ROUNDS[1] } as u32;
    let (mut source, mut sizes) = (Source { run: run.pointwise(), points, rounds: 0 }, Vec::new());
    for _ in 0..PILOT_ROUNDS {
        sizes.extend(source.round(pool)?.0.into_iter().flat_map(|part| part.1).map(f64::abs));
        if Sum::of(sizes.iter().copied()).effective_size() * POINTS_PER_EFFECTIVE >= points.into() || !goes_on()? {
            break;
        }
    }
    let (mean, ceiling) = (Sum::of(sizes.iter().copied()).value, ceiling(sizes));
    let most = if ceiling > 0.0 { MOST_TRIES[usize::from(count as f64 * ceiling > MOST_TRIES[0] * mean)] } else { 0.0 };

    let variables = run.problem.shape.variables.iter().map(|variable| variable.0.clone()).collect();
    let mut events = Events { variables, coordinates: Vec::new(), weights: Vec::new(), efficiency: 0.0 };
    let (locate, mut tried, mut kept) = (run.problem.locator(), 0.0, 0.0);
    while (events.weights.len() as u64) < count && tried < most && goes_on()? {
        let (parts, stream) = source.round(pool)?;
        let all = parts.iter().flat_map(|(drawn, weights)| {
            weights.iter().enumerate().map(move |(index, own)| (drawn, index, own / ceiling))
        });
        let mut chosen = Vec::from_iter((0..).zip(all).filter(|(number, own)| stream.unit(*number, 1) < own.2.abs()));
        // A layout is in the order of its cells.
        chosen.sort_by_cached_key(|own| stream.words(own.0, 0)[2]);
        (tried, kept) = (tried + f64::from(points), kept + chosen.len() as f64);
        for (_, (drawn, index, weight)) in chosen.into_iter().take(count as usize - events.weights.len()) {
            events.coordinates.push(locate(&drawn.point(index)));
            events.weights.push(weight.abs().max(1.0).copysign(weight));
        }
        events.efficiency = kept / tried;
    }
    let seen = format!("only {} of {count} events were found, in {tried} tries", events.weights.len());
    let warning = ((events.weights.len() as u64) < count).then(|| Code::FewEvents.warn(seen));
    Ok((events, warning))
}
