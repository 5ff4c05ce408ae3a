//! Fits the surrogate, in rounds: random points test it, the worst of them become candidates for pivots, the bonds choose
//! among those, the mesh is refined to match, and the cores are read.

use std::sync::Arc;

use super::block::{Block, Pivot};
use super::bonds::{self, Bond, Marginals};
use super::mesh::Mesh;
use super::surrogate::{Draw, Surrogate};
use super::trial::Trial;
use crate::explore::Rows;
use crate::method::aim::{Aim, Allowance, closes_faces, points_to_compare};
use crate::method::context::{Context, Outcome, Plan};
use crate::method::witness::Sighting;
use crate::record::{Transient, stored, stored_by_name};
use crate::sampling::power_of_two_below;
use crate::stats::Sum;

/// These are from the race. A test takes one in so many of the allowance, within this range.
const ALLOWANCE_PER_TEST_POINT: u64 = 24;
const TEST_POINTS: [u64; 2] = [24, 384];
/// With a smaller effective share of even points, the integrand is sketched along lines before any pivot is chosen; to
/// this part of their mass.
const UNEVEN: f64 = 0.3;
const SKETCH: f64 = 0.03;
/// The fresh candidates of a round: at first, and at least.
const FIRST_CANDIDATES: usize = 10;
const LEAST_CANDIDATES: usize = 6;
/// The test's points are few, so the residual aims at this part of what the tolerance allows.
const MARGIN: f64 = 0.3;
/// A round that does not cut the residual to this part has stalled, and so many may.
const PROGRESS: f64 = 0.5;
/// One that neither does nor cuts it to this part has belied the ranks.
const PROMISED: f64 = 0.1;
const MOST_STALLS: u32 = 2;
const MOST_ROUNDS: u32 = 12;
/// The most by which a round tightens the thresholds, when the test finds more than they should have left.
const MOST_TIGHTENING: f64 = 8.0;
/// As a part of ∫|f|, the residual that a surrogate aims at while it takes no more multiplications than this (blind spots).
const DEEP: f64 = 1e-10;
const CHEAP: f64 = 1200.0;
/// A line is resolved no further than its values' rounding.
const LEAST_TOLERANCE: f64 = 1e-14;
/// A step has more points than this only if one block has. Fresh memory for more would cost as much as the work.
const STEP_POINTS: u64 = 1 << 14;
const MOST_RANK: usize = 96;
/// Before the mesh is known, an axis is taken to need so many nodes, with so many on a panel.
const LEAST_NODES: usize = 10;
const USUAL_ORDER: f64 = 12.0;

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Test,
    Sketch,
    Bonds,
    /// Deciding on the ranks, which may have to wait for a larger allowance.
    Ranks,
    Mesh,
    Cores,
    Done,
}
stored_by_name!(Stage {
    Test: "test",
    Sketch: "sketch",
    Bonds: "bonds",
    Ranks: "ranks",
    Mesh: "mesh",
    Cores: "cores",
    Done: "done"
});

#[derive(Clone, Default)]
pub struct Fit {
    stage: Stage,
    pub used: u64,
    rounds: u32,
    stalls: u32,
    /// Whether the ranks have shown that it can reach an error that will do.
    is_promising: bool,
    /// Whether they have shown that before, and a test has then belied it.
    has_misled: bool,
    /// The first so many are the survey's summits.
    pivots: Vec<Arc<Pivot>>,
    summits: usize,
    trial: Arc<Trial>,
    /// What the estimate's points found, which every test includes.
    suspects: Vec<Arc<Sighting>>,
    /// The candidates of this round, and how many of the trial's have been taken.
    fresh: Vec<usize>,
    taken: usize,
    /// The thresholds are this part of the goal.
    tightness: f64,
    bonds: Vec<Arc<Bond>>,
    mesh: Arc<Mesh>,
    /// The results on the blocks of this stage so far.
    gathered: Vec<Arc<Rows>>,
    latest: Arc<Surrogate>,
    /// The best surrogate, and its test.
    best: Option<Arc<Surrogate>>,
    best_trial: Arc<Trial>,
    draw: Transient<Draw>,
}
stored!(Fit {
    stage: "stage",
    used: "used",
    rounds: "rounds",
    stalls: "stalls",
    is_promising: "is_promising",
    has_misled: "has_misled",
    pivots: "pivots",
    summits: "summits",
    trial: "trial",
    suspects: "suspects",
    fresh: "fresh",
    taken: "taken",
    tightness: "tightness",
    bonds: "bonds",
    mesh: "mesh",
    gathered: "gathered",
    latest: "latest",
    best: "best",
    best_trial: "best_trial",
    draw: "draw",
});

impl Fit {
    pub fn best(&self, context: &Context) -> Arc<Surrogate> {
        self.best.clone().unwrap_or_else(|| Surrogate::zero(context.axes()).into())
    }

    /// The latest test's estimates.
    pub fn sums(&self) -> Vec<Sum> {
        self.trial.sums.clone()
    }

    pub fn has_several_peaks(&self) -> bool {
        self.summits > 1
    }

    /// The root mean square of each result's residual: to work towards, and what would still do.
    fn aim(&self, context: &Context, allowance: Allowance) -> Aim {
        let values = Vec::from_iter(self.trial.sums.iter().map(|own| own.value.abs().max(own.sigma)));
        let Aim { goal, enough } = Aim::of(context, allowance, &values, &self.trial.abs);
        let usual = points_to_compare(context);
        let most = if context.tolerance.is_some() { usual.max(allowance.residuals) } else { usual };
        let goal = Vec::from_iter(goal.iter().map(|error| error * MARGIN * (usual as f64).sqrt()));
        Aim {
            enough: goal
                .iter()
                .zip(enough)
                .map(|(goal, error)| goal.max(error * MARGIN * (most as f64).sqrt()))
                .collect(),
            goal,
        }
    }

    /// Whether it has ended, with a surrogate that will do.
    pub fn suffices(&self, context: &Context, allowance: Allowance) -> bool {
        let is_fitted = self.best.as_ref().is_some_and(|best| !best.cores.is_empty());
        is_fitted && self.best_trial.shortfall(&self.aim(context, allowance).enough) <= 1.0 / MARGIN
    }

    /// The best surrogate's residual, in the result where that is the largest part of ∫|f|.
    pub fn relative_residual(&self) -> f64 {
        self.best_trial.shortfall(&self.best_trial.abs)
    }

    /// Goes on with another round, for what the estimate's points have found. Returns whether it may.
    pub fn reopen(&mut self, context: &Context, suspects: Vec<Sighting>) -> bool {
        self.suspects.extend(suspects.into_iter().map(Arc::new));
        let may = self.stage == Stage::Done && self.rounds < MOST_ROUNDS;
        if may {
            (self.stage, self.stalls) = (Stage::Test, 0);
            self.latest = self.best(context);
            self.best_trial = Arc::default();
        }
        may
    }

    fn room(&self, context: &Context, allowance: Allowance) -> u64 {
        let most = if self.is_promising && !self.has_misled { allowance.if_promising } else { allowance.points };
        most.saturating_sub(self.used).min(context.remaining / 2)
    }

    fn blocks(&self) -> Vec<Block> {
        match self.stage {
            Stage::Sketch | Stage::Mesh => self.mesh.blocks(),
            Stage::Bonds => self.bonds.iter().zip(1..).map(|(bond, axis)| bond.block(axis, &self.fresh)).collect(),
            Stage::Cores => {
                (0..self.mesh.axes.len()).map(|axis| bonds::core_block(&self.bonds, &self.mesh, axis)).collect()
            }
            Stage::Test | Stage::Ranks | Stage::Done => Vec::new(),
        }
    }

    /// The next step, unless it has reached its goal or its allowance.
    pub fn plan(&mut self, context: &mut Context, allowance: Allowance) -> Option<Plan> {
        loop {
            match self.stage {
                Stage::Done => return None,
                Stage::Test => return self.plan_test(context, allowance),
                Stage::Ranks => self.choose_ranks(context, allowance)?,
                _ => match &self.blocks()[..] {
                    blocks if blocks.len() == self.gathered.len() => self.conclude(context, allowance, blocks),
                    blocks => return self.plan_blocks(context, allowance, &blocks[self.gathered.len()..]),
                },
            }
        }
    }

    fn plan_test(&mut self, context: &mut Context, allowance: Allowance) -> Option<Plan> {
        if self.latest.mesh.is_empty() {
            (self.latest, self.tightness) = (Surrogate::zero(context.axes()).into(), 1.0);
            self.mesh = Mesh::new(context.axes(), closes_faces(context), context.survey.has_pole).into();
        }
        let wanted = (allowance.points / ALLOWANCE_PER_TEST_POINT).clamp(TEST_POINTS[0], TEST_POINTS[1]);
        let length = power_of_two_below(wanted / self.latest.components.len() as u64).max(2);
        let mut draw = self.latest.draw(context, 1, length as usize);
        for (axis, row) in draw.points.iter_mut().enumerate().filter(|_| self.pivots.is_empty()) {
            row.extend(context.survey.peaks.iter().map(|peak| peak.summit(axis)));
        }
        // The test of finished cores is made whatever the allowance, or they would be wasted.
        let room = if self.latest.cores.is_empty() { self.room(context, allowance) } else { context.remaining / 2 };
        let walk = Some(context.walk_at(&draw.points)).filter(|walk| walk.walkers() as u64 <= room)?;
        self.draw.0 = Some(draw.into());
        Some(Plan::Fit(walk))
    }

    fn plan_blocks(&self, context: &Context, allowance: Allowance, blocks: &[Block]) -> Option<Plan> {
        (blocks.iter().map(Block::size).sum::<usize>() as u64 <= self.room(context, allowance)).then_some(())?;
        let (mut rows, most) = (vec![Vec::new(); context.axes()], context.most_walkers().min(STEP_POINTS) as usize);
        for block in blocks {
            if !rows[0].is_empty() && rows[0].len() + block.size() > most {
                break;
            }
            block.lay_out(&self.pivots, &mut rows);
        }
        Some(Plan::Fit(context.walk_at(&rows)))
    }

    pub fn absorb(&mut self, context: &Context, allowance: Allowance, outcome: &Outcome) {
        let (results, count) = (&outcome.values[..context.problem.shape.results], outcome.plan.points() as usize);
        self.used += count as u64;
        if let Some(draw) = self.draw.0.take() {
            return self.judge(context, allowance, &draw, results);
        }
        let mut first = 0;
        for block in &self.blocks()[self.gathered.len()..] {
            if first == count {
                break;
            }
            self.gathered.push(Arc::new(results.iter().map(|row| row[first..][..block.size()].to_vec()).collect()));
            first += block.size();
        }
    }

    fn judge(&mut self, context: &Context, allowance: Allowance, draw: &Draw, results: &[Vec<f64>]) {
        for summit in draw.densities.len()..results[0].len() {
            self.pivots.push(Trial::pivot(draw, results, summit));
            self.summits += 1;
        }
        self.trial = Trial::of(&self.latest, draw, results, &self.suspects).into();
        let aim = self.aim(context, allowance);
        let (own, best) = (self.trial.shortfall(&aim.goal), self.best_trial.shortfall(&aim.goal));
        let is_fitted = !self.latest.cores.is_empty();
        if own < best || self.best.as_ref().is_none_or(|best| best.cores.is_empty()) && !is_fitted {
            (self.best, self.best_trial) = (Some(self.latest.clone()), self.trial.clone());
        }
        let has_converged = self.bonds.iter().all(|bond| bond.remainder() <= 1.0);
        if is_fitted && has_converged {
            self.tightness /= own.clamp(1.0, MOST_TIGHTENING);
        }
        self.stalls += u32::from(is_fitted && own > PROGRESS * best);
        self.has_misled |= is_fitted && own > aim.slack() / MARGIN && own > PROMISED * best;
        let is_sketched = self.latest.components.len() > 1;
        let is_empty = self.trial.abs.iter().all(|&abs| abs == 0.0) && (is_sketched || self.summits == 0);
        (self.fresh, self.taken) = ((0..self.summits).collect(), 0);
        self.stage = if is_fitted && own <= 1.0 || is_empty || self.stalls > MOST_STALLS || self.rounds == MOST_ROUNDS {
            Stage::Done
        } else if !is_sketched && (self.summits > 0 || self.trial.efficiency < UNEVEN) {
            self.take_candidates(usize::from(self.summits == 0) * 2);
            Arc::make_mut(&mut self.mesh).begin(self.fresh.clone(), vec![SKETCH; self.fresh.len() * results.len()]);
            Stage::Sketch
        } else {
            self.take_candidates(if is_fitted { LEAST_CANDIDATES.max(self.rank() / 2) } else { FIRST_CANDIDATES });
            self.add_corners(draw, results);
            self.bonds.resize(context.axes() - 1, Arc::default());
            self.rounds += 1;
            Stage::Bonds
        };
    }

    /// Random candidates would leave the surrogate to extrapolate where all axes push the same way.
    fn add_corners(&mut self, draw: &Draw, results: &[Vec<f64>]) {
        if self.rounds == 0 && self.summits == 0 {
            self.fresh.extend([self.pivots.len(), self.pivots.len() + 1]);
            self.pivots.extend(Trial::corners(draw, &results[0]));
        }
    }

    fn rank(&self) -> usize {
        self.bonds.iter().map(|bond| bond.rows.len()).max().unwrap_or(1)
    }

    /// Returns whether the trial had any more.
    fn take_candidates(&mut self, count: usize) -> bool {
        let first = self.pivots.len();
        self.pivots.extend(self.trial.candidates.iter().skip(self.taken).take(count).cloned());
        self.fresh.extend(first..self.pivots.len());
        self.taken += count;
        self.pivots.len() > first
    }

    /// The thresholds of the bonds, whose errors add up.
    fn thresholds(&self, context: &Context, allowance: Allowance) -> Vec<f64> {
        let part = self.tightness / (context.axes() as f64).sqrt();
        self.aim(context, allowance).goal.iter().map(|goal| goal * part).collect()
    }

    /// The part of the thresholds that it goes down to where that is cheap. Most of a smooth formula's points are not
    /// compared, so a flank must show from afar, beside a very small residual.
    fn depth(&self, context: &Context, allowance: Allowance) -> f64 {
        let parts =
            self.thresholds(context, allowance).into_iter().zip(&self.trial.abs).map(|(own, abs)| DEEP * abs / own);
        if context.problem.shape.is_conditional { 1.0 } else { parts.filter(|&own| own > 0.0).fold(1.0, f64::min) }
    }

    /// Once all blocks of a stage are in.
    fn conclude(&mut self, context: &Context, allowance: Allowance, blocks: &[Block]) {
        let gathered = std::mem::take(&mut self.gathered);
        match self.stage {
            Stage::Bonds => {
                let (marginals, goal) =
                    (Marginals::of(&self.latest, &self.pivots, blocks), self.thresholds(context, allowance));
                let depth = self.depth(context, allowance);
                let choose = |(block, values): (&Block, &Arc<Rows>)| {
                    Bond::choose(block, values, &marginals, &goal, depth, MOST_RANK).into()
                };
                (self.bonds, self.stage) = (blocks.iter().zip(&gathered).map(choose).collect(), Stage::Ranks);
            }
            Stage::Cores => {
                let core =
                    |(block, values): (&Block, &Arc<Rows>)| bonds::core(&self.bonds, &self.mesh, block, values).into();
                let cores = blocks.iter().zip(&gathered).map(core).collect();
                (self.latest, self.stage) =
                    (Surrogate { cores, ..self.mesh.surrogate(self.summits) }.into(), Stage::Test);
            }
            _ if !blocks.is_empty() => {
                let room = self.room(context, allowance) / 4;
                Arc::make_mut(&mut self.mesh).refine(&self.pivots, &gathered, room);
            }
            Stage::Sketch => (self.latest, self.stage) = (self.mesh.surrogate(self.summits).into(), Stage::Test),
            _ => {
                let most = self.affordable_rank(context, allowance.work, self.room(context, allowance), 1.0);
                self.bonds
                    .iter_mut()
                    .filter(|bond| bond.rows.len() > most)
                    .for_each(|bond| Arc::make_mut(bond).truncate(most));
                self.stage = Stage::Cores;
            }
        }
    }

    /// The evaluations of cores whose bonds have these ranks, and their multiplications for a point.
    fn price(&self, context: &Context, rank: impl Fn(&Bond) -> f64) -> [f64; 2] {
        let rank = |bond: Option<usize>| self.bonds.get(bond?).map(|bond| rank(bond));
        (0..context.axes()).fold([0.0; 2], |[points, work], axis| {
            let (before, after) = (rank(axis.checked_sub(1)).unwrap_or(1.0), rank(Some(axis)));
            let (nodes, results) = (self.mesh.size(axis).max(LEAST_NODES), context.problem.shape.results as f64);
            [
                points + before * after.unwrap_or(1.0) * nodes as f64,
                work + before * after.unwrap_or(results) * USUAL_ORDER,
            ]
        })
    }

    /// The largest rank, of up to `growth` times the present ones, whose cores fit.
    fn affordable_rank(&self, context: &Context, work: f64, room: u64, growth: f64) -> usize {
        let fits = |most: usize| {
            let price = self.price(context, |bond| (bond.rows.len() as f64 * growth).min(most as f64));
            price[0] <= room as f64 && price[1] <= work
        };
        Vec::from_iter(1..=MOST_RANK).partition_point(|&most| fits(most)).max(1)
    }

    /// Looks at more candidates, goes on with the ranks that it has, or waits.
    fn choose_ranks(&mut self, context: &Context, allowance: Allowance) -> Option<()> {
        if self.bonds.iter().any(|bond| bond.rows.is_empty()) {
            // All is below the goal, so the surrogate may as well be 0.
            self.stage = Stage::Done;
            return None;
        }
        let (aim, cheap) = (self.aim(context, allowance), self.affordable_rank(context, CHEAP, u64::MAX, 1.0));
        for bond in self.bonds.iter_mut().filter(|bond| bond.remainder() <= 1.0) {
            let most = cheap.max(bond.foreseen_rank(1.0) as usize);
            Arc::make_mut(bond).truncate(most);
        }
        if allowance.has_rival() {
            let [points, work] = self.price(context, |bond| bond.foreseen_rank(aim.slack() / self.tightness));
            let is_in_reach =
                self.bonds.iter().all(|bond| bond.foreseen_rank(aim.slack() / self.tightness) <= MOST_RANK as f64);
            (is_in_reach && self.used as f64 + points <= allowance.if_promising as f64 && work <= allowance.work)
                .then_some(())?;
            self.is_promising = true;
        }
        let (room, rank) = (self.room(context, allowance), self.rank());
        let wanted = self.bonds.iter().map(|bond| bond.foreseen_rank(1.0)).fold(1.0, f64::max).min(2.0 * rank as f64);
        let more = (wanted.ceil() as usize)
            .min(self.affordable_rank(context, allowance.work, room / 2, 2.0))
            .saturating_sub(rank);
        let matrices = (self.bonds.len() * (rank + more + LEAST_CANDIDATES).pow(2)) as u64;
        self.fresh.clear();
        if more > 0 && matrices <= room / 2 && self.take_candidates(more + LEAST_CANDIDATES) {
            self.stage = Stage::Bonds;
            return Some(());
        }
        let most = self.affordable_rank(context, allowance.work, room / 2, 1.0);
        let reached = self.bonds.iter().map(|bond| bond.remainders[most.min(bond.rows.len())]);
        let reached = reached.fold(self.depth(context, allowance), f64::max);
        (reached * self.tightness <= aim.slack() / MARGIN).then(|| self.begin_mesh(context, allowance, reached))
    }

    /// Its lines go through the summits, the worst points and typical ones. It aims no lower than the bonds have come.
    fn begin_mesh(&mut self, context: &Context, allowance: Allowance, reached: f64) {
        let goal = self.aim(context, allowance).goal;
        let (first, count) = (self.pivots.len(), if self.bonds.is_empty() || self.rank() == 1 { 2 } else { 4 });
        self.pivots.extend(self.trial.candidates.iter().take(count).cloned());
        let lines = Vec::from_iter((0..self.summits).chain(first..self.pivots.len()));
        let of_line = |&line: &usize| {
            let (pivot, mut tolerances) = (&self.pivots[line], Vec::new());
            let density = self.latest.density_at(&pivot.point);
            for ((value, abs), goal) in pivot.values.iter().zip(&self.trial.abs).zip(&goal) {
                // A line far out in a tail matters the less.
                let weight = (value.abs() / density).clamp(1e-6 * abs, *abs);
                tolerances.push(
                    (goal * self.tightness * reached / weight).max(LEAST_TOLERANCE).min(SKETCH * abs / weight).min(1.0),
                );
            }
            tolerances
        };
        let tolerances = lines.iter().flat_map(of_line).collect();
        Arc::make_mut(&mut self.mesh).begin(lines, tolerances);
        self.stage = Stage::Mesh;
    }
}
