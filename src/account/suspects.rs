//! The leads that the even points and the bounds call for.

use rustc_hash::FxHashMap;

use super::ranges::{has_two_levels, is_spiky, is_steep, rises, suspect, usual_range};
use super::twins::twins;
use crate::graph::Bounds;
use crate::problem::Problem;
use crate::problem::sites::{Clamp, Hidden, Lead, Side};

/// Each site takes a time that grows with the formula: a second or two for so many sites times nodes. Of more, so many
/// are followed.
const MOST_SITE_NODES: usize = 1 << 21;
const FEWEST_SITES: usize = 32;
/// Beyond so many leads, a part that even points see well is left to the leads of the term that it is in.
const MANY_LEADS: usize = 32;

pub struct Suspects {
    /// Each with the range that would hold its site. Those of one site come together.
    pub leads: Vec<(Clamp, Lead)>,
    /// Whether there were too many sites, so that those which even points see least stand for the others.
    pub is_partial: bool,
    /// The switches at which the integrand may jump or bend.
    pub edges: Vec<usize>,
    /// Those that all even points are on one side of, though bounds allow the other; and whether that is the positive one.
    pub unmet_edges: Vec<(usize, bool)>,
    /// Whether a smooth step is as good as a jump.
    pub has_steps: bool,
}

impl Suspects {
    /// `rows` has the values of each site and then each switch's margin at the even points, and `bounds` has theirs.
    pub fn of(problem: &Problem, rows: &[&[f64]], bounds: &[Bounds], held: &[Clamp]) -> Self {
        let (shape, params) = (&problem.whole, &problem.overview().1);
        let (sites, switches) = (&shape.sites().all, &shape.sites().switches);
        let (values, margins) = rows.split_at(sites.len());
        let held = |site: usize| held.iter().copied().find(|clamp| clamp.site == site);
        let suspected = |place: usize| suspect(place, sites[place], values[place], bounds[place], held(place));
        let mut suspects = Vec::from_iter((0..sites.len()).filter_map(suspected));
        let spiky = Vec::from_iter(suspects.iter().map(|(clamp, _)| clamp.site).filter(|&site| is_spiky(values[site])));
        let is_partial = suspects.len() > (MOST_SITE_NODES / shape.program.graph.nodes.len()).max(FEWEST_SITES);
        if is_partial {
            suspects.sort_by_key(|(clamp, _)| spiky.binary_search(&clamp.site).is_err());
            suspects.truncate(FEWEST_SITES);
        }
        let is_hidden = |side: &Side| spiky.binary_search(&side.site).is_ok() || sites[side.site].is_opaque;
        let sides = suspects.iter().flat_map(|(_, sides)| sides).copied().filter(is_hidden);
        let rising = shape.features(sides.filter(|&side| rises(side, sites[side.site], bounds[side.site])).collect());
        let hidden = &Hidden { spiky, rising };
        let places = Vec::from_iter(suspects.iter().map(|(clamp, _)| clamp.site));
        let (mut leads, moved) = (Vec::new(), shape.moved_terms(&places, |site| is_spiky(values[site])));
        let clamps = FxHashMap::from_iter(suspects.iter().map(|(clamp, _)| (clamp.site, *clamp)));
        for (clamp, sides) in suspects {
            let site = sites[clamp.site];
            if leads.len() > MANY_LEADS && site.is_nested && !site.is_opaque && !hidden.spiky.contains(&clamp.site) {
                continue;
            }
            let clamp = moved.get(&clamp.site).and_then(|term| clamps.get(term)).map_or(clamp, |term| *term);
            leads
                .extend(sides.into_iter().flat_map(|side| shape.leads(side, hidden, params)).map(|lead| (clamp, lead)));
        }
        leads.sort_by_key(|(clamp, _)| clamp.site);
        let (mut twins, site_of) = (twins(margins), |twin: &([usize; 2], bool)| switches[twin.0[0]].site);
        twins.sort_by_key(site_of);
        for twins in twins.chunk_by(|a, b| site_of(a) == site_of(b)) {
            let site = site_of(&twins[0]);
            let Some(clamp) = held(site).or_else(|| usual_range(site, values[site])) else { continue };
            let between = |&(pair, agree): &([usize; 2], bool)| {
                [true, false].map(|sign| shape.lead_between(pair, [sign, sign == agree], params))
            };
            let mut own = Vec::from_iter(twins.iter().flat_map(between).filter(|lead| !lead.is_empty()));
            // To hold the whole result cuts off its tails too.
            if !own.is_empty() && clamps.get(&site) != Some(&clamp) {
                let cut = suspect(site, sites[site], values[site], bounds[site], Some(clamp));
                own.extend(cut.into_iter().flat_map(|cut| cut.1).flat_map(|side| shape.leads(side, hidden, params)));
            }
            leads.extend(own.into_iter().map(|lead| (clamp, lead)));
        }
        leads.retain(|(_, lead)| !lead.is_empty());
        let is_an_edge = |&switch: &usize| !switches[switch].is_smooth || is_steep(margins[switch]);
        let edges = Vec::from_iter((0..switches.len()).filter(is_an_edge));
        let unmet = |&edge: &usize| {
            let Bounds { low, high, .. } = bounds[sites.len() + edge];
            let is_met = |sign: f64| margins[edge].iter().any(|margin| sign * margin > 0.0);
            let sides = [(false, low < 0.0 && !is_met(-1.0)), (true, high > 0.0 && !is_met(1.0))];
            sides.into_iter().find_map(|(side, is_unmet)| is_unmet.then_some((edge, side)))
        };
        let unmet_edges = edges.iter().filter_map(unmet).collect();
        // A true jump is known already, and a fitted map may have integrated it out.
        let is_a_step = |site: usize| has_two_levels(values[site]) && !shape.jumps_at(site);
        let has_steps = edges.iter().any(|&edge| switches[edge].is_smooth) || (0..sites.len()).any(is_a_step);
        Self { leads, is_partial, edges, unmet_edges, has_steps }
    }
}
