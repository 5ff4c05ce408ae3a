//! Text for people, which holds the options that it names as data, so that each front end spells them its own way.

use std::fmt;
use std::ops::Add;

use serde::{Deserialize, Serialize};

/// An option that an error or a warning names. It displays as the command line spells it.
///
/// See [`Integral::spelling`](crate::Integral::spelling).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    /// The option's name, as [`Integral::option`](crate::Integral::option) takes it.
    pub option: String,
    /// The value to give it, if one is meant.
    pub value: Option<String>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--{}", self.option)?;
        self.value.iter().try_for_each(|value| write!(f, " {value}"))
    }
}

pub type Spelling = fn(&Advice) -> String;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Phrase {
    pub text: String,
    /// It follows the text.
    pub advice: Option<Advice>,
}

/// Built with `+`, as in `"use " + setting("precision", "f64")`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Message(pub Vec<Phrase>);

/// An option by itself.
pub fn option(name: &str) -> Message {
    Message(vec![Phrase { text: String::new(), advice: Some(Advice { option: name.into(), value: None }) }])
}

/// An option with a value.
pub fn setting(name: &str, value: impl fmt::Display) -> Message {
    let advice = Advice { option: name.into(), value: Some(value.to_string()) };
    Message(vec![Phrase { text: String::new(), advice: Some(advice) }])
}

impl Message {
    pub fn spelled(&self, spelling: Spelling) -> String {
        let phrase =
            |Phrase { text, advice }: &Phrase| text.clone() + &advice.as_ref().map(spelling).unwrap_or_default();
        self.0.iter().map(phrase).collect()
    }

    /// `a, b or c`
    pub fn alternatives(choices: impl ExactSizeIterator<Item = Self>) -> Self {
        let last = choices.len().saturating_sub(1);
        let joint = |place: usize| {
            if place == 0 {
                ""
            } else if place == last {
                " or "
            } else {
                ", "
            }
        };
        choices.enumerate().fold(Self::default(), |list, (place, choice)| list + joint(place) + choice)
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Advice::to_string))
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self(vec![Phrase { text, advice: None }])
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_string().into()
    }
}

impl<T: Into<Self>> Add<T> for Message {
    type Output = Self;
    fn add(mut self, more: T) -> Self {
        self.0.extend(more.into().0);
        self
    }
}

impl Add<Message> for &str {
    type Output = Message;
    fn add(self, more: Message) -> Message {
        Message::from(self) + more
    }
}
