//! The error that the inner layers pass. It becomes the public [`Error`] once the front end's spelling is known.

use std::path::PathBuf;

use crate::error::{Error, FormulaError, show_point};
use crate::message::{Advice, Message, Spelling};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// The variants are those of [`Error`], with messages in place of finished text.
#[derive(Debug)]
pub enum Failure {
    Formula { mistake: Box<FormulaError>, help: Option<Message> },
    Input(Message),
    BadValue { reason: Message, point: Vec<(String, f64)>, advice: Message },
    Method(Message),
    Device(Message),
    Integrand(Box<dyn std::error::Error + Send + Sync>),
    Write { path: PathBuf, cause: std::io::Error },
    Interrupted,
}

impl Failure {
    pub fn input(message: impl Into<Message>) -> Self {
        Self::Input(message.into())
    }

    pub fn spelled(self, spelling: Spelling) -> Error {
        let text = |message: Message| message.spelled(spelling);
        match self {
            Self::Formula { mistake, help } => Error::Formula(FormulaError { help: help.map(text), ..*mistake }.into()),
            Self::Input(message) => Error::Input(text(message)),
            Self::BadValue { reason, point, advice } => {
                Error::BadValue { reason: text(reason), point, advice: text(advice) }
            }
            Self::Method(message) => Error::Method(text(message)),
            Self::Device(message) => Error::Device(text(message)),
            Self::Integrand(cause) => Error::Integrand(cause),
            Self::Write { path, cause } => Error::Write { path, cause },
            Self::Interrupted => Error::Interrupted,
        }
    }

    /// All that [`Error`] would display, for a failed row or another rank.
    pub fn message(&self) -> Message {
        match self {
            Self::Formula { mistake, help } => {
                help.iter().fold(mistake.to_string().into(), |all: Message, help| all + "\nhelp: " + help.clone())
            }
            Self::Input(message) | Self::Method(message) | Self::Device(message) => message.clone(),
            Self::BadValue { reason, point, advice } => {
                reason.clone() + format!(" at {}\n", show_point(point)) + advice.clone()
            }
            Self::Integrand(cause) => Error::Integrand(cause.to_string().into()).to_string().into(),
            Self::Write { path, cause } => {
                Error::Write { path: path.clone(), cause: std::io::Error::other(cause.to_string()) }.to_string().into()
            }
            Self::Interrupted => Error::Interrupted.to_string().into(),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.spelled(Advice::to_string)
    }
}
