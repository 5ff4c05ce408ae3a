//! From parsed arguments to an integral.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::ArgMatches;
use clap::parser::ValueSource;

use super::console::Console;
use crate::api::options::OPTIONS;
use crate::files::{data, text};
use crate::{Device, Error, Grid, Integral};

/// One command's arguments. An option that the command does not have reads as absent.
#[derive(Clone, Copy)]
pub struct Request<'a>(pub &'a ArgMatches);

impl<'a> Request<'a> {
    pub fn values(self, name: &str) -> Vec<&'a str> {
        self.0.try_get_many::<String>(name).ok().flatten().into_iter().flatten().map(String::as_str).collect()
    }

    pub fn value(self, name: &str) -> Option<&'a str> {
        self.values(name).pop()
    }

    pub fn has(self, name: &str) -> bool {
        self.0.ids().any(|id| id == name) && self.0.value_source(name) == Some(ValueSource::CommandLine)
    }

    /// What to call the problem in a picture.
    pub fn title(self) -> String {
        let terms = self.values("terms");
        let weight = |name: &str| self.value(name).map(|weight| format!("{name} {weight}"));
        let source = self.value("builtin").or(self.value("wgsl")).or(self.value("library"));
        let parts =
            source.into_iter().chain(terms).map(String::from).chain(weight("weight")).chain(weight("log-weight"));
        parts.collect::<Vec<_>>().join("   ")
    }

    /// The path that an option names for output. It is checked now, so that no run is lost to a slip in it.
    pub fn output(self, name: &str) -> Result<Option<&'a Path>> {
        let Some(path) = self.value(name).map(Path::new) else { return Ok(None) };
        let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        if path.is_dir() || !folder.is_dir() {
            return Err(Error::input(format!(
                "--{name}: cannot write {}, since it is a folder or its folder does not exist",
                path.display()
            ))
            .into());
        }
        let resolved = |path: &Path| {
            path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| PathBuf::from(path))
        };
        let is_same = |other: &&str| {
            let file = |value: &'a str| match *other {
                "data" => data::name_and_path(value).1,
                "library" => value.rsplit_once(':').map_or(value, |parts| parts.0),
                _ => value,
            };
            *other != name
                && self.values(other).into_iter().any(|other| resolved(Path::new(file(other))) == resolved(path))
        };
        match ["problem-file", "table", "data", "library", "wgsl", "checkpoint", "out", "plot", "export", "save-grid"]
            .into_iter()
            .find(is_same)
        {
            Some("problem-file") => Err(Error::input(format!("--{name} would overwrite the problem file")).into()),
            Some(other) => Err(Error::input(format!("--{name} and --{other} name the same file")).into()),
            None => Ok(Some(path)),
        }
    }

    pub fn integral(self, console: &mut Console) -> Result<Integral> {
        // MPI starts first, so that only one rank reports a mistake that all make.
        let shared = self
            .has("mpi")
            .then(|| console.join_ranks().and_then(|()| Device::mpi(self.value("device").unwrap_or("auto"))))
            .transpose()?;
        let read = |path: &str| text::read(path).map_err(Error::from);
        let mut terms = self.values("terms").into_iter();
        let mut integral = match (self.value("builtin"), self.value("wgsl")) {
            (Some(name), _) => Integral::builtin(name),
            (_, Some(path)) => Integral::wgsl_labelled(read(path)?, path.into()),
            _ if self.has("library") => Integral::new(""),
            _ => Integral::new(terms.next().ok_or_else(|| {
                Error::input("there is nothing to integrate; give a formula and limits, as in 'exp(-x^2)' x=0..1")
            })?),
        };
        integral = terms.fold(integral, Integral::variable);
        for setting in OPTIONS.iter().filter(|setting| self.has(setting.name)) {
            for value in if setting.value.is_empty() { vec!["true"] } else { self.values(setting.name) } {
                integral = integral.option(setting.name, value)?;
            }
        }
        if let Some(path) = self.value("load-grid") {
            integral = integral.grid(&Grid::from_json(&read(path)?).context(path.to_string())?);
        }
        Ok(match shared {
            Some(device) => integral.device(&device),
            None => integral,
        })
    }
}
