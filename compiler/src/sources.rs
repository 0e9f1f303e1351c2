//! The text of a program's files, kept for diagnostics.

use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use tessera_dialects::Loc;

/// The most bytes that one source file may hold.
pub const SIZE_LIMIT: u64 = 16 << 20;

/// The number of characters before each multiple of this many bytes is kept, so that long lines cost no more.
const BLOCK: usize = 256;

/// The files of a program, by [`Loc::file`].
#[derive(Debug, Default)]
pub struct Sources {
    files: Vec<SourceFile>,
}

/// One file, with `\n` for every line end. The text is empty if only its module file is at hand.
#[derive(Debug)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    index: u32,
    line_starts: Vec<usize>,
    characters_before_block: Vec<usize>,
}

#[derive(Debug)]
pub enum ReadError {
    Io(io::Error),
    TooLarge,
}

impl Sources {
    /// Adds a file, and returns its index.
    pub fn add(&mut self, name: impl Into<String>, text: impl Into<String>) -> u32 {
        let text = with_plain_line_ends(text.into());
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let mut characters_before_block = vec![0];
        for block in text.as_bytes().chunks(BLOCK) {
            characters_before_block
                .push(characters_before_block[characters_before_block.len() - 1] + characters(block));
        }
        let index = self.files.len() as u32;
        self.files.push(SourceFile { name: name.into(), text, index, line_starts, characters_before_block });
        index
    }

    pub fn read(&mut self, path: &Path) -> Result<u32, ReadError> {
        Ok(self.add(path.display().to_string(), read_text(path)?))
    }

    pub fn names(&self) -> Vec<String> {
        self.files.iter().map(|file| file.name.clone()).collect()
    }

    pub fn file(&self, index: u32) -> Option<&SourceFile> {
        self.files.get(index as usize)
    }

    /// The text at a place, if it is one.
    pub fn text(&self, loc: Loc) -> Option<&str> {
        let file = self.file(loc.file)?;
        file.text.get(file.range(loc)?)
    }
}

impl SourceFile {
    /// The place of these bytes.
    pub fn loc(&self, bytes: Range<usize>) -> Loc {
        let line = self.line_starts.partition_point(|start| *start <= bytes.start);
        let column = self.characters_before(bytes.start) - self.characters_before(self.line_starts[line - 1]) + 1;
        Loc { file: self.index, line: line as u32, column: column as u32, length: bytes.len() as u32 }
    }

    /// The bytes of a place, cut to the file.
    pub fn range(&self, loc: Loc) -> Option<Range<usize>> {
        let line = self.line(loc.line)?;
        let column = self.text[line.clone()].char_indices().nth((loc.column as usize).saturating_sub(1));
        let start = column.map_or(line.end, |(at, _)| line.start + at);
        Some(start..self.text.floor_char_boundary(start + loc.length as usize))
    }

    /// The bytes of a line, counted from 1, without its end.
    pub fn line(&self, number: u32) -> Option<Range<usize>> {
        let start = *self.line_starts.get((number as usize).checked_sub(1)?)?;
        Some(start..self.line_starts.get(number as usize).map_or(self.text.len(), |next| next - 1))
    }

    fn characters_before(&self, offset: usize) -> usize {
        let block = offset / BLOCK;
        self.characters_before_block[block] + characters(&self.text.as_bytes()[block * BLOCK..offset])
    }
}

/// The text of a file in UTF-8 or UTF-16, with `\n` for every line end.
pub fn read_text(path: &Path) -> Result<String, ReadError> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(ReadError::Io)?;
    file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes).map_err(ReadError::Io)?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(ReadError::TooLarge);
    }
    Ok(with_plain_line_ends(decode(&bytes)))
}

fn with_plain_line_ends(text: String) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// How many characters start among these bytes of UTF-8.
fn characters(bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| **byte & 0xc0 != 0x80).count()
}

/// A program starts with an ASCII character, so a zero beside it shows UTF-16 even without a byte-order mark.
/// Bytes that fit no character become U+FFFD, which only a comment may hold.
pub fn decode(bytes: &[u8]) -> String {
    let unmarked = match bytes {
        [0, 1..=127, ..] => encoding_rs::UTF_16BE,
        [1..=127, 0, ..] => encoding_rs::UTF_16LE,
        _ => encoding_rs::UTF_8,
    };
    unmarked.decode(bytes).0.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "# größe\ndef f() = 1\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let forms = [(&b"\xef\xbb\xbf"[..], text.as_bytes()), (b"\xff\xfe", &little), (b"\xfe\xff", &big)];
        for (mark, body) in forms {
            assert_eq!(decode(body), text);
            assert_eq!(decode(&[mark, body].concat()), text);
        }
    }

    #[test]
    fn columns_count_characters_after_any_line_end() {
        let mut sources = Sources::default();
        let index = sources.add("a.tes", format!("a\r\nb\r{}xy", "é".repeat(300)));
        let loc = sources.file(index).unwrap().loc(604..606);
        assert_eq!((loc.line, loc.column), (3, 301));
        assert_eq!(sources.text(loc), Some("xy"));
    }
}
