//! Randomly shifted rank-1 lattice rules (Borowka et al., Comput. Phys. Commun. 240, 120).
//!
//! They converge as fast as the integrand is smooth on the torus, so it is first made periodic. No one way suits all, so
//! they race on ever longer lattices, on a small part of the run.

use std::sync::Arc;

use super::context::{Context, Outcome, Plan};
use super::planner::{ADAPTIVE_BUDGET, Declaration, Density, Design, Planner};
use super::replicates::Replicates;
use super::vegas::Trainer;
use super::{Method, Strategy};
use crate::backend::{Batch, Region, Source};
use crate::failure::Result;
use crate::graph::{Builder, Program, Unit};
use crate::record::{stored, stored_by_name};
use crate::stats::{Summary, mean_and_error, ratio};

pub const LATTICE: Declaration = Declaration {
    adapts: true,
    follows_tails: true,
    is_spectral: true,
    has_map: true,
    least_budget: 0,
    options: &["bins", "iterations", "warmup", "damping", "load-grid", "replicates"],
    ..Declaration::of::<Lattice>(Design::Replicates)
};

/// These are from the race. A heat has so many shifts of each entrant, at first of so many points, and then of so many
/// times more. All heats take at most one in so many of the expected points.
const SHIFTS: u64 = 6;
const FIRST_LENGTH: u64 = 128;
const GROWTH: u64 = 4;
const POINTS_PER_RACED: u64 = 16;
/// A run is taken to last at least so many times as long as it has.
const OUTLASTING: u64 = 3;
/// An error from so few shifts is known to a factor of about 2. An entrant drops out once it is so far behind after so
/// many heats: before that, a lattice may happen to match the bins of the map.
const SURE_HEATS: usize = 3;
const BEATEN: f64 = 4.0;
/// In more dimensions, the Jacobian of Korobov's transform of order 2 or 4 varies more than it gains.
const MOST_KOROBOV_AXES: [usize; 2] = [8, 5];
/// A run has some thirty times the survey's points. If those were worth fewer than this, its own would be too few
/// without a map.
const LEAST_SEEN: f64 = 10.0;
/// A rate of convergence is trusted for so many times the length that it was seen at.
const FORESIGHT: f64 = 64.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Transform {
    /// For an integrand that is periodic already, or vanishes at the faces.
    Plain,
    Baker,
    /// The baker's transform, and then the trained map.
    Mapped,
    /// The integral of uⁿ(1 − u)ⁿ, which tames singular faces too.
    Korobov2,
    Korobov4,
    /// No lattice at all, which only a scout enters.
    Sobol,
}
stored_by_name!(Transform {
    Plain: "plain",
    Baker: "baker",
    Mapped: "mapped",
    Korobov2: "korobov-2",
    Korobov4: "korobov-4",
    Sobol: "sobol"
});

#[derive(Clone)]
struct Entrant {
    transform: Transform,
    /// Its error in each heat, as a part of ∫|f|.
    errors: Vec<f64>,
}
stored!(Entrant { transform: "transform", errors: "errors" });

#[derive(Clone, Default)]
pub struct Lattice {
    trainer: Trainer,
    /// The best first.
    entrants: Vec<Entrant>,
    raced: u64,
    is_racing: bool,
    /// The transform of the estimate, once that has begun.
    chosen: Option<Transform>,
    replicates: Replicates,
}
stored!(Lattice {
    trainer: "trainer",
    entrants: "entrants",
    raced: "raced",
    is_racing: "is_racing",
    chosen: "chosen",
    replicates: "replicates"
});

fn choose(n: u32, k: u32) -> f64 {
    (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product()
}

/// Of the points on one axis, at this distance from its nearer end, to within a few percent.
fn korobov_density(order: u32, distance: f64) -> f64 {
    const ITERATIONS: usize = 5;
    let sum = |u: f64| (0..=order).rev().fold(0.0, |sum, k| sum * (1.0 - u) + choose(order + k, k));
    let u = (0..ITERATIONS).fold(distance, |u, _| (distance / sum(u)).powf(1.0 / f64::from(order + 1)));
    1.0 / (f64::from(2 * order + 1) * choose(2 * order, order) * (u * (1.0 - u)).powi(order as i32))
}

/// The problem through Korobov's transform of this order.
fn korobov(base: &Arc<Program>, order: u32) -> Arc<Program> {
    base.derived(("korobov", order as usize), || {
        let builder = &Builder::default();
        // The regularised incomplete beta function, as a sum of positive terms.
        let integral = |Unit { value, complement }: Unit<'_>| {
            let (value, complement) = (builder.node(value.id), builder.node(complement.id));
            let sum = (0..order)
                .rev()
                .fold(builder.constant(choose(2 * order, order)), |sum, k| sum * complement + choose(order + k, k));
            value.pow(f64::from(order + 1)) * sum
        };
        let units = || (0..base.inputs).map(|axis| builder.unit(axis));
        let point = Vec::from_iter(units().map(|u| Unit { value: integral(u), complement: integral(u.mirrored()) }));
        let height = f64::from(2 * order + 1) * choose(2 * order, order);
        let jacobian = builder.product(units().map(|u| (u.value * u.complement).pow(f64::from(order)) * height));
        base.through(builder, base.inputs, &point, jacobian)
    })
}

impl Entrant {
    fn length(&self) -> u64 {
        FIRST_LENGTH * GROWTH.pow(self.errors.len().saturating_sub(1) as u32)
    }

    /// The power of the length by which its error falls: half way from what it has shown to what its kind should reach.
    fn rate(&self) -> f64 {
        let due = match self.transform {
            // The map's steps rule in the end.
            Transform::Mapped => return 0.8,
            Transform::Sobol => 0.9,
            Transform::Plain | Transform::Baker => 1.1,
            Transform::Korobov2 => 1.8,
            Transform::Korobov4 => 2.2,
        };
        match self.errors[..] {
            [.., earlier, latest] if latest > 0.0 => {
                0.5 * (due + ((earlier / latest).ln() / (GROWTH as f64).ln()).clamp(0.5, 2.0 * due))
            }
            _ => due,
        }
    }

    /// The error of a run of so many points.
    fn foreseen(&self, points: u64) -> f64 {
        let growth = (points as f64 / (2 * SHIFTS * self.length()) as f64).max(1.0);
        self.errors
            .last()
            .map_or(0.0, |error| error * growth.min(FORESIGHT).powf(-self.rate()) / (growth / FORESIGHT).max(1.0))
    }
}

impl Lattice {
    pub fn through(trainer: Trainer) -> Self {
        Self { trainer, ..Self::default() }
    }

    fn batch(&self, context: &Context, transform: Transform) -> Batch {
        let batch =
            context.batch(Source::Lattice { is_folded: matches!(transform, Transform::Baker | Transform::Mapped) });
        match transform {
            Transform::Plain | Transform::Baker => batch,
            Transform::Sobol => context.batch(Source::Sobol),
            Transform::Mapped => Batch { map: self.trainer.map.clone(), ..batch },
            Transform::Korobov2 => Batch { program: korobov(&batch.program, 2), ..batch },
            Transform::Korobov4 => Batch { program: korobov(&batch.program, 4), ..batch },
        }
    }

    /// Without a map, a peak or a rare event could be missed unseen.
    pub fn may_go_unmapped(context: &Context, trainer: &Trainer) -> bool {
        trainer.needs_no_search(context) && context.survey.even.effective_size() >= LEAST_SEEN
    }

    /// The usual choice comes first.
    fn enter(&mut self, context: &Context) {
        let (has_map, axes) = (self.trainer.map.is_some(), context.axes());
        let is_asked = context.tuning.grid.is_some();
        let needs_map = has_map && (is_asked || !Self::may_go_unmapped(context, &self.trainer));
        let is_smooth = !context.problem.is_known_to_jump();
        let all = [
            (Transform::Mapped, has_map),
            (Transform::Baker, !needs_map),
            (Transform::Plain, !needs_map),
            (Transform::Korobov2, !needs_map && is_smooth && axes <= MOST_KOROBOV_AXES[0]),
            (Transform::Korobov4, !needs_map && is_smooth && axes <= MOST_KOROBOV_AXES[1]),
        ];
        self.entrants =
            all.into_iter().filter(|own| own.1).map(|own| Entrant { transform: own.0, errors: Vec::new() }).collect();
    }

    /// How long the run will be, going by the entrant that would end it soonest. An error may stay level for several
    /// doublings, so the heats go on as a run outlasts that.
    fn expected_points(&self, context: &Context) -> u64 {
        let latest = context.ledger.latest.first().unwrap_or(&context.survey.even);
        let Some(tolerance) = context.tolerance.filter(|_| latest.count > 0) else {
            return context.budget();
        };
        let allowed = ratio(tolerance.allowed([latest.value.abs() + latest.sigma])[0], latest.abs);
        self.points_for(context, allowed).max((OUTLASTING * context.used).min(context.budget()))
    }

    /// The same for an error of this part of ∫|f|.
    pub fn points_for(&self, context: &Context, allowed: f64) -> u64 {
        let mut lengths = (0..u64::BITS).map(|bits| 1 << bits).take_while(|&points| points < context.budget());
        let suffices =
            |&points: &u64| self.entrants.iter().any(|own| !own.errors.is_empty() && own.foreseen(points) <= allowed);
        lengths.find(suffices).map_or(context.budget(), |points| points.max(context.least))
    }

    /// For `auto`: the heats that show how long a run without a map would be, for an error of this part of ∫|f|. Once they
    /// are sure of anything, they take no more than a run of `longest` would give them.
    pub fn scout(&mut self, context: &mut Context, allowed: f64, longest: u64) -> Option<Plan> {
        if self.entrants.is_empty() {
            self.enter(context);
            self.entrants.push(Entrant { transform: Transform::Sobol, errors: Vec::new() });
        }
        let expected = self.points_for(context, allowed);
        self.next_heat(context, expected, if self.is_sure() { expected.min(longest) } else { context.budget() }, 1)
    }

    /// The scout's winner, for a run of so many points.
    pub fn strategy(&self, expected: u64) -> Strategy {
        let mut lattice = self.clone();
        lattice.rank(expected);
        let best = lattice.entrants[0].transform;
        lattice.entrants.retain(|own| own.transform != Transform::Sobol);
        match best {
            Transform::Sobol => Strategy::fresh(Method::Qmc),
            _ => Strategy { method: Method::Lattice, planner: Box::new(lattice) },
        }
    }

    pub fn is_sure(&self) -> bool {
        self.entrants.first().is_some_and(|best| best.errors.len() >= SURE_HEATS)
    }

    pub fn is_racing(&self) -> bool {
        self.is_racing
    }

    /// For a run of so many points.
    fn rank(&mut self, expected: u64) {
        self.entrants.sort_by(|a, b| a.foreseen(expected).total_cmp(&b.foreseen(expected)));
        let best = self.entrants[0].foreseen(expected);
        self.entrants.retain(|own| own.errors.len() < SURE_HEATS || own.foreseen(expected) <= BEATEN * best);
    }

    /// All heats together may take their share of `most`, while the `fewest` entrants are left.
    fn next_heat(&mut self, context: &mut Context, expected: u64, most: u64, fewest: usize) -> Option<Plan> {
        self.rank(expected);
        let length = self.entrants[0].length() * if self.raced == 0 { 1 } else { GROWTH };
        let points = self.entrants.len() as u64 * SHIFTS * length;
        let has_room = self.raced + points <= most / POINTS_PER_RACED && points <= context.remaining / 2;
        if self.entrants.len() < fewest || !has_room || length > Region::MAX_POINTS / 64 {
            return None;
        }
        (self.raced, self.is_racing) = (self.raced + points, true);
        let heat = |own: &Entrant| {
            let regions = context.fresh_batch(Source::Philox, &[length; SHIFTS as usize]).regions;
            Batch {
                regions: regions.into_iter().map(|own| Region { cell: 0, ..own }).collect(),
                ..self.batch(context, own.transform)
            }
        };
        Some(Plan::Train(self.entrants.iter().map(heat).collect()))
    }

    pub fn judge_heat(&mut self, context: &Context, outcome: &Outcome) {
        let (target, regions) = (context.target(), outcome.regions().count() as f64);
        let abs = outcome.regions().map(|own| own.2.moments[target].abs_mean).sum::<f64>() / regions;
        for (entrant, tallies) in self.entrants.iter_mut().zip(outcome.tallies) {
            let (_, error) = mean_and_error(tallies.iter().map(|tally| tally.moments[target].mean));
            entrant.errors.push(ratio(error, abs).max(context.precision.epsilon()));
        }
        self.is_racing = false;
    }

    fn parts(&self, context: &Context) -> Vec<Batch> {
        self.chosen.map(|transform| self.batch(context, transform)).into_iter().collect()
    }

    fn map_in_use(&self) -> Option<&Trainer> {
        (self.chosen == Some(Transform::Mapped)).then_some(&self.trainer)
    }
}

impl Planner for Lattice {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.entrants.is_empty() {
            let trains = context.budget() >= ADAPTIVE_BUDGET || context.tuning.grid.is_some();
            if let Some(plan) = trains.then(|| self.trainer.plan_briefly(context)).transpose()?.flatten() {
                return Ok(Some(plan));
            }
            self.enter(context);
        }
        let expected = (self.entrants.len() > 1).then(|| self.expected_points(context));
        let heat = expected.and_then(|expected| self.next_heat(context, expected, expected, 2));
        if heat.is_some() {
            return Ok(heat);
        }
        self.chosen.get_or_insert(self.entrants[0].transform);
        Ok(self.replicates.plan(context, self.parts(context)))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        if self.entrants.is_empty() {
            self.trainer.absorb(context, outcome);
        } else if self.is_racing {
            self.judge_heat(context, outcome);
            self.rank(self.expected_points(context));
            // The estimate begins anew once its transform has dropped out, if there is room.
            let has_lost = self.entrants.iter().all(|own| Some(own.transform) != self.chosen);
            if has_lost && context.remaining > context.used {
                (self.chosen, self.replicates) = (None, Replicates::default());
            }
        } else {
            self.replicates.absorb(context, outcome);
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        self.replicates.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        Replicates::layout(context, self.parts(context))
    }

    fn density(&self) -> Option<Density<'_>> {
        let order = match self.chosen? {
            Transform::Korobov2 => 2,
            Transform::Korobov4 => 4,
            _ => return self.map_in_use()?.density(),
        };
        Some(Box::new(move |point| point.iter().map(|u| korobov_density(order, u.distance())).product()))
    }

    fn support(&self) -> Option<f64> {
        self.map_in_use()?.support()
    }
}
