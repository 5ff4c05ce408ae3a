//! Finds the tops of one term: chooses starts, climbs from them, and asks intervals where that leads nowhere.

use super::boxes::{self, Verdict};
use super::newton::{self, Climber, End, Site};
use super::objective::Objective;
use crate::explore::explorer::{Explorer, Rows};
use crate::explore::peaks::isolated_optima;
use crate::explore::sample::Sample;
use crate::failure::Result;

/// These are from the reading tests. The range of the first starts, and the points for each that they are chosen among.
const STARTS: [usize; 2] = [2, 8];
const POINTS_PER_START: u64 = 16;
/// While this part of the starts find tops of their own, there are so many times more, up to so many.
const DISTINCT: f64 = 0.7;
const MORE: usize = 4;
const MOST_STARTS: usize = 128;
/// The steps that a climb usually takes, and the most nodes that intervals take: about a millisecond.
const USUAL_STEPS: u64 = 10;
const BOUNDED_NODES: usize = 1 << 16;
/// Climbs that end within this part of one margin have found its one top.
const AGREEMENT: f64 = 1e-3;
/// Scores a point outside the region below any inside.
const OUTSIDE: f64 = -1e10;
/// In nats: a top with so much less mass than another is below the rounding of f64.
pub const NEGLIGIBLE: f64 = 33.0;

#[derive(Clone, Default)]
pub struct Tops {
    /// The heaviest first.
    pub sites: Vec<Site>,
    /// Whether it may have mass that none of them stands for: in a region that was neither found nor ruled out, or at more
    /// tops than there were starts.
    pub is_lost: bool,
    pub is_crowded: bool,
    /// Whether it grows without end somewhere.
    pub escapes: bool,
}

/// Points that have no better one near them.
fn starts(objective: &Objective, explorer: &mut Explorer, seed: u64, count: usize) -> Result<Vec<Vec<f64>>> {
    let (axes, points) = (objective.axes(), POINTS_PER_START * count as u64);
    // A closure is not sent where its own run would hardly go.
    let sample = Sample::even(seed, axes, points).with_outer(if objective.is_black_box() { 0 } else { points });
    let cube = sample.draw(0..sample.count());
    let rows: Rows =
        cube.iter().zip(&objective.charts).map(|(row, chart)| row.iter().map(|&u| chart.latent(u)).collect()).collect();
    let values = objective.values(explorer, rows.clone())?;
    let score =
        |index: usize| match values[1..=objective.margins()].iter().map(|row| row[index]).fold(f64::INFINITY, f64::min)
        {
            _ if !values[0][index].is_finite() => f64::NAN,
            margin if margin > 0.0 => {
                values[0][index].max(OUTSIDE) + (values[0][index] / OUTSIDE).max(1.0).ln() * OUTSIDE / 1e3
            }
            margin => OUTSIDE * (1e3 + (f64::MIN_POSITIVE - margin).ln()),
        };
    let chosen = isolated_optima(&cube, &Vec::from_iter((0..values[0].len()).map(score)), count);
    Ok(chosen.into_iter().map(|index| rows.iter().map(|row| row[index]).collect()).collect())
}

/// What one climb takes: calls of a black box, or else about so many multiplications.
fn price(objective: &Objective) -> u64 {
    let (axes, cost) = (objective.axes() as u64, objective.program.cost);
    USUAL_STEPS
        * if objective.is_black_box() {
            (2 * axes + 1).pow(2) + POINTS_PER_START
        } else {
            8 * (axes + 4) * cost + 8 * axes.pow(3)
        }
}

fn sites_of(climbers: &[Climber]) -> Vec<Site> {
    let mut sites = Vec::from_iter(climbers.iter().filter(|own| own.end == Some(End::Top)).map(|own| own.site.clone()));
    sites.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    let least = sites.first().map_or(0.0, Site::log_mass) - NEGLIGIBLE;
    sites.retain(|site| site.log_mass() > least);
    sites
}

/// `work` is what its climbs may take, in the units of `price`.
pub fn tops(objective: &Objective, explorer: &mut Explorer, seed: u64, work: u64) -> Result<Tops> {
    let has_margins = objective.margins() > 0;
    if objective.axes() == 0 || has_margins && matches!(boxes::search(objective, 0), Verdict::Empty) {
        return Ok(Tops::default());
    }
    let affordable = (work / price(objective)) as usize;
    let mut count = affordable.clamp(if objective.is_black_box() { 0 } else { STARTS[0] }, STARTS[1]);
    if count == 0 {
        return Ok(Tops::default());
    }
    let (mut climbers, mut is_crowded);
    loop {
        let starts = starts(objective, explorer, seed, count)?;
        climbers = newton::climb(objective, explorer, starts)?;
        is_crowded = sites_of(&climbers).len() as f64 > DISTINCT * count as f64;
        let most = if objective.is_black_box() { affordable } else { (MORE * affordable).max(STARTS[1]) };
        if !is_crowded || MORE * count > most.min(MOST_STARTS) {
            break;
        }
        count *= MORE;
    }
    let escapes = climbers.iter().any(|own| own.end == Some(End::Escaped));
    let mut tops = Tops { sites: sites_of(&climbers), is_lost: false, is_crowded, escapes };
    if tops.sites.is_empty() && !escapes {
        let nearest = |own: &Climber| if let Some(End::Outside(margin)) = own.end { Some(margin) } else { None };
        let margins: Option<Vec<f64>> = climbers.iter().map(nearest).collect();
        let agree = |all: Vec<f64>| {
            objective.margins() > 1 || all.iter().all(|own| (own - all[0]).abs() <= AGREEMENT * all[0].abs())
        };
        match if has_margins { boxes::search(objective, BOUNDED_NODES) } else { Verdict::Open } {
            Verdict::Empty => {}
            Verdict::Holds(point) => {
                tops.sites = sites_of(&newton::climb(objective, explorer, vec![point])?);
                tops.is_lost = tops.sites.is_empty();
            }
            Verdict::Open => tops.is_lost = !margins.filter(|all| !all.is_empty()).is_some_and(agree),
        }
    }
    Ok(tops)
}
