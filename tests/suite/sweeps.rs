use montegrate::internals::api::parse::sweep_values;
use montegrate::internals::backend::gpu::Options;
use montegrate::{Device, Estimate, Integral, Method, Sweep};

use crate::helpers::*;

#[track_caller]
fn estimates<const ROWS: usize>(sweep: Sweep) -> [Estimate; ROWS] {
    let rows: Vec<Estimate> = sweep.run().unwrap().into_iter().map(|row| row.result.unwrap()).collect();
    assert_eq!(rows.len(), ROWS);
    rows.try_into().unwrap()
}

#[test]
fn ways_to_list_values() {
    for (text, values) in [
        ("1,2,pi/pi", vec![1.0, 2.0, 1.0]),
        ("2..4", vec![2.0, 3.0, 4.0]),
        ("0.1..0.4:4", vec![0.1, 0.2, 0.3, 0.4]),
        ("1e-2..1:3:log", vec![0.01, 0.1, 1.0]),
        ("1..-1", vec![1.0, 0.0, -1.0]),
    ] {
        assert_eq!(sweep_values(text).unwrap(), values);
    }
    assert!(
        ["0.1..2", "0..1:3:log", "0..1:0", "1,,2", "0..inf:3", "1..1e18"]
            .iter()
            .all(|text| sweep_values(text).is_err())
    );
}

#[test]
fn a_row_is_the_single_run_of_its_seed_with_every_method() {
    for method in METHODS {
        let peak = integral("exp(-a*(x^2+y^2))", "x=0..b y=0..1").method(method).samples(30_000);
        let sweep = Sweep::new(peak.clone()).vary("a", (1..=20).map(f64::from)).vary("b", [1.0, f64::INFINITY]);
        let rows = sweep.run().unwrap();
        assert!(rows.iter().map(|row| row.index).eq(0..40), "{method}");
        for row in rows {
            let (estimate, a, b) = (row.result.unwrap(), row.params[0].1, row.params[1].1);
            assert_eq!((a, b.is_finite()), ((row.index / 2 + 1) as f64, row.index % 2 == 0));
            let alone = peak.clone().param("a", a).param("b", b).seed(estimate.seed).run().unwrap();
            assert_eq!((alone.value, alone.error), (estimate.value, estimate.error), "{method}");
        }
    }
}

#[test]
fn points_share_kernels_and_keep_their_own_maps() {
    let gpu = open_gpu(Options::default());
    let peak = integral("exp(-((x-c)/0.01)^2)*y", "x=0..1 y=0..2")
        .method(Method::Vegas)
        .precision(montegrate::Precision::F32)
        .samples(100_000);
    for estimate in
        estimates::<30>(Sweep::new(peak.device(&Device::of(vec![gpu.clone()]))).vary_text("c=0.1..0.9:30").unwrap())
    {
        assert_right(&estimate, 0.02 * std::f64::consts::PI.sqrt());
        assert!(estimate.error < 3e-5);
    }
    assert_eq!(own_kernels(&gpu), 3, "one trains, one audits the training, and one samples");
}

#[test]
fn a_parameter_in_a_size_or_a_proposal() {
    let balls = estimates::<8>(Sweep::new(Integral::builtin("sphere").rtol(2e-3).seed(1)).vary_text("d=2..9").unwrap());
    for (dimension, estimate) in (2..).zip(balls) {
        let half = f64::from(dimension) / 2.0;
        assert_right(&estimate, std::f64::consts::PI.powf(half) / libm::tgamma(half + 1.0));
        assert_eq!(estimate.tolerance_met, Some(true));
    }
    let wave = integral("1/(x^2+cos(x)^2)", "x=0..pi").importance("x~exponential(a)").method(Method::Plain);
    let rows = estimates::<8>(Sweep::new(wave).vary_text("a=0.2..1.6:8").unwrap());
    rows.iter().for_each(|estimate| assert_right(estimate, 1.581188));
    assert!(rows.iter().all(|estimate| estimate.error >= rows[3].error), "the least error is at a = 0.8");
    assert!([0, 7].iter().all(|&end| rows[end].error > 1.1 * rows[3].error), "and by more than chance");
}

#[test]
fn points_are_independent_unless_asked_otherwise() {
    let sweep = Sweep::new(integral("x+0*a", "x=0..1").method(Method::Plain).samples(1000)).vary("a", [1.0, 2.0]);
    let (apart, common) = (estimates::<2>(sweep.clone()), estimates::<2>(sweep.common_random_numbers(true)));
    assert!(apart[0].value != apart[1].value && common[0].value == common[1].value);
}

#[test]
fn a_failed_point_is_a_marked_row() {
    let ran = run("sweep 'sqrt(x+a)' x=0..1 --vary a=-2,0,1 -n 1e4");
    ran.assert_says(1, "1 of 3 points failed");
    let lines: Vec<&str> = ran.stdout.lines().collect();
    assert!(
        lines[0].starts_with("a,value,error,")
            && lines[1].starts_with("-2,,,")
            && lines[1].contains("failed")
            && lines[2].starts_with("0,0.66"),
        "{lines:?}"
    );
    let rows = run("sweep 'sum(x)' 'x[1..d]=0..1' --vary d=0..2 -n 1e4 --json").lines();
    assert!(rows[0]["failure"].is_string() && rows[2]["params"]["d"] == 2.0 && rows[2]["value"].is_number());
    // A mistake in the formula is no row's own, and costs no file.
    let folder = Folder::new();
    folder.write("old.csv", "kept");
    folder.run("sweep 'sinn(a*x)' x=0..1 --vary a=1,2 --out old.csv").assert_says(2, "did you mean");
    assert_eq!(folder.read("old.csv"), "kept");
    run("sweep 'a*x' x=0..1 --vary a=1,2 --method plain -n 1e3 --rtol 1e-6").assert_says(3, "in 2 of 2 rows");
}
