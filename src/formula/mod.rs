//! Text to graph, with spans for messages.

mod arrays;
mod complex;
mod data;
mod declaration;
mod functions;
mod interpolation;
mod lexer;
mod lower;
mod matrices;
mod parser;
mod reductions;
mod scope;
mod value;

use std::collections::BTreeSet;
use std::ops::Range;

pub use data::{Data, Origin};
pub use declaration::{Declaration, Domain, check_name};
#[cfg(feature = "internals")]
pub use functions::{FUNCTIONS, OF_ARRAYS, REDUCTIONS};
pub use parser::{Ast, Kind};
pub use scope::{Reading, Scope};
pub use value::Value;

use self::lexer::Token;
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
    /// Whether it would be none in a sum that is written out.
    is_of_a_loop: bool,
}

pub type Parsed<T> = Result<T, Mistake>;

impl Mistake {
    pub fn new(message: impl Into<String>, span: &Span) -> Self {
        Self { message: message.into(), span: span.clone(), help: None, is_of_a_loop: false }
    }

    fn of_a_loop(message: &str, span: &Span) -> Self {
        Self { is_of_a_loop: true, ..Self::new(message, span) }
    }

    pub fn help(self, help: impl Into<Message>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn within(self, text: &str) -> Failure {
        let Self { message, span, help, .. } = self;
        Failure::Formula { mistake: Box::new(FormulaError { message, text: text.into(), span, help: None }), help }
    }
}

/// The names that `text` reads, other than functions and what it defines itself.
pub fn names_in(text: &str) -> Parsed<Vec<String>> {
    let (tokens, mut depth, mut defining) = (lexer::tokens(text)?, 0, None);
    let (mut read, mut defined, mut indices) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for pair in tokens.windows(2) {
        match (&pair[0].0, &pair[1].0) {
            (Token::Sign("(" | "["), _) => depth += 1,
            (Token::Sign(")" | "]"), _) => depth -= 1,
            // A definition may read the name that it replaces.
            (Token::Sign(";"), _) => defined.extend(defining.take()),
            (Token::Name(name), Token::Sign("=")) if depth == 0 => defined.extend(defining.replace(name)),
            (Token::Name(name), Token::Sign("=")) => indices.extend([name]),
            (Token::Name(name), next) if *next != Token::Sign("(") && !defined.contains(name) => read.extend([name]),
            _ => {}
        }
        defined.extend(defining.take_if(|_| depth == 0 && text[pair[0].1.end..pair[1].1.start].contains('\n')));
    }
    Ok(read.difference(&indices).map(|name| name.to_string()).collect())
}

/// Whether `text` has an imaginary number, without which no result is complex.
pub fn has_imaginary(text: &str) -> bool {
    lexer::tokens(text).is_ok_and(|tokens| tokens.iter().any(|token| matches!(token.0, Token::Imaginary(_))))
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
