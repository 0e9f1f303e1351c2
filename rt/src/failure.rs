//! An error of a running program, or of its input or output.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// One of the language's error codes, such as `bounds`.
    pub code: String,
    pub message: String,
    /// `FILE:LINE:COLUMN`, in the source or in an input file.
    pub place: Option<String>,
}

impl Failure {
    pub fn new(code: impl Into<String>, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), place: None }
    }

    /// Adds the place, unless that is empty.
    pub fn at(self, place: impl Into<String>) -> Self {
        Self { place: Some(place.into()).filter(|place| !place.is_empty()), ..self }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new("input", message)
    }

    pub(crate) fn memory(bytes: usize) -> Self {
        Self::new("memory", format!("there is no room for {bytes} more bytes"))
    }

    /// Says what the message is about, ahead of it.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error[{}]: {}", self.code, self.message)?;
        self.place.iter().try_for_each(|place| write!(f, "\n --> {place}"))
    }
}

impl std::error::Error for Failure {}

/// The start of a piece of input, made fit for a message.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let mut shown = String::new();
    for letter in text.chars().take(SHOWN) {
        if letter.is_control() { shown.extend(letter.escape_default()) } else { shown.push(letter) }
    }
    format!("`{shown}{}`", if text.chars().nth(SHOWN).is_some() { "..." } else { "" })
}

/// `1 row`, `2 rows`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
