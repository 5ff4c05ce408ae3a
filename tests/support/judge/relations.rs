//! Relations between runs, which hold for integrands whose values nobody knows.

use super::case::{Case, Claim, Field, Place};
use super::domains::Domain;
use super::draw::Draw;
use super::factor::{DOUBT, Wish};
use super::integrand::{Integrand, Known};
use super::random::Random;
use super::text::{list, number, placed, rounded};
use super::ways::{Relation, Way};

/// Edges this far out leave nothing outside the bins, save under the slowest tails.
const BEYOND: f64 = 1e30;

impl Draw {
    pub fn related(&self, relation: Relation, integrand: &Integrand) -> Case {
        let (first, last) = (self.blocks[0], self.blocks[self.blocks.len() - 1]);
        // A bounded factor that couples the first and the last variable leaves no closed form.
        let twist = format!("tanh({}*{})", first.coordinate(1), last.coordinate(last.axes));
        let twisted = |sum: &str| format!("{}({sum})/(2+{twist})", integrand.definitions);
        let whole = twisted(&integrand.sum());
        let run = |index: u64, formula: &str| self.arguments("integrate", formula, &[], &self.way, index);
        let case = |runs: Vec<Vec<String>>, signs: &[f64], truth: Known| {
            let parts = signs.iter().enumerate().map(|(run, &sign)| (sign, Place::of_run(run))).collect();
            Case { runs, claims: vec![Claim { parts, truth }], repeated_row: None }
        };
        let nothing = Known::default();
        match relation {
            Relation::Complement => {
                let (event, volume) = (self.event(&twist), self.blocks.iter().map(|block| block.volume()).product());
                let runs = vec![run(0, &event), run(1, &format!("not ({event})"))];
                case(runs, &[1.0, 1.0], Known { value: volume, doubt: DOUBT * volume })
            }
            Relation::Additivity => {
                let parts =
                    integrand.products.iter().zip(1..).map(|(product, index)| run(index, &twisted(&product.text)));
                let runs: Vec<_> = [run(0, &whole)].into_iter().chain(parts).collect();
                let signs: Vec<f64> = (0..runs.len()).map(|run| if run == 0 { 1.0 } else { -1.0 }).collect();
                case(runs, &signs, nothing)
            }
            Relation::Invariance => {
                let usual = Way { choices: Vec::new(), ..self.way.clone() };
                case(vec![run(0, &whole), self.arguments("integrate", &whole, &[], &usual, 1)], &[1.0, -1.0], nothing)
            }
            Relation::BinsAddUp => {
                let (statistic, inner) = self.bins();
                let edges = [&[-BEYOND], &inner[1..inner.len() - 1], &[BEYOND]].concat();
                let histogram =
                    format!("clip({statistic},{0},{1})={2}", number(-BEYOND / 2.0), number(BEYOND / 2.0), list(&edges));
                let runs = vec![self.arguments("integrate", &whole, &["--histogram", &histogram], &self.way, 0)];
                let mut case = case(runs, &[-1.0], nothing);
                case.claims[0].parts.extend((0..edges.len() - 1).map(|bin| (1.0, Place::of_field(Field::Bin(bin)))));
                case
            }
            Relation::RowIsRun => {
                let (vary, rows) = self.rows();
                let (row, value) = (rows.len() - 1, vary.rsplit(',').next().unwrap());
                let sweep = self.arguments("sweep", &whole, &["--vary", &vary], &self.way, 0);
                let single = self.arguments("integrate", &whole, &["--param", &format!("a={value}")], &self.way, 0);
                let mut case = case(vec![sweep, single], &[1.0, -1.0], nothing);
                case.claims[0].parts[0].1.row = row;
                Case { repeated_row: Some(row), ..case }
            }
        }
    }

    /// An event about as rare as the last term is hard, with a bent edge.
    fn event(&self, twist: &str) -> String {
        let (block, hardness) = (self.blocks[0], self.terms[self.terms.len() - 1].hardness);
        let rarity = Wish { hardness, turn: 1.0, may_diverge: false }.rarity();
        let (statistic, law) = block.statistic().unwrap();
        let [cut, inner] = [rarity, 2.0 * rarity].map(|chance| match block.domain {
            Domain::Range(line) => placed(line.high - chance * line.length(), chance * line.length()),
            _ => law.cut(1, chance),
        });
        let bend = rounded((cut - inner) * Random::new(self.seed, 3).between(0.1, 0.5), 1);
        format!("{}+{}*{twist}>{}", statistic.replace('@', &block.name.to_string()), number(bend), number(cut))
    }
}
