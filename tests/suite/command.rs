use serde_json::Value;

use crate::helpers::*;

#[test]
fn json_has_the_promised_fields() {
    let ran = run("integrate 'exp(x)' x=0..1 --method vegas --seed 18446744073709551615 --json");
    let result: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert!(
        ["value", "error", "statistical_error", "rounding_error", "seconds", "chi2_per_dof", "q"]
            .iter()
            .all(|&key| result[key].is_f64()),
        "{result}"
    );
    assert!(
        result["evaluations"].is_u64()
            && result["seed"] == u64::MAX
            && result["method"] == "vegas"
            && result["precision"].is_string()
    );
    assert!(
        result["device"]["kind"] == "cpu"
            && result["device"]["name"].is_string()
            && result["warnings"] == Value::Array(Vec::new())
    );
    assert_eq!(run("integrate '[x, 1]' x=0..1 --json").json()["error"].as_array().unwrap().len(), 2);
    assert_ne!(run("integrate x x=0..1 --json").json()["seed"], run("integrate x x=0..1 --json").json()["seed"]);
}

#[test]
fn people_get_the_value_first_and_warnings_apart() {
    let ran = run("integrate --builtin sphere --dim 2 --seed 1");
    assert!(ran.stdout.starts_with("3.14") && ran.stderr.is_empty() && ran.status == 0, "{}", ran.stdout);
    let facts: Vec<_> = ran.stdout.lines().skip(1).map(|line| line.trim().split_once(' ').unwrap().0).collect();
    assert_eq!(facts, ["exact", "method", "device", "evaluations", "time", "seed"]);
    run("integrate 1/x x=0..1 --seed 1").assert_says(0, "warning: [heavy-tail]");
}

#[test]
fn a_formula_or_a_value_may_begin_with_a_minus() {
    let result = |arguments| run(&format!("integrate {arguments} --method plain --seed 1 --json")).json();
    for (bare, guarded) in [
        ("-x^2 x=0..1", "(-x^2) x=0..1"),
        ("-n 1e5 -x^2 x=0..1", "(-x^2) x=0..1 --samples 1e5"),
        ("-n*x^2 --param n=1 x=0..1", "(-n*x^2) --param n=1 x=0..1"),
        ("-norm(x)^2 x=0..1 -n1e5", "(-norm(x)^2) x=0..1 --samples 1e5"),
        ("-x^2 x=0..1 --control -x --control-value -0.5", "(-x^2) x=0..1 --control (-x) --control-value (-0.5)"),
    ] {
        let found = result(bare);
        assert_eq!(found, result(guarded), "{bare}");
        assert!(
            (found["value"].as_f64().unwrap() + 1.0 / 3.0).abs() < 5.0 * found["error"].as_f64().unwrap(),
            "{bare}"
        );
    }
}

#[test]
fn budgets_give_a_sound_result_or_a_clear_message() {
    for (budget, evaluations) in
        [("200", 200), ("1e3", 1000), ("1_000", 1000), ("1,000", 1000), ("2^10", 1024), ("1.1e3", 1100)]
    {
        assert_eq!(
            run(&format!("integrate x x=0..1 --method plain -n {budget} --json")).json()["evaluations"],
            evaluations
        );
    }
    for (budget, cause) in [
        ("0", "at least 2"),
        ("1", "at least 2"),
        ("-5", "not a count"),
        ("abc", "not a count"),
        ("1,5", "not a count"),
        ("2.5", "not a count"),
        ("2^63", "limit of 2^62"),
        ("1e30", "limit of 2^62"),
    ] {
        run(&format!("integrate x x=0..1 -n {budget}")).assert_says(2, cause);
    }
    run("integrate -x x=0..1 -q").assert_says(2, "unexpected argument '-q'");
    assert_eq!(run("integrate x x=0..1 -n 2^62 --rtol 1e-4 --json").json()["stop"], "tolerance");
}

#[test]
fn exit_statuses() {
    for (arguments, status, says) in [
        ("integrate 'sqrt(x)' x=-1..1", 1, "NaN at x = -"),
        ("integrate 'x*y' x=0..1", 2, "    x*y\n      ^\nhelp: give it limits"),
        ("integrate x", 2, "give it limits"),
        ("integrate x x=0:1", 2, "a range as"),
        ("integrate x x=0..1 --method vegs", 2, "did you mean `vegas`"),
        ("integrate x x=0..1 --rtoll 1", 2, "exists: '--rtol'"),
        ("integrate x x=0..1 --rtol -1", 2, "a tolerance must be a positive"),
        ("integrate x x=0..1 --time soon", 2, "not a time"),
        ("integrate x x=0..1 --threads 0", 2, "between 1 and"),
        ("integrate x x=0..1 --plot missing/a.svg", 2, "does not exist"),
        ("integrate --builtin sphere --dim 0", 2, "at least one element"),
        ("integrate --wgsl missing.wgsl x=0..1", 2, "cannot read missing.wgsl"),
        ("expect x x=0..1", 2, "needs --weight"),
    ] {
        run(arguments).assert_says(status, says);
    }
    let short = run("integrate x x=0..1 --method plain -n 1e3 --rtol 1e-6 --json");
    assert!(short.status == 3 && short.json()["value"].is_f64());
}

#[test]
fn verify_lists_and_completions() {
    let verified = run("verify 'exp(x)' x=0..1 --json");
    assert!(verified.status == 0 && verified.json()["difference"].as_f64().unwrap() < 1e-6);
    run("verify x x=0..1 --device cpu").assert_says(1, "nothing was verified");
    assert_eq!(run("devices --json").json().as_array().unwrap().last().unwrap()["kind"], "cpu");
    assert_eq!(run("builtins --json").json().as_array().unwrap().len(), 10);
    assert!(
        run("completions bash").stdout.contains("--importance")
            && run("integrate --help").stdout.contains("--miser-alpha")
    );
}

#[test]
fn compare_and_bench_cover_the_methods() {
    let rows = run("compare 'exp(-x^2)' x=0..1 -n 1e4 --exact 'sqrt(pi)/2*erf(1)' --bound 1 --seed 1 --json").lines();
    assert_eq!(rows.len(), 2 * 12);
    assert!(
        rows.iter().all(|row| row["true_error"].as_f64().unwrap() < 5.0 * row["error"].as_f64().unwrap()
            && row["efficiency"].is_f64())
    );
    let report = run("bench --device cpu --time 1s --json").json();
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 12);
    assert!(results.iter().all(|result| result["samples_per_second"].as_f64().unwrap() > 0.0), "{report}");
}

#[test]
fn pictures_keep_the_users_text_as_text() {
    let formula = "'x*y<a # </text><script>&\u{1}' x=0..1 y=0..1 --param a=0.5 -n 2e4 --seed 1";
    for command in [
        "integrate",
        "integrate --method miser",
        "expect --weight x",
        "compare",
        "sweep --vary a=0.1..1:5",
        "sweep --vary a=0.1..1:3 --vary b=1..3",
    ] {
        // A folder each, or one command's pictures would pass for the next one's.
        let folder = Folder::new();
        for file in ["picture.svg", "picture.png"] {
            let ran = folder.run(&format!("{command} {formula} --plot {file}"));
            assert_eq!(ran.status, 0, "{}", ran.stderr);
        }
        let svg = folder.read("picture.svg");
        assert!(
            svg.contains("x*y&lt;a # &lt;/text&gt;&lt;script&gt;&amp;")
                && !svg.contains("<script")
                && !svg.contains('\u{1}'),
            "{command}"
        );
        assert!(std::fs::read(folder.path("picture.png")).unwrap().starts_with(b"\x89PNG"));
    }
    let folder = Folder::new();
    assert_eq!(
        folder.run(&format!("integrate {formula} --json --plot p.svg")).json(),
        folder.run(&format!("integrate {formula} --json")).json()
    );
    assert!(folder.read("p.svg").contains("<svg"));
    assert_eq!(folder.run(&format!("integrate {formula} --export points.csv --points 5")).status, 0);
    assert!(folder.read("points.csv").starts_with("x,y,weight\n") && folder.read("points.csv").lines().count() == 6);
}
