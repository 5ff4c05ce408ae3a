//! Data: files, tables to interpolate, and sums that are loops.

use montegrate::internals::problem_of;
use montegrate::{Device, Integral, Method, Precision, Sweep};
use serde_json::json;

use crate::files::savings;
use crate::helpers::*;

fn with_table(table: impl AsRef<[u8]>, arguments: &str) -> Ran {
    let folder = Folder::new();
    folder.write("t.csv", table);
    folder.run(&format!("integrate {arguments} x=0..1 -n 200 --seed 1 --json"))
}

/// Numbers without a pattern, from 0 to 1.
fn scattered(count: usize, step: f64) -> impl Iterator<Item = f64> + Clone {
    (1..=count).map(move |index| (index as f64 * step).fract())
}

fn devices() -> [(Device, Precision); 4] {
    [(Device::cpu(), Precision::F32), (Device::cpu(), Precision::F64), (gpu(), Precision::F32), (gpu(), Precision::F64)]
}

#[test]
fn data_read_alike_however_they_were_saved() {
    let (clean, line) = ("name,E,sigma\nné,0,1200\nb,0.5,-2.25\nc,1,3\n", "'interp(x, E, sigma)' --data t.csv");
    let wanted = with_table("", "'interp(x, [0, 0.5, 1], [1200, -2.25, 3])'").json()["value"].clone();
    let spelled = [
        "name;E;sigma\na;0;1.200\nb;0,5;-2,25\nc;1;3\n",
        "Cross-sections\n# of 2024\n\nE [GeV]\tsigma (pb)\n0\t1,200\n0.5\t−2.25\n1\t3\n",
        "# E sigma unused\n0 1.2d3 nan\n0.5 -2.25 1\n1 3 x\n",
        "| E | sigma |\n|---|---|\n| 0 | 1200 |\n| 0.5 | -2.25 |\n| 1 | 3 |\n",
        "name,E,sigma\na,0,1200\nb,0.5,-2.25\nc,1,3\nTotal,1.5,1200.75\n",
    ];
    for table in savings(clean).into_iter().chain(spelled.map(Vec::from)) {
        assert_eq!(with_table(&table, line).json()["value"], wanted, "{}", String::from_utf8_lossy(&table));
    }
    let (clean, line) = ("1,0.5,-2\n4,1200,6\n", "'x * [m[1,2], m[2,2], sum(m)]' --data m=t.csv");
    let wanted = with_table("", "'x * [0.5, 1200, 1209.5]'").json()["value"].clone();
    let spelled = [
        "1;0,5;-2;\n4;1.200;6;\n",
        "# saved\n 1.0e0  5e-1 -2\n 4 1200 6",
        "a\tb\tc\n1\t0.5\t-2\n\n4\t1200\t6\n",
        "1 0,5 -2\n4 1200 6\n",
    ];
    for table in savings(clean).into_iter().chain(spelled.map(Vec::from)) {
        assert_eq!(with_table(&table, line).json()["value"], wanted, "{}", String::from_utf8_lossy(&table));
    }
    assert!(with_table("1\n\n3\n", "'len(v)' --data v=t.csv").json()["notes"].to_string().contains("line 2 is empty"));
    assert_eq!(with_table("1\n2\n3\n", "'len(v) * v[3]' --data v=t.csv").json()["value"], 9.0);
    assert_eq!(with_table("y\n1\n5\n", "'y = y - mean(y); sum(y^2)' --data t.csv").json()["value"], 8.0);
}

#[test]
fn a_faulty_table_is_refused_with_its_line() {
    let (columns, matrix) = ("'interp(x, a, b)' --data t.csv", "'sum(m)' --data m=t.csv");
    for (table, arguments, message) in [
        ("a,b\n0,1\n\n2,1\n1,1\n", columns, "t.csv, line 5 has 1 after 2"),
        ("a,b\n1,1\n2,1\n2,3\n", "'spline(x, log(a), b)' --data t.csv", "t.csv, line 4 repeats"),
        ("a,b\n0,1\n1,inf\n", columns, "t.csv, line 3 has inf"),
        ("a,b\n0,1\n1,\n2,3\n", columns, "line 3: there is no value for `b`"),
        ("a,b\n0,1\n1\n", columns, "line 3: there is no value for `b`"),
        ("a,b\n0,1\n1,NaN\n", columns, "line 3: `NaN` is not a number"),
        ("a,b\n0,1\n#N/A,2\n2,3\n", columns, "line 3: `#N/A` is not a number"),
        ("#DIV/0!,1,4\n2,3,5\n", matrix, "line 1: `#DIV/0!` is not a number"),
        ("y\n1\n\"\"\n3\n", "'sum(y)' --data t.csv", "line 3: there is no value"),
        ("a,b\n0,1\n1,2,3\n", columns, "line 3: it has 3 cells"),
        ("a;b\n0;1,500\n1;2\n", columns, "--decimal comma"),
        ("a,b\n0,1\n", columns, "an array of at least two"),
        ("0,1\n1,2\n", columns, "--data a=t.csv"),
        ("a,b\n0,1\n1,2\n", "'interp(x, a, b)' --data t.csv --data t.csv", "`a` is both in"),
        ("1 2\n3 4 5\n", matrix, "line 2: it has 3 cells, but line 1 has 2"),
        ("1,2,3\n3,,5\n", matrix, "line 2: there is no value in column 2"),
        ("1 2\n3 x\n", matrix, "line 2: `x` is not a number"),
        ("", matrix, "no row of numbers"),
        ("1\n", "x --data x=t.csv", "`x` is already"),
        ("1\n", "x --data m=t.csv --export t.csv", "name the same file"),
    ] {
        with_table(table, arguments).assert_says(2, message);
    }
    with_table(("1 ".repeat(5000) + "\n").repeat(2001), matrix).assert_says(2, "line 2001: the data pass the limit");
    let line = || integral("sum(m)*x", "x=0..1");
    assert_refused(line().array("m", [1.0, f64::NAN]), "element 2 of `m` is not a number");
    assert_refused(line().array("m", []), "is empty");
    assert_refused(line().matrix("m", [&[1.0][..], &[1.0, 2.0]]), "differ in length");
}

#[test]
fn problem_files_sweeps_and_checkpoints_take_data() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("in")).unwrap();
    folder.write("in/t.csv", "y,a\n1,7\n2,7\n");
    folder.write("in/m.txt", "1 2\n3 4\n");
    let file = "formula = 'a*sum(y)*det(m)*k'\ndata = ['t.csv', 'm=m.txt']\nvariables = {k = 'in 1..1', x = 'ball'}\n[params]\nevents = 3\n";
    folder.write("in/p.toml", file);
    let rows = folder.run("run in/p.toml --vary a=1,2 --json -n 100").lines();
    assert!(
        rows.iter().zip([-12.0, -24.0]).all(|(row, own)| (row["value"].as_f64().unwrap() - own).abs() < 1e-5),
        "{rows:?}"
    );
    assert!(rows[0]["notes"][0].as_str().unwrap().contains("the column `a` is not used"));
    let saved = "integrate 'sum(y)*x' x=0..1 --data in/t.csv --checkpoint c -n 1000 --json";
    assert_eq!(folder.run(saved).json(), folder.run(saved).json());
    folder.write("in/t.csv", "y\n1\n3\n");
    assert_eq!(folder.run(saved).status, 2);
}

#[test]
fn tables_are_interpolated_on_every_device() {
    let mut uneven = Vec::from_iter(scattered(998, 0.618034).map(|u| 3.0 * u * u).chain([0.0, 3.0]));
    uneven.sort_by(f64::total_cmp);
    let geometric = Vec::from_iter((0..300).map(|step| 1e-6 * 1.05_f64.powi(step)));
    let cubic = |x: f64| 1.0 + x * (2.0 - x * x);
    for (device, precision) in devices() {
        let run = |integral: Integral, truth: f64| {
            let estimate =
                integral.method(Method::Qmc).samples(1 << 17).precision(precision).device(&device).run().unwrap();
            assert_right(&estimate, truth);
            assert!(estimate.error < 1e-3 * truth.abs() && estimate.notes.is_empty(), "{estimate:?}");
        };
        for xs in [&uneven, &geometric] {
            let (ys, [low, high]) = (Vec::from_iter(scattered(xs.len(), 0.414214)), [xs[0], xs[xs.len() - 1]]);
            let area = xs.windows(2).zip(ys.windows(2)).map(|(x, y)| 0.5 * (x[1] - x[0]) * (y[0] + y[1])).sum();
            let of = |formula: &str| integral(formula, &format!("x={low}..{high}")).array("xs", xs.clone());
            run(of("interp(x, xs, ys)").array("ys", ys), area);
            // A not-a-knot spline through a cubic is that cubic.
            let antiderivative = |x: f64| x + x * x - x.powi(4) / 4.0;
            run(
                of("spline(x, xs, ys)").array("ys", xs.iter().map(|&x| cubic(x))),
                antiderivative(high) - antiderivative(low),
            );
        }
        let grid = (0..20).map(|row| Vec::from_iter((0..30).map(|column| f64::from(row * row * (column + 1)))));
        let plane = integral("interp2(x, y, xs, ys, m)", "x=0..19 y=0..58").matrix("m", grid);
        run(
            plane.array("xs", (0..20).map(f64::from)).array("ys", (0..30).map(|own| f64::from(2 * own))),
            2289.5 * 899.0,
        );
    }
}

#[test]
fn beyond_a_table_its_ends_hold_and_a_note_says_so() {
    for (formula, variables, truth, is_noted) in [
        ("interp(x, [0, 1], [2, 4])", "x=-1..3", 13.0, true),
        ("spline(x, [0, 1, 2], [0, 1, 4])", "x=0..3", 8.0 / 3.0 + 4.0, true),
        ("interp2(x, y, [0, 1], [0, 1], [[0, 0], [2, 2]])", "x=0..1 y=0..2", 2.0, true),
        ("interp(z, [-5, 5], [-4, 6])", "z~normal(0,1)", 1.0, true),
        ("interp(exp(x), [1, 10], [1, 10])", "x=0..log(10)", 9.0, false),
        ("if(x < 1, interp(x, [0, 1], [2, 4]), 0)", "x=0..3", 3.0, false),
        ("(x < 1) * interp(x, [0, 1], [2, 4])", "x=0..3", 3.0, false),
        ("interp(0.25, [0, 1], [x, 2])", "x=0..2", 2.5, false),
    ] {
        let estimate = integral(formula, variables).samples(100_000).run().unwrap();
        assert_right(&estimate, truth);
        assert_eq!(estimate.notes.iter().any(|note| note.contains("outside its table's range")), is_noted, "{formula}");
    }
    assert_refused(integral("interp(sqrt(x), [0, 1], [1, 1])", "x=-1..1"), "NaN");
}

#[test]
fn errors_are_honest_on_a_rough_table() {
    for count in [12, 1000] {
        let ys = Vec::from_iter(scattered(count, 0.414214));
        let area = ys.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).sum::<f64>() / (count - 1) as f64;
        let rough = |formula: &str, variables: &str| {
            integral(formula, variables)
                .array("xs", (0..count).map(|own| own as f64 / (count - 1) as f64))
                .array("ys", ys.clone())
        };
        assert_right_or_warned(&rough("interp(x, xs, ys)", "x=0..1").rtol(1e-6), area, 40, SELDOM);
        assert_right_or_warned(&rough("interp(x, xs, ys)*2*y", "x=0..1 y=0..1").rtol(1e-4), area, 40, SELDOM);
    }
}

/// Each formula against the same one with its data written out, which only a short array is.
#[test]
fn loops_give_what_their_terms_do_on_every_device() {
    const ROWS: usize = 150;
    let (y, w) = (Vec::from_iter(scattered(ROWS, 0.618034)), Vec::from_iter(scattered(ROWS, 0.414214)));
    let all = |term: &dyn Fn(usize) -> f64| (0..ROWS).map(term).collect::<Vec<f64>>();
    let sum = |term: &dyn Fn(usize) -> f64| all(term).iter().sum::<f64>();
    // The first variable has no room to move, and the second has its volume.
    let (x, mean) = (0.75, sum(&|i| y[i]) / ROWS as f64);
    let cases = [
        ("sum(y*x + a)", sum(&|i| y[i] * x + 2.0)),
        ("sum(y[i]*x^2*i, i=1..len(y))", sum(&|i| y[i] * x * x * (i + 1) as f64)),
        ("prod(1 + x*(y - 0.5)/8)", all(&|i| 1.0 + x * (y[i] - 0.5) / 8.0).iter().product()),
        (
            "max(x*y) + min(x - y)",
            all(&|i| x * y[i]).into_iter().fold(0.0, f64::max) + all(&|i| x - y[i]).into_iter().fold(9.0, f64::min),
        ),
        ("logsumexp(900*x*y)", 600.0 + sum(&|i| (900.0 * x * y[i] - 600.0).exp()).ln()),
        ("norm(x*y - mean(x*y))", sum(&|i| (x * (y[i] - mean)).powi(2)).sqrt()),
        ("dot(y[2..150], diff(x*w))", (1..ROWS).map(|i| y[i] * x * (w[i] - w[i - 1])).sum()),
        ("sum(lgamma(a*y + 1)*x)", sum(&|i| libm::lgamma(2.0 * y[i] + 1.0) * x)),
        ("sum(log(sum(exp(-x*(y - y[i])^2))), i=1..150)", sum(&|i| sum(&|j| (-x * (y[j] - y[i]).powi(2)).exp()).ln())),
        ("sum(exp(transpose([y, w]) @ [x, -1]))", sum(&|i| (y[i] * x - w[i]).exp())),
        ("sum((m @ sin(x*w))^2)", sum(&|i| sum(&|j| y[i] * y[j] * (x * w[j]).sin()).powi(2))),
        ("sum(m*x)", sum(&|i| y[i]).powi(2) * x),
        ("sum([x, 1, x^2][1 + floor(3*y[i])], i=1..150)", sum(&|i| [x, 1.0, x * x][(3.0 * y[i]) as usize])),
        ("abs(sum(exp(1j*x*y)))", sum(&|i| (x * y[i]).cos()).hypot(sum(&|i| (x * y[i]).sin()))),
        ("sum(gammainc(1, x*y) + interp(x*w, [0, 1], [0, 2]))", sum(&|i| -(-x * y[i]).exp_m1() + 2.0 * x * w[i])),
        ("cumsum(y)[150]*x + cumsum(x*w)[2]", sum(&|i| y[i]) * x + x * (w[0] + w[1])),
        ("sum(sum(y[j]*x, j=1..i), i=1..150)", sum(&|i| y[i] * x * (ROWS - i) as f64)),
    ];
    let formula = format!("x = 0.75 + 0*t; [{}]", Vec::from_iter(cases.iter().map(|case| case.0)).join(","));
    let outer = y.iter().map(|row| Vec::from_iter(y.iter().map(|column| row * column)));
    let (looped, written) = formula.rsplit_once(",sum(sum").unwrap();
    for (formula, cases) in [
        (format!("{looped}]"), &cases[..cases.len() - 1]),
        (format!("x = 0.75 + 0*t; sum(sum{}", &written[..written.len() - 1]), &cases[cases.len() - 1..]),
    ] {
        let problem =
            integral(&formula, "t=0..1").array("y", y.clone()).array("w", w.clone()).matrix("m", outer.clone());
        let problem = problem.param("a", 2.0).method(Method::Plain).samples(64);
        assert!(problem_of(&problem).unwrap().shape.program.turns > 0);
        // The triangular sum is 86 loops, which an adapter takes long to compile.
        for (device, precision) in devices().into_iter().take(if cases.len() > 1 { 4 } else { 2 }) {
            let estimate = problem.clone().precision(precision).device(&device).run().unwrap();
            assert!(estimate.notes.is_empty(), "{:?}", estimate.notes);
            for (result, (formula, truth)) in estimate.results.iter().zip(cases) {
                let allowed = if precision == Precision::F32 { 2e-5 } else { 1e-13 };
                assert!(
                    (result.value / truth - 1.0).abs() < allowed,
                    "{formula} is {result}, not {truth}, in {precision}"
                );
            }
        }
    }
}

#[test]
fn a_sum_over_data_is_as_short_for_any_number_of_rows() {
    let line = |rows: usize| integral("mean((y - x)^2)", "x=0..1").array("y", (0..rows).map(|row| (row % 2) as f64));
    let [few, many] = [1000, 100_000].map(|rows| problem_of(&line(rows)).unwrap().shape.program.clone());
    assert_eq!(few.code(Precision::F32).steps.len(), many.code(Precision::F32).steps.len());
    assert!((90..=100).contains(&(many.cost / few.cost)));
    // More turns than a software adapter gives a thread.
    for (name, adapter) in gpu_variants() {
        let estimate =
            line(100_000).method(Method::Qmc).samples(512).device(&Device::of(vec![adapter.clone()])).run().unwrap();
        assert_right(&estimate, 1.0 / 3.0);
        assert!(is_on_adapter(&estimate) && estimate.precision == Precision::F32, "{name}: {:?}", estimate.notes);
    }
    let chains = line(2000).weight("exp(-mean((y - x)^2))").option("chains", 32).unwrap().samples(20_000);
    let [on_cpu, on_adapter] = [Device::cpu(), gpu()].map(|device| chains.clone().device(&device).run().unwrap());
    assert_on_adapter(&on_adapter);
    assert!((on_cpu.value - on_adapter.value).abs() < 5.0 * on_cpu.error.hypot(on_adapter.error));
    let nested = integral("sum(sum(x*(y - y[i])), i=1..len(y))", "x=0..1").array("y", scattered(20_000, 0.3));
    assert_refused(nested, "turns for a point");
}

#[test]
fn a_likelihood_works_in_chains_sweeps_and_beyond_the_range_of_f64() {
    let hits = || (0..3000).map(|row| f64::from(row % 3 == 0));
    let weighted =
        integral("p", "p=0..1").array("y", hits()).log_weight("sum(y*log(p) + (1-y)*log(1-p))").samples(200_000);
    for device in [Device::cpu(), gpu()] {
        assert_right(&weighted.clone().device(&device).run().unwrap(), 1001.0 / 3002.0);
    }
    let evidence =
        integral("prod(if(y, p, 1-p)) * exp(-lgamma(1001) - lgamma(2001) + lgamma(3002))", "p=0..1").array("y", hits());
    assert_right(&evidence.samples(50_000).run().unwrap(), 1.0);
    let sweep = Sweep::new(integral("sum(y*a*x)", "x=0..1").array("y", hits()).samples(1000)).vary("a", [1.0, 3.0]);
    for row in sweep.run().unwrap() {
        assert_right(&row.result.unwrap(), 500.0 * row.params[0].1);
    }
}

#[test]
fn a_complex_result_is_a_pair() {
    let wave = run("integrate 'exp(1j*x)' x=0..pi --rtol 1e-6 --exact 2j --json").json();
    assert!(wave["complex"] == true && wave["tolerance_met"] == true && wave["exact"] == json!([0.0, 2.0]), "{wave}");
    assert!((wave["value"][1].as_f64().unwrap() - 2.0).abs() < 1e-5 && wave["error"].as_array().unwrap().len() == 2);
    assert_eq!(run("integrate '[1j, 2]' x=0..1 --json -n 100").json()["value"], json!([[0.0, 1.0], [2.0, 0.0]]));
    assert_eq!(run("integrate 'abs(1j)' x=0..1 --json -n 100").json().get("complex"), None);
    assert!(run("integrate 'x*1j' x=0..1").stdout.lines().next().unwrap().ends_with(")j"));
    assert!(run("sweep 'a*x*1j' x=0..1 --vary a=1").stdout.starts_with("a,value_re,error_re,value_im,error_im,"));
}
