//! Declarations of variables: `x=0..1`, `x[1..d]=0..1`, `z~normal(0,1)`, `k in 1..5`, `x[1..3] in ball`.

use super::lexer::{continues_name, starts_name};
use super::parser::Parser;
use super::{Ast, Kind, Mistake, Parsed, Span};
use crate::failure::{Failure, Result};

#[derive(Debug, Clone)]
pub enum Domain {
    Limits([Ast; 2]),
    Distribution(Ast),
    /// The whole numbers from the first to the second.
    Whole([Ast; 2]),
    Region(Ast),
}

#[derive(Debug, Clone)]
pub struct Declaration {
    pub name: String,
    pub name_span: Span,
    /// The first and last index of an array.
    pub indices: Option<[Ast; 2]>,
    pub domain: Domain,
}

impl Declaration {
    pub fn parse(text: &str) -> Parsed<Self> {
        const FORMS: &str =
            "write a variable as `x=0..1`, `x[1..3]=0..1`, `z~normal(0,1)`, `k in 1..5` or `x[1..3] in ball`";
        // `0...1` could be 0 to 0.1 or 0 to 1.
        if let Some(at) = text.find("...") {
            return Err(Mistake::new("three dots are ambiguous", &(at..at + 3)).help("write `0..1` or `0..0.1`"));
        }
        let mut parser = Parser::new(text)?;
        let name_span = parser.span();
        let name = parser.name().map_err(|mistake| mistake.help(FORMS))?;
        let mut indices = None;
        if parser.take(&["["]).is_some() {
            indices = Some(parser.range().map_err(|mistake| mistake.help(FORMS))?);
            parser.expect("]")?;
        }
        let domain = match parser.take(&["=", "~"]) {
            Some("=") => Domain::Limits(parser.range()?),
            Some(_) => Domain::Distribution(parser.expression()?),
            None if parser.take_word("in") => {
                let first = parser.expression()?;
                match parser.take(&[".."]) {
                    Some(_) => Domain::Whole([first, parser.expression()?]),
                    None => Domain::Region(first),
                }
            }
            None => {
                return Err(
                    Mistake::new(format!("`{name}` needs limits or a distribution"), &parser.span()).help(FORMS)
                );
            }
        };
        parser.finish()?;
        Ok(Self { name, name_span, indices, domain })
    }

    /// Whether a limit is written out for each element, as in `x[1..2]=0..[1, x[1]]`.
    pub fn lists_its_elements(&self) -> bool {
        matches!(&self.domain, Domain::Limits(limits) | Domain::Whole(limits) if limits.iter().any(|limit| matches!(limit.kind, Kind::Array(_))))
    }
}

pub fn check_name(name: &str) -> Result<()> {
    if name.starts_with(starts_name) && name.chars().all(continues_name) && !["and", "or", "not"].contains(&name) {
        return Ok(());
    }
    Err(Failure::input(format!("`{name}` cannot be a name: use letters, digits and `_`, starting with a letter")))
}
