//! Are the error bars honest? Runs the reference integrals with many seeds and counts how often the truth is inside.
//!
//! `cargo bench --bench calibration -- [seeds=100] [budgets=1e4,1e5,1e6,1e7] [rtols=1e-2,1e-3,1e-6]
//! [methods=plain,...] [only=NAME] [each]`. It exits with 1 if a target is missed.

#[path = "../tests/support/coverage.rs"]
mod coverage;
#[path = "../tests/support/families.rs"]
mod families;
#[path = "../tests/support/references.rs"]
mod references;

use std::process::ExitCode;

use coverage::{Coverage, poor_generator, techniques};
use families::{FAMILIES, member};
use montegrate::Integral;
use references::references;

fn setting(name: &str, usual: &str) -> Vec<String> {
    let given = std::env::args().find_map(|argument| argument.strip_prefix(&format!("{name}=")).map(String::from));
    given.as_deref().unwrap_or(usual).split(',').filter(|item| !item.is_empty()).map(String::from).collect()
}

fn print(name: &str, goal: &str, coverage: Coverage, textbook: Option<Coverage>) {
    let warned = |coverage: Coverage| format!("{:.1}%", 100.0 * coverage.warned as f64 / coverage.runs as f64);
    let (within, beyond) = (100.0 * coverage.share_within_one(), 100.0 * coverage.share_beyond_five());
    println!(
        "| {name} | {goal} | {} | {within:.1}% | {beyond:.2}% | {} | {} |",
        coverage.runs,
        warned(coverage),
        textbook.map_or("-".into(), warned)
    );
}

fn is_honest(coverage: Coverage) -> bool {
    let is_calibrated = coverage.statistical == 0 || (0.65..=0.73).contains(&coverage.share_within_one());
    is_calibrated && coverage.share_beyond_five() < 0.002
}

/// A name, the integral and its value for each seed, and whether it is of the textbook.
type Case = (String, Box<dyn Fn(u64) -> (Integral, f64) + Sync>, bool);

fn cases(method: &str) -> Vec<Case> {
    let fixed = |name: &str, integral: Integral, truth: f64, is_textbook: bool| -> Case {
        (name.into(), Box::new(move |_| (integral.clone(), truth)), is_textbook)
    };
    if method == "techniques" {
        return techniques().into_iter().map(|(name, integral, truth)| fixed(name, integral, truth, true)).collect();
    }
    // The first box of cubature in 16 dimensions is more than the smaller budgets.
    let fits = |case: &references::Reference| method != "cubature" || case.name != "asian-call-16";
    let group = |group: &'static str| {
        references(group)
            .into_iter()
            .filter(fits)
            .map(move |case| fixed(&case.name, case.integral(), case.value, group == "textbook"))
    };
    let family = |family: &'static str| -> Case { (family.into(), Box::new(move |seed| member(family, seed)), false) };
    ["textbook", "race", "ends"].into_iter().flat_map(group).chain(FAMILIES.map(family)).collect()
}

fn main() -> ExitCode {
    let seeds: u64 = setting("seeds", "100")[0].parse().expect("a number of seeds");
    let goals = |option: &'static str, values: Vec<String>| values.into_iter().map(move |value| (option, value));
    let goals: Vec<_> = goals("samples", setting("budgets", "1e4,1e5,1e6,1e7"))
        .chain(goals("rtol", setting("rtols", "1e-2,1e-3,1e-6")))
        .collect();
    let (only, each) = (setting("only", ""), std::env::args().any(|argument| argument == "each"));
    // Integrals that share seeds would share their luck.
    let seeds_of = |index: usize, goal: usize| {
        (1000 * index as u64 + goal as u64) << 20..((1000 * index as u64 + goal as u64) << 20) + seeds
    };
    let with_goal = |integral: Integral, (option, value): &(&str, String)| {
        let capped = match (*option, value.parse::<f64>()) {
            // Many runs cannot reach so many digits, and take all of their cap.
            ("rtol", Ok(..1e-4)) => integral.samples(1_000_000),
            ("rtol", _) => integral.samples(10_000_000),
            _ => integral,
        };
        capped.option(option, value).expect("a budget or a tolerance")
    };
    let mut honest = true;
    println!(
        "| method | goal | runs | within 1σ | beyond 5σ | warned | textbook warned |\n|---|---|---|---|---|---|---|"
    );
    for method in
        setting("methods", "plain,stratified,miser,vegas,qmc,vegas-qmc,pmc,cross,cubature,lattice,auto,techniques")
    {
        let mut all = Coverage::default();
        for (place, goal) in goals.iter().enumerate() {
            let (mut total, mut textbook) = (Coverage::default(), Coverage::default());
            for (index, (name, case, is_textbook)) in
                cases(&method).into_iter().enumerate().filter(|case| only.is_empty() || only.contains(&case.1.0))
            {
                let prepared = |seed: u64| {
                    let (integral, truth) = case(seed);
                    let chosen = if method == "techniques" { Ok(integral) } else { integral.option("method", &method) };
                    (with_goal(chosen.expect("a method"), goal), truth)
                };
                let coverage = Coverage::of_each(prepared, seeds_of(index, place));
                total.add(coverage);
                textbook.add(if is_textbook { coverage } else { Coverage::default() });
                if each {
                    print(&format!("  {method} {name}"), &goal.1, coverage, None);
                }
            }
            print(&method, &format!("{} {}", goal.0, goal.1), total, Some(textbook));
            honest &= *goal != ("samples", "1e6".into()) || 50 * textbook.warned < textbook.runs;
            all.add(total);
        }
        print(&format!("**{method}**"), "all", all, None);
        honest &= is_honest(all);
    }
    let (poor, truth) = poor_generator();
    let control = Coverage::of(&poor, truth, 0..seeds.min(100));
    print("a poor generator, which must fail", "samples 1e6", control, None);
    if honest && !is_honest(control) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
