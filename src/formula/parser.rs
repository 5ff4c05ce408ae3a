//! Tokens to a syntax tree. Chains of one precedence are flat, so only nesting makes the tree deep.

use super::functions::is_function;
use super::lexer::{Token, tokens};
use super::{Mistake, Parsed, Span};
use crate::limits;

#[derive(Debug, Clone)]
pub struct Ast {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub enum Kind {
    Number(f64),
    Imaginary(f64),
    Name(String),
    Array(Vec<Ast>),
    /// An array, and a place or a slice for each of its first axes.
    Index(Box<Ast>, Vec<Ast>),
    /// `2..4`, as an index.
    Slice(Box<[Ast; 2]>),
    Call(String, Vec<Ast>),
    /// `i=1..n`, as an argument.
    Range(String, Box<[Ast; 2]>),
    Prefix(&'static str, Box<Ast>),
    /// Operators of one precedence, applied from the left.
    Chain(Box<Ast>, Vec<(&'static str, Ast)>),
    /// Definitions, then the result.
    Block(Vec<(String, Ast)>, Box<Ast>),
}

const LEVELS: [&[&str]; 5] = [&["or"], &["and"], &["<", "<=", ">", ">=", "==", "!="], &["+", "-"], &["*", "/", "@"]];
const COMPARISON: usize = 2;

pub fn parse(text: &str) -> Parsed<Ast> {
    let mut parser = Parser::new(text)?;
    let mut definitions = Vec::new();
    while let Some(name) = parser.assigned_name() {
        let value = parser.expression()?;
        let ends_line = text[parser.last_end()..parser.span().start].contains(['\n', '\r']);
        let separated = parser.take(&[";"]).is_some() || ends_line;
        if *parser.peek() == Token::End {
            let help = format!("end with the result, as in `{name} = ...; {name}`; to compare, write `==`");
            return Err(Mistake::new("the formula has definitions but no result", &parser.span()).help(help));
        }
        if !separated {
            return Err(parser.unexpected("`;`"));
        }
        definitions.push((name, value));
    }
    let result = parser.expression()?;
    parser.take(&[";"]);
    parser.finish()?;
    Ok(Ast { span: result.span.clone(), kind: Kind::Block(definitions, Box::new(result)) })
}

/// As in `sin²`, `sin^2` or `sin^-1`.
fn ends_in_raised_function(tokens: &[(Token, Span)]) -> bool {
    let tokens: Vec<&Token> = tokens.iter().map(|token| &token.0).filter(|token| **token != Token::Sign("-")).collect();
    match tokens[..] {
        [.., Token::Name(name), Token::Superscript(_)] | [.., Token::Name(name), Token::Sign("^"), _] => {
            is_function(name)
        }
        _ => false,
    }
}

pub struct Parser<'t> {
    text: &'t str,
    tokens: Vec<(Token, Span)>,
    at: usize,
    depth: usize,
}

impl<'t> Parser<'t> {
    pub fn new(text: &'t str) -> Parsed<Self> {
        Ok(Self { text, tokens: tokens(text)?, at: 0, depth: 0 })
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    pub fn span(&self) -> Span {
        self.tokens[self.at].1.clone()
    }

    fn last_end(&self) -> usize {
        self.at.checked_sub(1).map_or(0, |last| self.tokens[last].1.end)
    }

    fn since(&self, start: usize, kind: Kind) -> Ast {
        Ast { kind, span: start..self.last_end() }
    }

    pub fn take(&mut self, signs: &[&str]) -> Option<&'static str> {
        let &Token::Sign(sign) = self.peek() else { return None };
        signs.contains(&sign).then(|| {
            self.at += 1;
            sign
        })
    }

    /// A word that is a name everywhere else.
    pub fn take_word(&mut self, word: &str) -> bool {
        let is_there = matches!(self.peek(), Token::Name(name) if name == word);
        self.at += usize::from(is_there);
        is_there
    }

    pub fn expect(&mut self, sign: &str) -> Parsed<()> {
        self.take(&[sign]).map(drop).ok_or_else(|| self.unexpected(&format!("`{sign}`")))
    }

    pub fn finish(&self) -> Parsed<()> {
        if *self.peek() == Token::End { Ok(()) } else { Err(self.unexpected("an operator or the end")) }
    }

    pub fn name(&mut self) -> Parsed<String> {
        let Token::Name(name) = self.peek().clone() else { return Err(self.unexpected("a name")) };
        self.at += 1;
        Ok(name)
    }

    fn assigned_name(&mut self) -> Option<String> {
        let [(Token::Name(name), _), (Token::Sign("="), _), ..] = &self.tokens[self.at..] else { return None };
        self.at += 2;
        Some(name.clone())
    }

    fn unexpected(&self, wanted: &str) -> Mistake {
        let span = self.span();
        let found = &self.text[span.clone()];
        let previous = self.at.checked_sub(1).map(|last| &self.tokens[last]);
        let after_value =
            previous.filter(|(token, _)| !matches!(token, Token::Sign(sign) if ![")", "]"].contains(sign)));
        match (self.peek(), after_value) {
            (Token::End, _) => Mistake::new(format!("expected {wanted}, but the text ends here"), &span),
            (
                Token::Name(_) | Token::Number(_) | Token::Imaginary(_) | Token::Sign("(" | "√"),
                Some((before, place)),
            ) => {
                let earlier = &self.tokens[self.at.saturating_sub(4)..self.at];
                let help = match before {
                    Token::Name(name) if is_function(name) => format!("write `{name}({found})`"),
                    Token::Number(_) if found == "i" => {
                        let number = &self.text[place.clone()];
                        format!("to multiply, write `{number}*i`; an imaginary number is `{number}j`")
                    }
                    _ if ends_in_raised_function(earlier) => {
                        "write a power of a function as `sin(x)^2`, and an inverse by its name, as in `asin(x)`".into()
                    }
                    Token::Number(_) if matches!(self.peek(), Token::Number(_)) => {
                        "write a number without spaces".into()
                    }
                    _ if matches!(earlier, [.., (Token::Sign("/"), _), _]) => {
                        format!(
                            "to divide by both, write `/({}*{found})`; else put `*` between them",
                            &self.text[place.clone()]
                        )
                    }
                    _ => format!("to multiply, write `{}*{found}`", &self.text[place.clone()]),
                };
                Mistake::new(format!("an operator is missing before `{found}`"), &span).help(help)
            }
            (Token::Sign("="), _) => Mistake::new("unexpected `=`", &span).help("to compare, write `==`"),
            (Token::Sign(","), Some((Token::Number(_), _))) => {
                Mistake::new("unexpected `,`", &span).help("write decimals with a point, as in `0.5`")
            }
            _ => Mistake::new(format!("expected {wanted}, found `{found}`"), &span),
        }
    }

    fn deeper(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            let message = format!("the formula is nested deeper than the limit of {} levels", limits::NESTING);
            return Err(Mistake::new(message, &self.span()).help("name inner parts, as in `a = ...; f(a)`"));
        }
        Ok(())
    }

    pub fn expression(&mut self) -> Parsed<Ast> {
        self.binary(0)
    }

    /// Operators of `lowest` precedence and above.
    fn binary(&mut self, lowest: usize) -> Parsed<Ast> {
        let start = self.span().start;
        let mut left = self.prefix()?;
        for level in (lowest..LEVELS.len()).rev() {
            let mut rest = Vec::new();
            while let Some(sign) = self.take(LEVELS[level]) {
                rest.push((sign, self.binary(level + 1)?));
            }
            if !rest.is_empty() {
                left = self.since(start, Kind::Chain(Box::new(left), rest));
            }
        }
        Ok(left)
    }

    fn prefix(&mut self) -> Parsed<Ast> {
        let (start, depth) = (self.span().start, self.depth);
        self.deeper()?;
        let ast = match self.take(&["-", "+", "√", "not"]) {
            Some(sign) => {
                let inner = if sign == "not" { self.binary(COMPARISON)? } else { self.prefix()? };
                self.since(start, Kind::Prefix(sign, Box::new(inner)))
            }
            None => self.power()?,
        };
        self.depth = depth;
        Ok(ast)
    }

    fn power(&mut self) -> Parsed<Ast> {
        let start = self.span().start;
        let mut base = self.atom()?;
        while self.take(&["["]).is_some() {
            self.deeper()?;
            let mut indices = vec![self.index()?];
            while self.take(&[","]).is_some() {
                indices.push(self.index()?);
            }
            self.expect("]")?;
            base = self.since(start, Kind::Index(Box::new(base), indices));
        }
        let exponent = if let Token::Superscript(power) = *self.peek() {
            self.at += 1;
            self.since(start, Kind::Number(power))
        } else if self.take(&["^"]).is_some() {
            self.prefix()?
        } else {
            return Ok(base);
        };
        Ok(self.since(start, Kind::Chain(Box::new(base), vec![("^", exponent)])))
    }

    fn index(&mut self) -> Parsed<Ast> {
        let first = self.expression()?;
        if self.take(&[".."]).is_none() {
            return Ok(first);
        }
        let last = self.expression()?;
        Ok(self.since(first.span.start, Kind::Slice(Box::new([first, last]))))
    }

    fn atom(&mut self) -> Parsed<Ast> {
        let start = self.span().start;
        let token = self.peek().clone();
        if !matches!(token, Token::Number(_) | Token::Imaginary(_) | Token::Name(_) | Token::Sign("(" | "[")) {
            return Err(self.unexpected("a number, a name or `(`"));
        }
        self.at += 1;
        let kind = match token {
            Token::Number(value) => Kind::Number(value),
            Token::Imaginary(value) => Kind::Imaginary(value),
            Token::Name(name) if self.take(&["("]).is_some() => Kind::Call(name, self.list(")")?),
            Token::Name(name) => Kind::Name(name),
            Token::Sign("[") => Kind::Array(self.list("]")?),
            _ => {
                let inner = self.expression()?;
                self.expect(")")?;
                inner.kind
            }
        };
        Ok(self.since(start, kind))
    }

    fn list(&mut self, close: &str) -> Parsed<Vec<Ast>> {
        let mut items = Vec::new();
        while self.take(&[close]).is_none() {
            let start = self.span().start;
            items.push(match self.assigned_name() {
                Some(name) => {
                    let ends = self.range()?;
                    self.since(start, Kind::Range(name, Box::new(ends)))
                }
                None => self.expression()?,
            });
            if self.take(&[","]).is_none() {
                self.expect(close)?;
                break;
            }
        }
        Ok(items)
    }

    pub fn range(&mut self) -> Parsed<[Ast; 2]> {
        let low = self.expression()?;
        self.expect("..").map_err(|mistake| mistake.help("write a range as `LOW..HIGH`, as in `x=0..1`"))?;
        Ok([low, self.expression()?])
    }
}
