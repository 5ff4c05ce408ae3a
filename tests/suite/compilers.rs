//! The kernels before compilers other than this machine's driver. Slang stands in for DXC and FXC, and clang for
//! Apple's compiler. `--nocapture` prints the errors of the self-tests.

use std::collections::HashSet;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, LazyLock};

use montegrate::internals::backend::gpu::Gpu;
use montegrate::internals::backend::gpu::kernels::validate;
use montegrate::internals::backend::gpu::shader::{self, Abilities, Role, Shader};
use montegrate::internals::backend::{Batch, Source, Walk};
use montegrate::internals::formula::FUNCTIONS;
use montegrate::internals::graph::{Builder, Op, Program};
use montegrate::internals::problem_of;
use montegrate::{Device, DeviceKind, Integral, Method, Precision};
use naga::back::{hlsl, spv};
use tempfile::TempDir;

use crate::batches::each_kind_of_batch;
use crate::helpers::*;
use crate::metal::{self, Metal, verdict};

/// Vulkan and Direct3D have software adapters. Metal has none.
const SOFTWARE: Abilities = Abilities { software_layout: true, uniform_tables: true, ..Abilities::HARDWARE };

/// With a name that a compiler's report will show.
type Kernel = (String, Shader);

fn batch_of(integral: &Integral, precision: Precision) -> Batch {
    let problem = problem_of(integral).unwrap();
    Batch::new(problem.shape.program.clone(), problem.params, precision, 1, Source::Sobol)
}

fn every_operation(precision: Precision) -> Batch {
    // These are long, and have no operation that `besselk` lacks.
    let functions =
        FUNCTIONS.iter().filter(|own| !["besselj", "bessely", "besseli", "betainc", "gammaincc"].contains(&own.0));
    let calls = functions.map(|(name, arity, _)| format!("{name}({})", ["x", "y", "x*y"][..*arity].join(",")));
    let formula = Vec::from_iter(calls).join("+") + "+min(x,y)+max(x,y)+(x<y)+(x<=y/2)+(x==y)";
    let batch = batch_of(&integral(&formula, "x=0..1 y=0..inf").importance("x~density(1+x)"), precision);
    // No function leads to these.
    let has = |is_it: fn(&Op) -> bool| batch.program.code(precision).steps.iter().any(|step| is_it(&step.op));
    assert!(has(|op| matches!(op, Op::Lookup(_))) && has(|op| matches!(op, Op::Complement(_))));
    assert!(has(|op| *op == Op::Weigh) && has(|op| *op == Op::Clamp));
    batch
}

/// Each text once.
fn each_kind_of_kernel(precision: Precision, abilities: Abilities) -> Vec<Kernel> {
    let mut kernels = Vec::new();
    let mut add = |name: &str, batch: &Batch, roles: &[Role]| {
        kernels
            .extend(roles.iter().map(|&role| (format!("{name} {role:?}"), shader::for_batch(batch, role, abilities))))
    };
    for (name, batch) in each_kind_of_batch(precision) {
        add(name, &batch, &[Role::Fused, Role::Evaluate, Role::Gather]);
    }
    add("every operation", &every_operation(precision), &[Role::Evaluate]);
    let data = integral("sum(exp(-x*y)) + prod(x + y/100) + max(x*y)", "x=0..1").array("y", (0..200).map(f64::from));
    let binned = batch_of(&data.antithetic(true).histogram_with_edges("x", [0.0, 0.1, 0.5, 1.0]), precision);
    add("loops and bins", &binned, &[Role::Evaluate, Role::Bin]);
    let outputs = Vec::from_iter((1..=20).map(|k| format!("sin({k}*x)*exp(y/{k})")));
    let dear = batch_of(&integral(&format!("[{}]", outputs.join(",")), "x=0..1 y=0..1"), precision);
    assert!(shader::for_batch(&dear, Role::Evaluate, abilities).source.contains("var<private> SOURCE"));
    add("dear", &dear, &[Role::Evaluate]);
    let looping = "fn f(x: array<f32, 2>) -> f32 {
        var sum = x[0];
        for (var i = 0; i < 20 + i32(x[1]); i++) { sum += x[i % 2]; }
        return sum;
    }";
    let in_f64 = format!("enable wgpu_f64; {}", looping.replace("f32", "f64"));
    let source = if precision == Precision::F32 { looping } else { &in_f64 };
    add("user", &batch_of(&Integral::wgsl(source).variable("x[1..2]=0..2"), precision), &[Role::Evaluate]);

    // The inputs beyond the state are uniform numbers.
    let builder = &Builder::default();
    let [a, b, u, v, w] = [0, 1, 2, 3, 4].map(|input| builder.input(input));
    let step = Program::new(builder, 5, &[a + u * v, b * w], None);
    let (held, unheld) = (2, 1);
    for (name, rows, coarse) in [("held", held, 0), ("unheld", unheld, 0), ("coarse", held, 2)] {
        let walk = Walk { precision, coarse, ..Walk::evaluation(step.clone(), Vec::new(), vec![vec![0.5]; rows]) };
        assert_eq!(shader::holds_state(&walk), rows == held);
        kernels.push((format!("{name} Walk"), shader::for_walk(&walk, abilities)));
    }
    let mut texts = HashSet::new();
    kernels.retain(|(_, shader)| texts.insert(shader.source.clone()));
    kernels
}

/// One that has 64-bit products and subgroups.
fn plain_kernel() -> Kernel {
    let batch = Batch { source: Source::Philox, ..batch_of(&integral("x", "x=0..1"), Precision::F32) };
    ("plain".into(), shader::for_batch(&batch, Role::Fused, Abilities::HARDWARE))
}

/// Gives a function of a kernel another body.
fn with_body(source: &str, function: &str, body: &str) -> String {
    let start = source.find(&format!("fn {function}(")).unwrap_or_else(|| panic!("there is no `{function}`"));
    let after = |text: &str| start + source[start..].find(text).unwrap();
    [&source[..=after("{")], body, &source[after("\n}")..]].concat()
}

/// The files last as long as their folder.
fn write_all<T: AsRef<[u8]>>(kernels: &[Kernel], translate: impl Fn(&Shader) -> T) -> (TempDir, Vec<PathBuf>) {
    let folder = tempfile::tempdir().unwrap();
    let write = |(name, shader): &Kernel| {
        let path = folder.path().join(name.replace(' ', "_"));
        std::fs::write(&path, translate(shader)).unwrap();
        path
    };
    let paths = kernels.iter().map(write).collect();
    (folder, paths)
}

#[track_caller]
fn assert_accepted(verdict: Result<(), String>, abilities: Abilities) {
    verdict.unwrap_or_else(|report| panic!("with {abilities:?}: {report}"));
}

#[track_caller]
fn assert_rejected(verdict: Result<(), String>, part: &str) {
    let report = verdict.expect_err(part);
    assert!(report.contains(part), "no `{part}` in: {report}");
}

/// With the options of wgpu-hal for Vulkan 1.1, the first that has subgroups.
fn spirv(shader: &Shader) -> Vec<u32> {
    let (module, info) = validate(&shader.source).unwrap_or_else(|report| panic!("{report}"));
    let options = spv::Options {
        lang_version: (1, 3),
        flags: spv::WriterFlags::LABEL_VARYINGS | spv::WriterFlags::FORCE_POINT_SIZE,
        bounds_check_policies: metal::bounds_checks(shader),
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: shader.is_checked,
        emit_int_div_checks: shader.is_checked,
        ..Default::default()
    };
    spv::write_vec(&module, &info, &options, None).unwrap()
}

fn check_spirv(kernels: &[Kernel], translate: impl Fn(&Shader) -> Vec<u32>) -> Result<(), String> {
    let (_folder, paths) = write_all(kernels, |shader| bytemuck::cast_slice::<_, u8>(&translate(shader)).to_vec());
    paths.iter().try_for_each(|path| {
        verdict(Command::new("spirv-val").args(["--target-env", "vulkan1.1"]).arg(path), "install spirv-tools")
            .map_err(|report| format!("{}: {report}", path.display()))
    })
}

#[test]
fn kernels_are_valid_spirv() {
    // wgpu offers f64 only through Vulkan.
    for precision in [Precision::F32, Precision::F64] {
        for abilities in [Abilities::HARDWARE, Abilities::PORTABLE, SOFTWARE] {
            assert_accepted(check_spirv(&each_kind_of_kernel(precision, abilities), spirv), abilities);
        }
    }
    const OP_CAPABILITY: u32 = 2 << 16 | 17;
    let without_int64 = |shader: &Shader| {
        let mut words = spirv(shader);
        let at = words.windows(2).position(|pair| pair == [OP_CAPABILITY, spv::Capability::Int64 as u32]).unwrap();
        words.drain(at..at + 2);
        words
    };
    assert_rejected(check_spirv(&[plain_kernel()], without_int64), "Int64");
}

/// With the options of wgpu-hal.
fn hlsl(shader: &Shader, shader_model: hlsl::ShaderModel) -> String {
    let (module, info) = validate(&shader.source).unwrap_or_else(|report| panic!("{report}"));
    let target = |register: u8| hlsl::BindTarget { register: register.into(), ..Default::default() };
    let binding = |slot: u8| (naga::ResourceBinding { group: 0, binding: slot.into() }, target(slot));
    let options = hlsl::Options {
        shader_model,
        binding_map: (0..metal::BINDINGS).map(binding).collect(),
        fake_missing_bindings: false,
        special_constants_binding: Some(target(metal::BINDINGS)),
        zero_initialize_workgroup_memory: false,
        restrict_indexing: shader.is_checked,
        force_loop_bounding: shader.is_checked,
        ..Default::default()
    };
    let mut text = String::new();
    hlsl::Writer::new(&mut text, &options, &Default::default()).write(&module, &info, None).unwrap();
    // naga builds a constant array by a call, which Slang takes only for a variable.
    let line = |line: &str| match line.strip_prefix("static const ") {
        Some(rest) if rest.contains("Construct") => format!("static {rest}\n"),
        _ => format!("{line}\n"),
    };
    text.lines().map(line).collect()
}

fn check_hlsl(kernels: &[Kernel], profile: &str, translate: impl Fn(&Shader) -> String) -> Result<(), String> {
    let (_folder, paths) = write_all(kernels, translate);
    let mut command = Command::new("python3");
    verdict(command.arg(metal::tools().join("hlsl.py")).arg(profile).args(paths), "install Python and its slangpy")
}

#[test]
fn kernels_compile_as_hlsl() {
    let (new, old) = ((hlsl::ShaderModel::V6_0, "sm_6_0"), (hlsl::ShaderModel::V5_1, "sm_5_1"));
    for (abilities, (model, profile)) in [(Abilities::HARDWARE, new), (Abilities::PORTABLE, old), (SOFTWARE, new)] {
        let kernels = each_kind_of_kernel(Precision::F32, abilities);
        assert_accepted(check_hlsl(&kernels, profile, |shader| hlsl(shader, model)), abilities);
    }
    // The older model has no subgroups.
    assert_rejected(check_hlsl(&[plain_kernel()], "sm_5_1", |shader| hlsl(shader, hlsl::ShaderModel::V6_0)), "sm_5_1");
}

fn check_msl(kernels: &[Kernel], translate: impl Fn(&Shader) -> String) -> Result<(), String> {
    let (_folder, paths) = write_all(kernels, translate);
    verdict(metal::clang().arg("-fsyntax-only").args(paths), metal::CLANG_ADVICE)
}

#[test]
fn kernels_compile_as_msl() {
    for abilities in [Abilities::HARDWARE, Abilities::PORTABLE] {
        assert_accepted(check_msl(&each_kind_of_kernel(Precision::F32, abilities), metal::translate), abilities);
    }
    let shifting_a_wide_vector = |shader: &Shader| {
        let body = "return vec2<u32>((vec2<u64>(a) * u64(b)) >> vec2(32u));";
        metal::translate(&Shader { source: with_body(&shader.source, "multiply_high", body), ..shader.clone() })
    };
    assert_rejected(check_msl(&[plain_kernel()], shifting_a_wide_vector), "vec-elem-size");
    let without_a_cast = |shader: &Shader| metal::translate(shader).replace("static_cast<metal::float2>", "");
    assert_rejected(check_msl(&[plain_kernel()], without_a_cast), "no viable conversion");
}

fn on_metal(abilities: Abilities, rewrite: fn(&str) -> String) -> Gpu<Metal> {
    let mut info = Device::list().remove(0);
    (info.kind, info.name, info.f64) = (DeviceKind::Software, "clang".into(), false);
    Gpu::new(Metal { rewrite }, info, None, abilities)
}

static METAL: LazyLock<Arc<Gpu<Metal>>> = LazyLock::new(|| on_metal(Abilities::HARDWARE, str::to_owned).into());

/// The checks that fail in the first way that it tries.
fn failed_checks(gpu: &Gpu<Metal>) -> Vec<&str> {
    let attempt = &gpu.self_test(Precision::F32).attempts[0];
    let errors = Vec::from_iter(attempt.checks.iter().map(|check| format!("{} {:.2}", check.name, check.error)));
    println!("{:?}: {}", attempt.abilities, errors.join(", "));
    attempt.checks.iter().filter(|check| !check.passed).map(|check| check.name.as_str()).collect()
}

#[test]
fn the_self_test_passes_under_fast_maths() {
    assert_eq!(failed_checks(&METAL), [""; 0]);
    assert_eq!(failed_checks(&on_metal(Abilities::PORTABLE, str::to_owned)), [""; 0]);
}

#[test]
fn the_self_test_finds_a_barrier_that_fast_maths_sees_through() {
    let rewrite = |source: &str| with_body(source, "opaque", "return select(x, ONE, header.zero != 0u);");
    assert!(failed_checks(&on_metal(Abilities::PORTABLE, rewrite)).contains(&"sin"));
}

#[test]
fn the_self_test_finds_a_test_of_finiteness_that_fast_maths_folds() {
    // The barrier hides a value's bits too, so it goes as well.
    let rewrite =
        |source: &str| with_body(&with_body(source, "opaque", "return x;"), "exponent_mask", "return 0x7f800000u;");
    assert!(failed_checks(&on_metal(Abilities::PORTABLE, rewrite)).contains(&"count of bad values"));
}

fn under_fast_maths(formula: &str) -> Integral {
    integral(formula, "x=0..1 y=0..1").method(Method::Qmc).samples(65_536).device(&Device::of(vec![METAL.clone()]))
}

#[test]
fn an_integral_is_right_under_fast_maths() {
    let estimate = under_fast_maths("sin(3*x)*exp(y) + log(1+x)").run().unwrap();
    assert_on_adapter(&estimate);
    assert_right(&estimate, (1.0 - 3_f64.cos()) / 3.0 * 1_f64.exp_m1() + 4_f64.ln() - 1.0);
}

#[test]
fn a_nan_is_reported_under_fast_maths() {
    // Left to choose, it would try again in f64, on the CPU.
    let partly_nan = under_fast_maths("2*y*sin(sqrt(x-0.25))").option("precision", "f32").unwrap();
    // An error does not say who found the NaN. This does.
    let estimate = partly_nan.clone().option("nonfinite", "zero").unwrap().run().unwrap();
    assert_on_adapter(&estimate);
    let end = 0.75_f64.sqrt();
    assert!((estimate.value - 2.0 * (end.sin() - end * end.cos())).abs() < 5.0 * estimate.error, "{estimate}");
    assert_refused(partly_nan, "NaN");
}
