//! Gives the variables their axes of the unit cube.

use super::cube::{Count, Cube, Reach, Site};
use super::definition::{Definition, Integrand};
use super::distribution::{Distribution, element};
use super::families::Family;
use super::frames::Frame;
use super::importance;
use super::limits::{Placed, Stretch, inside_or_underflowing, is_infinite, place};
use crate::error::unknown_word;
use crate::failure::{Failure, Result};
use crate::formula::{Ast, Declaration, Domain, Mistake, Parsed, Scope, Value};
use crate::graph::{Builder, Expr};
use crate::limits::DIMENSIONS;

/// An `--importance` option.
struct Proposal<'t> {
    text: &'t str,
    name: String,
    indices: Option<[Ast; 2]>,
    density: Ast,
}

impl<'t> Proposal<'t> {
    fn parse(text: &'t str) -> Result<Self> {
        let Declaration { name, indices, domain, .. } =
            Declaration::parse(text).map_err(|mistake| mistake.within(text))?;
        let Domain::Distribution(density) = domain else {
            return Err(Failure::input(format!("`{text}` is not a proposal; write it as `{name}~exponential(1)`")));
        };
        Ok(Self { text, name, indices, density })
    }
}

impl<'g> Cube<'g> {
    pub fn new(
        builder: &'g Builder,
        definition: &Definition,
        params: &[(String, f64)],
        proposed: Option<Vec<Expr<'g>>>,
    ) -> Result<Self> {
        Self::declared(builder, definition, params, proposed, None)
    }

    /// See `Cube::counts`.
    pub fn counting(builder: &'g Builder, definition: &Definition, params: &[(String, f64)]) -> Result<Self> {
        Self::declared(builder, definition, params, None, Some(Vec::new()))
    }

    fn declared(
        builder: &'g Builder,
        definition: &Definition,
        params: &[(String, f64)],
        proposed: Option<Vec<Expr<'g>>>,
        counts: Option<Vec<Count>>,
    ) -> Result<Self> {
        let (variables, mut scope) = (definition.all_variables()?, Scope::new(builder, params));
        let by = definition.derivatives.iter().flatten();
        scope.differentiated = by.filter_map(|name| params.iter().position(|param| param.0 == *name)).collect();
        for data in &definition.data {
            data.check()?;
            if params.iter().any(|param| param.0 == data.name) {
                return Err(Failure::input(format!("`{}` is both an array of data and a parameter", data.name)));
            }
            scope.define_data(data);
        }
        if variables.is_empty() {
            // The name that lacks limits makes a better message than the lack of variables.
            if let Integrand::Formula(text) = &definition.integrand {
                scope.text(text)?;
            }
            return Err(Failure::input("there is no variable to integrate over; give limits, as in `x=0..1`"));
        }
        let (frames, first_scale) = (definition.frames(), params.len() - definition.frames().len());
        let stretch =
            |(axis, frame): (usize, &Frame)| Stretch { scale: builder.param(first_scale + axis), power: frame.power };
        let mut cube = Self {
            scope,
            variables: Vec::new(),
            axes: Vec::new(),
            unbounded: Vec::new(),
            ends: Vec::new(),
            stretches: frames.iter().enumerate().map(stretch).collect(),
            reaches: Vec::new(),
            jacobian: Vec::new(),
            guards: Vec::new(),
            warnings: Vec::new(),
            smooth: Vec::new(),
            proposed,
            counts,
            skew: 0.0,
        };
        let proposals = definition.importance.iter().map(|text| Proposal::parse(text)).collect::<Result<Vec<_>>>()?;
        let mut declared: Vec<String> = Vec::new();
        for text in &variables {
            let declaration = Declaration::parse(text).map_err(|mistake| mistake.within(text))?;
            let name = &declaration.name;
            if declared.contains(name)
                || params.iter().any(|param| param.0 == *name)
                || definition.data.iter().any(|own| own.name == *name)
            {
                let message = format!("`{name}` is already a variable or a parameter");
                return Err(Mistake::new(message, &declaration.name_span).within(text));
            }
            let own: Vec<&Proposal> = proposals.iter().filter(|proposal| proposal.name == *name).collect();
            cube.declare(text, &declaration, &own, definition.defensive)?;
            declared.push(declaration.name);
        }
        if let Some(stray) = proposals.iter().find(|proposal| !declared.contains(&proposal.name)) {
            let known: Vec<&str> = declared.iter().map(String::as_str).collect();
            return Err(Failure::input(format!(
                "in `{}`: {}",
                stray.text,
                unknown_word("variable", &stray.name, &known)
            )));
        }
        Ok(cube)
    }

    fn declare(
        &mut self,
        text: &str,
        declaration: &Declaration,
        proposals: &[&Proposal],
        defensive: f64,
    ) -> Result<()> {
        let count = self.size(declaration).map_err(|mistake| mistake.within(text))?;
        let (name, mut elements) = (&declaration.name, Vec::new());
        let label =
            |index: usize| declaration.indices.as_ref().map_or(name.clone(), |_| format!("{name}[{}]", index + 1));
        let is_new_name = !self.scope.knows(name);
        if let Domain::Region(region) = &declaration.domain {
            if let Some(proposal) = proposals.first() {
                return Err(Failure::input(format!(
                    "in `{}`: a variable in a region takes no proposal",
                    proposal.text
                )));
            }
            let labels = Vec::from_iter((0..count).map(label));
            elements = self.region(region, name, &labels).map_err(|mistake| mistake.within(text))?;
        }
        for index in elements.len()..count {
            // An element's limits may use the earlier elements.
            if index > 0 && is_new_name && declaration.lists_its_elements() {
                self.scope.define(name, Value::array(&elements));
            }
            let (label, position, axis) = (label(index), (index, count), self.axes.len());
            let (limits, own) =
                self.domain(&declaration.domain, &label, position).map_err(|mistake| mistake.within(text))?;
            let is_whole = matches!(declaration.domain, Domain::Whole(_)) || own.is_some_and(Distribution::is_discrete);
            let site = Site { name, label: &label, axis, limits, position, defensive, is_whole };
            let proposal = self.proposal_for(proposals, &label, position)?;
            let first = self.scope.builder.graph().nodes.len();
            elements.push(self.variable(&site, own, proposal)?);
            if proposal.is_none() && !own.is_some_and(Distribution::has_joints) {
                self.smooth.push(first..self.scope.builder.graph().nodes.len());
            }
        }
        let value = if declaration.indices.is_some() { Value::array(&elements) } else { Value::scalar(elements[0]) };
        self.scope.define(&declaration.name, value);
        Ok(())
    }

    /// Gives it the next axis.
    fn variable(
        &mut self,
        site: &Site<'_, 'g>,
        own: Option<Distribution<'g>>,
        proposal: Option<&Proposal>,
    ) -> Result<Expr<'g>> {
        let (&Site { axis, limits, .. }, unit) = (site, self.add_axis(self.variables.len()));
        if let Some(counts) = self.counts.as_mut().filter(|_| site.is_whole) {
            counts.push(match own {
                Some(Distribution::Family(Family::Poisson { mean }, _)) => Count::Poisson(mean.id),
                Some(Distribution::Family(Family::Binomial { trials, p }, _)) => Count::Binomial([trials.id, p.id]),
                _ => Count::Each(limits.map(|limit| limit.id)),
            });
            // The floor shows that it may be an index.
            let x = unit.value.floor();
            self.add_variable(site.label, Placed::at(x, limits, [None; 2]), axis);
            return Ok(x);
        }
        if let Some(Distribution::Family(family, _)) = own {
            self.skew += family.roundings();
        }
        let placed = match (proposal, own) {
            (Some(proposal), _) => {
                let mut placed =
                    importance::draw(self, &proposal.density, site).map_err(|mistake| mistake.within(proposal.text))?;
                placed.jacobian.extend(own.map(|distribution| distribution.density(placed.x)));
                Placed { reach: None, ..placed }
            }
            (None, Some(Distribution::Uniform { .. })) => Placed { jacobian: Vec::new(), ..place(unit, limits, None) },
            (
                None,
                Some(own @ (Distribution::Triangular { .. } | Distribution::Power { .. } | Distribution::Family(..))),
            ) => {
                let x = own.quantile(unit.open());
                let is_free = site.is_whole || limits.into_iter().all(is_infinite);
                Placed::at(
                    if is_free { x } else { inside_or_underflowing(x, limits) },
                    limits,
                    own.offsets(unit.open()),
                )
            }
            (None, Some(distribution)) => Placed::at(distribution.quantile(unit.open()), limits, [None; 2]),
            (None, None) => place(unit, limits, self.stretches.get(axis).copied()),
        };
        let is_whole_line = limits.into_iter().all(is_infinite);
        self.unbounded[axis] = limits.into_iter().any(is_infinite);
        self.reaches[axis] =
            placed.reach.map(|[offset, slope]| Reach { offset: offset.id, slope: slope.id, is_whole_line });
        let placed = if site.is_whole { Placed { x: placed.x.floor(), ends: [None; 2], ..placed } } else { placed };
        let x = placed.x;
        self.add_variable(site.label, placed, axis);
        Ok(x)
    }

    fn size(&mut self, declaration: &Declaration) -> Parsed<usize> {
        let mut count = 1.0;
        if let Some([first, last]) = &declaration.indices {
            if self.scope.whole_number(first)? != 1.0 {
                return Err(Mistake::new("arrays are indexed from 1", &first.span));
            }
            count = self.scope.whole_number(last)?;
            if count < 1.0 {
                return Err(Mistake::new(format!("an array needs at least one element, not {count}"), &last.span));
            }
        }
        if self.variables.len() as f64 + count > DIMENSIONS as f64 {
            return Err(Mistake::new(
                format!("this passes the limit of {DIMENSIONS} dimensions"),
                &declaration.name_span,
            ));
        }
        Ok(count as usize)
    }

    /// The limits, and the distribution if the variable has one.
    fn domain(
        &mut self,
        domain: &Domain,
        label: &str,
        position: (usize, usize),
    ) -> Parsed<([Expr<'g>; 2], Option<Distribution<'g>>)> {
        match domain {
            Domain::Limits([from, to]) => {
                Ok(([self.limit(from, label, position)?, self.limit(to, label, position)?], None))
            }
            Domain::Whole([first, last]) => {
                let (first, last) = (self.limit(first, label, position)?, self.limit(last, label, position)?);
                let (from, to) = (-(-first).floor(), last.floor() + 1.0);
                if first.as_constant() == Some(f64::INFINITY) || last.as_constant() == Some(f64::NEG_INFINITY) {
                    return Ok(([self.scope.builder.constant(0.0); 2], None));
                }
                // A sum with no terms is 0.
                Ok(([from, if is_infinite(from) || is_infinite(to) { to } else { to.max(from) }], None))
            }
            Domain::Distribution(ast) | Domain::Region(ast) => {
                let distribution = self.distribution(ast, label, position)?;
                Ok((distribution.support(), Some(distribution)))
            }
        }
    }

    /// An infinite limit changes the shape of the problem, so it becomes a constant.
    fn limit(&mut self, ast: &Ast, label: &str, position: (usize, usize)) -> Parsed<Expr<'g>> {
        let limit = element(&mut self.scope, ast, position)?;
        if limit.varies() {
            return Ok(limit);
        }
        let value = self.scope.peek(limit, &[]);
        if value.is_nan() {
            return Err(Mistake::new("this limit is not a number", &ast.span));
        }
        if value.is_infinite() {
            self.scope.pin(limit);
            return Ok(self.scope.builder.constant(value));
        }
        self.guards.push((limit.abs().less(f64::INFINITY), format!("a limit of {label} is not finite").into()));
        Ok(limit)
    }

    fn proposal_for<'p>(
        &mut self,
        proposals: &[&'p Proposal<'p>],
        label: &str,
        (index, count): (usize, usize),
    ) -> Result<Option<&'p Proposal<'p>>> {
        let mut found = None;
        for &proposal in proposals {
            if let Some([first, last]) = &proposal.indices {
                let mut end = |ast| self.scope.whole_number(ast).map_err(|mistake| mistake.within(proposal.text));
                let range = end(first)?..=end(last)?;
                if range.is_empty() || *range.start() < 1.0 || *range.end() > count as f64 {
                    return Err(
                        Mistake::new(format!("the indices must lie in 1..{count}"), &first.span).within(proposal.text)
                    );
                }
                if !range.contains(&(index as f64 + 1.0)) {
                    continue;
                }
            }
            if found.replace(proposal).is_some() {
                return Err(Failure::input(format!("{label} has two proposals; write a mixture as `0.5*A+0.5*B`")));
            }
        }
        Ok(found)
    }
}
