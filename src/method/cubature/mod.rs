//! Adaptive cubature, checked by random points.
//!
//! Null rules see only the nodes, so a peak or a sliver between them fools their error. What the witness or the account
//! finds there becomes a suspect, whose box is cut until the rule accounts for it.

mod index;
mod leaf;
mod tree;

use std::sync::Arc;

use self::leaf::Leaf;
pub use self::tree::Tree;
use super::Strategy;
use super::aim::{Allowance, POINTS_BESIDE_THE_ACCOUNT, points_to_look_at};
use super::context::{Context, Outcome, Plan};
use super::fallback::Fallback;
use super::planner::{Declaration, Design, Outline, Planner};
use super::witness::{Claim, Sighting, Witness, map_of};
use crate::backend::Batch;
use crate::failure::Result;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::{Code, Sum, Summary, Warning, quadrature};

pub const CUBATURE: Declaration = Declaration {
    adapts: true,
    reads_survey: false,
    follows_tails: true,
    // A box has more nodes than corners.
    most_axes: 16,
    least_budget: 0,
    refusal: |problem| {
        problem.bound.as_ref().map(|_| "hit-or-miss needs random heights, which cubature does not have".into())
    },
    ..Declaration::of::<Cubature>(Design::Subdivision)
};

/// With a budget, the witness's first round takes no more than one in so many of the points that are left, since the
/// account may then ask for more cuts.
const POINTS_PER_FIRST_ROUND: u64 = 4;
/// Beside peaks, all boxes share this part of them equally, or one wide bin would hold the end of a flank (reading tests).
const EVERY_BOX: f64 = 0.5;
/// A pole of power ½ leaves 1e-6 of the integral in the narrowest boxes, and one of 0.8 this much, where the error is
/// still right. Towards a power of 1 it is not.
const UNRESOLVED: f64 = 3e-3;
/// A sample may stand for so many times the mass of its region, by the luck of hitting that (blind spots).
const LUCK: f64 = 50.0;
/// As many boxes as a picture can show.
const MOST_OUTLINES: usize = 4096;

#[derive(Clone, Default)]
pub struct Cubature {
    tree: Tree,
    fallback: Fallback,
    /// For `auto`: what the tree may grow to, and sampling's error.
    allowance: Option<Allowance>,
    /// Whether the tree has all the cuts that it wants and may have.
    is_grown: bool,
    witness: Option<Witness>,
    /// For each result: the most that one of the witness's samples stood for and the rule lacked, and its value before.
    sighted: Vec<[f64; 2]>,
    /// Whether a suspect that may be the flank of anything is still unexplained, or an edge is unchecked.
    has_loose_end: bool,
    is_checking: bool,
}
stored!(Cubature {
    tree: "tree",
    fallback: "fallback",
    allowance: "allowance",
    is_grown: "is_grown",
    witness: "witness",
    sighted: "sighted",
    has_loose_end: "has_loose_end",
    is_checking: "is_checking",
});

fn may_have_short_flanks(context: &Context) -> bool {
    let shape = &context.problem.shape;
    !shape.is_conditional && shape.program.has_exponentials(&shape.integrand)
}

impl Cubature {
    /// A tree that is short of a tolerance was chosen because sampling would be shorter still, so it grows on.
    pub fn chosen(context: &Context, tree: Tree, allowance: Allowance, fallback: Strategy) -> Self {
        let is_grown = context.tolerance.is_none() || tree.suffices(context, Allowance { rival: 0.0, ..allowance });
        let points = allowance.if_promising.max(if is_grown { 0 } else { Allowance::of_chosen_rule(context).points });
        let allowance = Some(Allowance { points, if_promising: points, ..allowance });
        Self { tree, fallback: Fallback::to(fallback), allowance, is_grown, ..Self::default() }
    }

    fn allowance(&self, context: &Context) -> Allowance {
        self.allowance.unwrap_or_else(|| Allowance::of_chosen_rule(context))
    }

    /// The points that the witness is still to take.
    fn unchecked(&self, context: &Context) -> u64 {
        let witnessed = self.witness.as_ref().map_or(0, Witness::points);
        points_to_look_at(context).saturating_sub(witnessed).min(context.remaining)
    }

    fn call_witness(&mut self, context: &mut Context) -> &mut Witness {
        let (tree, leaves) = (&self.tree, &self.tree.leaves);
        self.witness.get_or_insert_with(|| {
            let has_peaks = !context.survey.peaks.is_empty() || tree.has_sites();
            let even = if has_peaks { EVERY_BOX / leaves.len() as f64 } else { 0.0 };
            let masses = Vec::from_iter(tree.masses().into_iter().map(|mass| mass + even));
            let stretches =
                |axis: usize| leaves.iter().map(|leaf| leaf.sides[axis].ends()).zip(masses.clone()).collect();
            Witness::new(context, map_of(context.axes(), stretches), context.survey.peaks.is_empty())
        })
    }

    fn next_check(&mut self, context: &mut Context) -> Option<Plan> {
        let (unchecked, witness) = (self.unchecked(context), self.call_witness(context));
        let round = match context.tolerance {
            Some(_) if witness.points() == 0 => POINTS_BESIDE_THE_ACCOUNT,
            Some(_) => u64::MAX,
            None if witness.points() == 0 => context.round.min(context.remaining / POINTS_PER_FIRST_ROUND),
            None => context.round,
        };
        (witness.is_busy() || witness.points() == 0 || unchecked > 0)
            .then(|| witness.plan(context, unchecked.min(round)))?
    }

    /// What the rule lacks of a result. A box can be cut until a suspect in it is harmless, and leave out all the rest of
    /// a thin sheet. So what the witness has sighted stands until the rule's value has moved to match.
    fn missed(&self, result: usize) -> f64 {
        let unexplained = |&[mass, before]: &[f64; 2]| mass - LUCK * (self.tree.claims()[result].value - before).abs();
        self.sighted.get(result).map_or(0.0, unexplained).max(0.0)
    }

    fn is_refuted(&self, context: &Context) -> bool {
        let lacks = |(result, claim): (usize, &Claim)| self.missed(result) > claim.error;
        self.has_suspects(context) || self.tree.claims().iter().enumerate().any(lacks)
    }

    /// A symmetric rule has no polynomial that points beyond an edge could refute, and an edge may pass outside its nodes.
    fn may_lack_a_part(&mut self, context: &Context) -> bool {
        self.has_suspects(context) && may_have_short_flanks(context)
            || !self.tree.rule(context).interpolates() && context.problem.has_edges()
    }

    fn note_sighting(&mut self, marked: &Leaf, found: &Sighting) {
        let claims = self.tree.claims();
        self.sighted.resize(claims.len(), [0.0; 2]);
        for (result, gap) in marked.surprises_at(found).into_iter().flatten().enumerate() {
            if gap.abs() * found.volume > self.missed(result) {
                self.sighted[result] = [gap.abs() * found.volume, claims[result].value];
            }
        }
    }

    /// Whether the checks have found more than the goal allows.
    fn has_suspects(&self, context: &Context) -> bool {
        let suspected = || self.tree.leaves.iter().filter(|leaf| leaf.suspect.is_some());
        suspected().next().is_some() && {
            let goal = self.tree.aim(context, self.allowance(context)).goal;
            suspected().any(|leaf| leaf.urgency(&goal) > 1.0)
        }
    }
}

impl Planner for Cubature {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if !self.is_grown {
            if let Some(plan) = self.tree.plan(context, self.allowance(context)) {
                return Ok(Some(plan));
            }
            self.is_grown = true;
            self.fallback.call_if(context, self.is_refuted(context));
        }
        let plan = if self.fallback.is_called || self.tree.leaves.is_empty() { None } else { self.next_check(context) };
        self.fallback
            .call_if(context, plan.is_none() && self.allowance(context).falls_short(context, &self.summaries()));
        Ok(plan)
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        if self.tree.is_cutting() {
            self.tree.absorb(context, outcome);
            (self.is_checking, self.has_loose_end) = (true, self.may_lack_a_part(context));
            return Ok(());
        }
        if let Some(found) = self.witness.as_mut().and_then(|own| own.absorb(context, outcome, &self.tree.claims())) {
            let leaf = self.tree.index.leaf_at(&found.point);
            self.note_sighting(&self.tree.leaves[leaf].clone(), &found);
            self.tree.suspect([found]);
        }
        self.is_grown = !self.has_suspects(context) || !self.tree.may_grow(context, self.allowance(context));
        self.has_loose_end = self.may_lack_a_part(context);
        let is_busy = self.witness.as_ref().is_some_and(Witness::is_busy) || !self.is_grown;
        let is_refuted = !is_busy && (self.is_refuted(context) || self.objection().is_some());
        self.fallback.call_if(context, is_refuted);
        self.is_checking = is_busy || self.fallback.is_called || self.unchecked(context) > 0;
        Ok(())
    }

    /// A histogram's bins would take a box for every jump, so they are the witness's.
    fn summaries(&self) -> Vec<Summary> {
        let Some(witness) = &self.witness else { return Vec::new() };
        let mut summaries = witness.summaries();
        for (result, (summary, claim)) in summaries.iter_mut().zip(self.tree.claims()).enumerate() {
            let samples = Sum { abs: claim.abs, ..summary.samples };
            let gap = witness.gap_to(result, &claim, self.tree.missed(result).max(self.missed(result)));
            // The rule is then known to be no better than the witness.
            let least = if self.has_loose_end { quadrature(summary.sigma, summary.value - claim.value) } else { 0.0 };
            *summary = Summary {
                value: claim.value,
                sigma: (claim.error + gap).max(least),
                freedom: f64::INFINITY,
                samples,
                largest: 0.0,
            };
        }
        summaries
    }

    fn provisional(&self) -> Vec<Sum> {
        self.tree.sums()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.witness.as_ref().map_or(Vec::new(), |witness| witness.layout(context))
    }

    fn subtract_model(&self, points: &[Vec<Coordinate>], values: &mut [Vec<f64>]) {
        self.tree.subtract(points, values);
    }

    fn overlooked(&self, site: &Sighting) -> Vec<f64> {
        let missed = self.tree.leaves.iter().filter_map(|leaf| leaf.overlooks(site)).map(|(_, missed)| missed);
        missed.reduce(|all, more| all.iter().zip(more).map(|(a, b)| a + b).collect()).unwrap_or_default()
    }

    fn heed(&mut self, context: &Context, sightings: Vec<Sighting>) -> bool {
        self.tree.suspect(sightings);
        self.is_grown = !self.has_suspects(context) || !self.tree.may_grow(context, self.allowance(context));
        self.fallback.call_if(context, self.is_grown);
        self.witness = None;
        !self.is_grown || self.fallback.is_called
    }

    fn is_checking(&self) -> bool {
        self.is_checking
    }

    fn objection(&self) -> Option<Warning> {
        let pole = (self.tree.unresolved() > UNRESOLVED).then(|| {
            Code::HeavyTail.advise(
                "a pole is still growing in the narrowest boxes",
                "the integral may diverge; if not, move the pole to a limit",
            )
        });
        pole.or_else(|| self.witness.as_ref()?.objection(&self.tree.claims()))
    }

    /// The boxes that the middle plane of the first two axes cuts.
    fn outlines(&self) -> Vec<Outline> {
        let is_cut = |leaf: &&Arc<Leaf>| leaf.sides.iter().skip(2).all(|side| !side.is_upper && side.far >= 0.5);
        let outline = |leaf: &Arc<Leaf>| {
            let [x, y] =
                [0, 1].map(|axis| leaf.sides.get(axis).map_or([0.0, 1.0], |side| side.ends().map(Coordinate::value)));
            vec![[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]], [x[0], y[0]]]
        };
        self.tree.leaves.iter().filter(is_cut).take(MOST_OUTLINES).map(outline).collect()
    }

    fn successor(&self) -> Option<Strategy> {
        self.fallback.successor()
    }
}
