//! A sum of unlike terms, each a product of one factor on each block.
//!
//! Each factor has a random stream of its own, so the others stay as they are when shrinking takes one away.

use super::domains::Block;
use super::factor::{Factor, Knob, Wish};
use super::hiding::hide;
use super::random::Random;
use super::text::{number, rounded, ten_to};

#[derive(Debug, Clone, PartialEq)]
pub struct Term {
    pub seed: u64,
    /// The names of the blocks on which it has a feature. It is smooth on the others.
    pub featured: Vec<char>,
    pub hardness: f64,
    /// Its signed mass, as a part of the first term's.
    pub mass: f64,
    pub is_hidden: bool,
    /// Its smooth factors are constant where they can be.
    pub is_bare: bool,
}

/// The share of features that are harder than a textbook's, and the hardness at which those begin.
const EXTREME_SHARE: f64 = 0.3;
const MODERATE: f64 = 0.25;

impl Term {
    pub fn smooth(seed: u64) -> Self {
        Self { seed, featured: Vec::new(), hardness: 0.0, mass: 1.0, is_hidden: false, is_bare: false }
    }

    pub fn draw(blocks: &[Block], random: &mut Random) -> Self {
        let first = random.pick(blocks).name;
        let featured = blocks.iter().map(|block| block.name).filter(|&name| random.chance(0.2) || name == first);
        Self {
            featured: featured.collect(),
            hardness: if random.chance(EXTREME_SHARE) {
                random.between(MODERATE, 1.0)
            } else {
                random.between(0.0, MODERATE)
            },
            mass: ten_to(0.5 - 6.0 * random.between(0.0, 1.0).powi(3)) * if random.chance(0.1) { -1.0 } else { 1.0 },
            is_hidden: random.chance(0.3),
            ..Self::smooth(random.word())
        }
    }
}

/// What a way of asking needs of the integrand.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    /// The bins of the first block's statistic must be known.
    pub bins: bool,
    /// One number becomes the parameter `a`, and is turned this far.
    pub turn: Option<f64>,
    /// The derivative by that parameter must be known.
    pub slope: bool,
    pub may_diverge: bool,
}

/// A value in closed form, and what that may have lost to rounding.
#[derive(Debug, Clone, Copy, Default)]
pub struct Known {
    pub value: f64,
    pub doubt: f64,
}

impl std::iter::Sum for Known {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self { value: sum.value + part.value, doubt: sum.doubt + part.doubt })
    }
}

/// A term, written out.
pub struct Product {
    pub text: String,
    coefficient: f64,
    factors: Vec<Factor>,
    is_warped: bool,
}

impl Product {
    /// The integral, with `value` in place of that of the factor at `index`.
    fn with(&self, index: usize, value: f64) -> Known {
        let others = || self.factors.iter().enumerate().filter(|(other, _)| *other != index).map(|(_, factor)| factor);
        let size = others().map(|factor| factor.size).product::<f64>() * self.factors[index].size.max(value.abs());
        Known {
            value: self.coefficient * value * others().map(|factor| factor.value).product::<f64>(),
            doubt: self.coefficient.abs() * size * self.factors.iter().map(|factor| factor.doubt).sum::<f64>(),
        }
    }

    /// Whether its coefficient and its mass are both of such a size.
    pub fn is_within(&self, range: std::ops::Range<f64>) -> bool {
        let size: f64 = self.factors.iter().map(|factor| factor.size).product();
        range.contains(&self.coefficient.abs()) && range.contains(&size)
    }

    pub fn integral(&self) -> Known {
        self.with(0, self.factors[0].value)
    }
}

pub struct Integrand {
    /// The hidden variables, each ended by `; `.
    pub definitions: String,
    pub products: Vec<Product>,
    /// The value of `a` and the integral's derivative by it, if a parameter was needed.
    pub parameter: Option<(f64, Known)>,
}

fn factor(term: &Term, block: Block, wish: Wish, is_binned: bool) -> Factor {
    // Enough that a binned block keeps a feature wherever many of its shapes have known bins.
    const TRIES: usize = 8;
    let mut random = Random::new(term.seed, block.name.into());
    let is_featured = term.featured.contains(&block.name);
    let mut draw = || match is_featured {
        true => block.feature(wish, &mut random),
        false if term.is_bare => block.plain(&mut random),
        false => block.smooth(&mut random),
    };
    (0..TRIES)
        .map(|_| draw())
        .find(|factor| !is_binned || factor.between.is_some())
        .unwrap_or_else(|| block.plain(&mut random))
}

/// Joins the first two rare events with `or`. Both at once would be rarer than anybody asks for.
fn join_events(factors: &mut [Factor], blocks: &[Block]) {
    let mut events = (0..factors.len()).filter(|&at| matches!(factors[at].shape, "rare-event" | "rare-count"));
    let (Some(first), Some(second)) = (events.next(), events.next()) else { return };
    let [a, b] = [first, second].map(|at| factors[at].clone().fixed().of(&blocks[at].name.to_string()));
    let value = a.value * blocks[second].volume() + (blocks[first].volume() - a.value) * b.value;
    let either = Factor::new("either-event", format!("({} or {})", a.text, b.text), value).height(1.0);
    factors[first] = Factor { doubt: a.doubt + b.doubt, may_hide: false, ..either };
    factors[second] = Factor::new("smooth", "1".into(), 1.0).height(1.0);
}

impl Integrand {
    pub fn new(blocks: &[Block], terms: &[Term], needs: Needs) -> Self {
        let mut integrand = Self { definitions: String::new(), products: Vec::new(), parameter: None };
        let mut first_size = None;
        for (index, term) in terms.iter().enumerate() {
            let wish = Wish { hardness: term.hardness, turn: 1.0, may_diverge: needs.may_diverge };
            let draw = |at: usize, wish| factor(term, blocks[at], wish, needs.bins && at == 0);
            let mut factors: Vec<Factor> = (0..blocks.len()).map(|at| draw(at, wish)).collect();
            if !needs.bins {
                join_events(&mut factors, blocks);
            }
            let size: f64 = factors.iter().map(|factor| factor.size).product();
            let coefficient = first_size.map_or(1.0, |first: f64| rounded(term.mass * first / size, 2));
            first_size.get_or_insert(size);

            // The parameter is in the last term, which always has a feature.
            let turn = needs.turn.filter(|_| index + 1 == terms.len());
            let suits = |knob: Knob| !needs.slope || knob.slope.is_finite();
            let turned = turn.and_then(|_| factors.iter().rposition(|factor| factor.knob.is_some_and(suits)));
            if let (Some(at), Some(turn)) = (turned, turn) {
                factors[at] = draw(at, Wish { turn, ..wish });
            }
            let mut product = Product { text: String::new(), coefficient, factors, is_warped: false };
            let mut pieces = integrand.pieces(&mut product, blocks, (index, term), turned, needs);
            if let Some(at) = turned {
                let knob = product.factors[at].knob.unwrap();
                let mut slope = product.with(at, knob.slope);
                // A slope's closed form is a difference of parts as large as the integral over the knob.
                slope.doubt += product.integral().doubt / knob.value.abs().clamp(f64::MIN_POSITIVE, 1.0);
                integrand.parameter = Some((knob.value, slope));
            } else if let Some(turn) = turn {
                pieces.insert(0, "a^2".into());
                let Known { value, doubt } = product.integral();
                integrand.parameter = Some((turn, Known { value: 2.0 * turn * value, doubt: 2.0 * doubt }));
                product.coefficient *= turn * turn;
            }
            if coefficient != 1.0 || pieces.is_empty() {
                pieces.insert(0, number(coefficient));
            }
            product.text = pieces.join("*");
            integrand.products.push(product);
        }
        integrand
    }

    /// The texts of a product's factors and Jacobians. It adds the definitions that they need.
    fn pieces(
        &mut self,
        product: &mut Product,
        blocks: &[Block],
        (index, term): (usize, &Term),
        turned: Option<usize>,
        needs: Needs,
    ) -> Vec<String> {
        let mut pieces = Vec::new();
        for (at, (factor, &block)) in
            product.factors.iter().zip(blocks).enumerate().filter(|(_, (factor, _))| factor.text != "1")
        {
            let mut name = block.name.to_string();
            let may_hide = term.is_hidden && factor.may_hide && !(needs.bins && at == 0);
            let mut random = Random::new(!term.seed, block.name.into());
            let hiding = hide(block, blocks[..at].last().copied(), &mut random).filter(|_| may_hide);
            if let Some(hiding) = &hiding {
                name = format!("{name}{}", index + 1);
                self.definitions += &format!("{name} = {}; ", hiding.variable);
                product.is_warped |= hiding.jacobian.is_some();
            }
            let text = if turned == Some(at) { factor.text.clone() } else { factor.clone().fixed().text };
            pieces.push(text.replace('@', &name).replace('#', "a"));
            pieces.extend(hiding.and_then(|hiding| hiding.jacobian));
        }
        pieces
    }

    /// The sum of the terms, without the definitions.
    pub fn sum(&self) -> String {
        self.products.iter().map(|product| product.text.as_str()).collect::<Vec<_>>().join(" + ").replace("+ -", "- ")
    }

    pub fn formula(&self) -> String {
        format!("{}{}", self.definitions, self.sum())
    }

    pub fn integral(&self) -> Known {
        self.products.iter().map(Product::integral).sum()
    }

    pub fn bin(&self, low: f64, high: f64) -> Known {
        let part = |product: &Product| product.with(0, product.factors[0].between.as_ref().unwrap()(low, high));
        self.products.iter().map(part).sum()
    }

    /// A bound of |f|, which is infinite if none is known.
    pub fn height(&self) -> f64 {
        let height = |product: &Product| match product.is_warped {
            true => f64::INFINITY,
            false => product.coefficient.abs() * product.factors.iter().map(|factor| factor.height).product::<f64>(),
        };
        self.products.iter().map(height).sum()
    }

    /// The names of its features, or just `smooth`.
    pub fn shapes(&self) -> Vec<&'static str> {
        let factors = self.products.iter().flat_map(|product| &product.factors);
        let mut shapes: Vec<_> = factors.map(|factor| factor.shape).filter(|&shape| shape != "smooth").collect();
        shapes.sort_unstable();
        shapes.dedup();
        if shapes.is_empty() { vec!["smooth"] } else { shapes }
    }
}
