//! Derivatives of an integral by parameters, as further results on the cube.
//!
//! Limits and distributions are a part of the function on the cube, so its own derivative serves while that is continuous.
//! Where a parameter moves a jump, the points move with it, and the divergence of their velocity makes up for that: this is
//! Reynolds's transport theorem, or the generalised likelihood ratio of Peng, Fu, Hu and Heidergott (2018). The result is
//! a function of the same kind, so a second derivative is the same step again.

mod flow;
mod premises;
mod surfaces;

use rustc_hash::FxHashMap;

use self::flow::Flow;
pub use self::premises::{Premises, Setting};
use self::surfaces::Terrain;
use super::cube::Cube;
use super::definition::Definition;
use super::rewrite::unguarded;
use crate::error::unknown_word;
use crate::failure::{Failure, Result};
use crate::graph::{Expr, Op, Special};

#[derive(Default)]
pub struct Derivatives<'g> {
    /// For each one that was asked for, that of each result.
    pub results: Vec<Expr<'g>>,
    /// Whether any of them may jump where its result does not.
    pub jump: bool,
    pub premises: Premises,
}

/// The place of a parameter that is differentiated by.
fn place_of(name: &str, params: &[(String, f64)], definition: &Definition) -> Result<usize> {
    params.iter().position(|param| param.0 == name).ok_or_else(|| {
        Failure::input(match definition.variable_names().iter().any(|own| own == name) {
            true => format!("`{name}` is integrated over, so the integral has no derivative by it"),
            false => {
                let known = Vec::from_iter(definition.params.iter().map(|param| param.0.as_str()));
                format!("there is no derivative by `{name}`: {}", unknown_word("parameter", name, &known))
            }
        })
    })
}

/// The logarithm of what the function on the cube leaves out and a parameter can change: the constant part of the Jacobian,
/// and the probability of each count, which is held still.
fn log_omitted<'g>(cube: &Cube<'g>, results: &[Expr<'g>], premises: &mut Premises) -> Expr<'g> {
    let builder = cube.scope.builder;
    let order = builder.graph().schedule(&Vec::from_iter(results.iter().map(|own| own.id)));
    let mut of_count = |count: Expr<'g>| {
        let (log, spread) = match count.op() {
            Op::Special(Special::PoissonQuantile) => {
                (count.floor().weigh(count.arg(0).log()) - count.arg(0), count.arg(0))
            }
            Op::Special(Special::BinomialQuantile) => {
                let odds = count.arg(1);
                (count.floor() * odds - count.arg(0) * odds.softplus(), (-odds.abs()).exp())
            }
            _ => return None,
        };
        // A count that is certain has no points at the values that would gain probability.
        premises.positive.push(spread.id);
        Some(log)
    };
    let factors = cube.jacobian.iter().filter(|factor| !factor.varies()).map(|factor| factor.abs().log());
    builder.sum(factors.chain(order.into_iter().filter_map(|id| of_count(builder.node(id)))))
}

/// The results without their terms that none of these parameters is in. Those add nothing to a derivative but noise, and
/// jumps for the points to keep clear of. All terms count where a parameter is in what has been `omitted`.
fn without_still_terms<'g>(results: Vec<Expr<'g>>, omitted: Expr<'g>, places: &[usize]) -> Vec<Expr<'g>> {
    let (builder, roots) = (omitted.builder, Vec::from_iter(results.iter().chain([&omitted]).map(|root| root.id)));
    let mut moved = FxHashMap::from_iter(places.iter().map(|&place| (builder.param(place).id, builder.param(place))));
    let (order, zero) = (builder.graph().schedule(&roots), builder.constant(0.0));
    for node in order.into_iter().map(|id| builder.node(id)) {
        let args = builder.graph().nodes[node.id].args.clone();
        let parts = Vec::from_iter(args.iter().map(|arg| moved.get(arg).copied()));
        let part = match (node.op(), &parts[..]) {
            _ if parts.iter().all(Option::is_none) => continue,
            (op @ (Op::Add | Op::Sub | Op::Neg), _) => {
                builder.apply(op, &Vec::from_iter(parts.iter().map(|part| part.unwrap_or(zero))))
            }
            (op @ (Op::Mul | Op::Weigh | Op::Div), &[Some(part), None]) => builder.apply(op, &[part, node.arg(1)]),
            (op @ (Op::Mul | Op::Weigh), &[None, Some(part)]) => builder.apply(op, &[node.arg(0), part]),
            _ => node,
        };
        moved.insert(node.id, part);
    }
    let part = |result: &Expr| moved.get(&result.id).copied().unwrap_or(zero);
    if moved.contains_key(&omitted.id) { results } else { results.iter().map(part).collect() }
}

/// `results` are on the cube.
pub fn of<'g>(
    cube: &Cube<'g>,
    definition: &Definition,
    params: &[(String, f64)],
    results: &[Expr<'g>],
    is_black_box: bool,
) -> Result<Derivatives<'g>> {
    let (builder, mut all) = (cube.scope.builder, Derivatives::default());
    let (results, values) =
        (Vec::from_iter(results.iter().copied().map(unguarded)), Vec::from_iter(params.iter().map(|own| own.1)));
    if definition.derivatives.is_empty() {
        return Ok(all);
    }
    let omitted = log_omitted(cube, &results, &mut all.premises);
    let places = definition.derivatives.iter().flatten().map(|name| place_of(name, params, definition));
    let results = without_still_terms(results, omitted, &places.collect::<Result<Vec<_>>>()?);
    let terrain = Terrain::new(cube, &results, &values, &mut all.premises);
    for names in &definition.derivatives {
        if !(1..=2).contains(&names.len()) {
            return Err(Failure::input(format!("a derivative is by one parameter or two, not by {}", names.len())));
        }
        let (mut found, mut seeds) = (results.clone(), Vec::new());
        for name in names {
            let refusal = |reason: &str| {
                Failure::input(format!("there is no derivative by {} here: {reason}", names.join(" and ")))
            };
            let place = place_of(name, params, definition)?;
            if is_black_box {
                return Err(refusal("only a formula can be differentiated, and this integrand calls a function"));
            }
            if cube.scope.pinned.contains(&place) {
                return Err(refusal(&format!(
                    "`{name}` sets a size, an infinite limit, a table or a factorised matrix, which are worked out beforehand"
                )));
            }
            let param = (builder.param(place), builder.constant(1.0));
            let flow = Flow::new(&terrain, param, &seeds, &mut all.premises).map_err(refusal)?;
            seeds = [&[param], &flow.seeds[..]].concat();
            all.jump |= terrain.moves_any(&seeds);
            let growth = flow.divergence + omitted.tangent(&seeds);
            let changes = builder.tangents(&found, &seeds).into_iter();
            let is_still = growth.as_constant() == Some(0.0);
            found = changes
                .zip(found)
                .map(|(change, own)| if is_still { change } else { change + own.weigh(growth) })
                .collect();
        }
        all.results.extend(found);
    }
    Ok(all)
}
