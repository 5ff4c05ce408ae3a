//! A draw is a domain, an integrand and a way to ask, all a pure function of one seed.

use super::domains::{Block, Domain};
use super::integrand::{Integrand, Needs, Term};
use super::laws::Law;
use super::random::Random;
use super::ways::{Choice, Question, Relation, Way};

#[derive(Debug, Clone, PartialEq)]
pub struct Draw {
    pub seed: u64,
    pub blocks: Vec<Block>,
    pub terms: Vec<Term>,
    pub way: Way,
}

const MOST_AXES: usize = 50;

impl Draw {
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed, 0);
        // The way comes first, so that one which suits few problems still gets its share of the draws.
        let mut way = Way::draw(&mut random);
        loop {
            for _ in 0..200 {
                let draw = Self::problem(seed, way.clone(), &mut random);
                if draw.is_valid() {
                    return draw;
                }
            }
            way = Way::draw(&mut random);
        }
    }

    fn problem(seed: u64, way: Way, random: &mut Random) -> Self {
        let count = random.weighted(&[(55, 1), (30, 2), (12, 3), (3, 4)]);
        let mut blocks: Vec<Block> = "xyzw".chars().take(count).map(|name| Block::draw(name, random)).collect();
        if way.question == Question::Expect {
            let law = Law::draw_weight(random);
            let axes = if matches!(law, Law::TwoModes(..)) { 1 } else { random.pick(&[1, 1, 1, 2, 3, 6]) };
            blocks[0] = Block { name: 'x', axes, domain: Domain::Weighted(law) };
        } else if random.chance(0.01) {
            blocks.truncate(1);
            if matches!(blocks[0].domain, Domain::Range(_) | Domain::Law(_)) {
                blocks[0].axes = MOST_AXES;
            }
        }
        let count = random.weighted(&[(40, 1), (45, 2), (15, 3)]);
        let mut terms: Vec<Term> = (0..count).map(|_| Term::draw(&blocks, random)).collect();
        // A feature is easiest to miss on a smooth background, which gives the points something to agree on.
        if count > 1 && random.chance(0.6) {
            terms[0].featured.clear();
        }
        Self { seed, blocks, terms, way }
    }

    pub fn needs(&self) -> Needs {
        let question = self.way.question;
        let has_parameter =
            matches!(question, Question::Sweep | Question::Derivative | Question::Related(Relation::RowIsRun));
        Needs {
            bins: question == Question::Histogram,
            turn: has_parameter.then_some(1.0),
            slope: question == Question::Derivative,
            may_diverge: question == Question::Value && !self.way.choices.contains(&Choice::Control),
        }
    }

    pub fn integrand(&self) -> Integrand {
        Integrand::new(&self.blocks, &self.terms, self.needs())
    }

    /// What the tally lists it under. A complement asks for its own event, and not for the terms.
    pub fn shapes(&self) -> Vec<&'static str> {
        match self.way.question {
            Question::Related(Relation::Complement) => vec!["nearly-certain", "rare-event"],
            _ => self.integrand().shapes(),
        }
    }

    /// Whether the question can be put to this problem, and has an answer that a user could expect.
    pub fn is_valid(&self) -> bool {
        // Beyond this a user would rescale, or give the logarithm.
        const RANGE: std::ops::Range<f64> = 1e-60..1e60;
        let has_volume = self.blocks.iter().all(|block| block.volume().is_finite());
        let suits_question = match self.way.question {
            Question::Histogram | Question::Related(Relation::BinsAddUp) => self.blocks[0].statistic().is_some(),
            Question::Expect => has_volume && matches!(self.blocks[0].domain, Domain::Weighted(_)),
            Question::Related(Relation::Complement) => has_volume && self.blocks[0].statistic().is_some(),
            Question::Array | Question::Related(Relation::Additivity) => self.terms.len() > 1,
            _ => !matches!(self.blocks[0].domain, Domain::Weighted(_)),
        };
        if !suits_question || self.blocks.iter().map(|block| block.axes).sum::<usize>() > MOST_AXES {
            return false;
        }
        let integrand = self.integrand();
        let is_in_range = integrand.products.iter().all(|product| product.is_within(RANGE));
        // No tolerance that is a part of the value can be met at 0.
        let is_met_at_zero = self.way.rtol.is_some() && integrand.integral().value == 0.0;
        is_in_range && !is_met_at_zero && self.way.suits(&self.blocks, &integrand)
    }
}
