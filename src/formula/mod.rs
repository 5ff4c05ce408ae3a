//! Text to graph, with spans for messages.

mod declaration;
mod functions;
mod lexer;
mod lower;
mod parser;

use std::ops::Range;

pub use declaration::{Declaration, Domain, check_name};
#[cfg(feature = "internals")]
pub use functions::FUNCTIONS;
pub use lower::{Scope, Value};
pub use parser::{Ast, Kind, parse};

use crate::error::FormulaError;
use crate::failure::{Failure, Result};
use crate::message::Message;

pub type Span = Range<usize>;

/// A mistake, before it is joined to the text that its span points into.
#[derive(Debug)]
pub struct Mistake {
    message: String,
    span: Span,
    help: Option<Message>,
}

pub type Parsed<T> = Result<T, Mistake>;

impl Mistake {
    pub fn new(message: impl Into<String>, span: &Span) -> Self {
        Self { message: message.into(), span: span.clone(), help: None }
    }

    pub fn help(self, help: impl Into<Message>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn within(self, text: &str) -> Failure {
        let Self { message, span, help } = self;
        Failure::Formula { mistake: Box::new(FormulaError { message, text: text.into(), span, help: None }), help }
    }
}

/// The names that `text` reads, other than functions and what it defines itself.
#[cfg(feature = "cli")]
pub fn names_in(text: &str) -> Parsed<Vec<String>> {
    use lexer::Token;
    let tokens = lexer::tokens(text)?;
    let before = |signs: &[&str], wanted: bool| {
        let pairs =
            tokens.windows(2).filter(|pair| matches!(pair[1].0, Token::Sign(sign) if signs.contains(&sign)) == wanted);
        pairs
            .filter_map(|pair| if let Token::Name(name) = &pair[0].0 { Some(name.clone()) } else { None })
            .collect::<std::collections::BTreeSet<_>>()
    };
    Ok(before(&["("], false).difference(&before(&["="], true)).cloned().collect())
}

/// The value of a formula that has no variables, such as `2/pi`.
pub fn constant(text: &str) -> Result<f64> {
    let builder = crate::graph::Builder::default();
    let mut scope = Scope::new(&builder, &[]);
    let value = crate::graph::widen(&builder, &[scope.scalar_text(text)?])[0];
    Some(scope.peek(value, &[]))
        .filter(|value| !value.is_nan())
        .ok_or_else(|| Failure::input(format!("`{text}` is not a number")))
}
