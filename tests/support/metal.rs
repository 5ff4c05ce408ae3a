//! A stand-in for Metal: naga's MSL, compiled by clang with the fast maths that Metal uses, and run on the CPU.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use montegrate::internals::backend::gpu::driver::{Download, Driver, Pass, Reals, Trouble, Upload, append_reals};
use montegrate::internals::backend::gpu::kernels::validate;
use montegrate::internals::backend::gpu::shader::Shader;
use montegrate::internals::graph::Precision;
use naga::back::msl;
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use tempfile::TempDir;

pub const BINDINGS: u8 = 8;
const HEADER: u8 = 0;
const OUT_WORDS: u8 = 3;
const OUT_REALS: u8 = 4;
const STAGED: u8 = 7;

pub const CLANG_ADVICE: &str = "install clang-22, or set CLANG to a clang++ of that version or later";

pub fn tools() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compilers")
}

/// Runs a tool. The error is what it said, if it refused.
#[track_caller]
pub fn verdict(command: &mut Command, advice: &str) -> Result<(), String> {
    let output = command.output().unwrap_or_else(|error| panic!("{:?}: {error}; {advice}", command.get_program()));
    if output.status.success() {
        return Ok(());
    }
    Err(format!("{}: {}", output.status, String::from_utf8_lossy(&output.stderr)))
}

/// Set to read MSL.
pub fn clang() -> Command {
    let mut command = Command::new(std::env::var_os("CLANG").unwrap_or("clang++-22".into()));
    command.args(["-x", "c++", "-std=c++20", "-fdeclspec", "-Xclang", "-cl-single-precision-constant"]);
    // naga gives every buffer the length 1.
    command.args(["-Wno-unknown-attributes", "-Wno-array-bounds", "-I"]).arg(tools());
    command
}

/// As wgpu-hal has them for a kernel with all its run-time checks, or with none.
pub fn bounds_checks(shader: &Shader) -> BoundsCheckPolicies {
    let policy = if shader.is_checked { BoundsCheckPolicy::Restrict } else { BoundsCheckPolicy::Unchecked };
    BoundsCheckPolicies { index: policy, buffer: policy, image_load: policy, ..Default::default() }
}

/// With the options of wgpu-hal, for the first version of the language that has subgroups and 64-bit integers.
pub fn translate(shader: &Shader) -> String {
    let (module, info) = validate(&shader.source).unwrap_or_else(|report| panic!("{report}"));
    let binding = |slot: u8| {
        let mutable = [OUT_WORDS, OUT_REALS, STAGED].contains(&slot);
        let target = msl::BindTarget { buffer: Some(slot), mutable, ..Default::default() };
        (naga::ResourceBinding { group: 0, binding: slot.into() }, target)
    };
    let resources = (0..BINDINGS).map(binding).collect();
    let resources = msl::EntryPointResources { resources, immediates_buffer: None, sizes_buffer: Some(BINDINGS) };
    let options = msl::Options {
        lang_version: (2, 3),
        per_entry_point_map: [("main".into(), resources)].into(),
        fake_missing_bindings: false,
        bounds_check_policies: bounds_checks(shader),
        zero_initialize_workgroup_memory: false,
        force_loop_bounding: shader.is_checked,
        emit_int_div_checks: shader.is_checked,
        ..Default::default()
    };
    msl::write_string(&module, &info, &options, &Default::default()).unwrap().0
}

/// What `dispatch.cpp` passes to the kernel: each parameter's attribute. Only workgroup memory has none.
fn arguments(msl: &str) -> String {
    let (_, signature) = msl.split_once("kernel void main_(").unwrap();
    let (parameters, _) = signature.split_once(") {").unwrap();
    let argument = |(index, parameter): (usize, &str)| match parameter.split_once("[[") {
        Some((_, attribute)) => attribute.trim().trim_end_matches("]]").into(),
        None => format!("workgroup_variable({index})"),
    };
    Vec::from_iter(parameters.split(',').enumerate().map(argument)).join(",")
}

pub struct Metal {
    /// Changes each kernel's WGSL first, to show what would become of another form.
    pub rewrite: fn(&str) -> String,
}

/// A file for each binding, and one for the sizes of the buffers.
pub struct Buffers {
    folder: TempDir,
    out_words: usize,
    results: Range<usize>,
}

impl Buffers {
    fn path(&self, slot: u8) -> PathBuf {
        self.folder.path().join(slot.to_string())
    }

    fn read<T: bytemuck::Pod>(&self, slot: u8, part: Range<usize>) -> Vec<T> {
        let bytes = std::fs::read(self.path(slot)).unwrap();
        bytes.chunks_exact(size_of::<T>()).take(part.end).skip(part.start).map(bytemuck::pod_read_unaligned).collect()
    }
}

impl Driver for Metal {
    /// The folder that has the program.
    type Kernel = TempDir;
    type Buffers = Buffers;
    /// The results, since a submission runs at once.
    type Ticket = (Vec<u32>, Vec<f32>);

    fn check(&self) -> Result<(), Trouble> {
        Ok(())
    }

    fn compile(&self, shader: &Shader) -> Result<TempDir, Trouble> {
        assert!(!shader.is_checked, "run-time checks need the sizes of the buffers, which this driver leaves at 0");
        let msl = translate(&Shader { source: (self.rewrite)(&shader.source), ..shader.clone() });
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("kernel.metal"), &msl).unwrap();
        let mut command = clang();
        // x86 alone would divide by refining an estimate, which makes NaN of 1/∞.
        command.args(["-O3", "-ffast-math", "-march=native", "-mrecip=none", "-pthread", "-I.", "-o", "dispatch"]);
        command.arg(format!("-DARGUMENTS={}", arguments(&msl))).arg(tools().join("dispatch.cpp"));
        // As a `Trouble`, this would pass for the failure of a self-test.
        verdict(command.current_dir(&folder), CLANG_ADVICE).unwrap_or_else(|report| panic!("{report}"));
        Ok(folder)
    }

    fn upload(&self, upload: &Upload) -> Result<Buffers, Trouble> {
        assert_eq!((upload.precision, upload.uniform), (Precision::F32, [false; 2]));
        let words = |words: &[u32]| bytemuck::cast_slice(words).to_vec();
        let reals = |values: &[f64]| {
            let mut bytes = Vec::new();
            append_reals(&mut bytes, values, Precision::F32);
            bytes
        };
        let mut out_reals = upload.state_bytes();
        out_reals.resize(4 * upload.out_reals, 0);
        let contents = [
            Vec::new(),
            words(&upload.words),
            reals(&upload.reals),
            vec![0; 4 * upload.out_words],
            out_reals,
            reals(upload.map.as_flattened()),
            words(&upload.sobol),
            vec![0; 4 * upload.staged_reals],
            Vec::new(),
        ];
        let folder = tempfile::tempdir().unwrap();
        let buffers = Buffers { folder, out_words: upload.out_words, results: upload.results.clone() };
        for (slot, bytes) in (0..).zip(contents) {
            // An empty file cannot be mapped.
            std::fs::write(buffers.path(slot), if bytes.is_empty() { vec![0; 64] } else { bytes }).unwrap();
        }
        Ok(buffers)
    }

    fn submit(&self, buffers: &Buffers, passes: &[(&TempDir, Pass)], _: bool) -> Result<Self::Ticket, Trouble> {
        for (kernel, pass) in passes {
            std::fs::write(buffers.path(HEADER), bytemuck::bytes_of(&pass.header())).unwrap();
            let mut command = Command::new(kernel.path().join("dispatch"));
            command.args(pass.groups.map(|count| count.to_string()));
            command.args((0..=BINDINGS).map(|slot| buffers.path(slot)));
            verdict(&mut command, "set TMPDIR to a folder where programs may run").map_err(Trouble::Lost)?;
        }
        Ok((buffers.read(OUT_WORDS, 0..buffers.out_words), buffers.read(OUT_REALS, buffers.results.clone())))
    }

    fn has_landed(&self, _: &Self::Ticket, _: f64) -> Result<bool, Trouble> {
        Ok(true)
    }

    fn read<T>(&self, (words, reals): Self::Ticket, reader: impl FnOnce(Download) -> T) -> Result<T, Trouble> {
        Ok(reader(Download { words: &words, reals: Reals::Single(&reals) }))
    }
}
