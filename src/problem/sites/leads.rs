//! Leads: what a search follows to the place where a site leaves its usual range.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::cases::{Cases, Wholes, cases};
use super::drafts::{Draft, Kind, Side, drafts, on_each_side, with_coins_as_comparisons};
use super::joint::{Context, Hidden, drawn_together};
use super::list::lookup_of;
use super::ties::{without_ties, without_underflow};
use crate::graph::{Bounder, Bounds, Builder, Expr, Id, Op, Program, Unit};
use crate::problem::reading::Reader;
use crate::problem::rewrite::mirrored;
use crate::problem::shape::Shape;

/// The most stretches of one table that are searched.
const MOST_STRETCHES: usize = 32;
/// With more terms than this, a product's sums are multiplied out only where they have a site that even points see poorly.
/// If it still has more it stays in one piece, unless they see it poorly itself.
const FEW_TERMS: usize = 16;
/// Such a product may have so many as a factor of another, and any number as a term of a result. A site is followed within
/// a product of up to so many.
const MANY_TERMS: usize = 64;
/// The most values of whole numbers that are searched apart, for all parts of a site together.
const MOST_CASES: usize = 64;

#[derive(Clone)]
pub struct Lead {
    /// Those of the cube that it depends on.
    pub axes: Vec<usize>,
    /// Of their probits: a guide that rises towards the site, the logarithm of the site's size, and margins that are all
    /// positive in it.
    pub program: Arc<Program>,
    pub params: Vec<f64>,
    pub kind: Kind,
    /// Where the site is beyond its range, some lead's size is above this.
    pub log_floor: f64,
    /// Whether it is the site's alone, and not that site's within a product that even points hardly see.
    pub is_alone: bool,
    /// Whether it rests on whole numbers, so that its site may be flat and yet have a higher step beside it.
    pub has_ties: bool,
    /// Whether it rests on a ball's or a sphere's angles, in which one peak may have several tops.
    pub has_angles: bool,
    /// Whether it is a spike in a periodic function of the variables, and so may have a row of tops.
    pub is_periodic: bool,
    /// See `Cases::others`.
    pub others: f64,
}

impl Lead {
    fn to_switches(axes: Vec<usize>, program: Arc<Program>, params: &[f64]) -> Self {
        Self {
            axes,
            program,
            params: params.to_vec(),
            kind: Kind::Between,
            log_floor: f64::NEG_INFINITY,
            is_alone: true,
            has_ties: false,
            has_angles: false,
            is_periodic: false,
            others: 0.0,
        }
    }

    pub fn has_margins(&self) -> bool {
        self.program.outputs.len() > 2
    }

    /// Whether bounds prove that one of its margins is never positive.
    pub fn is_empty(&self) -> bool {
        let Program { graph, outputs, inputs, .. } = &*self.program;
        let (margins, probits) = (&outputs[2..], vec![Bounds::between(f64::NEG_INFINITY, f64::INFINITY); *inputs]);
        !margins.is_empty() && {
            let mut bounder = Bounder::new(graph, margins, &self.params);
            let bounds = bounder.over(&probits);
            margins.iter().any(|&margin| bounds[margin].high <= 0.0)
        }
    }
}

impl Shape {
    /// The parameters of its own program, after which a site's programs have theirs.
    pub(super) fn param_count(&self) -> usize {
        self.first_scale + self.results * (1 + self.controls.len())
    }

    /// The stretches of a table's argument on which its entries pass the side's limit. The last entry is not stored, so it may.
    /// Any other site has one, which means nothing.
    pub(super) fn stretches(&self, side: Side) -> Vec<[f64; 2]> {
        let graph = &self.program.graph;
        let Some(lookup) = lookup_of(graph, self.sites().all[side.site].node) else { return vec![[0.0; 2]] };
        let table = |id: Id| match graph.nodes[id].op {
            Op::Lookup(table) | Op::Interval(table) => Some(&graph.tables[table as usize][..]),
            _ => None,
        };
        let (entries, index) = (table(lookup).unwrap_or(&[]), graph.nodes[lookup].args[0]);
        let edges = table(index).filter(|_| matches!(graph.nodes[index].op, Op::Interval(_)));
        let is_beyond =
            |entry: usize| entries.get(entry).is_some_and(|&y| (y > side.limit) == side.is_upper && y != side.limit);
        let gaps = Vec::from_iter((0..entries.len()).filter_map(|at| match edges {
            Some(edges) => {
                edges.get(at..at + 2).filter(|_| is_beyond(at) || is_beyond(at + 1)).map(|gap| [gap[0], gap[1]])
            }
            None => is_beyond(at).then_some([at as f64 - 0.5, at as f64 + 0.5]),
        }));
        let runs = gaps.chunk_by(|a, b| a[1] == b[0]).map(|run| [run[0][0], run[run.len() - 1][1]]);
        let last = edges.and_then(<[f64]>::last_chunk).copied();
        runs.take(MOST_STRETCHES).chain(last).collect()
    }

    /// To where the first switch's margin is positive and the second's is not, once each has been multiplied by its sign.
    pub fn lead_between(&self, switches: [usize; 2], signs: [bool; 2], params: &[f64]) -> Lead {
        let builder = &Builder::default();
        let margins = self.margins(builder, &switches).into_iter().zip(signs);
        let margins = Vec::from_iter(margins.map(|(margin, is_positive)| if is_positive { margin } else { -margin }));
        let roots = [builder.constant(0.0), builder.constant(0.0), margins[0], -margins[1]].map(|root| root.id);
        let axes = builder.graph().axes_of(&roots);
        let key = (switches[0] << 16) + (switches[1] << 2) + 2 * usize::from(signs[0]) + usize::from(signs[1]);
        let program = self.sites().overview.derived(("between", key), || self.in_probits(builder, &roots, &axes));
        Lead::to_switches(axes, program, params)
    }

    /// To where a switch's margin is 0. Its size gives each scale of the distance from there the same mass.
    pub fn lead_along(&self, switch: usize, params: &[f64]) -> Lead {
        let builder = &Builder::default();
        let roots = [(-self.margins(builder, &[switch])[0].abs().max(f64::MIN_POSITIVE).log()).id; 2];
        let axes = builder.graph().axes_of(&roots);
        let program = self.sites().overview.derived(("along", switch), || self.in_probits(builder, &roots, &axes));
        Lead::to_switches(axes, program, params)
    }

    /// The sums under a site that have none of the `spiky` sites in them.
    fn plain_sums(&self, site: Id, spiky: &[usize]) -> Vec<Id> {
        let (graph, mut sums) = (&self.program.graph, Vec::new());
        let mut has_a_spike = FxHashSet::from_iter(spiky.iter().map(|&place| self.sites().all[place].node));
        for id in graph.schedule(&[site]) {
            let node = &graph.nodes[id];
            if node.args.iter().any(|arg| has_a_spike.contains(arg)) {
                has_a_spike.insert(id);
            } else if matches!(node.op, Op::Add | Op::Sub | Op::Select)
                && node.varies
                && node.open.is_empty()
                && id != site
            {
                sums.push(id);
            }
        }
        sums
    }

    /// For each of the `suspects` whose value moves a spike in other variables, the outermost spiky term that it is in. To
    /// hold such a site would leave that spike in the bulk, at a place that no lead goes to.
    pub fn moved_terms(&self, suspects: &[usize], is_spiky: impl Fn(usize) -> bool) -> FxHashMap<usize, usize> {
        let (graph, sites) = (&self.program.graph, &self.sites().all);
        let axes = |place: usize| graph.axes_of(&[sites[place].node]).len();
        let inner =
            Vec::from_iter(suspects.iter().filter(|&&place| sites[place].is_inner).map(|&place| (place, axes(place))));
        let under = |place: usize| FxHashSet::from_iter(graph.schedule(&[sites[place].node]));
        let is_a_product = |place: usize| matches!(graph.nodes[sites[place].node].op, Op::Mul | Op::Weigh);
        let (mut movers, mut terms) = (FxHashSet::default(), FxHashMap::default());
        for spike in (0..sites.len()).filter(|&place| !inner.is_empty() && !is_a_product(place) && is_spiky(place)) {
            let (under, all) = (under(spike), axes(spike));
            movers.extend(
                inner.iter().filter(|&&(place, own)| own < all && under.contains(&sites[place].node)).map(|own| own.0),
            );
        }
        for &term in suspects.iter().filter(|&&term| !movers.is_empty() && sites[term].is_summand && is_spiky(term)) {
            let under = under(term);
            for &mover in movers.iter().filter(|&&mover| under.contains(&sites[mover].node)) {
                terms.entry(mover).or_insert(term);
            }
        }
        terms
    }

    /// One for each way in which a site can pass this side of its range.
    pub fn leads(&self, side: Side, hidden: &Hidden, params: &[f64]) -> Vec<Lead> {
        let (site, spiky) = (self.sites().all[side.site].node, &hidden.spiky);
        let joint = self
            .context(side, hidden)
            .and_then(|context| self.leads_over((side, spiky), Some(&context), &[], MANY_TERMS, params));
        if let Some(leads) = joint {
            return leads;
        }
        let is_a_product = matches!(self.program.graph.nodes[site].op, Op::Mul | Op::Weigh | Op::Div | Op::Select);
        let few = if is_a_product || !spiky.contains(&side.site) && side.is_outwards { FEW_TERMS } else { usize::MAX };
        let is_needed = spiky.contains(&side.site) && !self.sites().all[side.site].is_nested || !is_a_product;
        // The product rule makes hundreds of terms, which lie where those of the values do.
        let is_of_a_value = || self.program.graph.schedule(&self.program.outputs[..self.values]).contains(&site);
        let most = match is_needed {
            true if self.values < self.results && !is_of_a_value() => MANY_TERMS,
            true => usize::MAX,
            false if spiky.contains(&side.site) => MANY_TERMS,
            false => FEW_TERMS,
        };
        self.leads_over((side, spiky), None, &[], few.min(most), params)
            .or_else(|| self.leads_over((side, spiky), None, &self.plain_sums(site, spiky), most, params))
            .or_else(|| self.leads_over((side, spiky), None, &[site], usize::MAX, params))
            .unwrap_or_default()
    }

    /// Times the other factors of a `context`, and with these `sums` left in one piece. There are none if they would be too many.
    fn leads_over(
        &self,
        (side, spiky): (Side, &[usize]),
        context: Option<&Context>,
        sums: &[Id],
        most: usize,
        params: &[f64],
    ) -> Option<Vec<Lead>> {
        let (graph, site, first) = (&self.program.graph, self.sites().all[side.site].node, self.param_count());
        let rises = context.is_some_and(|own| own.rises);
        let (partners, context) = (context.map_or(&[][..], |own| &own.partners), context.map(|own| own.product));
        let (builder, under) = (&Builder::default(), FxHashSet::from_iter(graph.schedule(&[context.unwrap_or(site)])));
        let reaches = self.reaches.iter().flatten().flat_map(|reach| [reach.offset, reach.slope]);
        let placed = Vec::from_iter(self.variables.iter().map(|variable| variable.1).chain(reaches));
        let leaves = placed.iter().copied().filter(|id| under.contains(id));
        let roots = Vec::from_iter([site].into_iter().chain(leaves).chain(sums.iter().copied()));
        let spikes = spiky.iter().map(|&place| self.sites().all[place]).filter(|spike| spike.is_summand);
        let spikes =
            Vec::from_iter(spikes.map(|spike| spike.node).filter(|&spike| spike != site && under.contains(&spike)));
        let mut copies = builder
            .copy(graph, &[&roots[..], &spikes].concat(), |_, node, args| with_coins_as_comparisons(node.op, args));
        let spike_copies = Vec::from_iter(copies.drain(roots.len()..).map(|spike| spike.id));
        let has_angles = graph.schedule(&roots[1..]).into_iter().any(|id| graph.nodes[id].op == Op::Sin);
        // An antithetic twin is read in the mirror images of the variables.
        let twins = match self.evaluations_per_point {
            1 => Vec::new(),
            _ => mirrored(builder, &builder.compose(graph, &placed, &[]), self.program.inputs),
        };
        let leaves = copies[1..].iter().chain(&twins).filter(|leaf| leaf.op() != Op::Less).map(|leaf| leaf.id);
        let leaves = FxHashSet::from_iter(leaves);
        let mut reader = Reader::new(builder, leaves.iter().copied().collect());
        let side = Side { is_a_nested_tail: side.is_a_nested_tail && context.is_none(), ..side };
        let mut drafts =
            drafts(&mut reader, copies[0], side, [0, 1, 2].map(|place| builder.param(first + place)), &spike_copies);
        let mut numbers = [&params[..first], &[side.limit, 0.0, 0.0]].concat();
        if let Some(context) = context {
            let nodes = partners.iter().map(|other| self.sites().all[other.site].node);
            let roots = Vec::from_iter([context].into_iter().chain(nodes));
            let copies = builder.copy(graph, &roots, |id, node, args| {
                (id == site).then(|| builder.constant(1.0)).or_else(|| with_coins_as_comparisons(node.op, args))
            });
            let partners = Vec::from_iter(partners.iter().copied().zip(copies[1..].iter().copied()));
            let others = reader.size(copies[0]).iter().map(|part| Draft { kind: Kind::Usual, ..part.into() }).collect();
            let others = self.with_partners(&mut reader, others, &partners, most / drafts.len().max(1), &mut numbers);
            let pairs = Vec::from_iter(others.iter().flat_map(|other| drafts.iter().map(move |own| (own, other))));
            let more = pairs.iter().filter(|_| rises).flat_map(|(own, other)| drawn_together(own, other));
            let products = pairs.iter().map(|(own, other)| own.times(other));
            drafts = products.chain(more.take(most.saturating_sub(pairs.len()))).collect();
        }
        if drafts.len() > most {
            return None;
        }
        let drafts = Vec::from_iter(drafts.into_iter().flat_map(|draft| on_each_side(&mut reader, draft)));
        let stretches = self.stretches(side);
        let met = |other: &Side| (other.site, other.is_upper, other.is_outwards, self.stretches(*other).len());
        let met = Vec::from_iter(partners.iter().map(met));

        let (mut leads, log_share) = (Vec::new(), (side.limit.abs() / drafts.len() as f64).ln());
        let is_a_size = side.is_outwards && !reader.traits(copies[0]).is_truth;
        let is_all_peak = spiky.contains(&side.site) || side.is_outwards && side.limit == 0.0;
        let is_a_spike = context.is_none() && self.sites().all[side.site].is_summand && is_all_peak;
        let most_cases = if is_a_spike { MOST_CASES / drafts.len().max(1) } else { 0 };
        let all = (most_cases > 1).then(|| Wholes::under(&builder.graph(), copies[0].id, leaves.clone()));
        for (place, draft) in drafts.into_iter().enumerate() {
            let wholes = all.as_ref().map_or(Vec::new(), |all| draft.placing_wholes(&mut reader, all));
            let is_periodic = spiky.contains(&side.site) && draft.has_waves(&leaves);
            let Draft { guide, log_size, margins, kind, is_a_part, .. } = draft;
            let is_flat = margins.iter().all(|&margin| reader.traits(margin).degree <= 1);
            let is_simple = !has_angles && sums.is_empty() && is_flat && reader.traits(guide).degree <= 2;
            let kind = match kind {
                _ if is_simple => Kind::Simple,
                Kind::Usual | Kind::Tail if side.is_a_nested_tail => Kind::Factor,
                kind => kind,
            };
            let lead = |guide: Expr<'_>, margins: &[Expr<'_>], has_ties: bool, is_a_case: bool| {
                // Once the first margins have fixed a case, a slope would only move the others.
                let with_ties = if is_a_case { wholes.len() } else { margins.len() };
                // The slope must not change which side of a margin a point is on.
                let sloped =
                    |&margin: &Expr<'_>| Some(margin.above(0.0).select(margin, without_ties(margin)? - 1.0).id);
                let sloped =
                    Vec::from_iter(
                        margins[..with_ties].iter().map(sloped).chain(vec![None; margins.len() - with_ties]),
                    );
                let margins = margins.iter().zip(&sloped).map(|(plain, sloped)| sloped.unwrap_or(plain.id));
                let roots = Vec::from_iter([guide.id, log_size.id].into_iter().chain(margins));
                let axes = builder.graph().axes_of(&roots);
                let key =
                    (place, is_a_case, side.site, side.is_upper, side.is_outwards, context, sums, &spikes, &met, rises);
                let build = || self.in_probits(builder, &roots, &axes);
                Lead {
                    program: self.sites().overview.derived(("lead", FxBuildHasher.hash_one(key) as usize), build),
                    axes,
                    params: Vec::new(),
                    kind,
                    log_floor: if is_a_size && is_a_part { log_share } else { f64::NEG_INFINITY },
                    is_alone: context.is_none(),
                    has_ties: has_ties || sloped.iter().any(Option::is_some),
                    has_angles,
                    is_periodic,
                    others: 0.0,
                }
            };
            let with = |lead: &Lead, stretch: &[f64; 2], case: &[f64]| Lead {
                params: [&numbers[..=first], stretch, &numbers[first + 3..], case].concat(),
                ..lead.clone()
            };
            let sloped_guide = without_ties(guide);
            let whole = lead(sloped_guide.unwrap_or(guide), &margins, sloped_guide.is_some(), false);
            leads.extend(stretches.iter().filter(|_| !whole.axes.is_empty()).map(|stretch| with(&whole, stretch, &[])));

            if let ([stretch], [_, ..]) = (&stretches[..], &wholes[..]) {
                let is_that = |(place, &whole): (usize, &Id)| {
                    0.5 - (builder.node(whole) - builder.param(first + 3 + place)).abs()
                };
                let margins = Vec::from_iter(wholes.iter().enumerate().map(is_that).chain(margins));
                let one = lead(without_underflow(guide).unwrap_or(guide), &margins, false, true);
                let Cases { values, others } = cases(&builder.graph(), &wholes, params, most_cases);
                leads.extend(values.iter().map(|case| Lead { others, ..with(&one, stretch, case) }));
            }
        }
        Some(leads)
    }

    fn in_probits(&self, source: &Builder, roots: &[Id], axes: &[usize]) -> Arc<Program> {
        let (builder, graph) = (&Builder::default(), source.graph());
        let probit = |axis: usize| builder.input(axes.binary_search(&axis).unwrap_or(0));
        let unit = |axis: u32| Unit {
            value: probit(axis as usize).normal_cdf(),
            complement: (-probit(axis as usize)).normal_cdf(),
        };
        let outputs = builder.copy(&graph, roots, |id, node, _| match node.op {
            Op::Input(axis) => Some(unit(axis).value),
            Op::Complement(axis) => Some(unit(axis).complement),
            _ => crate::problem::chart::normal_axis(&graph, id).map(probit),
        });
        let is_called = graph.schedule(roots).into_iter().any(|id| graph.nodes[id].op == Op::Call);
        Program::new(builder, axes.len(), &outputs, self.program.external.clone().filter(|_| is_called))
    }
}
