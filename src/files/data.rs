//! Gives a problem the arrays that its files have.

use std::path::Path;
use std::sync::Arc;

use super::matrix::Matrix;
use super::numbers::Decimal;
use super::table::{Purpose, Table};
use super::text;
use crate::failure::{Failure, Result};
use crate::formula::{self, Data, Origin};
use crate::message::setting;
use crate::problem::Definition;

/// `NAME=FILE` as its parts, or `FILE`.
pub fn name_and_path(source: &str) -> (Option<&str>, &str) {
    let parts = source.split_once('=').filter(|(name, _)| formula::check_name(name.trim()).is_ok());
    parts
        .filter(|_| !Path::new(source).exists())
        .map_or((None, source), |(name, path)| (Some(name.trim()), path.trim()))
}

/// In a file of one column, a gap looks like an empty line, and would move the later rows up. pandas writes it as `""`.
fn check_gaps(path: &str, text: &str, lines: &[usize], notes: &mut Vec<String>) -> Result<()> {
    let (Some(&first), Some(&last)) = (lines.first(), lines.last()) else { return Ok(()) };
    let mut empty = None;
    for (line, content) in (1..).zip(text.lines()).skip(first) {
        match content.trim() {
            "\"\"" => return Err(Failure::input(format!("{path}: line {line}: there is no value"))),
            "" if line < last => empty = empty.or(Some(line)),
            _ => {}
        }
    }
    notes.extend(empty.map(|line| format!("{path}: line {line} is empty, and like any other such is no row")));
    Ok(())
}

/// One row or one column is an array.
fn matrix(name: &str, path: &str, text: &str, decimal: Option<Decimal>, notes: &mut Vec<String>) -> Result<Data> {
    let Matrix { columns, values, mut lines, heading } =
        Matrix::parse(text, decimal).map_err(|cause| Failure::Input(path + (": " + cause)))?;
    notes
        .extend(heading.map(|line| format!("{path}: line {line} is taken for a heading, so it is no row of `{name}`")));
    if columns == 1 {
        check_gaps(path, text, &lines, notes)?;
    }
    let shape = if columns == 1 || lines.len() == 1 { vec![values.len()] } else { vec![lines.len(), columns] };
    lines.resize(shape[0], lines[0]);
    Ok(Data {
        name: name.into(),
        shape,
        values: values.into(),
        origin: Some(Origin { path: path.into(), lines }.into()),
    })
}

fn columns(table: Table, path: &str) -> impl Iterator<Item = Data> {
    let (width, origin) = (table.params.len(), Arc::new(Origin { path: path.into(), lines: table.lines }));
    table.params.into_iter().enumerate().map(move |(column, name)| Data {
        name,
        shape: vec![origin.lines.len()],
        values: table.values.iter().copied().skip(column).step_by(width).collect(),
        origin: Some(origin.clone()),
    })
}

/// Reads the columns that the problem has a use for. `varied` are the parameters of a sweep.
pub fn load(
    definition: &mut Definition,
    sources: &[String],
    decimal: Option<Decimal>,
    varied: &[&String],
) -> Result<()> {
    let params =
        definition.all_params()?.into_iter().map(|param| param.0).chain(varied.iter().map(|own| own.to_string()));
    let (taken, mut names) = (Vec::from_iter(params.chain(definition.variable_names())), definition.free_names()?);
    names.retain(|name| !taken.contains(name));
    let (mut notes, mut idle) = (Vec::new(), Vec::new());
    for (name, path) in sources.iter().map(|source| name_and_path(source)) {
        let text = &text::unfenced(text::read(path)?);
        let found = match name {
            Some(name) => vec![matrix(name, path, text, decimal, &mut notes)?],
            None => {
                let Some(table) = Table::new(path, text, &names, decimal, Purpose::Data)? else {
                    idle.push(path);
                    continue;
                };
                if table.params.len() + table.label_names.len() == 1 {
                    check_gaps(path, text, &table.lines, &mut notes)?;
                }
                let hidden = table.label_names.iter().filter(|label| taken.contains(label));
                notes.extend(hidden.map(|name| {
                    format!("{path}: the column `{name}` is not used, since that is a variable or a parameter")
                }));
                notes.extend(table.notes.iter().map(|note| format!("{path}: {note}")));
                columns(table, path).collect()
            }
        };
        for data in found {
            if let Some(earlier) = definition.data.iter().find(|own| own.name == data.name) {
                let other = earlier.origin.as_ref().map_or("an array that was given", |origin| &origin.path);
                return Err(Failure::input(format!("`{}` is both in {path} and in {other}", data.name)));
            }
            definition.data.push(data);
        }
    }
    let defined =
        definition.data.iter().map(|own| &own.name).chain(definition.functions.iter().flat_map(|own| &own.names));
    names.retain(|name| formula::constant(name).is_err() && defined.clone().all(|own| own != name));
    if let (Some(path), [first, ..]) = (idle.first(), &names[..]) {
        let seen =
            format!("{path}: no column is named as anything that the problem lacks, which is: {}", names.join(", "));
        return Err(Failure::Input(
            seen.as_str() + ("; a table of bare numbers takes " + setting("data", format!("{first}={path}"))),
        ));
    }
    definition
        .notes
        .extend(notes.into_iter().chain(idle.iter().map(|path| format!("the problem uses no column of {path}"))));
    Ok(())
}
