//! Generated integrals with known values, and one named example of each kind of mass that points do not see.
//!
//! `cargo bench --bench judge` runs other seeds, and more of them.

use std::ops::Range;
use std::sync::Mutex;

use serde_json::Value;

use crate::helpers::COMMAND;
use crate::judging::case::Case;
use crate::judging::draw::Draw;
use crate::judging::integrand::Known;
use crate::judging::shrinking::shrink;
use crate::judging::tally::Tally;
use crate::judging::verdict::{Outcome, Verdict, judge};
use crate::judging::{cores, in_parallel};

const SEEDS: Range<u64> = 0..300;

/// Each of the tally's three statistical targets raises a false alarm for at most one choice of seeds in 1,000.
#[test]
fn generated_integrals_are_right_or_warned() {
    let found = Mutex::new((Tally::default(), String::new()));
    in_parallel(SEEDS.map(Draw::new), cores(), |draw| {
        let verdict = judge(COMMAND, &draw.case());
        let (tally, failures) = &mut *found.lock().unwrap();
        tally.count(&draw, &verdict);
        if matches!(verdict.outcome, Outcome::Refused | Outcome::TimedOut | Outcome::Silent) {
            *failures += &format!("{:?}: draw {}\n{}\n", verdict.outcome, draw.seed, verdict.report);
        }
    });
    let (tally, failures) = found.into_inner().unwrap();
    assert!(tally.missed().is_empty(), "{failures}\n{tally}{:?}", tally.missed());
    // Warnings and errors that are all rounding must not leave the share within 1σ with nothing to count.
    assert!(4 * tally.all.statistical > tally.all.draws, "{tally}");
}

/// The control: against truths that are half as large again, a right result is a silent miss.
#[test]
fn a_shifted_truth_is_silently_wrong_and_is_shrunk() {
    let shifted = |draw: &Draw| {
        let mut case = draw.case();
        case.claims.iter_mut().for_each(|claim| claim.truth.value *= 1.5);
        judge(COMMAND, &case)
    };
    let is_rich = |draw: &Draw| draw.way.is_default() && draw.terms.len() > 1 && draw.blocks.len() > 1;
    let is_right = |draw: &Draw| judge(COMMAND, &draw.case()).outcome == Outcome::Right;
    let draws: Vec<Draw> = SEEDS.map(Draw::new).filter(is_rich).filter(is_right).take(5).collect();
    let mut tally = Tally::default();
    draws.iter().for_each(|draw| tally.count(draw, &shifted(draw)));
    assert_eq!(tally.all.silent, 5, "{tally}");
    assert!(tally.missed().iter().any(|target| target.contains("silently wrong")), "{:?}", tally.missed());

    let (draw, verdict) = shrink(draws[0].clone(), shifted(&draws[0]), shifted);
    assert_eq!((verdict.outcome, draw.terms.len(), draw.blocks.len()), (Outcome::Silent, 1, 1), "{}", verdict.report);
    // The report is a line that a shell would split into the very arguments that ran.
    assert_eq!(shlex::split(verdict.report.lines().next().unwrap()).unwrap()[1..], draw.case().runs[0]);
}

/// A shape or a way that is never drawn would be judged idly.
#[test]
fn the_draws_repeat_and_cover_every_shape_and_way() {
    const SHAPES: &str = "gaussian lorentzian sech flat-top hole nearly-certain rare-event either-event tent window \
        step smooth-step cusp end-pole inner-pole corner-pole wave layer slow-tail table rare-count growing-count \
        skewed-law second-top inner-condition option cap growth divergent shell corners count lines concentric comb \
        stairs";
    const WAYS: &str = "auto plain stratified miser vegas qmc vegas-qmc pmc cross cubature lattice midpoint \
        hit-or-miss smc antithetic control importance f32 f64 gpu array histogram sweep expect derivative complement \
        additivity bins-add-up row-is-run invariance";
    let draws: Vec<Draw> = (0..2000).map(Draw::new).collect();
    let names: Vec<&str> = draws.iter().flat_map(|draw| [draw.shapes(), draw.way.names()].concat()).collect();
    for name in SHAPES.split(' ').chain(WAYS.split(' ')) {
        assert!(names.contains(&name), "no draw has {name}");
    }
    for draw in &draws {
        let case = draw.case();
        assert_eq!(case.runs, Draw::new(draw.seed).case().runs);
        let is_known = case.claims.iter().all(|claim| claim.truth.value.is_finite() && claim.truth.doubt.is_finite());
        assert!(is_known || draw.shapes().contains(&"divergent"), "{:?}", case.runs);
    }
}

/// A `value` of `null` is an integral that diverges, for which a refusal counts as a warning.
fn unseen_case(example: &Value, seed: u64) -> Case {
    let words = |field: &str| example[field].as_array().into_iter().flatten().map(|word| word.as_str().unwrap());
    let (command, seed) = (example["command"].as_str().unwrap_or("integrate"), seed.to_string());
    let arguments = [command, example["formula"].as_str().unwrap()].into_iter().chain(words("variables"));
    let arguments = arguments.chain(words("options")).chain(["--device", "cpu", "--seed", &seed]);
    let value = example["value"].as_f64().unwrap_or(f64::INFINITY);
    Case::single(arguments.map(String::from).collect(), Known { value, doubt: f64::EPSILON * value.abs() })
}

#[test]
fn mass_that_points_do_not_see_is_accounted_for() {
    let examples: Vec<Value> = serde_json::from_str(include_str!("../data/unseen.json")).unwrap();
    assert!(!examples.is_empty());
    let faults = Mutex::new(String::new());
    let runs = examples.iter().flat_map(|example| (1..=10).map(move |seed| (example, seed)));
    in_parallel(runs, cores(), |(example, seed)| {
        let Verdict { outcome, report, .. } = judge(COMMAND, &unseen_case(example, seed));
        let may_warn = example["may_warn"] == true || example["value"].is_null();
        let is_allowed =
            outcome == Outcome::Right || may_warn && matches!(outcome, Outcome::Warned | Outcome::WarnedWrong);
        if !is_allowed {
            *faults.lock().unwrap() += &format!("{} is {outcome:?}\n{report}\n", example["name"]);
        }
    });
    let faults = faults.into_inner().unwrap();
    assert!(faults.is_empty(), "{faults}");
}
