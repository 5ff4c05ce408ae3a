use montegrate::internals::backend::gpu::Options;
use montegrate::internals::backend::gpu::kernels::validate;
use montegrate::internals::backend::gpu::shader::{self, Abilities, Role};
use montegrate::internals::backend::{Batch, Cells, MarginalRequest, Source, Walk};
use montegrate::internals::problem_of;
use montegrate::internals::sampling::Map;
use montegrate::internals::stats::MarginalKind;
use montegrate::{Device, Histogram, Integral, Method, Precision};

use crate::helpers::*;

/// The bytes of a kernel's private variables, and of its largest function's own.
fn private_bytes(source: &str) -> [u32; 2] {
    let (module, _) = validate(source).unwrap_or_else(|report| panic!("{report}"));
    let size = |ty| module.types[ty].inner.size(module.to_ctx());
    let private = module.global_variables.iter().filter(|(_, own)| own.space == naga::AddressSpace::Private);
    let locals = |function: &naga::Function| function.local_variables.iter().map(|(_, own)| size(own.ty)).sum();
    [private.map(|(_, own)| size(own.ty)).sum(), module.functions.iter().map(|(_, own)| locals(own)).max().unwrap()]
}

#[test]
fn no_kernel_passes_the_private_memory_that_wgsl_promises() {
    // The largest that is fused, and then the limits.
    for (results, axes, terms) in [(11, 64, 2000), (4095, 1, 1), (1, 1024, 1), (1, 1, 3000)] {
        let sum = Vec::from_iter((1..=terms).map(|k| format!("cos(a*{k})*x[1]"))).join("+");
        let formula = Vec::from_iter((1..=results).map(|k| format!("{k}*s"))).join(",");
        let many = integral(&format!("s = sum(x)+{sum}; [{formula}]"), &format!("x[1..{axes}]=0..1")).param("a", 1.0);
        let program = problem_of(&many).unwrap().shape.program.clone();
        assert_eq!(shader::may_fuse(&program), results == 11 || terms == 3000);
        let roles = [Role::Evaluate, Role::Gather].into_iter().chain(shader::may_fuse(&program).then_some(Role::Fused));
        let batch = Batch {
            cells: Some(Cells::grid(&vec![1; axes]).into()),
            map: Some(Map::identity(axes, 2).into()),
            marginals: Some(MarginalRequest { kind: MarginalKind::Variance, bins: 2, output: 0 }),
            ..Batch::new(program.clone(), Vec::new(), Precision::F64, 0, Source::Sobol)
        };
        let walk = Walk::evaluation(program, Vec::new(), vec![Vec::new(); axes]);
        let kernels = roles.map(|role| shader::for_batch(&batch, role, Abilities::HARDWARE));
        for kernel in kernels.chain([shader::for_walk(&walk, Abilities::HARDWARE)]) {
            let bytes = private_bytes(&kernel.source);
            assert!(bytes.iter().all(|&own| own <= 8192), "{:?} of {results} in {axes}: {bytes:?}", kernel.role);
        }
    }
}

#[test]
fn many_results_and_axes_run_on_the_adapter_with_few_kernels() {
    let gpu = open_gpu(Options::default());
    let bins = integral("exp(x)", "x=0..1").option("histogram", "x=0..1:200").unwrap().samples(100_000);
    let estimate = bins.device(&Device::of(vec![gpu.clone()])).run().unwrap();
    assert_right(&estimate, 1_f64.exp_m1());
    assert_on_adapter(&estimate);
    let Histogram { edges, values, errors, .. } = &estimate.histograms[0];
    let is_right = |bin: usize| (values[bin] - (edges[bin + 1].exp() - edges[bin].exp())).abs() <= 5.0 * errors[bin];
    assert!((0..200).all(is_right));

    let gpu = open_gpu(Options::default());
    let powers = integral("x^k", "x=0..1")
        .array("k", (1..=200).map(f64::from))
        .samples(100_000)
        .device(&Device::of(vec![gpu.clone()]));
    assert_on_adapter(&powers.run().unwrap());
    assert_eq!(own_kernels(&gpu), 2, "one evaluates and one gathers, whatever the method");

    let wide = integral("sum(x^2)", "x[1..70]=0..1").method(Method::Vegas).samples(100_000).device(&self::gpu());
    let chains =
        integral("sum(x)/40", "x[1..40]=0..1").log_weight("-sum((x-0.5)^2)").samples(400_000).device(&self::gpu());
    for (integral, truth) in [(wide, 70.0 / 3.0), (chains.option("chains", 8).unwrap().precision(Precision::F32), 0.5)]
    {
        let estimate = integral.run().unwrap();
        assert_right(&estimate, truth);
        assert_on_adapter(&estimate);
    }
}

#[test]
fn a_very_long_formula_goes_to_the_cpu_at_once_with_a_note() {
    let (gpu, terms) =
        (open_gpu(Options::default()), Vec::from_iter((1..=5000).map(|k| format!("cos({k}*x)"))).join("+"));
    let long = integral(&format!("1+{terms}"), "x=0..2*pi").method(Method::Plain).samples(20_000);
    let estimate = long.device(&Device::of(vec![gpu.clone()])).run().unwrap();
    assert!((estimate.value - std::f64::consts::TAU).abs() < 5.0 * estimate.error);
    assert!(!is_on_adapter(&estimate) && estimate.notes[0].contains("too long to compile"), "{:?}", estimate.notes);
    assert_eq!(gpu.compiled_kernels(), 0);
}

#[test]
fn no_text_of_a_formula_reaches_a_shader() {
    let problem = problem_of(
        &integral("marker_a = marker_x; marker_a*marker_p # marker", "marker_x=0..1").param("marker_p", 2.0),
    )
    .unwrap();
    let walk = Walk::evaluation(problem.shape.program.clone(), problem.params, vec![vec![0.5]]);
    let source = shader::for_walk(&walk, Abilities::PORTABLE).source;
    assert!(source.contains("fn integrand") && !source.contains("marker"));
}

fn of_wgsl(source: &str) -> Integral {
    Integral::wgsl(source).variable("x[1..2]=0..2").seed(1).samples(50_000).method(Method::Plain)
}

#[test]
fn a_users_function_runs_whatever_its_names() {
    // Its names are the kernel's own.
    let clashing = "const LANES = 3.0; struct Tile { weight: f32 } var<private> turn: f32;
        fn draw(tile: Tile) -> f32 { return tile.weight * LANES; }
        fn integrand(x: array<f32, 2>) -> f32 { turn = x[0]; return draw(Tile(turn * x[1])); }";
    for (source, method) in [
        (clashing, Method::Vegas),
        ("fn f(p: vec2f, a: f32) -> f32 { return a * p.x * p.y; }", Method::Plain),
        ("fn g(x: f32, y: f32) -> f32 { return 3.0 * x * y; }", Method::Qmc),
    ] {
        let estimate = of_wgsl(source).param("a", 3.0).method(method).run().unwrap();
        assert_right(&estimate, 12.0);
        assert_on_adapter(&estimate);
        assert!(estimate.results[0].rounding_error > 1e-6 * 12.0, "it has the stated floor");
    }
}

#[test]
fn a_long_loop_is_never_cut_short_in_silence() {
    let source = "fn integrand(x: vec2f) -> f32 { var sum = 0.0; for (var i = 0; i < 2000 + i32(x.y); i++) { sum += select(0.0, x.x, i < 2000); } return sum; }";
    let estimate = of_wgsl(source).run().unwrap();
    assert!((estimate.value - 8000.0).abs() < 5.0 * estimate.error, "{estimate}");
    // Plain sampling's error is 21.
    assert!(estimate.error < 25.0 && estimate.warnings.is_empty(), "{estimate:?}");
}

#[test]
fn a_users_mistakes_point_at_the_users_lines() {
    assert_refused(of_wgsl("fn integrand(x: vec2f) -> f32 {\n    return x.x * missing;\n}"), "wgsl:2:18");
    assert_refused(of_wgsl("\n\nfn integrand(x: vec2f) -> f32 {\n    return x;\n}"), "4 │     return x;");
    assert_refused(of_wgsl("fn integrand(x: vec3f) -> f32 { return x.x; }"), "takes 3 coordinates, but 2");
    assert_refused(of_wgsl("fn integrand(x: vec2f) -> u32 { return 1u; }"), "must return f32");
    assert_refused(
        of_wgsl("@group(0) @binding(1) var<storage> b: f32; fn f(x: vec2f) -> f32 { return b; }"),
        "bindings",
    );
    assert_refused(of_wgsl("fn f(x: vec2f) -> f32 { return x.x; }").device(&Device::cpu()), "needs --device gpu");
}
