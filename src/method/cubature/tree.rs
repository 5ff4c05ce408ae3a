//! Globally adaptive subdivision, with many boxes to a step as in PAGANI (Sakiotis et al., SC21).

use std::sync::Arc;

use super::index::Index;
use super::leaf::{Leaf, lay_out};
use crate::explore::Peak;
use crate::method::aim::{Aim, Allowance, closes_faces};
use crate::method::context::{Context, Outcome, Plan};
use crate::method::witness::{Claim, Sighting};
use crate::record::{Transient, stored};
use crate::rules::{CellRule, Panel, Reading};
use crate::sampling::Coordinate;
use crate::stats::weights::normalise;
use crate::stats::{Sum, finite_or_zero};

/// These are from the race. A generation cuts the boxes with at least this part of the largest error, up to so many nodes
/// or one in so many of those so far. A step has as many as stay in the cache, or one in so many.
const URGENT: f64 = 1.0 / 16.0;
const STEP_NODES: u64 = 4096;
const NODES_PER_GENERATION_NODE: u64 = 4;
const NODES_PER_STEP_NODE: u64 = 1024;
/// A box may have one cut fewer than its neighbour for each axis, and so many besides (blind spots).
const GRADING: u32 = 3;
/// This part of a face's distance from the end puts a point across it.
const BESIDE: f64 = 1e-14;
/// The numbers that the boxes may hold: 64 MB. Each has about so many beside its sides and its series.
const MOST_NUMBERS: usize = 1 << 23;
const OVERHEAD: usize = 24;

#[derive(Clone, Default)]
pub struct Tree {
    pub leaves: Arc<Vec<Arc<Leaf>>>,
    /// Their sums, for each result.
    claims: Vec<Claim>,
    pub index: Arc<Index>,
    /// Leaves that are far larger than a neighbour.
    coarse: Vec<usize>,
    /// The tops of the survey's round peaks, which the boxes must account for.
    summits: Option<Vec<Arc<Sighting>>>,
    /// The account's sites, narrowest first, for which no box may be too wide.
    sites: Option<Vec<Arc<Sighting>>>,
    pub used: u64,
    /// The leaves that this generation cuts, and the halves that its steps have made so far.
    parents: Arc<Vec<usize>>,
    children: Vec<Arc<Vec<Arc<Leaf>>>>,
    /// What each result's error is weighed by, where they want different cuts.
    goal: Vec<f64>,
    /// The evaluations and the error in units of the goal, at the latest choice and each time that the former had doubled.
    latest: [f64; 2],
    history: Vec<[f64; 2]>,
    /// Whether a closure failed at the nodes.
    has_failed: bool,
    rule: Transient<CellRule>,
    /// At the nodes of the step under way.
    jacobians: Transient<Vec<f64>>,
}
stored!(Tree {
    leaves: "leaves",
    claims: "claims",
    index: "index",
    coarse: "coarse",
    summits: "tops",
    sites: "sites",
    used: "used",
    parents: "parents",
    children: "children",
    goal: "goal",
    latest: "latest",
    history: "history",
    has_failed: "has_failed",
    rule: "rule",
    jacobians: "jacobians",
});

/// By halves, since many thousands of terms added in a row would drift past the floor of f64.
fn total(leaves: &[Arc<Leaf>], term: &impl Fn(&Leaf) -> f64) -> f64 {
    match leaves.len() {
        ..16 => leaves.iter().map(|leaf| term(leaf)).sum(),
        count => total(&leaves[..count / 2], term) + total(&leaves[count / 2..], term),
    }
}

/// Closing in on one point of a sheet would only hide the rest of it from the last checks.
fn spots<'a>(context: &'a Context) -> impl Iterator<Item = &'a Peak> {
    context.survey.peaks.iter().filter(|peak| peak.is_round())
}

impl Tree {
    pub fn rule(&mut self, context: &Context) -> Arc<CellRule> {
        self.rule
            .0
            .get_or_insert_with(|| {
                CellRule::new(context.axes(), context.problem.shape.is_conditional, closes_faces(context)).into()
            })
            .clone()
    }

    pub fn has_sites(&self) -> bool {
        self.sites.iter().flatten().next().is_some()
    }

    pub fn claims(&self) -> Vec<Claim> {
        self.claims.clone()
    }

    /// Marks the boxes that do not account for these. A box keeps the last point in it, unless it is too wide for a site.
    pub fn suspect(&mut self, sightings: impl IntoIterator<Item = Sighting>) {
        let (sites, points): (Vec<_>, Vec<_>) =
            sightings.into_iter().map(Arc::new).partition(|seen| seen.region.is_some());
        let leaves = Arc::make_mut(&mut self.leaves);
        let in_a_box = points.iter().map(|point| (self.index.leaf_at(&point.point), point));
        let count = leaves.len();
        for (number, suspect) in
            in_a_box.chain(sites.iter().rev().flat_map(|site| (0..count).map(move |number| (number, site))))
        {
            if let Some(marked) = leaves[number].suspecting(suspect) {
                leaves[number] = marked.into();
            }
        }
        self.sites.get_or_insert_default().extend(sites);
        self.add_up();
    }

    /// See `Leaf::subtract`.
    pub fn subtract(&self, points: &[Vec<Coordinate>], values: &mut [Vec<f64>]) {
        let mut point = Vec::new();
        let leaf_at = |index: usize| {
            point.splice(.., points.iter().map(|row| row[index]));
            self.index.leaf_at(&point)
        };
        let (leaves, mut order) =
            (Vec::from_iter((0..points[0].len()).map(leaf_at)), Vec::from_iter(0..points[0].len()));
        order.sort_unstable_by_key(|&index| leaves[index]);
        for indices in order.chunk_by(|&a, &b| leaves[a] == leaves[b]) {
            self.leaves[leaves[indices[0]]].subtract(points, indices, values);
        }
    }

    /// Each box's part of the mass of all results. A box too narrow for random points counts for less.
    pub fn masses(&self) -> Vec<f64> {
        let mass = |leaf: &Arc<Leaf>| {
            let share =
                |(reading, all): (&Reading, &Claim)| if all.abs > 0.0 { reading.abs / all.abs } else { leaf.volume() };
            let room = leaf.sides.iter().map(|side| side.width() / (side.far * Panel::ROOMY)).fold(1.0, f64::min);
            room * leaf.readings.iter().zip(&self.claims).map(share).sum::<f64>()
        };
        let mut masses = Vec::from_iter(self.leaves.iter().map(mass));
        normalise(&mut masses);
        masses
    }

    fn add_up(&mut self) {
        let of_result = |result: usize| Claim {
            value: total(&self.leaves, &|leaf| leaf.readings[result].value),
            abs: total(&self.leaves, &|leaf| leaf.readings[result].abs),
            error: total(&self.leaves, &|leaf| leaf.error(result)),
        };
        self.claims = (0..self.leaves.first().map_or(0, |leaf| leaf.readings.len())).map(of_result).collect();
    }

    pub fn sums(&self) -> Vec<Sum> {
        let sum =
            |own: Claim| Sum { value: own.value, sigma: own.error, abs: own.abs, count: self.used, ..Sum::default() };
        self.claims().into_iter().map(sum).collect()
    }

    pub fn aim(&self, context: &Context, allowance: Allowance) -> Aim {
        let (values, abs): (Vec<f64>, Vec<f64>) = self.claims().iter().map(|own| (own.value, own.abs)).unzip();
        Aim::of(context, allowance, &values, &abs)
    }

    /// Whether its error is one that will do.
    pub fn suffices(&self, context: &Context, allowance: Allowance) -> bool {
        let claims = self.claims();
        let enough = self.aim(context, allowance).enough;
        claims.iter().any(|own| own.abs > 0.0) && claims.iter().zip(enough).all(|(own, most)| own.error <= most)
    }

    /// What the checks have found of a result that no box accounts for.
    pub fn missed(&self, result: usize) -> f64 {
        total(&self.leaves, &|leaf| leaf.missed.get(result).copied().unwrap_or(0.0))
    }

    /// The part of ∫|f| that is in doubt in boxes too narrow to cut, in the result where that is most.
    pub fn unresolved(&self) -> f64 {
        let narrow = |result: usize| {
            total(&self.leaves, &|leaf| if leaf.axis.is_none() { leaf.readings[result].error } else { 0.0 })
        };
        self.claims().iter().enumerate().map(|(result, own)| narrow(result) / own.abs).fold(0.0, f64::max)
    }

    /// The evaluations at which the error would be down to `level`, if it went on falling as it has over the last doublings.
    fn foreseen(&self, error: f64, used: f64, level: f64) -> f64 {
        let Some(&[then, earlier]) = self.history.iter().rev().take(3).next_back() else { return f64::INFINITY };
        let rate = (earlier / error).ln() / (used / then).ln();
        if rate > 0.0 { used * (error / level).powf(1.0 / rate) } else { f64::INFINITY }
    }

    /// The evaluations at which it would reach its goal.
    pub fn foreseen_nodes(&self) -> f64 {
        self.foreseen(self.latest[1], self.latest[0], 1.0)
    }

    /// The boxes to cut next, if the error is over the goal and the allowance has room.
    fn choose(&mut self, context: &Context, allowance: Allowance, size: u64) -> Vec<usize> {
        let aim = self.aim(context, allowance);
        let open = self.leaves.iter().enumerate().filter(|own| own.1.axis.is_some());
        let mut urgent = Vec::from_iter(open.map(|(index, leaf)| (leaf.urgency(&aim.goal), index)));
        let (mut error, most) = urgent.iter().fold((0.0, 0.0_f64), |(sum, most), own| (sum + own.0, most.max(own.0)));
        self.latest = [self.used as f64, error];
        if self.history.last().is_none_or(|last| self.used as f64 >= 2.0 * last[0]) {
            self.history.push(self.latest);
        }
        let is_promising = self.foreseen(error, self.used as f64, aim.slack()) <= allowance.if_promising as f64;
        let room = if is_promising { allowance.if_promising } else { allowance.points }.saturating_sub(self.used);
        let held = OVERHEAD
            + 3 * context.axes()
            + self.leaves[0].readings.iter().map(|own| 8 + own.series.len()).sum::<usize>();
        let usual = STEP_NODES.max(self.used / NODES_PER_GENERATION_NODE).max(2 * size);
        let count = (usual / (2 * size)) as usize;
        urgent.retain(|own| own.0 >= URGENT * most);
        urgent.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        // Where the errors are a little over the goal, a cut may gain only half of a box's.
        let is_needed = |own: &(f64, usize)| {
            error -= 0.5 * own.0;
            error + 0.5 * own.0 > 0.9
        };
        self.goal = aim.goal;
        let mut chosen = Vec::from_iter(urgent.into_iter().take(count).take_while(is_needed).map(|own| own.1));
        // Grading comes first, and may lengthen a generation.
        let most = ((room.min(context.remaining / 2) / (2 * size)) as usize)
            .min((MOST_NUMBERS / held).saturating_sub(self.leaves.len()));
        chosen.retain(|leaf| self.coarse.binary_search(leaf).is_err());
        self.coarse.iter().copied().chain(chosen).take(most).collect()
    }

    /// The parents that are still to be cut.
    fn waiting(&self) -> &[usize] {
        &self.parents[self.children.iter().map(|own| own.len() / 2).sum()..]
    }

    fn next_boxes(&self, axes: usize) -> impl Iterator<Item = Vec<Panel>> {
        let root = self.leaves.is_empty().then(|| vec![Panel::WHOLE; axes]);
        root.into_iter().chain(self.waiting().iter().flat_map(|&parent| self.leaves[parent].halves()))
    }

    /// Whether there is more to do, short of its goal and within its allowance.
    pub fn may_grow(&mut self, context: &Context, allowance: Allowance) -> bool {
        // No rule has fewer nodes than corners, and building a large one takes a while.
        let room = allowance.points.min(context.remaining);
        if self.has_failed || self.leaves.is_empty() && 1 << context.axes() > room {
            return false;
        }
        let size = self.rule(context).size() as u64;
        if self.leaves.is_empty() {
            return size <= room;
        }
        if 2 * size > context.remaining {
            self.end_generation(context);
        }
        if self.parents.is_empty() {
            self.parents = self.choose(context, allowance, size).into();
        }
        !self.parents.is_empty()
    }

    pub fn plan(&mut self, context: &Context, allowance: Allowance) -> Option<Plan> {
        let rule = self.may_grow(context, allowance).then(|| self.rule(context))?;
        let most = STEP_NODES.max(self.used / NODES_PER_STEP_NODE).min(context.most_walkers()).min(context.remaining);
        let boxes =
            Vec::from_iter(self.next_boxes(context.axes()).take(2 * (most as usize / (2 * rule.size())).max(1)));
        let mut jacobians = Vec::with_capacity(boxes.len() * rule.size());
        let mut rows = Vec::from_iter((0..context.axes()).map(|_| Vec::with_capacity(jacobians.capacity())));
        boxes.iter().for_each(|sides| lay_out(&rule, sides, &mut rows, &mut jacobians));
        let room = if self.leaves.is_empty() { context.remaining.saturating_sub(jacobians.len() as u64) } else { 0 };
        let peaks = Vec::from_iter(spots(context).take(room.min(u32::MAX.into()) as usize));
        rows.iter_mut().enumerate().for_each(|(axis, row)| row.extend(peaks.iter().map(|peak| peak.summit(axis))));
        self.jacobians.0 = Some(jacobians.into());
        Some(Plan::Fit(context.walk_at(&rows)))
    }

    pub fn is_cutting(&self) -> bool {
        self.jacobians.0.is_some()
    }

    pub fn absorb(&mut self, context: &Context, outcome: &Outcome) {
        let (Some(jacobians), rule) = (self.jacobians.0.take(), self.rule(context)) else { return };
        let (results, waiting) = (&outcome.values[..context.problem.shape.results], self.waiting());
        let read = |(index, (sides, jacobians)): (usize, (Vec<Panel>, &[f64]))| {
            let values = results.iter().map(|row| &row[index * rule.size()..][..rule.size()]);
            let leaf = Leaf::new(&rule, sides, values, jacobians, &self.goal);
            let suspect = waiting.get(index / 2).and_then(|&parent| self.leaves[parent].suspect.as_ref());
            Arc::new(
                self.sites.iter().flatten().chain(suspect).find_map(|suspect| leaf.suspecting(suspect)).unwrap_or(leaf),
            )
        };
        let boxes = self.next_boxes(context.axes()).zip(jacobians.chunks(rule.size()));
        let children = Arc::new(Vec::from_iter(boxes.enumerate().map(read)));
        let summit = |(index, peak): (usize, &Peak)| {
            let point = (0..context.axes()).map(|axis| peak.summit(axis)).collect();
            let values = results.iter().map(|row| finite_or_zero(row[index])).collect();
            Arc::new(Sighting::new(point, values, peak.volume()))
        };
        self.summits
            .get_or_insert_default()
            .extend((jacobians.len()..results[0].len()).zip(spots(context)).map(summit));
        self.used += outcome.plan.points();
        self.has_failed = !self.leaves.is_empty() && results.iter().flatten().all(|value| value.is_nan());
        match (self.leaves.is_empty(), self.has_failed) {
            (true, _) => self.leaves = children,
            (false, false) => self.children.push(children),
            (false, true) => {}
        }
        if self.has_failed || self.waiting().is_empty() {
            self.end_generation(context);
        }
    }

    fn end_generation(&mut self, context: &Context) {
        let (leaves, index) = (Arc::make_mut(&mut self.leaves), Arc::make_mut(&mut self.index));
        let (parents, children, first) =
            (std::mem::take(&mut self.parents), std::mem::take(&mut self.children), leaves.len());
        for (halves, &parent) in children.iter().flat_map(|own| own.chunks(2)).zip(&*parents) {
            let axis = leaves[parent].axis.unwrap_or(0);
            index.cut(parent, axis, halves[1].sides[axis].ends()[0]);
            leaves[parent] = halves[0].clone();
            leaves.push(halves[1].clone());
        }
        let count = leaves.len();
        for summit in self.summits.iter().flatten() {
            let leaf = &mut leaves[index.leaf_at(&summit.point)];
            if let Some(marked) = leaf.suspecting(summit).filter(|_| leaf.suspect.is_none()) {
                *leaf = marked.into();
            }
        }
        self.coarse.clear();
        self.add_up();
        let shape = &context.problem.shape;
        let has_short_flanks = spots(context).next().is_some() && shape.program.has_exponentials(&shape.integrand);
        if self.rule.0.as_ref().is_some_and(|rule| !rule.interpolates() || has_short_flanks) {
            self.grade(parents.iter().copied().take(count - first).chain(first..count));
        }
    }

    /// A peak's flank may reach into the corner of a large box, far from its nodes. So the boxes of a symmetric rule, and
    /// those about an exponential's peak, grow gradually: it marks those beside the new ones that are too large.
    fn grade(&mut self, new: impl Iterator<Item = usize>) {
        let mut marks = Vec::new();
        for leaf in new {
            let (sides, index) = (&self.leaves[leaf].sides, Arc::make_mut(&mut self.index));
            let least = index.depth(leaf).saturating_sub(GRADING + sides.len() as u32);
            if index.neighbours_depth(leaf) >= least {
                continue;
            }
            let (mut point, mut shallowest) =
                (Vec::from_iter(sides.iter().map(|side| side.locator()(0.5).0)), u32::MAX);
            for (axis, side) in sides.iter().enumerate() {
                let (middle, [low, high]) = (point[axis], side.ends());
                for beside in [low + -BESIDE * low.distance(), high] {
                    point[axis] = beside;
                    let other = index.leaf_at(&point);
                    marks.extend((index.depth(other) < least).then_some((other, leaf)));
                    shallowest = shallowest.min(index.depth(other));
                }
                point[axis] = middle;
            }
            index.set_neighbours_depth(leaf, shallowest);
        }
        marks.sort_unstable();
        marks.dedup_by_key(|own| own.0);
        for (coarse, fine) in marks {
            if let Some(marked) = self.leaves[coarse].cut_to_match(&self.leaves[fine]) {
                Arc::make_mut(&mut self.leaves)[coarse] = marked.into();
                self.coarse.push(coarse);
            }
        }
    }
}
