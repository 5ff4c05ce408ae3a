//! Counts the verdicts, and holds them against the targets.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use statrs::distribution::{Binomial, DiscreteCDF};

use super::draw::Draw;
use super::verdict::{Outcome, Verdict};

/// How often each target may be missed by a command that deserves to meet it.
const FALSE_ALARM: f64 = 0.001;
/// The chance beyond 5σ where the error rests on 16 replicates, which are the fewest by default: Student's t.
const STRAYING: f64 = 1.0 / 6000.0;
/// The share within 1σ. It is 68.3% for a normal error, and a little more where one errs on the safe side.
const WITHIN_ONE: [f64; 2] = [0.64, 0.73];
/// The share of `auto`'s draws on which e1a3417 warns, measured on the seeds below 1,300. No build may warn more often.
const AUTO_WARNED: f64 = 0.12;

/// The count that so many tries, each with this chance, stay within for this share of the time.
fn quantile(tries: u64, chance: f64, share: f64) -> u64 {
    let binomial = Binomial::new(chance, tries).unwrap();
    (0..tries).find(|&count| binomial.cdf(count) >= share).unwrap_or(tries)
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Counts {
    pub draws: u64,
    pub right: u64,
    pub warned: u64,
    /// Those of the warned that were wrong indeed.
    pub warned_wrong: u64,
    pub refused: u64,
    pub timed_out: u64,
    pub silent: u64,
    pub quiet_claims: u64,
    pub statistical: u64,
    pub within_one: u64,
}

impl Counts {
    pub fn count(&mut self, verdict: &Verdict) {
        self.draws += 1;
        *match verdict.outcome {
            Outcome::Right => &mut self.right,
            Outcome::Warned | Outcome::WarnedWrong => &mut self.warned,
            Outcome::Refused => &mut self.refused,
            Outcome::TimedOut => &mut self.timed_out,
            Outcome::Silent => &mut self.silent,
        } += 1;
        self.warned_wrong += u64::from(verdict.outcome == Outcome::WarnedWrong);
        self.quiet_claims += verdict.quiet_claims;
        self.statistical += u64::from(verdict.is_within_one.is_some());
        self.within_one += u64::from(verdict.is_within_one == Some(true));
    }

    /// The silent misses that chance allows.
    fn most_silent(self) -> u64 {
        quantile(self.quiet_claims, STRAYING, 1.0 - FALSE_ALARM)
    }
}

impl Display for Counts {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let share = |count: u64, of: u64| format!("{:.1}%", 100.0 * count as f64 / of.max(1) as f64);
        let [right, warned, wrong] = [self.right, self.warned, self.warned_wrong].map(|count| share(count, self.draws));
        let [refused, silent] =
            [self.refused, self.silent].map(|count| format!("{count} ({})", share(count, self.draws)));
        let within = format!("{} of {}", share(self.within_one, self.statistical), self.statistical);
        write!(
            out,
            "{} | {right} | {warned} | {wrong} | {refused} | {} | {silent} | {within}",
            self.draws, self.timed_out
        )
    }
}

#[derive(Default)]
pub struct Tally {
    pub all: Counts,
    by_way: BTreeMap<&'static str, Counts>,
    by_shape: BTreeMap<&'static str, Counts>,
    /// How many draws had each warning: of all, and of `auto`'s.
    codes: BTreeMap<String, [u64; 2]>,
}

impl Tally {
    pub fn count(&mut self, draw: &Draw, verdict: &Verdict) {
        self.all.count(verdict);
        for way in draw.way.names() {
            self.by_way.entry(way).or_default().count(verdict);
        }
        for shape in draw.shapes() {
            self.by_shape.entry(shape).or_default().count(verdict);
        }
        for code in &verdict.codes {
            let counts = self.codes.entry(code.clone()).or_default();
            counts[0] += 1;
            counts[1] += u64::from(draw.way.is_default());
        }
    }

    fn auto(&self) -> Counts {
        self.by_way.get("auto").copied().unwrap_or_default()
    }

    /// The targets that were missed by more than chance allows.
    pub fn missed(&self) -> Vec<String> {
        let (all, auto) = (self.all, self.auto());
        let least_within = quantile(all.statistical, WITHIN_ONE[0], FALSE_ALARM / 2.0);
        let most_within = quantile(all.statistical, WITHIN_ONE[1], 1.0 - FALSE_ALARM / 2.0);
        let targets = [
            ("draws were silently wrong", all.silent, 0..=all.most_silent()),
            ("draws were refused", all.refused, 0..=0),
            ("draws ran out of time", all.timed_out, 0..=0),
            ("draws of auto warned", auto.warned, 0..=quantile(auto.draws, AUTO_WARNED, 1.0 - FALSE_ALARM)),
            ("statistical errors held within 1σ", all.within_one, least_within..=most_within),
        ];
        let missed = targets.into_iter().filter(|(_, count, allowed)| !allowed.contains(count));
        missed
            .map(|(what, count, allowed)| format!("{count} {what}, against {} to {}", allowed.start(), allowed.end()))
            .collect()
    }
}

impl Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let totals = BTreeMap::from([("all", self.all), ("auto", self.auto())]);
        for (title, rows) in [("shape", &self.by_shape), ("way", &self.by_way), ("total", &totals)] {
            if title == "total" {
                writeln!(out, "| warning | draws | of auto |\n|---|---|---|")?;
                for (code, [all, auto]) in &self.codes {
                    writeln!(out, "| {code} | {all} | {auto} |")?;
                }
                writeln!(out)?;
            }
            writeln!(
                out,
                "| {title} | draws | right | warned | warned and wrong | refused | timed out | silently wrong | within 1σ |"
            )?;
            writeln!(out, "{}|", "|---".repeat(9))?;
            for (name, counts) in rows {
                writeln!(out, "| {name} | {counts} |")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
