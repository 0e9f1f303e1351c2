//! Errors and warnings, as data. Whoever holds the source text renders them.

use crate::Loc;
use crate::attribute::keywords;

keywords! {
    /// The `CODE` of `error[CODE]`.
    Code {
        Syntax "syntax", Name "name", Type "type", Import "import", Extent "extent", Copy "copy", Check "check",
        Limit "limit", Bounds "bounds", Overlap "overlap", Gap "gap", Cycle "cycle", Shape "shape", Assert "assert",
        Divide "divide", Empty "empty", Undefined "undefined", Input "input", Output "output", Memory "memory",
        Stack "stack",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Severity {
    Warning,
    Error,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    pub message: String,
    /// Places to underline, each with a text that may be empty. The first is the place at fault.
    pub labels: Vec<(Loc, String)>,
    pub notes: Vec<String>,
    /// What to change.
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn new(severity: Severity, code: Code, message: impl Into<String>) -> Self {
        Self { severity, code, message: message.into(), labels: Vec::new(), notes: Vec::new(), help: None }
    }

    pub fn error(code: Code, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, code, message)
    }

    pub fn warning(code: Code, message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, code, message)
    }

    #[must_use]
    pub fn label(mut self, loc: Loc, text: impl Into<String>) -> Self {
        self.labels.push((loc, text.into()));
        self
    }

    #[must_use]
    pub fn note(mut self, text: impl Into<String>) -> Self {
        self.notes.push(text.into());
        self
    }

    #[must_use]
    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.help = Some(text.into());
        self
    }
}
