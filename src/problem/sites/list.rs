//! Which nodes are sites, and how each reaches the results.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::graph::margin::{margin_of, sides};
use crate::graph::{Bounder, Bounds, Builder, Expr, Graph, Id, Op, Program, widen};
use crate::limits::OUTPUTS;
use crate::problem::reading::study;
use crate::problem::shape::Shape;
use crate::problem::terms::{Site, Sites, Switch};

/// The outermost switches that are looked at. A formula with more has them in long chains, as `max(z)` does.
const MOST_SWITCHES: usize = 64;

/// How a node reaches the results. It may do so in several ways.
#[derive(Clone, Copy, Default)]
struct Role {
    is_summand: bool,
    is_factor: bool,
    /// Through sums and scalings alone.
    is_outermost: bool,
    /// Through some function that is not linear in it.
    is_inner: bool,
}

/// The table's entry, if this node is one or interpolates from one.
pub(super) fn lookup_of(graph: &Graph, id: Id) -> Option<Id> {
    let (node, is_lookup) = (&graph.nodes[id], |id: &Id| matches!(graph.nodes[*id].op, Op::Lookup(_)));
    let parts = if node.op == Op::Add { &node.args[..] } else { std::slice::from_ref(&id) };
    parts.iter().copied().find(|id| is_lookup(id) && graph.nodes[*id].varies)
}

/// Whether it is a table's entry, or a product or a difference with one.
fn has_a_lookup(graph: &Graph, id: Id) -> bool {
    let is_lookup = |id: &Id| matches!(graph.nodes[*id].op, Op::Lookup(_));
    is_lookup(&id) || graph.nodes[id].args.iter().any(is_lookup)
}

/// The argument that a node only scales or guards.
fn passed_on(graph: &Graph, id: Id) -> Option<Id> {
    let (node, is_fixed) = (&graph.nodes[id], |id: Id| !graph.nodes[id].varies);
    match (node.op, &node.args[..]) {
        (Op::Neg, &[a]) => Some(a),
        (Op::Mul | Op::Weigh | Op::Div, &[a, b]) if is_fixed(b) => Some(a),
        (Op::Mul | Op::Weigh, &[a, b]) if is_fixed(a) => Some(b),
        (Op::Select, &[_, a, b]) if graph.nodes[b].op == Op::Const(f64::NAN.to_bits()) => Some(a),
        _ => None,
    }
}

fn role_of_argument(graph: &Graph, id: Id, role: Role, place: usize) -> Role {
    let (node, is_linear) = (&graph.nodes[id], role.is_summand || role.is_factor);
    match (passed_on(graph, id), node.op, place) {
        (Some(passed), ..) if passed == node.args[place] => role,
        (Some(_), ..) => Role::default(),
        (_, Op::Add | Op::Sub, _) | (_, Op::Select, 1..) => Role { is_summand: is_linear, is_factor: false, ..role },
        (_, Op::Mul | Op::Weigh, _) | (_, Op::Div | Op::Select, 0) => {
            Role { is_summand: false, is_factor: is_linear, is_outermost: false, ..role }
        }
        _ => Role { is_inner: is_linear || role.is_inner, ..Role::default() },
    }
}

/// Whether an operation can be flat nearly everywhere and not in one small place.
fn can_hide(graph: &Graph, id: Id) -> bool {
    match graph.nodes[id].op {
        Op::Less | Op::LessEqual | Op::Equal | Op::Floor | Op::Select => true,
        Op::Min | Op::Max | Op::Clamp => true,
        Op::Exp | Op::Expm1 | Op::Softplus | Op::Tanh | Op::Erf | Op::Erfc | Op::Atan => true,
        Op::Mul | Op::Weigh | Op::Div | Op::Pow | Op::Fold(..) | Op::Pick(_) => true,
        _ => lookup_of(graph, id).is_some(),
    }
}

/// The nodes that are polynomials of continuous variables.
fn polynomials(graph: &Graph, roots: &[Id], variables: &FxHashSet<Id>) -> FxHashSet<Id> {
    let mut found = FxHashSet::default();
    for id in graph.schedule_down_to(roots, |id| variables.contains(&id)) {
        let node = &graph.nodes[id];
        let is_one = match node.op {
            _ if variables.contains(&id) => !matches!(node.op, Op::Less | Op::LessEqual | Op::Floor | Op::Special(_)),
            // A distance from a limit is a coordinate that is kept off 0.
            Op::Input(_) | Op::Complement(_) => true,
            Op::Clamp if matches!(graph.nodes[node.args[0]].op, Op::Input(_) | Op::Complement(_)) => true,
            Op::Add | Op::Sub | Op::Neg | Op::Mul => node.args.iter().all(|arg| found.contains(arg)),
            _ => !node.varies,
        };
        found.extend(is_one.then_some(id));
    }
    found
}

/// The argument of a smooth step.
fn step_of(graph: &Graph, id: Id) -> Option<Id> {
    let node = &graph.nodes[id];
    let exponent =
        |place: usize| Some(&graph.nodes[node.args[place]]).filter(|arg| arg.op == Op::Exp).map(|arg| arg.args[0]);
    match node.op {
        Op::Tanh | Op::Erf | Op::Erfc | Op::Atan | Op::Softplus => Some(node.args[0]),
        Op::Add if !graph.nodes[node.args[1]].varies => exponent(0),
        _ => None,
    }
}

/// What changes its sign at a switch.
fn margin(switch: Expr<'_>) -> Expr<'_> {
    let step = step_of(&switch.builder.graph(), switch.id);
    step.map(|id| switch.builder.node(id)).or_else(|| margin_of(switch)).unwrap_or(switch)
}

impl Shape {
    pub fn sites(&self) -> &Sites {
        self.relatives.sites.get_or_init(|| Sites::of(self))
    }

    pub fn jumps_at(&self, site: usize) -> bool {
        self.program.jumps(&[self.sites().all[site].node])
    }

    /// Those of these switches. A margin's sign depends on the graph that it is taken in, so all come from the overview.
    pub(super) fn margins<'g>(&self, builder: &'g Builder, switches: &[usize]) -> Vec<Expr<'g>> {
        let (Sites { all, overview, .. }, first) = (self.sites(), self.results);
        let margins = Vec::from_iter(switches.iter().map(|switch| overview.outputs[first + all.len() + switch]));
        builder.compose(&overview.graph, &margins, &[])
    }

    /// Bounds over the whole cube, in the order of `Sites::overview`.
    pub fn bounds_of_sites(&self, params: &[f64]) -> Vec<Bounds> {
        let Program { graph, outputs, inputs, .. } = &*self.sites().overview;
        let mut bounder = Bounder::new(graph, outputs, params);
        let bounds = bounder.over(&vec![Bounds::between(0.0, 1.0); *inputs]);
        outputs.iter().map(|&id| bounds[id]).collect()
    }
}

impl Sites {
    fn of(shape: &Shape) -> Self {
        let (graph, results) = (&shape.program.graph, &shape.program.outputs[..shape.results]);
        let variables = FxHashSet::from_iter(shape.variables.iter().map(|variable| variable.1));
        // The Jacobian of an infinite range is large only where the integrand must make up for it.
        let slopes = FxHashSet::from_iter(shape.reaches.iter().flatten().map(|reach| reach.slope));
        let (mut roles, mut all) = (vec![Role::default(); graph.nodes.len()], Vec::new());
        let (mut switches, mut owners) = (Vec::new(), vec![0; graph.nodes.len()]);
        results.iter().for_each(|&id| (roles[id].is_summand, roles[id].is_outermost, owners[id]) = (true, true, id));
        let mut pieces = FxHashSet::<Id>::default();
        let polynomials = polynomials(graph, results, &variables);
        let are_results = FxHashSet::from_iter(results);
        let mut traits = Vec::new();
        study(graph, |id| variables.contains(&id), &mut traits);
        // Users come before their arguments, so the outermost sites are the ones that are kept.
        for id in
            graph.schedule_down_to(results, |id| variables.contains(&id) || slopes.contains(&id)).into_iter().rev()
        {
            if slopes.contains(&id) && !are_results.contains(&id) {
                continue;
            }
            let (node, role, is_variable) = (&graph.nodes[id], roles[id], variables.contains(&id));
            for (place, &arg) in node.args.iter().enumerate().filter(|_| !is_variable && node.op != Op::Call) {
                let (old, new) = (&mut roles[arg], role_of_argument(graph, id, role, place));
                old.is_summand |= new.is_summand;
                old.is_factor |= new.is_factor;
                old.is_outermost |= new.is_outermost;
                old.is_inner |= new.is_inner;
                owners[arg] = if are_results.contains(&arg) { arg } else { owners[id] };
            }
            let is_sum = matches!(node.op, Op::Add | Op::Sub) && lookup_of(graph, id).is_none();
            let is_passing = !is_variable && (is_sum || passed_on(graph, id).is_some());
            // The lead of whatever a polynomial is in follows that, since it is nowhere flat.
            let is_plain = polynomials.contains(&id) && !role.is_outermost && !is_variable;
            let is_site = !is_plain && (role.is_summand || (role.is_factor || role.is_inner) && can_hide(graph, id));
            if !node.varies || !node.open.is_empty() {
                continue;
            }
            // Only the whole of an interpolation means anything.
            let is_site = is_site && !pieces.contains(&id);
            if node.op == Op::Add && lookup_of(graph, id).is_some() || pieces.contains(&id) {
                pieces.extend(node.args.iter().filter(|&&arg| has_a_lookup(graph, arg)));
            }
            if (!is_passing && is_site || are_results.contains(&id)) && all.len() < OUTPUTS {
                let [is_summand, is_inner] = [role.is_summand, role.is_inner];
                let is_tabulated = lookup_of(graph, id).is_some();
                let is_a_choice = match node.op {
                    Op::Min | Op::Max => graph.nodes[node.args[1]].op != Op::Const(0) && (is_summand || role.is_factor),
                    op => op == Op::Select && role.is_factor,
                };
                all.push(Site {
                    node: id,
                    is_summand,
                    is_nested: !role.is_outermost,
                    is_inner,
                    has_peaks: traits[id].has_peaks,
                    is_tabulated,
                    is_opaque: is_tabulated || is_a_choice && !is_variable && !traits[id].is_truth,
                    is_sum: is_passing,
                });
            }
            let is_smooth = step_of(graph, id).is_some();
            if !is_variable && (is_smooth || sides(graph, id).is_some()) && switches.len() < MOST_SWITCHES {
                let site = all.iter().position(|site| site.node == owners[id]);
                switches.extend(site.map(|site| (id, Switch { is_smooth, site })));
            }
        }
        let builder = &Builder::extending(graph);
        let nodes = results.iter().copied().chain(all.iter().map(|site| site.node)).map(|id| builder.node(id));
        let (margins, switches): (Vec<_>, _) =
            switches.into_iter().map(|(id, switch)| (margin(builder.node(id)), switch)).unzip();
        let outputs = Vec::from_iter(nodes.chain(margins));
        let overview = Program::new(builder, shape.program.inputs, &outputs, shape.program.external.clone());
        Self { all, switches, overview }
    }
}

/// The same outputs, with wide exponents if they are needed.
pub(super) fn in_range(program: &Arc<Program>, is_wide: bool) -> Arc<Program> {
    let widened = || {
        let builder = &Builder::default();
        let outputs = widen(builder, &builder.compose(&program.graph, &program.outputs, &[]));
        Program::new(builder, program.inputs, &outputs, program.external.clone())
    };
    if is_wide { program.derived(("wide", 0), widened) } else { program.clone() }
}
