//! Finds the scale of each infinite range, from the mass in each decade along lines: first the diagonal of all such
//! axes, and then each axis through the point with the most mass so far.
//!
//! A frame keeps its origin. One that was centred on the bulk would starve a like one on the other side.

use std::f64::consts::LN_10;
use std::sync::Arc;

use super::explorer::{Explorer, transposed};
use super::profile::{DECADES, Profile, Rung, largest};
use super::sample::{OFF_CENTRE, Sample};
use crate::backend::Walk;
use crate::failure::Result;
use crate::graph::rounding::ErrorAnalysis;
use crate::graph::{Precision, Program};
use crate::problem::{Frame, Problem};

/// Ladders, each a span and a step in decades. The next is taken while nothing has been found. A Gaussian a hundred
/// widths out is not 0 over a third of a decade.
const LADDERS: [[f64; 2]; 4] = [[4.0, 1.0], [4.0, 0.25], [2.0 * DECADES, 1.0], [2.0 * DECADES, 0.25]];
/// A formula's diagonal starts with this one, and so do up to so many axes. A closure goes far only if it must.
const WHOLE: usize = 2;
const FEW_AXES: usize = 4;
/// Points times cost of one ladder: some tens of milliseconds.
const MOST_WORK: f64 = 2e8;
/// With more infinite ranges, a line for each would outweigh a short run, so all get the diagonal's scale.
const MOST_AXES: usize = 64;
/// In decades: the first rung is off any round number, and the diagonal is tilted by up to the second.
const FIRST_RUNG: f64 = 0.137;
const TILT: f64 = 0.004;
/// The lines are laid again, up to so often, while a top moves by more than this many decades.
const MOST_SWEEPS: usize = 8;
const SETTLED: f64 = 0.6;
/// Along a tilted ridge, no axis leads on. So a few points are scattered at these multiples of the scales, and one
/// with so many nats more mass is the next start.
const WIDENINGS: [f64; 3] = [1.0, 8.0, 64.0];
const SCATTERED: u32 = 48;
const BETTER: f64 = 1.0;
/// The standard frames stay unless the variance falls so many times on some axis. A smaller scale must gain more, as it
/// takes points from whatever lies farther out, off the lines (blind spots).
const WORTH_GROWING: f64 = 3.0;
const WORTH_SHRINKING: f64 = 16.0;
/// A logarithm is only rounding if its error passes both so many nats and this part of it: what is left of a
/// difference can be hundreds of roundings. Within so many decades of 1, that is not asked.
const MEANINGLESS: [f64; 2] = [1e-3, 1e-6];
const TRUSTED: f64 = 3.0;

#[derive(Default)]
pub struct Scales {
    /// For each axis, or none if the standard ones will do.
    pub frames: Vec<Frame>,
    /// An axis along which the mass lasts as far as numbers go.
    pub lasting: Option<usize>,
    /// Whether the formula fades into its rounding, which f32 does much nearer to the bulk.
    pub has_rounding: bool,
    /// The axes on which that looks like a pole at infinity.
    pub false_tails: Vec<usize>,
}

/// The points whose coordinates on these axes are all about as large, and of one sign.
struct Line {
    axes: Vec<usize>,
    /// The decade that its ladders are laid about, the next of those, and the last.
    middle: f64,
    ladders: std::ops::RangeInclusive<usize>,
    profile: Profile,
}

struct Search<'a, 'p> {
    problem: &'a Problem,
    explorer: &'a mut Explorer<'p>,
    program: Arc<Program>,
    seed: u64,
    /// The program's inputs at the point that the lines go through.
    centre: Vec<f64>,
}

impl Search<'_, '_> {
    fn is_whole_line(&self, axis: usize) -> bool {
        self.problem.shape.reaches[axis].is_some_and(|reach| reach.is_whole_line)
    }

    /// For each point, each output. A closure that fails at one point may still serve at the others.
    fn evaluate(&mut self, points: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let state = transposed(self.centre.len(), points);
        let rows =
            self.explorer.attempt(&Walk::evaluation(self.program.clone(), self.problem.params.clone(), state))?;
        if self.program.is_closure() && points.len() > 1 && rows.iter().flatten().all(|log| log.is_nan()) {
            return points.chunks(1).map(|point| Ok(self.evaluate(point)?.remove(0))).collect();
        }
        Ok(transposed(points.len(), &rows))
    }

    /// A point anywhere, whose infinite ranges reach about as far as `size` says.
    fn scattered(&self, index: u32, size: impl Fn(usize) -> f64) -> Vec<f64> {
        let rows = Sample::even(self.seed, self.centre.len(), u64::from(index) + 1).draw(index..index + 1);
        let coordinate = |(axis, u): (usize, f64)| match self.problem.shape.reaches[axis] {
            Some(reach) => 2.0 * size(axis) * if reach.is_whole_line { 2.0 * u - 1.0 } else { u },
            None => u,
        };
        rows.iter().map(|row| row[0].value()).enumerate().map(coordinate).collect()
    }

    /// A rung's points: one for each sign.
    fn points_at(&self, line: &Line, decade: f64) -> Vec<Vec<f64>> {
        let signed = |sign: f64| {
            let mut point = self.centre.clone();
            for (place, &axis) in line.axes.iter().enumerate() {
                let size = libm::exp10(decade + TILT * (place as f64).sin());
                point[axis] = if self.is_whole_line(axis) { sign * size } else { size };
            }
            point
        };
        let signs =
            [1.0, -1.0].into_iter().take(1 + usize::from(line.axes.iter().any(|&axis| self.is_whole_line(axis))));
        signs.map(signed).collect()
    }

    fn wanted(&self, line: &mut Line) -> Vec<f64> {
        if line.profile.top(0.0).is_some() {
            return line.profile.wanted();
        }
        let is_affordable =
            |[_, step]: &[f64; 2]| *step == 1.0 || 4.0 * DECADES / step * (self.program.cost as f64) < MOST_WORK;
        let Some([span, step]) = line.ladders.next().map(|next| LADDERS[next]).filter(is_affordable) else {
            return Vec::new();
        };
        line.profile = Profile::default();
        let (count, middle) = ((span / step) as i32, line.middle);
        (-count..=count).map(|rung| middle + step * f64::from(rung)).filter(|decade| decade.abs() <= DECADES).collect()
    }

    /// Fills in the lines' profiles, side by side.
    fn scan(&mut self, lines: &mut [Line]) -> Result<()> {
        loop {
            let wanted = Vec::from_iter(lines.iter_mut().map(|line| self.wanted(line)));
            let points = |(line, decades): (&Line, &Vec<f64>)| {
                Vec::from_iter(decades.iter().map(|&own| self.points_at(line, own)))
            };
            let points = Vec::from_iter(lines.iter().zip(&wanted).map(points));
            if points.iter().all(Vec::is_empty) {
                let has_mass = |line: &&mut Line| line.profile.top(0.0).is_some();
                lines.iter_mut().filter(has_mass).for_each(|line| self.drop_rounding(line));
                return Ok(());
            }
            let mut logs = self.evaluate(&Vec::from_iter(points.iter().flatten().flatten().cloned()))?.into_iter();
            for ((line, decades), points) in lines.iter_mut().zip(wanted).zip(points) {
                let (count, mut has_gaps) = (line.axes.len() as f64, false);
                let rung = |(decade, points): (f64, Vec<Vec<f64>>)| {
                    let own = Vec::from_iter(logs.by_ref().take(points.len()));
                    has_gaps |= own.iter().flatten().any(|&log| log.is_nan() || log == f64::INFINITY);
                    let best =
                        (0..own.len()).min_by(|&a, &b| largest(&own[b]).total_cmp(&largest(&own[a]))).unwrap_or(0);
                    let log = |output: usize| {
                        largest(&Vec::from_iter(own.iter().map(|logs| logs[output]))) + count * LN_10 * decade
                    };
                    Rung { decade, logs: (0..own[0].len()).map(log).collect(), point: points[best].clone() }
                };
                line.profile.add(decades.into_iter().zip(points).map(rung));
                line.profile.has_gaps |= has_gaps;
            }
        }
    }

    /// Far out or near 0, what is left of a cancelled difference can outweigh the true integrand. Only rungs that
    /// decide are asked.
    fn drop_rounding(&self, Line { profile, .. }: &mut Line) {
        let Program { graph, outputs, external: None, .. } = &*self.program else { return };
        let mut analysis = None;
        let mut is_rounding = |rung: &Rung| {
            let analysis = analysis
                .get_or_insert_with(|| ErrorAnalysis::new(graph, outputs, &self.problem.params, Precision::F64));
            analysis.visit(&rung.point);
            let mut logs = outputs.iter().map(|&id| analysis.node(id));
            // Other roundings may leave nothing at all.
            largest(&rung.logs).is_finite() && !logs.clone().any(|log| log.value.is_finite())
                || logs.any(|log| log.error > MEANINGLESS[0].max(MEANINGLESS[1] * log.value.abs()))
        };
        // The sine of a huge number may come out as 0.
        let last_zero = |profile: &Profile| {
            profile
                .rungs
                .last()
                .filter(|last| largest(&last.logs) == f64::NEG_INFINITY)
                .map(|_| profile.rungs.len() - 1)
        };
        while let Some(junk) =
            [last_zero(profile), profile.top(0.5), profile.top(-0.5), profile.top(0.0), profile.last_with_mass()]
                .into_iter()
                .flatten()
                .find(|&index| profile.rungs[index].decade.abs() > TRUSTED && is_rounding(&profile.rungs[index]))
        {
            profile.drop_rung(junk);
        }
    }

    /// Moves the centre to the lines' tops, and returns by how many decades. Every line must have one.
    fn follow(&mut self, lines: &[Line]) -> Option<f64> {
        let tops: Vec<&Rung> =
            lines.iter().map(|line| Some(&line.profile.rungs[line.profile.top(0.0)?])).collect::<Option<_>>()?;
        if let [only] = tops[..] {
            self.centre.clone_from(&only.point);
        }
        let mut moved = 0.0_f64;
        for (line, top) in lines.iter().zip(tops) {
            line.axes.iter().for_each(|&axis| self.centre[axis] = top.point[axis]);
            moved = moved.max((top.decade - line.middle).abs());
        }
        Some(moved)
    }

    /// Moves the centre to a scattered point, if one has much more mass.
    fn leap(&mut self, open: &[usize]) -> Result<bool> {
        let at = |index: u32| {
            let widening = WIDENINGS.get((index / SCATTERED) as usize);
            self.scattered(index, |axis| widening.map_or(1.0, |widening| widening * self.centre[axis].abs()))
        };
        let points = Vec::from_iter(
            [self.centre.clone()].into_iter().chain((0..SCATTERED * (WIDENINGS.len() as u32 + 1)).map(at)),
        );
        let mass = |(logs, point): (&Vec<f64>, &Vec<f64>)| {
            largest(logs) + open.iter().map(|&axis| point[axis].abs().ln()).sum::<f64>()
        };
        let masses = Vec::from_iter(self.evaluate(&points)?.iter().zip(&points).map(mass));
        let best = (1..points.len())
            .filter(|&index| masses[index] > masses[0] + BETTER)
            .max_by(|&a, &b| masses[a].total_cmp(&masses[b]));
        Ok(best.map(|best| self.centre.clone_from(&points[best])).is_some())
    }

    fn frames(&self, lines: &[Line]) -> Vec<Frame> {
        let (mut frames, mut repays) = (vec![Frame::STANDARD; self.centre.len()], false);
        for Line { axes, profile, .. } in lines {
            // A power sends points to where nothing must be amiss, which takes a formula's whole ladder to tell.
            let is_sound = self.program.external.is_none() && !profile.has_gaps && axes.len() == 1;
            let powers = &Frame::POWERS[..if is_sound { Frame::POWERS.len() } else { 1 }];
            let (frame, gain) = profile.best_frame(powers, self.is_whole_line(axes[0]));
            repays |= gain > if frame.scale < 1.0 && frame.power == 1 { WORTH_SHRINKING } else { WORTH_GROWING };
            axes.iter().for_each(|&axis| frames[axis] = frame);
        }
        if repays && lines.iter().all(|line| !line.profile.lasts()) { frames } else { Vec::new() }
    }
}

pub fn find(problem: &Problem, explorer: &mut Explorer, seed: u64) -> Result<Scales> {
    let open = Vec::from_iter((0..problem.axes()).filter(|&axis| problem.shape.reaches[axis].is_some()));
    if open.is_empty() {
        return Ok(Scales::default());
    }
    let (program, centre) = (problem.shape.logs_by_reach(), vec![OFF_CENTRE; problem.axes()]);
    let is_formula = program.external.is_none();
    let mut search = Search { problem, explorer, program, seed, centre };
    let ladders = if is_formula { WHOLE } else { 0 }..=LADDERS.len() - 1;
    let mut lines = vec![Line { axes: open.clone(), middle: FIRST_RUNG, ladders, profile: Profile::default() }];
    search.scan(&mut lines)?;
    if search.follow(&lines).is_none() {
        return Ok(Scales::default());
    }
    let first = if is_formula && open.len() <= FEW_AXES { WHOLE } else { 0 };
    for _ in (0..MOST_SWEEPS).filter(|_| problem.axes() > 1 && open.len() <= MOST_AXES) {
        let along = |&axis: &usize| Line {
            axes: vec![axis],
            middle: search.centre[axis].abs().log10(),
            ladders: first..=first,
            profile: Profile::default(),
        };
        let mut next = Vec::from_iter(open.iter().map(along));
        search.scan(&mut next)?;
        let Some(moved) = search.follow(&next) else { break };
        lines = next;
        if moved < SETTLED && (search.frames(&lines).is_empty() || !search.leap(&open)?) {
            break;
        }
    }
    let lasting = lines.iter().find(|line| line.profile.lasts()).map(|line| line.axes[0]);
    let has_rounding = lines.iter().any(|line| line.profile.has_rounding());
    let false_tails = lines.iter().filter(|line| line.profile.has_false_tail()).flat_map(|line| line.axes.clone());
    Ok(Scales { frames: search.frames(&lines), lasting, has_rounding, false_tails: false_tails.collect() })
}
