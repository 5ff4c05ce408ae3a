use montegrate::internals::backend::Walk;
use montegrate::internals::backend::gpu::pipeline::validate;
use montegrate::internals::backend::gpu::shader::{self, Abilities};
use montegrate::internals::problem_of;
use montegrate::{Device, Integral, Method, Precision};
use naga::back::{hlsl, msl, spv};

use crate::batches::each_kind_of_batch;
use crate::helpers::*;

#[test]
fn kernels_translate_for_vulkan_metal_and_direct3d() {
    let everything = integral("gamma(x)+norminv(x)+atan(x)^x+erf(x)+tan(x)", "x=0..1").importance("x~density(1+x)");
    let program = problem_of(&everything).unwrap().shape.program.clone();
    for (optional, precision) in [(false, Precision::F32), (true, Precision::F32), (true, Precision::F64)] {
        let abilities = Abilities {
            int64: optional,
            subgroups: optional,
            uniform_tables: optional,
            lane_bits: 6,
            mixes_tiles: optional,
        };
        let walk = Walk { precision, ..Walk::evaluation(program.clone(), Vec::new(), vec![vec![0.5]]) };
        let kernels = each_kind_of_batch(precision).into_iter().map(|(_, batch)| shader::for_batch(&batch, abilities));
        for kernel in kernels.chain([shader::for_walk(&walk, abilities)]) {
            let (module, info) = validate(&kernel.source).unwrap_or_else(|report| panic!("{report}"));
            spv::write_vec(&module, &info, &spv::Options { lang_version: (1, 3), ..Default::default() }, None).unwrap();
            // wgpu offers f64 only through Vulkan.
            if precision == Precision::F32 {
                msl::write_string(
                    &module,
                    &info,
                    &msl::Options { lang_version: (2, 3), ..Default::default() },
                    &Default::default(),
                )
                .unwrap();
                let options = hlsl::Options {
                    shader_model: if optional { hlsl::ShaderModel::V6_0 } else { hlsl::ShaderModel::V5_1 },
                    ..Default::default()
                };
                hlsl::Writer::new(&mut String::new(), &options, &Default::default())
                    .write(&module, &info, None)
                    .unwrap();
            }
        }
    }
}

#[test]
fn no_text_of_a_formula_reaches_a_shader() {
    let problem = problem_of(
        &integral("marker_a = marker_x; marker_a*marker_p # marker", "marker_x=0..1").param("marker_p", 2.0),
    )
    .unwrap();
    let walk = Walk::evaluation(problem.shape.program.clone(), problem.params, vec![vec![0.5]]);
    let source = shader::for_walk(
        &walk,
        Abilities { int64: false, subgroups: false, uniform_tables: false, lane_bits: 6, mixes_tiles: false },
    )
    .source;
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
    assert!(estimate.error < 25.0, "{estimate}");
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
