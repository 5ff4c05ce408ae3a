//! Integrands from shared libraries, and the C interface.

use std::path::Path;

use crate::helpers::*;

const STRICT: &str = "-Wall -Wextra -Werror -pedantic";

fn compile(folder: &Folder, compiler: &str, source: &str, more: &str) {
    let arguments = format!("{STRICT} '{}' {more}", root().join(source).display());
    let ran = Ran::from(folder.program(compiler, &arguments).output().expect("install a C and a C++ compiler"));
    assert!(ran.status == 0, "{}", ran.stderr);
}

fn run_with_library(compiler: &str, source: &str) -> Ran {
    let (folder, built) = (Folder::new(), Path::new(COMMAND).parent().unwrap().display());
    let linked = format!("-I'{}/c' -L'{built}' -Wl,-rpath,'{built}' -lmontegrate_c -lm -o program", root().display());
    compile(&folder, compiler, source, &linked);
    let ran = Ran::from(folder.program(folder.path("program").to_str().unwrap(), "").output().unwrap());
    assert!(ran.status == 0 && ran.stderr.is_empty(), "{}", ran.stderr);
    ran
}

#[test]
fn the_c_example_finds_a_trilogarithm() {
    let printed = run_with_library("cc", "c/example.c").stdout;
    let (value, error) = printed.trim().split_once(" +/- ").unwrap();
    let truth = (1..60).map(|k| 0.5_f64.powi(k) / f64::from(k).powi(3)).sum::<f64>();
    assert!((value.parse::<f64>().unwrap() - truth).abs() <= 5.0 * error.parse::<f64>().unwrap(), "{printed}");
}

#[test]
fn the_c_interface_serves_c_and_cpp_and_refuses_what_is_wrong() {
    for compiler in ["cc", "c++"] {
        run_with_library(compiler, "tests/compiled/interface.c");
    }
}

#[test]
fn a_library_gets_its_parameters_and_one_thread_unless_more_are_asked_for() {
    let folder = Folder::new();
    compile(&folder, "cc", "tests/compiled/integrands.c", "-shared -fPIC -o f.so");
    let value = |row: &serde_json::Value| row["value"].as_f64().unwrap();
    let of =
        |arguments: &str| Vec::from_iter(folder.run(&format!("{arguments} --json --seed 1")).lines().iter().map(value));
    assert!((of("integrate --library f.so:product 'x[1..2]=0..2'")[0] - 4.0).abs() < 1e-6);
    let swept = of("sweep --library f.so:product x=0..1 --vary a=2,6 -n 1e4");
    assert!((swept[0] - 1.0).abs() < 1e-4 && (swept[1] - 3.0).abs() < 1e-4, "{swept:?}");
    folder.write("p.toml", "library = 'f.so:product'\nvariables = ['x=0..2']");
    assert!((of("run p.toml")[0] - 2.0).abs() < 1e-6);
    let overlaps = "--library f.so:overlaps x=0..1 --method plain -n 5e5";
    assert_eq!(
        [of(&format!("integrate {overlaps}")), of(&format!("sweep {overlaps} --vary a=1,2"))].concat(),
        [0.0; 3]
    );
    assert!(of(&format!("integrate {overlaps} --threads 4"))[0] > 0.0);
    for (library, message) in
        [("f.so", "FILE:NAME"), ("f.so:missing", "has no function `missing`"), ("p.toml:f", "cannot load p.toml")]
    {
        folder.run(&format!("integrate --library {library} x=0..1")).assert_says(2, message);
    }
}
