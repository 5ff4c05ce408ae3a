//! Reads which module of a crate imports which. It relies on rustfmt's layout.

use std::collections::{BTreeMap, BTreeSet};

/// The names from the crate's root down.
pub type Module = Vec<String>;

/// Who imports, and from where.
pub type Import = (Module, Module);

/// `files` are paths under `src/` with their texts. A name that a `mod.rs` passes on counts as its source's.
pub fn imports(files: &[(String, String)]) -> BTreeSet<Import> {
    let modules: BTreeSet<Module> = files.iter().map(|(path, _)| module_of(path)).collect();
    let (mut mentions, mut passed_on) = (Vec::new(), BTreeMap::new());
    for (path, text) in files {
        let module = module_of(path);
        let is_folder = path == "lib.rs" || path.ends_with("/mod.rs");
        for (inline, code) in scopes(text) {
            let scope: Module = module.iter().cloned().chain(inline.map(String::from)).collect();
            for Mention { path: names, binds } in mentions_in(&code) {
                let Some(target) = absolute(&scope, &names, &modules) else { continue };
                let is_glob = names.last() == Some(&"*");
                let is_passed_on = is_folder && inline.is_none();
                assert!(!is_glob || !is_passed_on && names != ["super", "*"], "{path}: a glob hides what is imported");
                if let Some(name) = binds.filter(|_| is_passed_on) {
                    passed_on.insert(child(&module, name), target.clone());
                }
                mentions.push((module.clone(), target));
            }
        }
    }
    mentions.into_iter().map(|(module, target)| (module, home(&target, &modules, &passed_on))).collect()
}

/// The imports between the children of one folder that lie on a circle.
pub fn circles(imports: &BTreeSet<Import>) -> Vec<String> {
    let between_siblings = |(from, to): &'_ Import| {
        let fork = from.iter().zip(to).position(|(a, b)| a != b)?;
        Some((from[..=fork].join("/"), to[..=fork].join("/")))
    };
    let edges: BTreeSet<(String, String)> = imports.iter().filter_map(between_siblings).collect();
    let leads_back = |(from, to): &&(String, String)| {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![to]);
        while let Some(module) = pending.pop() {
            pending.extend(edges.iter().filter(|edge| edge.0 == *module && seen.insert(&edge.1)).map(|edge| &edge.1));
        }
        seen.contains(from)
    };
    edges.iter().filter(leads_back).map(|(from, to)| format!("{from} -> {to}")).collect()
}

fn module_of(path: &str) -> Module {
    path.trim_end_matches(".rs").split('/').filter(|name| !["mod", "lib"].contains(name)).map(String::from).collect()
}

fn child(module: &[String], name: &str) -> Module {
    [module, &[name.into()]].concat()
}

/// The code without comments, in stretches, each with the name of the inline module that it is in.
fn scopes(text: &str) -> Vec<(Option<&str>, String)> {
    let mut scopes = vec![(None, String::new())];
    for line in text.lines().map(|line| line.split_once("//").map_or(line, |(code, _)| code)) {
        let opened = line.trim_start_matches("pub ").strip_prefix("mod ").and_then(|rest| rest.strip_suffix(" {"));
        if opened.is_some() || line == "}" {
            scopes.push((opened, String::new()));
        }
        scopes.last_mut().unwrap().1.extend([line, "\n"]);
    }
    scopes
}

/// A path as it is written, and the name that a `use` gives it.
struct Mention<'a> {
    path: Vec<&'a str>,
    binds: Option<&'a str>,
}

fn mentions_in(code: &str) -> Vec<Mention<'_>> {
    let (tokens, mut found) = (tokens(code), Vec::new());
    let mut rest = tokens.as_slice();
    loop {
        rest = match rest {
            ["use", tree @ ..] => read_tree(tree, Vec::new(), true, &mut found),
            ["crate" | "super" | "self", "::", ..] => read_tree(rest, Vec::new(), false, &mut found),
            [_, others @ ..] => others,
            [] => return found,
        };
    }
}

fn tokens(mut code: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = code.chars().next() {
        let word = code.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(code.len());
        let (token, rest) = code.split_at(if code.starts_with("::") { 2 } else { word.max(first.len_utf8()) });
        tokens.push(token);
        code = rest.trim_start();
    }
    tokens
}

/// Reads `a::{b, c::d as e}` or the like, and returns the tokens after it.
fn read_tree<'t, 'a>(
    tokens: &'t [&'a str],
    mut path: Vec<&'a str>,
    is_use: bool,
    found: &mut Vec<Mention<'a>>,
) -> &'t [&'a str] {
    let (name, binds, rest) = match tokens {
        ["{", branches @ ..] => {
            let mut rest = branches;
            loop {
                rest = match rest {
                    ["}", after @ ..] => return after,
                    [",", more @ ..] => more,
                    _ => read_tree(rest, path.clone(), is_use, found),
                };
            }
        }
        [name, "::", rest @ ..] => return read_tree(rest, [path, vec![*name]].concat(), is_use, found),
        ["self", rest @ ..] => (path.pop().unwrap(), None, rest),
        [name, "as", other, rest @ ..] => (*name, Some(*other), rest),
        [name, rest @ ..] => (*name, None, rest),
        [] => panic!("a path has no end: {path:?}"),
    };
    path.push(name);
    found.push(Mention { path, binds: is_use.then(|| binds.unwrap_or(name)) });
    rest
}

/// The path from the crate's root, unless it leads into another crate.
fn absolute(scope: &[String], path: &[&str], modules: &BTreeSet<Module>) -> Option<Module> {
    let ups = path.iter().take_while(|name| **name == "super").count();
    let (start, rest) = match path[0] {
        "crate" => (&scope[..0], &path[1..]),
        "self" => (scope, &path[1..]),
        "super" => (&scope[..scope.len() - ups], &path[ups..]),
        name if modules.contains(&child(scope, name)) => (scope, path),
        _ => return None,
    };
    Some(start.iter().cloned().chain(rest.iter().map(ToString::to_string)).collect())
}

/// The module whose file defines what `path` names.
fn home(path: &[String], modules: &BTreeSet<Module>, passed_on: &BTreeMap<Module, Module>) -> Module {
    let Some(end) = (1..=path.len()).find(|&end| !modules.contains(&path[..end])) else { return path.to_vec() };
    match passed_on.get(&path[..end]) {
        Some(source) => home(&[source, &path[end..]].concat(), modules, passed_on),
        None => path[..end - 1].to_vec(),
    }
}
