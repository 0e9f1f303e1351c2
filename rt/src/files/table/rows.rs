//! Cuts the text of a table into rows and cells.

use super::cell::starts_like_number;
use crate::Failure;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Semicolon,
    Tab,
    Comma,
    /// Any run of spaces and tabs.
    Blanks,
    /// There is one column.
    None,
}

impl Separator {
    /// Judges by the first lines that start like numbers, since a title may hold anything.
    pub(super) fn detect(text: &str) -> Separator {
        const SAMPLE: usize = 100;
        let lines = || text.split(['\n', '\r']).map(unquoted).filter(|line| !line.is_empty());
        let is_data = |line: &String| {
            line.split([';', '\t', ',', ' ']).find(|cell| !cell.is_empty()).is_some_and(starts_like_number)
        };
        let mut sample: Vec<_> = lines().filter(is_data).take(SAMPLE).collect();
        if sample.is_empty() {
            sample.extend(lines().take(SAMPLE));
        }
        let any = |test: &dyn Fn(&str) -> bool| sample.iter().any(|line| test(line));
        if any(&|line| line.contains(';')) {
            Separator::Semicolon
        } else if any(&|line| line.contains('\t') && !line.contains(",\t") && !line.contains("\t,")) {
            Separator::Tab
        } else if any(&|line| line.contains(',')) {
            Separator::Comma
        } else if any(&|line| line.contains(' ')) {
            Separator::Blanks
        } else {
            Separator::None
        }
    }
}

/// The start of a line without its comment and its quotes, and with no separator left of those within quotes.
fn unquoted(line: &str) -> String {
    let (mut plain, mut quoted) = (String::new(), false);
    let line = line.trim_start();
    let is_inside_cell =
        |at: usize| at > 0 && !line[..at].ends_with([';', '\t', ',', ' ']) && !line[at + 1..].starts_with([' ', '\t']);
    for (at, letter) in line.char_indices().take(1 << 12) {
        match letter {
            '"' => quoted = !quoted,
            '#' if !quoted && !is_inside_cell(at) => break,
            ';' | '\t' | ',' | ' ' if quoted => {}
            _ => plain.push(letter),
        }
    }
    plain.trim_end().to_owned()
}

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    /// Without its quotes and the blanks around it.
    pub(super) text: &'a str,
    /// Where it starts in the file.
    pub(super) offset: usize,
}

/// What a spreadsheet shows for a formula that failed. Taken for a comment, it would silently drop a row.
pub(super) const SPREADSHEET_ERRORS: [&str; 8] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"];

pub(super) struct Rows<'a> {
    text: &'a str,
    at: usize,
    /// The byte between cells, unless that is blanks.
    mark: Option<u8>,
    /// The bytes at which an unquoted cell may end.
    stops: [bool; 256],
}

impl<'a> Rows<'a> {
    pub(super) fn new(text: &'a str, separator: Separator) -> Self {
        let marks: &[u8] = match separator {
            Separator::Semicolon => b";",
            Separator::Tab => b"\t",
            Separator::Comma => b",",
            Separator::Blanks => b" \t",
            Separator::None => b"",
        };
        let stops = std::array::from_fn(|byte| marks.contains(&(byte as u8)) || b"\r\n#".contains(&(byte as u8)));
        Self { text, at: 0, mark: if let [mark] = marks { Some(*mark) } else { None }, stops }
    }

    /// Reads the next row that is not empty into `cells`, and gives whether there was one.
    pub(super) fn next(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<bool, Failure> {
        while self.at < self.text.len() {
            cells.clear();
            self.read_line(cells)?;
            // A lone `""` is how a missing value is saved in a single column.
            let lone_quotes = matches!(cells[..], [cell] if self.text[cell.offset..].starts_with('"'));
            if lone_quotes || cells.iter().any(|cell| !cell.text.is_empty()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where the separator stands that ended the last row, if one did.
    pub(super) fn trailing_separator(&self) -> Option<usize> {
        let line = self.text[..self.at].trim_end_matches(['\r', '\n', ' ']);
        (self.mark.is_some() && line.bytes().next_back() == self.mark).then(|| line.len() - 1)
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn skip_blanks(&mut self) {
        while matches!(self.peek(), byte @ Some(b' ' | b'\t') if byte != self.mark) {
            self.at += 1;
        }
    }

    /// A separator that ends the line starts no cell.
    fn read_line(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<(), Failure> {
        loop {
            self.skip_blanks();
            let offset = self.at;
            let text = match self.peek() {
                None => return Ok(()),
                Some(b'\r' | b'\n') => {
                    self.at += 1;
                    return Ok(());
                }
                Some(b'#') if self.starts_comment(offset) => {
                    self.at = self.text[offset..].find(['\r', '\n']).map_or(self.text.len(), |end| offset + end);
                    continue;
                }
                Some(b'"') => self.quoted_cell()?,
                Some(_) => self.plain_cell(offset),
            };
            cells.push(Cell { text: trim(text), offset });
            if self.mark.is_some() && self.peek() == self.mark {
                self.at += 1;
            }
        }
    }

    /// Whether the `#` here starts a comment, in a cell that starts at `start`. One in `1.#INF` does not.
    fn starts_comment(&self, start: usize) -> bool {
        let (before, rest) = (&self.text[start..self.at], &self.text[self.at..]);
        if before.is_empty() {
            return !SPREADSHEET_ERRORS.iter().any(|error| rest.starts_with(error));
        }
        before.ends_with([' ', '\t']) || rest[1..].starts_with([' ', '\t'])
    }

    #[inline]
    fn plain_cell(&mut self, start: usize) -> &'a str {
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            self.at += rest.iter().position(|&byte| self.stops[usize::from(byte)]).unwrap_or(rest.len());
            if self.peek() != Some(b'#') || self.starts_comment(start) {
                return &self.text[start..self.at];
            }
            self.at += 1;
        }
    }

    /// If more follows the closing quote, the quotes are part of the cell.
    fn quoted_cell(&mut self) -> Result<&'a str, Failure> {
        let start = self.at;
        while self.peek() == Some(b'"') {
            let length = self.text[self.at + 1..].find('"');
            self.at +=
                2 + length.ok_or_else(|| self.fault(start, "this quote is never closed; is the file cut off?"))?;
        }
        let end = self.at;
        let rest = self.plain_cell(end);
        Ok(if trim(rest).is_empty() { &self.text[start + 1..end - 1] } else { &self.text[start..self.at] })
    }

    /// The line and the column of an offset, both counted from 1.
    pub(super) fn place(&self, offset: usize) -> (usize, usize) {
        let before = &self.text[..offset];
        let breaks = before.matches(['\r', '\n']).count() - before.matches("\r\n").count();
        (breaks + 1, before.chars().rev().take_while(|c| !matches!(c, '\r' | '\n')).count() + 1)
    }

    #[cold]
    pub(super) fn fault(&self, offset: usize, message: impl Into<String>) -> Failure {
        let (line, column) = self.place(offset);
        Failure::input(message).at(format!("{line}:{column}"))
    }
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => text,
        _ => text.trim(),
    }
}
