//! Shows a diagnostic with the source that it points at.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use tessera_dialects::{Diagnostic, Loc, Severity};

use crate::sources::{SourceFile, Sources};

/// An underline is cut to its first line, and to this many bytes.
const LONGEST_UNDERLINE: usize = 100;

/// Of a longer line, only the part around the underline is shown.
const LONGEST_LINE: usize = 1000;

/// The text of a diagnostic, with no line end after it.
pub fn render(diagnostic: &Diagnostic, sources: &Sources, colour: bool) -> String {
    let level = match diagnostic.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
    };
    let mut group = Group::with_title(level.primary_title(&diagnostic.message).id(diagnostic.code.to_string()));
    let labels: Vec<Label> = (diagnostic.labels.iter().enumerate())
        .filter_map(|(index, (loc, text))| Label::new(sources, *loc, text, index == 0))
        .collect();
    for run in labels.chunk_by(|a, b| a.loc.file == b.loc.file && a.has_snippet() && b.has_snippet()) {
        let Label { file, loc, .. } = run[0];
        if !run[0].has_snippet() {
            let origin = Origin::path(&file.name).line(loc.line as usize).char_column(loc.column as usize);
            let excerpt = Some(run[0].excerpt()).filter(|excerpt| !excerpt.is_empty());
            group = group.element(origin).elements(excerpt.map(|excerpt| Level::NOTE.no_name().message(excerpt)));
        } else {
            let annotations = run.iter().map(|label| {
                let kind = if label.primary { AnnotationKind::Primary } else { AnnotationKind::Context };
                kind.span(label.bytes.clone()).label((!label.text.is_empty()).then_some(label.text))
            });
            group = group.element(Snippet::source(&file.text).path(&file.name).fold(true).annotations(annotations));
        }
    }
    group = group.elements(diagnostic.notes.iter().map(|note| Level::NOTE.message(note)));
    group = group.elements(diagnostic.help.iter().map(|help| Level::HELP.message(help)));
    let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[group])
}

struct Label<'a> {
    file: &'a SourceFile,
    loc: Loc,
    line: Range<usize>,
    bytes: Range<usize>,
    text: &'a str,
    primary: bool,
}

impl<'a> Label<'a> {
    fn new(sources: &'a Sources, loc: Loc, text: &'a str, primary: bool) -> Option<Self> {
        let file = sources.file(loc.file)?;
        if file.text.is_empty() && loc.line > 0 {
            return Some(Self { file, loc, line: 0..0, bytes: 0..0, text, primary });
        }
        let (line, whole) = (file.line(loc.line)?, file.range(loc)?);
        let end = file.text.floor_char_boundary(whole.end.min(line.end).min(whole.start + LONGEST_UNDERLINE));
        Some(Self { file, loc, line, bytes: whole.start..end, text, primary })
    }

    fn has_snippet(&self) -> bool {
        self.line.len() <= LONGEST_LINE && !self.file.text.is_empty()
    }

    /// A part of the line, and the underline below it.
    fn excerpt(&self) -> String {
        const MARGIN: usize = 30;
        let source = &self.file.text;
        if source.is_empty() {
            return self.text.to_owned();
        }
        let from = source.floor_char_boundary(self.bytes.start.saturating_sub(MARGIN).max(self.line.start));
        let to = source.floor_char_boundary((self.bytes.end + MARGIN).min(self.line.end));
        let shown: String = source[from..to].chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
        let indent = " ".repeat(source[from..self.bytes.start].chars().count());
        let underline = "^".repeat(source[self.bytes.clone()].chars().count().max(1));
        format!("... {shown} ...\n    {indent}{underline} {}", self.text)
    }
}

#[cfg(test)]
mod tests {
    use tessera_dialects::Code;

    use super::*;

    fn rendered(text: &str, bytes: Range<usize>) -> String {
        let mut sources = Sources::default();
        let index = sources.add("a.tes", text);
        let diagnostic =
            Diagnostic::error(Code::Name, "unknown").label(sources.file(index).unwrap().loc(bytes), "here");
        render(&diagnostic.note("#.\n .#"), &sources, false)
    }

    #[test]
    fn shows_code_place_and_notes() {
        let text = rendered("def f() =\n  x + 1\n", 12..13);
        assert!(text.starts_with("error[name]: unknown\n --> a.tes:2:3\n"), "{text}");
        assert!(text.contains("^ here") && text.ends_with("= note: #.\n           .#"), "{text}");
    }

    #[test]
    fn trims_a_long_line() {
        let text = rendered(&"1, ".repeat(50_000), 90_000..90_001);
        assert!(text.contains("a.tes:1:90001") && text.len() < 400, "{text}");
    }
}
