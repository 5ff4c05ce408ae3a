//! A draw as command lines, and what their results must satisfy.

use super::domains::{Block, Domain};
use super::draw::Draw;
use super::integrand::{Integrand, Known, Needs};
use super::random::Random;
use super::text::{list, number, placed};
use super::ways::{Question, Way};

pub struct Case {
    /// The arguments of each run. The judge adds those for its output.
    pub runs: Vec<Vec<String>>,
    pub claims: Vec<Claim>,
    /// The second run takes the seed of this row of the first, and must repeat that row to the last bit.
    pub repeated_row: Option<usize>,
}

/// A signed sum of results, and what it comes to. An infinite truth is an integral that diverges.
pub struct Claim {
    pub parts: Vec<(f64, Place)>,
    pub truth: Known,
}

/// Where a result is in the output.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub run: usize,
    pub row: usize,
    pub field: Field,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field {
    Value,
    Element(usize),
    Bin(usize),
    Derivative,
}

impl Place {
    pub fn of_run(run: usize) -> Self {
        Self { run, row: 0, field: Field::Value }
    }

    pub fn of_field(field: Field) -> Self {
        Self { run: 0, row: 0, field }
    }

    pub fn is(self, truth: Known) -> Claim {
        Claim { parts: vec![(1.0, self)], truth }
    }
}

impl Case {
    pub fn single(arguments: Vec<String>, truth: Known) -> Self {
        Self { runs: vec![arguments], claims: vec![Place::of_run(0).is(truth)], repeated_row: None }
    }
}

/// How far a sweep turns its parameter in each row.
const TURNS: [f64; 3] = [1.0, 0.7, 0.4];

impl Draw {
    pub fn case(&self) -> Case {
        let integrand = self.integrand();
        let (formula, truth) = (integrand.formula(), integrand.integral());
        let single = |command: &str, formula: &str, extra: &[&str], truth: Known| {
            Case::single(self.arguments(command, formula, extra, &self.way, 0), truth)
        };
        match self.way.question {
            Question::Value => single("integrate", &formula, &[], truth),
            Question::Array => {
                let texts: Vec<&str> = integrand.products.iter().map(|product| product.text.as_str()).collect();
                let formula = format!("{}[{}]", integrand.definitions, texts.join(", "));
                let claim =
                    |index: usize| Place::of_field(Field::Element(index)).is(integrand.products[index].integral());
                Case { claims: (0..texts.len()).map(claim).collect(), ..single("integrate", &formula, &[], truth) }
            }
            Question::Histogram => {
                let (statistic, edges) = self.bins();
                let mut case =
                    single("integrate", &formula, &["--histogram", &format!("{statistic}={}", list(&edges))], truth);
                let claim = |bin: usize| Place::of_field(Field::Bin(bin)).is(integrand.bin(edges[bin], edges[bin + 1]));
                case.claims.extend((0..edges.len() - 1).map(claim));
                case
            }
            Question::Sweep => {
                let (vary, truths) = self.rows();
                let claims =
                    truths.into_iter().enumerate().map(|(row, truth)| Place { row, ..Place::of_run(0) }.is(truth));
                Case { claims: claims.collect(), ..single("sweep", &formula, &["--vary", &vary], truth) }
            }
            Question::Expect => {
                let volume: f64 = self.blocks.iter().map(|block| block.volume()).product();
                let [option, weight] = self.weight();
                single(
                    "expect",
                    &formula,
                    &[&option, &weight],
                    Known { value: truth.value / volume, doubt: truth.doubt / volume },
                )
            }
            Question::Derivative => {
                let (value, slope) = integrand.parameter.unwrap();
                let mut case = single(
                    "integrate",
                    &formula,
                    &["--param", &format!("a={}", number(value)), "--derivative", "a"],
                    truth,
                );
                case.claims.push(Place::of_field(Field::Derivative).is(slope));
                case
            }
            Question::Related(relation) => self.related(relation, &integrand),
        }
    }

    /// Runs that differ in `index` have unrelated seeds. The seed is the last argument.
    pub fn arguments(&self, command: &str, formula: &str, extra: &[&str], way: &Way, index: u64) -> Vec<String> {
        let mut arguments = vec![command.to_string(), formula.into()];
        arguments.extend(self.blocks.iter().map(|block| block.text()));
        arguments.extend(extra.iter().map(|word| word.to_string()));
        arguments.extend(way.options(&self.blocks, &self.integrand(), self.seed));
        arguments.extend(["--seed".into(), self.seed.wrapping_add(index << 32).to_string()]);
        arguments
    }

    /// A sweep's `--vary`, and the value of each row.
    pub fn rows(&self) -> (String, Vec<Known>) {
        let rows =
            TURNS.map(|turn| Integrand::new(&self.blocks, &self.terms, Needs { turn: Some(turn), ..self.needs() }));
        let values: Vec<f64> = rows.iter().map(|row| row.parameter.unwrap().0).collect();
        (format!("a={}", list(&values)), rows.iter().map(Integrand::integral).collect())
    }

    /// The first block's statistic and even edges for it, which on an open side reach far into the tail.
    pub fn bins(&self) -> (String, Vec<f64>) {
        let (block, mut random) = (self.blocks[0], Random::new(self.seed, 1));
        let (statistic, law) = block.statistic().unwrap();
        let (count, rest) = (random.pick(&[4, 10, 20]), random.pick(&[1e-2, 1e-5, 1e-12]));
        let [low, high] = match block.domain {
            Domain::Range(line) if line.is_finite() => [line.low, line.high],
            Domain::Range(line) => [line.low.max(law.cut(0, rest)).max(-20.0), law.cut(1, rest)],
            _ => [0, 1]
                .map(|side| Some(law.support()[side]).filter(|end| end.is_finite()).unwrap_or(law.cut(side, rest))),
        };
        let step = (high - low) / f64::from(count);
        let edges = (0..=count).map(|index| placed(low + step * f64::from(index), step / 10.0));
        (statistic.replace('@', &block.name.to_string()), edges.collect())
    }

    /// The option that gives `expect` its weight, and its formula.
    fn weight(&self) -> [String; 2] {
        let Block { name, axes, domain: Domain::Weighted(law) } = self.blocks[0] else { unreachable!("it is valid") };
        let log = law.weight().replace('@', &name.to_string());
        let log = if axes > 1 { format!("sum({log})") } else { log };
        if Random::new(self.seed, 2).chance(0.5) {
            ["--log-weight".into(), log]
        } else {
            ["--weight".into(), format!("exp({log})")]
        }
    }
}
