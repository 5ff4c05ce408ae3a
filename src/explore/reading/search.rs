//! Finds the tops of one term: chooses starts, climbs from them, and asks intervals where that leads nowhere.

use super::boxes::{self, Verdict};
use super::newton::{self, Climber, End, Site};
use super::objective::Objective;
use super::{ridge, rivals};
use crate::explore::explorer::{Explorer, Rows};
use crate::explore::peaks::isolated_optima;
use crate::explore::sample::Sample;
use crate::failure::Result;
use crate::graph::Program;
use crate::sampling::Coordinate;

/// These are from the reading tests. The range of the first starts, and the points for each that they are chosen among.
const STARTS: [usize; 2] = [2, 8];
const POINTS_PER_START: u64 = 16;
/// While some top may be left, there are so many times more starts, up to so many.
const MORE: usize = 4;
const MOST_STARTS: usize = 128;
/// The climbs from the axes may take so much work, which is about a second.
const MOST_WORK: u64 = 1 << 31;
/// A region with corners takes every step that a climb has. It is left to the run's points if the fewest climbs would pass
/// both their share and this work, as they do from about 300 axes on (stopping benchmark).
const MOST_CORNERED_WORK: u64 = 1 << 32;
/// The steps that a climb usually takes, and the most nodes that intervals take: about a millisecond.
const USUAL_STEPS: u64 = 10;
const BOUNDED_NODES: usize = 1 << 16;
/// In up to so many axes, intervals look for up to so many tops that no start has led to.
const BOUNDED_AXES: usize = 3;
const RIVALS: usize = 4;
/// Climbs that end within this part of one margin have found its one top.
const AGREEMENT: f64 = 1e-3;
/// The span of the logits of all that f64 has between 0 and 1, counted from either end.
const LOGITS: f64 = 80.0;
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
    /// See `Objective::is_normal`.
    pub is_normal: bool,
    /// For a crowded one, see `Objective::is_separable`.
    pub is_separable: bool,
}

/// The median size of those that are numbers and not 0, or else infinity.
fn usual_size(margins: &[f64]) -> f64 {
    let mut sizes = Vec::from_iter(margins.iter().map(|own| own.abs()).filter(|own| own.is_normal()));
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len() / 2).copied().unwrap_or(f64::INFINITY)
}

/// Points that have no better one near them, and each margin's usual size.
fn starts(objective: &Objective, explorer: &mut Explorer, seed: u64, count: usize) -> Result<(Rows, Vec<f64>)> {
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
    let scores = Vec::from_iter((0..values[0].len()).map(score));
    // In the cube, all of a far tail is next to its start. In logits, the middle is.
    let logits: Rows<_> =
        cube.iter().map(|row| row.iter().map(|u| Coordinate::new(0.5 + u.logit() / LOGITS)).collect()).collect();
    let mut chosen = isolated_optima(&cube, &scores, count.div_ceil(2));
    let others =
        Vec::from_iter(isolated_optima(&logits, &scores, count).into_iter().filter(|own| !chosen.contains(own)));
    chosen.extend(others.into_iter().take(count - chosen.len()));
    let sizes = values[1..=objective.margins()].iter().map(|row| usual_size(&row[..points as usize])).collect();
    Ok((chosen.into_iter().map(|index| rows.iter().map(|row| row[index]).collect()).collect(), sizes))
}

/// What one climb takes: calls of a black box, or else about so many multiplications.
fn price(axes: usize, program: &Program) -> u64 {
    let (axes, is_black_box) = (axes as u64, program.external.is_some());
    USUAL_STEPS
        * if is_black_box {
            (2 * axes + 1).pow(2) + POINTS_PER_START
        } else {
            8 * (axes + 4) * program.cost + 8 * axes.pow(3)
        }
}

/// What the host takes for the fewest climbs of a term in so many axes, however cheap its formula.
pub fn least_work(axes: usize) -> u64 {
    STARTS[0] as u64 * USUAL_STEPS * 8 * (axes as u64).pow(3)
}

/// Whether the usual starts fit in this work, for a term in so many axes that costs no more than this formula.
pub fn is_quick(axes: usize, program: &Program, work: u64) -> bool {
    program.external.is_none() && STARTS[1] as u64 * price(axes, program) <= work
}

fn sites_of(objective: &Objective, explorer: &mut Explorer, climbers: &[Climber]) -> Result<Vec<Site>> {
    let mut sites = Vec::from_iter(climbers.iter().filter(|own| own.end == Some(End::Top)).map(|own| own.site.clone()));
    sites.iter_mut().try_for_each(|site| ridge::narrow(objective, explorer, site))?;
    ridge::join(&mut sites);
    sites.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    let least = sites.first().map_or(0.0, Site::log_mass) - NEGLIGIBLE;
    sites.retain(|site| site.log_mass() > least);
    Ok(sites)
}

/// How far from the region those climbs ended that did not reach it, each place once.
fn dead_ends(climbers: &[Climber]) -> Vec<f64> {
    let nearest = |own: &Climber| if let Some(End::Outside(margin)) = own.end { Some(margin) } else { None };
    let mut margins = Vec::from_iter(climbers.iter().filter_map(nearest));
    margins.sort_by(f64::total_cmp);
    margins.dedup_by(|a, b| (*a - *b).abs() <= AGREEMENT * b.abs());
    margins
}

/// Whether so many starts with so many ends have left under half a top to be found (Boender and Rinnooy Kan 1987).
fn has_them_all(starts: usize, ends: usize) -> bool {
    starts > ends + 2 && 2 * ends * (ends + 1) < starts - ends - 2
}

/// `work` is what its climbs may take, in the units of `price`.
pub fn tops(objective: &Objective, explorer: &mut Explorer, seed: u64, work: u64) -> Result<Tops> {
    let has_margins = objective.margins() > 0;
    if objective.axes() == 0 || has_margins && matches!(boxes::search(objective, 0), Verdict::Empty) {
        return Ok(Tops::default());
    }
    // A margin that counts events has no slope, so the place where a start happens to fall would stand for no other.
    if objective.axes() > 1 && objective.program.jumps(&objective.program.outputs[1..=objective.margins()]) {
        return Ok(Tops { is_lost: true, ..Tops::default() });
    }
    if least_work(objective.axes()) > work.max(MOST_CORNERED_WORK) && objective.has_corners() {
        return Ok(Tops { is_lost: true, ..Tops::default() });
    }
    let affordable = (work / price(objective.axes(), &objective.program)) as usize;
    let (fewest, usual) =
        (STARTS[0] * usize::from(!objective.is_black_box()), STARTS[usize::from(!objective.is_simple)]);
    let mut count = affordable.clamp(fewest, usual);
    if count == 0 {
        return Ok(Tops::default());
    }
    let most = if objective.is_black_box() { affordable } else { MORE * affordable }.min(MOST_STARTS);
    let (mut climbers, mut sites, sizes) = loop {
        let (starts, sizes) = starts(objective, explorer, seed, count)?;
        let climbers = newton::climb(objective, explorer, starts, &sizes)?;
        let sites = sites_of(objective, explorer, &climbers)?;
        let ends = sites.iter().filter(|own| !own.is_on_a_ridge).count() + dead_ends(&climbers).len();
        if ends < 2 || has_them_all(count, ends) || MORE * count > most || ends >= STARTS[1] {
            break (climbers, sites, sizes);
        }
        count *= MORE;
    };
    // The tops that lie along the axes have all been tried, so their number says nothing of any others.
    let (mut axial, mut is_too_dear) = (Vec::new(), false);
    let may_have_rivals = objective.axes() > 1 && !objective.is_black_box() && !objective.is_normal();
    if let Some(top) = sites.first().filter(|top| may_have_rivals && !top.is_on_a_ridge) {
        let [opposite, mut on_axes] = rivals::starts(objective, explorer, top)?;
        is_too_dear = on_axes.len() as u64 * price(objective.axes(), &objective.program) > MOST_WORK;
        on_axes.truncate(if is_too_dear { 0 } else { usize::MAX });
        if !opposite.is_empty() || !on_axes.is_empty() {
            let found = newton::climb(objective, explorer, on_axes, &sizes)?;
            axial.extend(found.iter().filter(|own| own.end == Some(End::Top)).map(|own| own.site.clone()));
            climbers.extend(found.into_iter().chain(newton::climb(objective, explorer, opposite, &sizes)?));
            newton::drop_followers(&mut climbers);
            sites = sites_of(objective, explorer, &climbers)?;
        }
    }
    let may_be_bounded = objective.axes() <= BOUNDED_AXES && !objective.is_black_box() && !objective.is_simple;
    for _ in (0..RIVALS).filter(|_| may_be_bounded) {
        let is_plain = sites.len() < STARTS[1] / 2 && sites.iter().all(|own| !own.is_on_a_ridge);
        let Some(start) = is_plain.then(|| boxes::rival(objective, &sites, BOUNDED_NODES / RIVALS)).flatten() else {
            break;
        };
        let found = newton::climb(objective, explorer, vec![start], &sizes)?;
        if found
            .iter()
            .any(|own| own.end != Some(End::Top) || sites.iter().any(|site| site.distance(&own.site.centre) < 1.0))
        {
            break;
        }
        climbers.extend(found);
        sites = sites_of(objective, explorer, &climbers)?;
    }
    let is_axial = |site: &Site| axial.iter().any(|own| own.distance(&site.centre) < 1.0);
    let distinct = sites.iter().filter(|own| !own.is_on_a_ridge && !is_axial(own)).count();
    let is_crowded = is_too_dear
        || !has_them_all(count, distinct) && (distinct >= STARTS[1] || distinct > 1 && 2 * distinct > count);
    let mut tops = Tops {
        sites,
        is_lost: false,
        is_crowded,
        is_normal: objective.is_normal(),
        is_separable: is_crowded && objective.is_separable(),
    };
    if tops.sites.is_empty() && climbers.iter().all(|own| own.end != Some(End::Escaped)) {
        match if has_margins { boxes::search(objective, BOUNDED_NODES) } else { Verdict::Open } {
            Verdict::Empty => {}
            Verdict::Holds(point) => {
                let climbers = newton::climb(objective, explorer, vec![point], &sizes)?;
                tops.sites = sites_of(objective, explorer, &climbers)?;
                tops.is_lost = tops.sites.is_empty();
            }
            // Several margins that shut each other out leave no one best place.
            Verdict::Open => {
                let is_blind = climbers.is_empty() || climbers.iter().any(|own| own.end == Some(End::Blind));
                tops.is_lost = has_margins && (is_blind || objective.margins() == 1 && dead_ends(&climbers).len() > 1);
            }
        }
    }
    Ok(tops)
}
