//! Splits an integrand exactly in two: the bulk, in which some sites are held to their usual ranges, and the remainder.
//!
//! The bulk has nothing hidden at those sites, and the remainder is 0 but there. So each can have points of its own, and a
//! hole in a constant is as easy as a peak on 0.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::list::in_range;
use crate::graph::{Binning, Builder, Expr, Id, Op, Program};
use crate::problem::shape::Shape;
use crate::problem::terms::Clamp;
use crate::problem::{Definition, Problem, rewrite};

/// The bulks of so many sets of clamps are kept for a sweep's later points.
const KEPT: usize = 16;

impl Clamp {
    fn hold(self, node: Expr<'_>) -> Expr<'_> {
        match (self.low.is_finite(), self.high.is_finite()) {
            _ if self.low == self.high => node.builder.constant(self.low),
            (true, true) => node.max(self.low).min(self.high),
            (true, false) => node.max(self.low),
            _ => node.min(self.high),
        }
    }
}

impl Shape {
    /// `roots` of its graph, with `hold` of each site in that site's place.
    fn holding<'g>(
        &self,
        builder: &'g Builder,
        roots: &[Id],
        hold: impl Fn(usize, Expr<'g>) -> Expr<'g>,
    ) -> Vec<Expr<'g>> {
        let graph = &self.program.graph;
        let sites = FxHashMap::from_iter(self.sites().all.iter().enumerate().map(|(place, site)| (site.node, place)));
        let moved = |table: u32| builder.table(graph.tables[table as usize].clone());
        builder.copy(graph, roots, |id, node, args| {
            Some(hold(*sites.get(&id)?, builder.apply(node.op.with_table(moved), args)))
        })
    }

    fn clamped<'g>(&self, builder: &'g Builder, roots: &[Id], clamps: &[Clamp]) -> Vec<Expr<'g>> {
        let hold = |site: usize, node| {
            clamps.iter().filter(|clamp| clamp.site == site).fold(node, |node, clamp| clamp.hold(node))
        };
        self.holding(builder, roots, hold)
    }

    fn bulk(&self, clamps: &[Clamp]) -> Self {
        let (builder, program) = (&Builder::extending(&self.program.graph), &self.program);
        let clamped = |roots: &[Id]| self.clamped(builder, roots, clamps);
        let ids = |roots: &[Id]| Vec::from_iter(clamped(roots).into_iter().map(|root| root.id));
        // A point stays in its bin, or the bins of the two parts would not add up.
        let entries = program.binning.entries.iter().map(|&[value, bin]| [ids(&[value])[0], bin]).collect();
        let binning = Binning { bins: program.binning.bins.clone(), entries };
        let (masses, integrand, outputs) = (ids(&self.masses), ids(&self.integrand), clamped(&program.outputs));
        // Latent coordinates take the Jacobian of an infinite range out as a factor, which it is not within a clamp.
        let held = Vec::from_iter(clamps.iter().map(|clamp| self.sites().all[clamp.site].node));
        let under = FxHashSet::from_iter(program.graph.schedule(&held));
        let holds_a_jacobian = self.reaches.iter().flatten().any(|reach| under.contains(&reach.slope));
        let program = Program::with_binning(builder, program.inputs, &outputs, binning, program.external.clone());
        let jumps = self.jumps && program.jumps(&program.outputs[..self.results]);
        Self {
            is_conditional: jumps || program.has_ramp(&program.outputs[..self.results]),
            jumps,
            program: program.into(),
            uncontrolled: None,
            unproposed: None,
            reaches: self.reaches.iter().map(|reach| reach.filter(|_| !holds_a_jacobian)).collect(),
            masses,
            integrand,
            relatives: Arc::default(),
            ..self.clone()
        }
    }

    /// `params` has the coefficients of any controls, which become constants.
    fn remainder(&self, clamps: &[Clamp], params: &[f64]) -> Self {
        let (builder, program) = (&Builder::extending(&self.program.graph), &self.program);
        let results = &program.outputs[..self.results];
        let differences = results.iter().zip(self.clamped(builder, results, clamps));
        let differences = Vec::from_iter(differences.map(|(&whole, bulk)| (builder.node(whole) - bulk).id));
        let graph = builder.graph().clone();
        let masses = builder.copy(&graph, &differences, |_, node, _| match node.op {
            Op::Param(index) if index as usize >= self.first_scale + self.results => {
                Some(builder.constant(params[index as usize]))
            }
            _ => None,
        });
        let entries = program.binning.entries.iter().map(|entry| [masses[0].id, entry[1]]).collect();
        let binning = Binning { bins: program.binning.bins.clone(), entries };
        let outputs = rewrite::outputs(builder, &masses, self.covariance, self.first_scale);
        let masses = Vec::from_iter(masses.iter().map(|mass| mass.id));
        Self {
            program: Program::with_binning(builder, program.inputs, &outputs, binning, program.external.clone()).into(),
            uncontrolled: None,
            unproposed: None,
            controls: Vec::new(),
            coefficients: Vec::new(),
            reaches: vec![None; program.inputs],
            integrand: masses.clone(),
            masses,
            relatives: Arc::default(),
            ..self.clone()
        }
    }
}

impl Problem {
    fn reshaped(&self, plain: Arc<Shape>) -> Self {
        let change_of_variable = Some(self.change_of_variable().with_fit(None));
        Self {
            shape: if self.shape.is_wide { plain.wide() } else { plain.clone() },
            params: self.params[..self.whole.param_count()].to_vec(),
            factor: self.unfitted[0],
            log_volume: self.unfitted[1],
            definition: Definition { change_of_variable, ..Definition::clone(&self.definition) }.into(),
            plain,
            ..self.clone()
        }
    }

    /// Without any fitted map.
    pub fn without_its_fit(&self) -> Self {
        self.reshaped(self.plain.clone())
    }

    /// Whether its formula rounds to whole numbers. Those jumps have no margin that a lead could follow.
    pub fn has_stairs(&self) -> bool {
        let (graph, variables) = (&self.plain.program.graph, &self.plain.variables);
        let is_variable = |id: Id| variables.iter().any(|variable| variable.1 == id);
        let is_a_stair = |id: Id| graph.nodes[id].op == Op::Floor && graph.nodes[id].varies && !is_variable(id);
        self.plain.jumps && graph.schedule_down_to(&self.plain.masses, is_variable).into_iter().any(is_a_stair)
    }

    /// Whether its formula jumps or bends anywhere, if only at a `min` or an `abs`.
    pub fn has_edges(&self) -> bool {
        self.plain.sites().switches.iter().any(|switch| !switch.is_smooth)
    }

    /// Whether each point has one value, which is all that goes into its bins.
    pub fn may_be_split(&self) -> bool {
        let Definition { histograms, antithetic, controls, .. } = &*self.definition;
        histograms.is_empty() || !antithetic && controls.is_empty()
    }

    /// Without any fitted map. There is none if a clamp, which may come from a file, names no site.
    pub fn bulk(&self, clamps: &[Clamp]) -> Option<Self> {
        clamps.iter().all(|clamp| clamp.site < self.whole.sites().all.len()).then_some(())?;
        let mut known = self.whole.relatives.bulks.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let found = known.iter().find(|bulk| bulk.0 == clamps).map(|bulk| bulk.1.clone());
        let shape = found.unwrap_or_else(|| {
            let (shape, stale) = (Arc::new(self.whole.bulk(clamps)), known.len().saturating_sub(KEPT));
            known.splice(..stale, []);
            known.push((clamps.to_vec(), shape.clone()));
            shape
        });
        Some(self.reshaped(shape))
    }

    /// What the bulk with these clamps lacks. All its axes have the probit for their chart.
    pub fn remainder(&self, clamps: &[Clamp]) -> Self {
        self.reshaped(self.whole.remainder(clamps, &self.params).into())
    }

    /// See `Sites::overview`, with its parameters.
    pub fn overview(&self) -> (Arc<Program>, Vec<f64>) {
        (in_range(&self.whole.sites().overview, self.shape.is_wide), self.params[..self.whole.param_count()].to_vec())
    }

    /// On the plain cube: the results of the bulk with each of two sets of clamps. The program's last parameters are the
    /// ends of their ranges, so one program serves for all runs.
    pub fn contrast(&self, clamps: [&[Clamp]; 2]) -> (Arc<Program>, Vec<f64>) {
        let (shape, first) = (&self.whole, self.whole.param_count());
        let (sites, results) = (shape.sites(), &shape.program.outputs[..shape.results]);
        let build = || {
            let builder = &Builder::default();
            let held = |offset: usize| {
                shape.holding(builder, results, |site, node| {
                    let [low, high] = [0, 1].map(|end| builder.param(first + offset + 2 * site + end));
                    low.equals(high).select(low, node.confined(low, high))
                })
            };
            let outputs = [held(0), held(2 * sites.all.len())].concat();
            Program::new(builder, shape.program.inputs, &outputs, shape.program.external.clone())
        };
        let ranges = |clamps: &[Clamp]| {
            let mut ranges = vec![[f64::NEG_INFINITY, f64::INFINITY]; sites.all.len()];
            clamps.iter().for_each(|clamp| ranges[clamp.site] = [clamp.low, clamp.high]);
            ranges.into_flattened()
        };
        let [before, after] = clamps.map(ranges);
        let program = in_range(&sites.overview.derived(("contrast", 0), build), self.shape.is_wide);
        (program, [&self.params[..first], &before, &after].concat())
    }
}
