//! Where several factors of a product each hide something, the place at which they meet has mass of its own.

use rustc_hash::FxHashSet;

use super::cases::terms;
use super::drafts::{Draft, Kind, Side, drafts};
use crate::graph::{Expr, Id, Op};
use crate::problem::reading::{Reader, has_peaks};
use crate::problem::shape::Shape;

/// What even points see poorly.
pub struct Hidden {
    /// The sites of which a few of those points have nearly all, in order.
    pub spiky: Vec<usize>,
    /// Of those and of the opaque sites, the sides that may make a factor larger.
    pub rising: Vec<Side>,
}

/// A rising side of a site in another factor, with that site's copy.
pub type Partner<'g> = (Side, Expr<'g>);

impl Shape {
    /// The nodes in which a site is multiplied by a rising one.
    fn meetings(&self, site: Id, hidden: &Hidden) -> FxHashSet<Id> {
        let rising = FxHashSet::from_iter(hidden.rising.iter().map(|side| self.sites().all[side.site].node));
        let [mut with_site, mut with_other, mut meetings] = [(); 3].map(|()| FxHashSet::default());
        with_site.insert(site);
        for (id, node) in self.program.graph.nodes.iter().enumerate().filter(|&(id, _)| id != site) {
            let has = |set: &FxHashSet<Id>| node.args.iter().any(|arg| set.contains(arg));
            let is_beside = node.args.iter().any(|arg| with_other.contains(arg) && !with_site.contains(arg));
            let meets = match node.op {
                Op::Mul | Op::Weigh | Op::Div | Op::Select => has(&with_site) && is_beside,
                Op::Exp => has(&with_site) && has(&with_other),
                _ => false,
            };
            meetings.extend((meets || has(&meetings)).then_some(id));
            with_other.extend((has(&with_other) || rising.contains(&id) && !has(&with_site)).then_some(id));
            with_site.extend(has(&with_site).then_some(id));
        }
        meetings
    }

    /// The outermost product that a site must be followed within, since that product's leads pass it by: they do not read a
    /// table, a variable, a step or a function's argument, and they keep out of a hole. The product is spiky, or has a rising
    /// site in another factor.
    pub(super) fn context(&self, side: Side, hidden: &Hidden) -> Option<Id> {
        let (graph, sites) = (&self.program.graph, &self.sites().all);
        let (site, is_spiky) = (sites[side.site], |place: usize| hidden.spiky.binary_search(&place).is_ok());
        let is_variable = |id: Id| self.variables.iter().any(|variable| variable.1 == id);
        let may_meet = (is_spiky(side.site) || site.is_opaque) && hidden.rising.iter().any(|own| own.site != side.site);
        let is_passed_by = !side.is_outwards
            || site.is_inner
            || site.is_opaque
            || is_variable(site.node)
            || may_meet && site.is_nested && !has_peaks(graph, site.node, is_variable);
        let meetings = if is_passed_by && may_meet { self.meetings(site.node, hidden) } else { FxHashSet::default() };
        let is_around = |&(place, node): &(usize, Id)| {
            meetings.contains(&node) && !sites[place].is_sum
                || is_spiky(place) && node != site.node && graph.schedule(&[node]).contains(&site.node)
        };
        let terms = sites.iter().enumerate().filter(|(_, other)| is_passed_by && other.is_summand);
        terms.map(|(place, other)| (place, other.node)).find(is_around).map(|(_, node)| node)
    }

    /// Each of a context's `parts`, and its products with those `partners` that its reading has passed by: with one from each
    /// of any of its factors. Their limits and stretches are added to the parameters. Beyond `most`, it is coarse.
    pub(super) fn with_partners<'g>(
        &self,
        reader: &mut Reader<'g>,
        parts: Vec<Draft<'g>>,
        partners: &[Partner<'g>],
        most: usize,
        params: &mut Vec<f64>,
    ) -> Vec<Draft<'g>> {
        let mut of_partner = |&(side, copy): &Partner<'g>| {
            let mut own = Vec::new();
            for [from, to] in self.stretches(side) {
                let numbers = [0, 1, 2].map(|place| copy.builder.param(params.len() + place));
                params.extend([side.limit, from, to]);
                own.extend(drafts(reader, copy, Side { is_a_nested_tail: false, ..side }, numbers, &[]));
            }
            own
        };
        let (mut known, mut all) = (vec![None; partners.len()], Vec::new());
        for part in &parts {
            let mut products = vec![part.clone()];
            for factor in terms(part.log_size).into_iter().filter(|_| !partners.is_empty()) {
                let under = FxHashSet::from_iter(factor.builder.graph().schedule(&[factor.id]));
                let within = partners.iter().zip(&mut known).filter(|(partner, _)| under.contains(&partner.1.id));
                let ways = Vec::from_iter(
                    within.flat_map(|(partner, known)| known.get_or_insert_with(|| of_partner(partner)).clone()),
                );
                if parts.len() * products.len() * (1 + ways.len()) > most {
                    products[0].kind = Kind::Coarse;
                    continue;
                }
                let more = Vec::from_iter(products.iter().flat_map(|old| ways.iter().map(|way| way.times(old))));
                products.extend(more);
            }
            all.extend(products);
        }
        all
    }
}
