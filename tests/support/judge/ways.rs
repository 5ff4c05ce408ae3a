//! Ways to ask: what is wanted of an integrand, and the options that should change only the cost of it.

use super::counts::Count;
use super::domains::{Block, Domain};
use super::integrand::{Integrand, Needs, Term};
use super::laws::Law;
use super::random::Random;
use super::text::{number, rounded};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Question {
    Value,
    Array,
    Histogram,
    Sweep,
    Expect,
    Derivative,
    Related(Relation),
}

/// These need no known value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Relation {
    Complement,
    Additivity,
    BinsAddUp,
    RowIsRun,
    Invariance,
}

impl Question {
    pub fn name(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Array => "array",
            Self::Histogram => "histogram",
            Self::Sweep => "sweep",
            Self::Expect => "expect",
            Self::Derivative => "derivative",
            Self::Related(Relation::Complement) => "complement",
            Self::Related(Relation::Additivity) => "additivity",
            Self::Related(Relation::BinsAddUp) => "bins-add-up",
            Self::Related(Relation::RowIsRun) => "row-is-run",
            Self::Related(Relation::Invariance) => "invariance",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Choice {
    Method(&'static str),
    Antithetic,
    Control,
    Importance,
    Precision(&'static str),
    Adapter,
}

impl Choice {
    pub fn name(self) -> &'static str {
        match self {
            Self::Method(name) | Self::Precision(name) => name,
            Self::Antithetic => "antithetic",
            Self::Control => "control",
            Self::Importance => "importance",
            Self::Adapter => "gpu",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Way {
    pub question: Question,
    pub choices: Vec<Choice>,
    /// The budget, or the cap of a run with a tolerance.
    pub samples: f64,
    pub rtol: Option<f64>,
}

/// The command's own budget.
pub const USUAL_SAMPLES: f64 = 1e6;
/// With this cap a run to a tolerance takes well under a second.
const CAP: f64 = 4e6;
/// The share of draws that ask for one value and leave every choice to the command.
const DEFAULT_SHARE: f64 = 0.47;

const METHODS: [&str; 12] = [
    "plain",
    "stratified",
    "miser",
    "vegas",
    "qmc",
    "vegas-qmc",
    "pmc",
    "cross",
    "cubature",
    "lattice",
    "midpoint",
    "hit-or-miss",
];

impl Way {
    pub fn draw(random: &mut Random) -> Self {
        let (samples, rtol) = random.weighted(&[
            (2, (1e4, None)),
            (5, (1e5, None)),
            (7, (USUAL_SAMPLES, None)),
            (2, (CAP, Some(1e-2))),
            (3, (CAP, Some(1e-3))),
            (1, (CAP, Some(1e-5))),
        ]);
        let mut way = Self { question: Question::Value, choices: Vec::new(), samples, rtol };
        if random.chance(DEFAULT_SHARE) {
            return way;
        }
        way.question = random.weighted(&[
            (52, Question::Value),
            (6, Question::Array),
            (8, Question::Histogram),
            (5, Question::Sweep),
            (9, Question::Expect),
            (6, Question::Derivative),
            (3, Question::Related(Relation::Complement)),
            (3, Question::Related(Relation::Additivity)),
            (2, Question::Related(Relation::BinsAddUp)),
            (2, Question::Related(Relation::RowIsRun)),
            (4, Question::Related(Relation::Invariance)),
        ]);
        let needs_a_choice = matches!(way.question, Question::Value | Question::Related(Relation::Invariance));
        for _ in 0..usize::from(needs_a_choice) + usize::from(random.chance(0.3)) {
            let (method, precision) = (random.pick(&METHODS), random.pick(&["f32", "f64"]));
            let choice = random.weighted(&[
                (30, Choice::Method(method)),
                (5, Choice::Antithetic),
                (5, Choice::Control),
                (6, Choice::Importance),
                (7, Choice::Precision(precision)),
                (1, Choice::Adapter),
            ]);
            if way.choices.iter().all(|other| std::mem::discriminant(other) != std::mem::discriminant(&choice)) {
                way.choices.push(choice);
            }
        }
        if way.question == Question::Expect {
            way.choices.retain(|choice| matches!(choice, Choice::Precision(_) | Choice::Adapter));
            way.choices.extend(random.chance(0.3).then_some(Choice::Method("smc")));
            // Chains converge as 1/√N, and each step is dear.
            (way.samples, way.rtol) = (way.samples.clamp(1e5, USUAL_SAMPLES), way.rtol.map(|_| 3e-2));
        }
        way
    }

    pub fn is_default(&self) -> bool {
        self.question == Question::Value && self.choices.is_empty()
    }

    /// What the tally lists it under. `auto` is for draws that name nothing but a goal.
    pub fn names(&self) -> Vec<&'static str> {
        let question = (self.question != Question::Value).then(|| self.question.name());
        let names = question.into_iter().chain(self.choices.iter().map(|choice| choice.name()));
        if self.is_default() { vec!["auto"] } else { names.collect() }
    }

    /// Whether the manual allows these choices for the problem.
    pub fn suits(&self, blocks: &[Block], integrand: &Integrand) -> bool {
        let axes: usize = blocks.iter().map(|block| block.axes).sum();
        let is_single = !matches!(self.question, Question::Array | Question::Derivative);
        self.choices.iter().all(|choice| match choice {
            Choice::Method("cubature") => axes <= if self.samples < 1e5 { 3 } else { 8 },
            Choice::Method("midpoint") => axes <= 4 && !self.choices.contains(&Choice::Antithetic),
            Choice::Method("pmc") => axes <= 32,
            Choice::Method("hit-or-miss") => {
                let is_boxed = |block: &Block| matches!(block.domain, Domain::Range(line) if line.is_finite());
                let is_alone = self.question == Question::Value && self.choices.len() == 1;
                is_alone && integrand.height().is_finite() && blocks.iter().all(is_boxed)
            }
            Choice::Control => {
                is_single && !matches!(self.question, Question::Histogram | Question::Related(Relation::BinsAddUp))
            }
            Choice::Importance => blocks.iter().any(|&block| proposal(block, &mut Random::new(0, 0)).is_some()),
            _ => true,
        })
    }

    /// The options of the command, but for its seed.
    pub fn options(&self, blocks: &[Block], integrand: &Integrand, seed: u64) -> Vec<String> {
        let mut options = Vec::new();
        let mut add = |name: &str, value: String| options.extend([name.into(), value]);
        for &choice in &self.choices {
            let mut random = Random::new(seed, 4);
            match choice {
                Choice::Method(method) => {
                    add("--method", method.into());
                    if method == "hit-or-miss" {
                        add("--bound", number(rounded(1.1 * integrand.height(), 2)));
                    }
                }
                Choice::Control => {
                    let mut controls =
                        (0..).map(|_| Integrand::new(blocks, &[Term::smooth(random.word())], Needs::default()));
                    // A constant is no control, but under a Cauchy law nothing else has a mean.
                    let control = controls.by_ref().take(20).find(|control| control.sum() != "1");
                    if let Some(control) = control {
                        add("--control", control.sum());
                        add("--control-value", number(control.integral().value));
                    }
                }
                Choice::Importance => {
                    add("--importance", blocks.iter().find_map(|&block| proposal(block, &mut random)).unwrap());
                }
                Choice::Precision(precision) => add("--precision", precision.into()),
                Choice::Antithetic | Choice::Adapter => {}
            }
        }
        if let Some(rtol) = self.rtol {
            add("--rtol", number(rtol));
        }
        if self.rtol.is_some() || self.samples != USUAL_SAMPLES {
            add("-n", format!("{:e}", self.samples));
        }
        add("--device", if self.choices.contains(&Choice::Adapter) { "gpu" } else { "cpu" }.into());
        options.extend(self.choices.contains(&Choice::Antithetic).then(|| "--antithetic".into()));
        options
    }
}

/// A broad proposal for the block's first variable, from a user who does not know where the features are.
fn proposal(block: Block, random: &mut Random) -> Option<String> {
    let (part, spread) = (random.between(0.0, 1.0), random.typed(1.0, 3.0));
    let law = match block.domain {
        Domain::Range(line) if line.is_finite() => {
            Law::Normal(rounded(line.low + part * line.length(), 2), line.length() / 2.0).text()
        }
        Domain::Range(line) => Law::Cauchy(line.low.max(0.0), spread).text(),
        Domain::Law(Law::Normal(mean, sigma)) => {
            Law::Normal(rounded(mean + part * sigma, 2), rounded(spread * sigma + sigma / 4.0, 2)).text()
        }
        Domain::Law(Law::Exponential(rate)) => Law::Exponential(rounded(rate / spread, 2)).text(),
        Domain::Count(Count::Poisson(mean)) => format!("poisson({})", rounded(mean * (1.0 + part / 2.0), 2)),
        _ => return None,
    };
    Some(format!("{}{}~{law}", block.name, if block.axes > 1 { "[1..1]" } else { "" }))
}
