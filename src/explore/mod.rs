//! Looks at the integrand once, before any estimate: one sample, one optimiser, and a `Survey` of what they find.
//!
//! That needs only values, so closures and WGSL get it too. A formula is also read, for what no sample would show.

mod controls;
mod explorer;
mod fitting;
mod noise;
mod optimiser;
mod peaks;
mod poles;
mod profile;
mod range;
mod reading;
mod sample;
mod scales;
mod spectrum;

pub use explorer::{Explorer, Rows, transposed};
pub use fitting::{Bell, Fitter, Trial, log_profiles};
pub use peaks::Peak;
pub use poles::{Growth, NEARLY_DIVERGENT, at_limits};
pub use reading::{Need, Reading};
pub use sample::Sample;

use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::Problem;
use crate::record::Transient;
use crate::sampling::Coordinate;
use crate::stats::{Sum, ratio};

/// The even points: enough for a start near each of a few peaks, and a small part of the budget (blind spots).
const USUAL_POINTS: u64 = 4096;
const BUDGET_PER_POINT: u64 = 32;
/// Where nothing adapts: what fits controls well enough (textbook variances), or starts the climb to a pole.
const BUDGET_PER_FITTING_POINT: u64 = 100;
/// There are at least so many, and at most one in so many of the budget, which a second look takes.
const FEWEST_POINTS: u64 = 32;
const LEAST_BUDGET_PER_POINT: u64 = 6;
/// One of four like regions has none of so many hits once in a hundred runs.
pub const ENOUGH_HITS: u64 = 20;
/// With a smaller effective share of the even points, a map could lose one of several peaks; and with the second, they
/// are sharp (blind spots).
const UNEVEN: f64 = 0.2;
const PEAKED: f64 = 0.05;
/// Choosing the starts takes a time that grows with the square of the points, and broad peaks need few, unless
/// an infinite range has squeezed them towards a face (race).
const POINTS_FOR_BROAD_PEAKS: usize = 512;
/// With a smaller effective number, the even points have seen only flanks, which a map would have to creep up (race).
const FEW: f64 = 4.0;
/// A black box's calls all count, and probes may take one in so many.
const BUDGET_PER_PROBE: u64 = 8;
/// No other sample is of any use at a wrong scale, so the search for it may take one call in so many.
const BUDGET_PER_SCALE_PROBE: u64 = 3;

/// A hidden site is left to the account, and gets no fitted map, if it has under this part of the tolerance, or of one sample.
const MINOR: f64 = 0.1;

/// What is known of the integrand before any estimate.
#[derive(Clone, Default)]
pub struct Survey {
    /// The target at the even points.
    pub even: Sum,
    /// Whether the first result has both signs there.
    pub cancels: Option<bool>,
    /// Whether f32 would make 0 of most of those that are not, or mass of its rounding, in a run free to use f64.
    pub f32_misleads: bool,
    /// An axis far out on which rounding looks like a pole at infinity. In f32 that is within the points' reach.
    pub false_tail: Option<usize>,
    /// Several, or one that the even points saw only the flanks of.
    pub peaks: Vec<Peak>,
    /// Whether the target may grow somewhere too fast to have a fourth moment.
    pub has_pole: bool,
    pub limits: Vec<Growth>,
    /// An axis towards whose infinite limit the mass of the integrand's size does not fall off.
    pub lasting: Option<usize>,
    /// The rounding of a closure's values as a part of their size, if that is beyond what f64 has.
    pub noise: Option<f64>,
    /// How much a fitted map is wanted, if the problem can take one.
    pub need: Option<Need>,
    /// Whether the time limit ended the survey, a fit that was needed or the analysis of rounding.
    pub is_cut_short: Option<bool>,
    /// Whether a condition may hold on separate regions.
    pub may_be_a_union: Option<bool>,
    /// Whether a term has more tops than were climbed.
    pub is_crowded: Option<bool>,
    /// See `Reading::is_bent`.
    pub is_bent: Option<bool>,
    /// A resumed run that needs this reads the formula again.
    pub reading: Transient<Reading>,
}

/// What a run asks of its survey.
pub struct Brief {
    pub seed: u64,
    /// The points that the whole run may take from here.
    pub budget: u64,
    /// The length of run that the reading is sized for, which no clock changes.
    pub length: u64,
    /// The relative and the absolute error that it is to reach.
    pub tolerance: Option<[f64; 2]>,
    /// The length of run that the even points are sized for.
    pub outlook: u64,
    /// Whether the coefficients and scales are still to be set; a method is to adapt, and to start from the survey; and
    /// poles matter to the error.
    pub fits: bool,
    pub adapts: bool,
    pub steers: bool,
    pub seeks_poles: bool,
    /// Whether it is for Markov chains, which find their own way once the problem has its form.
    pub has_chains: bool,
}

impl Survey {
    pub fn is_peaked(&self) -> bool {
        self.even.efficiency() < PEAKED
    }

    pub fn may_be_a_union(&self, problem: &Problem) -> bool {
        self.may_be_a_union.unwrap_or(problem.is_black_box() && problem.shape.is_conditional)
    }

    pub fn may_diverge(&self) -> bool {
        self.lasting.is_some() || self.limits.iter().any(|own| own.precision == Precision::F64 && own.may_diverge())
    }

    /// That of a fitted problem, with what was known of the integrand before.
    pub fn after(self, earlier: &Self) -> Self {
        Self {
            noise: earlier.noise,
            reading: earlier.reading.clone(),
            is_cut_short: self.is_cut_short.or(earlier.is_cut_short),
            has_pole: earlier.has_pole && earlier.limits.is_empty(),
            ..self
        }
    }

    /// What a result loses where rounding keeps points from its limits, unless it may diverge there.
    pub fn cut_off(&self, result: usize, precision: Precision) -> f64 {
        let own = self.limits.iter().filter(|own| own.result == result && own.precision == precision);
        own.filter(|own| !own.may_diverge()).map(|own| own.cut_off.abs()).sum()
    }

    /// The survey, and the points that it takes from the budget. It gives the problem its frames, widens it if that is
    /// needed, and fits its coefficients and scales.
    ///
    /// Points that steer a method count. Those that only read or check a formula do not, but a black box may count its calls.
    pub fn take(problem: &mut Problem, explorer: &mut Explorer, brief: &Brief) -> Result<(Self, u64)> {
        let (mut survey, earlier) = (Self::default(), explorer.used);
        let false_tails = if brief.fits { survey.settle(problem, explorer, brief)? } else { Vec::new() };
        survey.false_tail = false_tails.first().copied();
        if brief.has_chains || !problem.is_black_box() {
            explorer.used = earlier;
        }
        let earlier = explorer.used;
        survey.read(problem, explorer, brief)?;
        if brief.fits && range::needs_widening(problem, explorer, brief.seed)? {
            problem.shape = problem.shape.wide();
        }
        if !problem.is_black_box() {
            explorer.used = earlier;
        }
        if brief.has_chains {
            return Ok((survey, explorer.used));
        }
        let fits = brief.fits && problem.shape.uncontrolled.is_some();
        let seeks_noise = problem.shape.program.is_closure() && brief.budget / BUDGET_PER_PROBE >= 4 * noise::CALLS;
        let count = match brief.adapts {
            true => brief.outlook / BUDGET_PER_POINT,
            false if fits => brief.budget / BUDGET_PER_FITTING_POINT,
            false => u64::from(brief.seeks_poles || seeks_noise),
        };
        let most = USUAL_POINTS.min(brief.budget / LEAST_BUDGET_PER_POINT);
        let count = if count == 0 { 0 } else { count.max(FEWEST_POINTS).min(most) };
        let (mut points, mut heights) = survey.look(problem, explorer, brief, count)?;
        if brief.adapts && survey.saw_little() && survey.even.nonzero < ENOUGH_HITS && 2 * count < most {
            (points, heights) = survey.look(problem, explorer, brief, most)?;
        }

        if problem.is_fitted() {
            return Ok((survey, explorer.used));
        }
        explorer.allowed = brief.budget / BUDGET_PER_PROBE;
        if brief.adapts && survey.even.efficiency() < UNEVEN {
            survey.find_peaks(problem, explorer, &points, &heights)?;
        }
        let steering = if brief.adapts && brief.steers || fits { explorer.used } else { 0 };
        explorer.allowed = if problem.is_black_box() { explorer.allowed } else { u64::MAX };
        if seeks_noise {
            survey.noise = noise::measure(problem, explorer, &points, &heights)?;
        }
        (survey.has_pole, survey.limits) = poles::at_limits(problem, explorer, &false_tails, &points, &heights)?;
        survey.has_pole =
            brief.seeks_poles && (survey.has_pole || poles::inside(problem, explorer, &points, &heights)?);
        // Latent coordinates would hide where rounding cuts a singular end off. A normal variable has no such end.
        let is_steep = |own: &Growth| own.power >= NEARLY_DIVERGENT && !problem.shape.normal_axes().contains(&own.axis);
        survey.need.take_if(|_| survey.limits.iter().any(|end| is_steep(end) || end.diverges.is_some()));
        Ok((survey, if problem.is_black_box() { explorer.used } else { steering }))
    }

    /// Chooses the form in which the problem runs, and returns `Scales::false_tails`.
    fn settle(&mut self, problem: &mut Problem, explorer: &mut Explorer, brief: &Brief) -> Result<Vec<usize>> {
        let mut false_tails = Vec::new();
        let counts_calls = problem.is_black_box() && !brief.has_chains;
        explorer.allowed = if counts_calls { brief.budget / BUDGET_PER_SCALE_PROBE } else { u64::MAX };
        if problem.definition.change_of_variable.is_none() {
            let scales = scales::find(problem, explorer, brief.seed)?;
            (self.lasting, self.f32_misleads, false_tails) = (scales.lasting, scales.has_rounding, scales.false_tails);
            if !scales.frames.is_empty() {
                *problem = problem.reframed(&scales.frames)?;
            }
        }
        Ok(false_tails)
    }

    /// Reads the formula; or a black box that gives a logarithm, which is as smooth. That also gets its unit here.
    fn read(&mut self, problem: &mut Problem, explorer: &mut Explorer, brief: &Brief) -> Result<()> {
        let is_log = problem.definition.log_integrand && brief.fits && problem.has_first_unit();
        let is_read = if problem.is_black_box() { brief.has_chains } else { brief.has_chains || brief.adapts };
        if !is_log && (!is_read || problem.is_fitted()) {
            return Ok(());
        }
        explorer.allowed = if problem.is_black_box() { brief.budget / BUDGET_PER_SCALE_PROBE } else { u64::MAX };
        let mut reading = Reading::take(problem, explorer, brief.seed, brief.length)?;
        if is_log && reading.log_totals[0].is_finite() {
            problem.raise_unit(reading.log_totals[0]);
            reading.lower(problem, reading.log_totals[0]);
        }
        let may_be_fitted = !problem.definition.has_variance_reduction()
            && !problem.is_fitted()
            && self.lasting.is_none()
            && reading.may_be_fitted(problem);
        let whole = (reading.log_totals[0] + problem.log_volume).exp();
        let reached = brief
            .tolerance
            .map_or(1.0 / brief.length as f64, |[relative, absolute]| relative.max(ratio(absolute, whole)));
        let need = reading.need(problem, MINOR * reached.min(1.0 / FEWEST_POINTS as f64));
        self.need = may_be_fitted.then_some(need);
        self.is_cut_short = reading.is_cut_short.then_some(true);
        let is_opaque = problem.shape.is_conditional && reading.is_opaque(problem);
        self.may_be_a_union = Some(is_opaque || reading.has_alternatives(problem));
        (self.is_crowded, self.is_bent) = (reading.is_crowded().then_some(true), reading.is_bent.then_some(true));
        if need >= Need::Broad {
            self.peaks = reading.peaks(problem).into_iter().take(peaks::CLIMBERS).collect();
        }
        self.reading = Transient(Some(reading.into()));
        Ok(())
    }

    /// `heights` are those of the even `points`.
    fn find_peaks(
        &mut self,
        problem: &Problem,
        explorer: &mut Explorer,
        points: &[Vec<Coordinate>],
        heights: &[f64],
    ) -> Result<()> {
        let reading = self.reading.0.clone();
        let read = |reading: &Reading| Vec::from_iter(reading.peaks(problem).into_iter().take(peaks::CLIMBERS));
        if !reading.as_ref().is_some_and(|own| own.has_every_top() && !problem.is_black_box()) {
            let are_broad = !self.is_peaked() && !problem.shape.unbounded.contains(&true);
            let starts = if are_broad { heights.len().min(POINTS_FOR_BROAD_PEAKS) } else { heights.len() };
            let log = |height: &f64| if height.is_normal() { height.ln() } else { f64::NEG_INFINITY };
            let logs = Vec::from_iter(heights[..starts].iter().map(log));
            let mut found = peaks::find(problem, explorer, points, &logs)?;
            // Where most points are 0, a second peak may have left no trace, and a start at the first would lose it.
            let is_alone = self.saw_little() && 2 * logs.iter().filter(|log| log.is_finite()).count() > logs.len();
            found.truncate(if found.len() > 1 || is_alone { usize::MAX } else { 0 });
            self.peaks.retain(|own| !found.iter().any(|other| other.is_like(own)));
            self.peaks.splice(..0, found);
        }
        if let Some(found) = reading.filter(|_| self.peaks.is_empty()).map(|own| read(&own)) {
            self.peaks = if found.len() > 1 || self.saw_little() { found } else { Vec::new() };
        }
        Ok(())
    }

    fn saw_little(&self) -> bool {
        self.even.effective_size() < FEW
    }

    /// The first so many even points, and the target's size at each.
    fn look(
        &mut self,
        problem: &mut Problem,
        explorer: &mut Explorer,
        brief: &Brief,
        count: u64,
    ) -> Result<(Rows<Coordinate>, Vec<f64>)> {
        let points = Sample::even(brief.seed, problem.axes(), count).draw(0..count as u32);
        let program = problem.shape.uncontrolled.as_ref().unwrap_or(&problem.shape.program).clone();
        let values = explorer.evaluate(problem, &program, &points)?;
        if brief.fits {
            controls::fit(problem, &values);
        }
        self.cancels = Some(values[0].iter().any(|&own| own < 0.0) && values[0].iter().any(|&own| own > 0.0));
        let heights = controls::heights(problem, &values);
        self.even = Sum::of(heights.iter().copied());
        self.f32_misleads |= 2 * (heights.iter().filter(|&&own| own as f32 > 0.0).count() as u64) < self.even.nonzero;
        Ok((points, heights))
    }
}
