//! The library's typed errors.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an integral could not be done.
///
/// ```
/// use montegrate::{Error, Integral};
/// let Err(Error::Formula(mistake)) = Integral::new("sinn(x)").over("x", 0.0, 1.0).run() else { panic!() };
/// assert_eq!(mistake.span, 0..4);
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A mistake at a known place in a formula or a variable.
    #[error("{0}")]
    Formula(Box<FormulaError>),
    /// Settings or a problem that make no sense.
    #[error("{0}")]
    Input(String),
    /// The integrand has no usable value at a point.
    #[error("{reason} at {}\n{advice}", show_point(.point))]
    #[non_exhaustive]
    BadValue {
        /// What is wrong there.
        reason: String,
        /// The variables and their values.
        point: Vec<(String, f64)>,
        /// What to do about it.
        advice: String,
    },
    /// The method could not go on with this integrand.
    #[error("{0}")]
    Method(String),
    /// No device could do the work.
    #[error("{0}")]
    Device(String),
    /// The integrand's closure returned this error.
    #[error("the integrand failed: {0}")]
    Integrand(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// A file could not be written.
    #[error("cannot write {}: {cause}", .path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// The run was cancelled before it had any estimate.
    #[error("interrupted before there was a result")]
    Interrupted,
}

impl Error {
    /// Whether the caller's input is at fault, rather than the run.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Formula(_) | Self::Input(_))
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::Input(message.into())
    }
}

pub fn show_point(point: &[(String, f64)]) -> String {
    const SHOWN: usize = 16;
    let mut parts: Vec<String> = point.iter().take(SHOWN).map(|(name, value)| format!("{name} = {value:?}")).collect();
    if point.len() > SHOWN {
        parts.push(format!("and {} more", point.len() - SHOWN));
    }
    parts.join(", ")
}

/// A mistake in a formula. It displays with a caret under the place.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FormulaError {
    /// What is wrong.
    pub message: String,
    /// The text that holds the mistake.
    pub text: String,
    /// The bytes of `text` at fault.
    pub span: Range<usize>,
    /// How to mend it.
    pub help: Option<String>,
}

impl fmt::Display for FormulaError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CONTEXT: usize = 50;
        let (before, after) = self.text.split_at_checked(self.span.start).unwrap_or((&self.text, ""));
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let lead: Vec<char> = before.rsplit('\n').next().unwrap_or("").chars().map(printable).collect();
        let mut shown: String = lead[lead.len().saturating_sub(CONTEXT)..].iter().collect();
        if lead.len() > CONTEXT {
            shown.insert(0, '…');
        }
        let rest: String = after.lines().next().unwrap_or("").chars().take(CONTEXT).map(printable).collect();
        let marked = self.text.get(self.span.clone()).map_or(1, |part| part.chars().count());
        let carets = "^".repeat(marked.min(rest.chars().count()).max(1));
        write!(f, "{}", self.message)?;
        if self.text.trim_end().contains('\n') {
            write!(f, " (line {})", before.matches('\n').count() + 1)?;
        }
        write!(f, "\n    {shown}{rest}\n    {}{carets}", " ".repeat(shown.chars().count()))?;
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

/// The known word that `typed` is most likely a slip for.
pub fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    let allowed = (typed.chars().count() + 1) / 3;
    // Among equals, the one that starts alike: slips gather at the ends of words.
    let unshared =
        |word: &str| word.chars().count() - word.chars().zip(typed.chars()).take_while(|(a, b)| a == b).count();
    let distances =
        known.into_iter().map(|word| (strsim::osa_distance(&typed, &word.to_lowercase()), unshared(word), word));
    distances.filter(|(distance, ..)| *distance <= allowed).min().map(|(.., word)| word)
}

/// The message for a word that is none of the `known` ones.
pub fn unknown_word(kind: &str, typed: &str, known: &[&str]) -> String {
    match closest(typed, known.iter().copied()) {
        Some(word) => format!("unknown {kind} `{typed}`; did you mean `{word}`?"),
        None => format!("unknown {kind} `{typed}`; the choices are {}", known.join(", ")),
    }
}
