//! Problem files: TOML whose keys are the options' names. A file becomes the arguments that say the same.

use std::path::Path;

use clap::Command;
use toml::{Table, Value};

use crate::error::{closest, unknown_word};
use crate::files::{data, text};
use crate::{Error, Result};

const VERSION: f64 = 1.0;
const COMMANDS: [&str; 5] = ["integrate", "sweep", "expect", "compare", "verify"];
const OWN_KEYS: [&str; 4] = ["version", "command", "formula", "variables"];
/// These are relative to the problem file, so that it can be moved with its data.
const PATHS: [&str; 10] =
    ["wgsl", "library", "data", "table", "out", "plot", "checkpoint", "export", "save-grid", "load-grid"];

/// `given` are the options and the variables that follow the file's name.
pub fn arguments(path: &str, command: &Command, given: [Vec<String>; 2]) -> Result<Vec<String>> {
    let source = text::read(path)?;
    // Text from a web page or a chat may have any kind of space, and be fenced. Inside a string, both stay if they can.
    let pasted = |_| text::unfenced(plain_spaces(&source)).parse::<Table>();
    let file = source.parse::<Table>().or_else(pasted).map_err(|error| error.to_string().trim_end().to_string());
    let folder = Path::new(path).parent().unwrap_or(Path::new(""));
    let (options, terms) = file
        .and_then(|file| translate(file, folder, command, &source, &given[0]))
        .map_err(|cause| Error::input(format!("{path}: {cause}")))?;
    let [more_options, more_terms] = given;
    let mut arguments = options;
    arguments.retain(|own| subject(own).is_none_or(|own| more_options.iter().all(|other| subject(other) != Some(own))));
    arguments.extend(more_options.into_iter().chain([format!("--problem-file={path}"), "--".into()]));
    // A variable that is given again keeps its place, since later limits may depend on it.
    let first_variable = arguments.len() + usize::from(terms.0.is_some());
    arguments.extend(terms.0.into_iter().chain(terms.1));
    for term in more_terms {
        match arguments[first_variable..].iter_mut().find(|own| name_in(own) == name_in(&term)) {
            Some(own) => *own = term,
            None => arguments.push(term),
        }
    }
    Ok(arguments)
}

/// With the space that TOML knows for every other kind, but for those in quotes.
fn plain_spaces(source: &str) -> String {
    let line = |line: &str| {
        let mut quote = None;
        let plain = |c: char| {
            quote = if quote == Some(c) { None } else { quote.or(['"', '\''].contains(&c).then_some(c)) };
            if quote.is_none() && !c.is_ascii() && (c.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(&c)) {
                ' '
            } else {
                c
            }
        };
        String::from_iter(line.chars().map(plain))
    };
    source.split_inclusive('\n').map(line).collect()
}

fn name_in(text: &str) -> &str {
    text.trim_start().split(['=', '~', '[', ' ']).next().unwrap_or("")
}

/// The option and the name that it is about, where a second one about that name replaces the first.
fn subject(argument: &str) -> Option<(&str, &str)> {
    let (option, value) = argument.split_once('=')?;
    ["--vary", "--importance"].contains(&option).then(|| (option, name_in(value)))
}

/// The formula, and the variables.
type Terms = (Option<String>, Vec<String>);

fn scalar(key: &str, value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(format!("{number:?}")),
        other => Err(format!("`{key}` needs text or a number, not this {}", other.type_str())),
    }
}

/// Whether a variable's text is `in 1..5`, `in ball` or `ball`, and no range that starts with a name `in`.
fn is_set(text: &str) -> bool {
    let rest = text.trim().strip_prefix("in ").map(str::trim_start);
    let is_region = ["simplex", "ball", "sphere"].contains(&text.split('(').next().unwrap_or("").trim());
    is_region && !text.contains("..")
        || rest.is_some_and(|rest| !rest.starts_with(|c| "+*/^.".contains(c)) && !rest.starts_with("- "))
}

/// One value, an array of them, or a table whose entries become `NAME=VALUE`.
fn values(key: &str, value: &Value) -> Result<Vec<String>, String> {
    let each = |items: &[Value]| items.iter().map(|item| scalar(key, item)).collect::<Result<Vec<_>, _>>();
    let entry = |(name, value): (&String, &Value)| {
        let text = match value {
            Value::Array(items) => each(items)?.join(if key == "variables" { ".." } else { "," }),
            _ => scalar(name, value)?,
        };
        if key == "variables" && is_set(&text) {
            return Ok(format!("{name} in {}", text.trim().trim_start_matches("in ")));
        }
        let is_law = key == "importance" || key == "variables" && !text.contains("..");
        Ok(format!("{name}{}{}", if is_law { '~' } else { '=' }, text.trim_start_matches('~')))
    };
    match value {
        Value::Array(items) if key == "methods" => Ok(vec![each(items)?.join(",")]),
        Value::Array(items) => each(items),
        Value::Table(entries) if ["variables", "param", "data", "vary", "importance", "histogram"].contains(&key) => {
            entries.iter().map(entry).collect()
        }
        _ => Ok(vec![scalar(key, value)?]),
    }
}

fn canonical(key: &str) -> String {
    match key.trim().to_lowercase().replace('_', "-").as_str() {
        "n" => "samples".into(),
        "params" => "param".into(),
        other => other.into(),
    }
}

fn translate(
    file: Table,
    folder: &Path,
    root: &Command,
    source: &str,
    given: &[String],
) -> Result<(Vec<String>, Terms), String> {
    let get = |wanted: &str| file.iter().find(|(key, _)| canonical(key) == wanted).map(|entry| entry.1);
    let has =
        |key: &str| get(key).is_some() || given.iter().any(|option| name_in(option).strip_prefix("--") == Some(key));
    if let Some(version) = get("version")
        .filter(|version| scalar("version", version).ok().and_then(|text| text.parse().ok()) != Some(VERSION))
    {
        return Err(format!("it has format version {version}, and this release reads up to {VERSION}"));
    }
    let name = match get("command") {
        Some(name) => scalar("command", name)?,
        None if has("vary") || has("table") => "sweep".into(),
        None if has("weight") || has("log-weight") => "expect".into(),
        None => "integrate".into(),
    };
    let command = root
        .find_subcommand(&name)
        .filter(|_| COMMANDS.contains(&name.as_str()))
        .ok_or_else(|| unknown_word("command", &name, &COMMANDS))?;
    let mut arguments = vec![name.clone()];
    for (typed, value) in file.iter().filter(|(key, _)| !OWN_KEYS.contains(&canonical(key).as_str())) {
        let key = canonical(typed);
        let option = command
            .get_arguments()
            .find(|arg| arg.get_long() == Some(&key))
            .ok_or_else(|| unknown_key(typed, &name, root, source))?;
        if !option.get_action().takes_values() {
            arguments.extend(
                value.as_bool().ok_or_else(|| format!("`{typed}` needs true or false"))?.then(|| format!("--{key}")),
            );
            continue;
        }
        let values = values(&key, value)?;
        if values.len() != 1 && !matches!(option.get_action(), clap::ArgAction::Append) {
            return Err(format!("`{typed}` needs one value"));
        }
        let placed = |value: String| match data::name_and_path(&value) {
            (Some(name), path) if key == "data" => format!("{name}={}", folder.join(path).display()),
            _ if PATHS.contains(&key.as_str()) => folder.join(value).display().to_string(),
            _ => value,
        };
        arguments.extend(values.into_iter().map(|value| format!("--{key}={}", placed(value))));
    }
    if ["formula", "builtin", "wgsl", "library"].into_iter().filter_map(get).count() != 1 {
        return Err("it needs exactly one of `formula`, `builtin`, `wgsl` and `library`, above any [section]".into());
    }
    let formula = get("formula").map(|formula| scalar("formula", formula)).transpose()?;
    let variables = get("variables").map(|variables| values("variables", variables)).transpose()?.unwrap_or_default();
    match stray_key(&file, command, &[&arguments[..], formula.as_slice(), &variables].concat()) {
        Some((key, section)) => {
            Err(format!("the option `{key}` stands under [{section}]; move it above the first section"))
        }
        None => Ok((arguments, (formula, variables))),
    }
}

/// TOML puts every key below a section's heading into it. An option's name there that nothing uses is such a slip.
fn stray_key<'f>(file: &'f Table, command: &Command, arguments: &[String]) -> Option<(&'f String, &'f String)> {
    /// A WGSL file may well have parameters of these names, and its text is not at hand.
    const LIKELY_NAMES: [&str; 5] = ["beta", "time", "weight", "bound", "damping"];
    /// Files of version 1 were free to have unused parameters of these names.
    const FREE_NAMES: [&str; 6] = ["data", "decimal", "derivative", "events", "library", "log-integrand"];
    let values = arguments
        .iter()
        .map(|text| text.strip_prefix("--").and_then(|rest| rest.split_once('=')).map_or(&text[..], |pair| pair.1));
    let words: Vec<&str> = values.flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && c != '_')).collect();
    let has_wgsl = arguments.iter().any(|argument| argument.starts_with("--wgsl") || argument.starts_with("--library"));
    let is_stray = |(key, value): &(&String, &Value)| {
        let is_option = key.len() > 1 && command.get_arguments().any(|arg| arg.get_long() == Some(&canonical(key)));
        let is_range = value.is_array() || value.as_str().is_some_and(|text| text.contains("..") || text.contains('('));
        let is_used =
            words.iter().filter(|word| *word == key).count() > 1 || has_wgsl && LIKELY_NAMES.contains(&&key[..]);
        is_option && !FREE_NAMES.contains(&&canonical(key)[..]) && !is_range && !is_used
    };
    file.iter().find_map(|(section, entries)| Some((entries.as_table()?.iter().find(is_stray)?.0, section)))
}

fn unknown_key(typed: &str, command: &str, root: &Command, source: &str) -> String {
    let key = canonical(typed);
    let keys = root
        .get_subcommands()
        .flat_map(Command::get_arguments)
        .filter_map(clap::Arg::get_long)
        .chain(OWN_KEYS)
        .chain(["params"]);
    let line = source
        .lines()
        .position(|line| line.trim_start_matches([' ', '\t', '[', '"']).starts_with(typed))
        .map(|line| format!("line {}: ", line + 1))
        .unwrap_or_default();
    match closest(&key, keys) {
        Some(known) if known == key => format!("{line}the key `{typed}` does not apply to the command `{command}`"),
        Some(known) => format!("{line}unknown key `{typed}`; did you mean `{known}`?"),
        None => format!(
            "{line}unknown key `{typed}`; the keys are {} and the options of `montegrate {command} --help`",
            OWN_KEYS.join(", ")
        ),
    }
}
