//! Holds the source to its layers, and keeps circles out of its imports.

use std::collections::BTreeSet;
use std::path::PathBuf;

use montegrate::internals::api::options::OPTIONS;

use crate::helpers::*;
use crate::imports::{circles, imports};

const LAYERS: [&str; 17] = [
    "stats", "sampling", "rules", "graph", "formula", "problem", "backend", "explore", "method", "estimate", "account",
    "diagnose", "store", "run", "files", "api", "cli",
];

/// The library's files, by their paths under `src/`.
fn sources() -> Vec<(String, String)> {
    let folder = root().join("src");
    let read = |path: PathBuf| {
        let name = path.strip_prefix(&folder).unwrap().to_str().unwrap().replace('\\', "/");
        (name, std::fs::read_to_string(path).unwrap())
    };
    files_under(&folder, "rs").into_iter().map(read).filter(|(name, _)| !name.starts_with("bin/")).collect()
}

#[test]
fn imports_run_one_way() {
    let sources = sources();
    let folders: BTreeSet<&str> = sources.iter().filter_map(|(name, _)| Some(name.split_once('/')?.0)).collect();
    assert_eq!(folders, LAYERS.into(), "every folder is a layer");
    // The files beside the folders come before every layer.
    let place = |module: &[String]| LAYERS.iter().position(|layer| module.first().is_some_and(|name| name == layer));
    let mut imports = imports(&sources);
    assert!(imports.iter().any(|(from, to)| place(from) > place(to)));
    imports.retain(|(from, to)| !from.is_empty() && place(from) < place(to));
    assert_eq!(imports, BTreeSet::new());
}

#[test]
fn methods_know_no_device() {
    let sources = sources();
    let is_device =
        |module: &[String]| ["backend/gpu", "backend/cpu"].iter().any(|at| module.join("/").starts_with(at));
    let mut imports = imports(&sources);
    imports.retain(|(from, to)| from.first().is_some_and(|layer| layer == "method") && is_device(to));
    assert_eq!(imports, BTreeSet::new());
    for (name, text) in sources.iter().filter(|(name, _)| name.starts_with("method/")) {
        assert!(!text.contains("wgpu::") && !text.contains("fearless_simd"), "{name}");
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circles = circles(&imports(&sources()));
    assert!(circles.is_empty(), "these imports lie on circles:\n{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let circles_with = |code: &str| {
        let files = [
            ("lib.rs", "pub use top::First;"),
            ("top/mod.rs", "pub use a::First;\nuse self::a::{First as Renamed, Other};\npub struct Own;"),
            ("top/a.rs", "use super::b;"),
            ("top/b/mod.rs", ""),
            ("top/b/inner.rs", "use crate::top::c::Third;"),
            ("top/c.rs", code),
        ];
        circles(&imports(&files.map(|(name, text)| (name.into(), text.into()))))
    };
    for code in [
        "use super::a;",
        "use super::a::{self, First};",
        "use super::{\n    Own,\n    a::First,\n};",
        "use super::First;",
        "use super::Renamed;",
        "use super::Other;",
        "use crate::top::a::*;",
        "use crate::{First, top::Own};",
        "fn f() { g(super::a::h::<u32>()) }",
        "mod inline {\n    use super::super::a;\n}",
    ] {
        assert_eq!(circles_with(code), ["top/a -> top/b", "top/b -> top/c", "top/c -> top/a"], "{code}");
    }
    for code in ["use super::Own;", "// use super::a;", "use other::a;", "mod inline {\n    use super::First;\n}"] {
        assert_eq!(circles_with(code), [""; 0], "{code}");
    }
}

#[test]
fn only_the_methods_name_a_method() {
    let layers = ["explore/", "diagnose/", "run/"];
    let sources = Vec::from_iter(sources().into_iter().filter(|own| layers.iter().any(|at| own.0.starts_with(at))));
    assert!(sources.len() > 30);
    for (name, text) in sources {
        for (method, word, _) in montegrate::internals::method::METHODS {
            assert!(
                !text.contains(&format!("::{method:?}")) && !text.contains(&format!("\"{word}\"")),
                "{name}: {word}"
            );
        }
    }
}

/// Options go into messages as data, so that Python can spell them as keywords.
#[test]
fn only_the_command_spells_a_flag() {
    let is_inner = |name: &str| !["cli/", "api/"].iter().any(|at| name.starts_with(at));
    for (name, text) in sources().into_iter().filter(|own| is_inner(&own.0)) {
        for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            let flag = OPTIONS.iter().find(|option| line.contains(&format!("--{}", option.name)));
            assert!(flag.is_none(), "{name}: {line}");
        }
    }
}
