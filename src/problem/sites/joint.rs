//! Where several factors of a product each hide something, the place at which they meet has mass of its own.

use rustc_hash::FxHashSet;

use super::cases::terms;
use super::drafts::{Draft, Kind, Side, drafts};
use crate::graph::{Expr, Id, Op};
use crate::problem::reading::Reader;
use crate::problem::shape::Shape;

/// In nats: below this a factor has underflowed.
const UNDERFLOW: f64 = -700.0;

/// What even points see poorly.
pub struct Hidden {
    /// The sites of which a few of those points have nearly all, in order.
    pub spiky: Vec<usize>,
    /// Of those and of the opaque sites, the sides that may make a factor larger.
    pub rising: Vec<Side>,
}

/// One of a context's partners, with its site's copy.
pub type Partner<'g> = (Side, Expr<'g>);

/// The product that a site is followed within, and the rising sides of later sites in its other factors. Of the sites that
/// meet, the first has their lead.
pub struct Context {
    pub product: Id,
    pub partners: Vec<Side>,
    /// Whether the site rises itself.
    pub rises: bool,
}

/// A descent that first closes in on a site's own margins cannot go along a thin bent sheet to another factor's narrow peak.
/// These have one more margin, and close in on both at once: where an exponential underflows, and until the site is reached,
/// the distance that a Lorentzian would be from its top. A factor with margins of its own needs none.
pub fn drawn_together<'g>(own: &Draft<'g>, other: &Draft<'g>) -> Vec<Draft<'g>> {
    let (log, one) = (other.log_size, other.log_size.builder.constant(1.0));
    let Some(margin) =
        own.margins.iter().copied().chain(own.threshold).reduce(|a, b| a.min(b)).filter(|_| other.margins.is_empty())
    else {
        return Vec::new();
    };
    let has = |is_a_power: bool| terms(log).iter().any(|term| (term.op() == Op::Log) == is_a_power);
    let of_an_exponential = has(false).then(|| log.above(f64::MIN).select(log - UNDERFLOW, one));
    let of_a_power = has(true).then(|| margin.above(0.0).select(one, -(log.max(UNDERFLOW) * -0.5).exp()));
    let with =
        |threshold| Draft { kind: Kind::Tail, ..own.times(&Draft { threshold: Some(threshold), ..other.clone() }) };
    of_an_exponential.into_iter().chain(of_a_power).map(with).collect()
}

impl Shape {
    /// Of these sides, those that are not within a variable or the bounds that guard one. Nor are they mere products, which are flat only where a
    /// factor is.
    pub fn features(&self, mut sides: Vec<Side>) -> Vec<Side> {
        let (graph, variables) = (&self.program.graph, Vec::from_iter(self.variables.iter().map(|own| own.1)));
        let guards = graph.nodes.iter().filter(|node| node.op == Op::Clamp).flat_map(|node| &node.args[1..]);
        let within = FxHashSet::from_iter(graph.schedule(&Vec::from_iter(guards.chain(&variables).copied())));
        sides.retain(|side| {
            let site = self.sites().all[side.site];
            let is_a_product = matches!(graph.nodes[site.node].op, Op::Mul | Op::Weigh) && !site.has_peaks;
            variables.contains(&site.node) || !within.contains(&site.node) && !is_a_product
        });
        sides
    }

    /// The nodes in which a site is multiplied by a rising one, and all that it is multiplied by.
    fn meetings(&self, site: Id, hidden: &Hidden) -> [FxHashSet<Id>; 2] {
        let graph = &self.program.graph;
        let rising = FxHashSet::from_iter(hidden.rising.iter().map(|side| self.sites().all[side.site].node));
        let ([mut with_site, mut with_other, mut meetings], mut beside) =
            ([(); 3].map(|()| FxHashSet::default()), Vec::new());
        with_site.insert(site);
        for (id, node) in graph.nodes.iter().enumerate().filter(|&(id, _)| id != site) {
            let has = |set: &FxHashSet<Id>| node.args.iter().any(|arg| set.contains(arg));
            let is_a_factor = |arg: &&Id| match node.op {
                Op::Mul | Op::Weigh | Op::Div | Op::Select => !with_site.contains(arg),
                // The terms of an exponent are factors.
                op => op == Op::Exp,
            };
            let known = beside.len();
            beside
                .extend(node.args.iter().filter(is_a_factor).filter(|arg| has(&with_site) && with_other.contains(arg)));
            meetings.extend((beside.len() > known || has(&meetings)).then_some(id));
            with_other.extend((has(&with_other) || rising.contains(&id) && !has(&with_site)).then_some(id));
            with_site.extend(has(&with_site).then_some(id));
        }
        [meetings, graph.schedule(&beside).into_iter().filter(|id| !with_site.contains(id)).collect()]
    }

    /// The outermost product that a site must be followed within, since that product's leads pass it by: they do not read a
    /// table, a variable, a step or a function's argument, and they keep out of a hole. The product is spiky, or has a rising
    /// site in another factor.
    pub(super) fn context(&self, side: Side, hidden: &Hidden) -> Option<Context> {
        let (graph, sites) = (&self.program.graph, &self.sites().all);
        let (site, is_spiky) = (sites[side.site], |place: usize| hidden.spiky.binary_search(&place).is_ok());
        let rises = hidden.rising.iter().any(|own| own.site == side.site);
        let is_a_feature = rises || !side.is_outwards && is_spiky(side.site) && site.has_peaks;
        let may_meet = is_a_feature && hidden.rising.iter().any(|own| own.site != side.site);
        let is_passed_by = !side.is_outwards
            || site.is_inner
            || site.is_opaque
            || self.variables.iter().any(|variable| variable.1 == site.node)
            || may_meet && site.is_nested && !site.has_peaks;
        let [meetings, beside] =
            if is_passed_by && may_meet { self.meetings(site.node, hidden) } else { Default::default() };
        let is_around = |&(place, node): &(usize, Id)| {
            meetings.contains(&node) && !sites[place].is_sum
                || is_spiky(place) && node != site.node && graph.schedule(&[node]).contains(&site.node)
        };
        let terms = sites.iter().enumerate().filter(|(_, other)| is_passed_by && other.is_summand);
        let (_, product) = terms.map(|(place, other)| (place, other.node)).find(is_around)?;
        let is_a_partner = |other: &Side| other.site > side.site && beside.contains(&sites[other.site].node);
        Some(Context { product, partners: hidden.rising.iter().copied().filter(is_a_partner).collect(), rises })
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
