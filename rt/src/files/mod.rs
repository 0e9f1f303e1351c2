//! Arguments from files, and results to them. `docs/command-line.md` says what is accepted.

mod npy;
mod replace;
mod table;
mod text;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use crate::{Array, Elements, Failure, Scalars, Type, Value};
use replace::Replacement;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Npy,
    Table { separator: char },
}

impl Format {
    pub(crate) fn of(path: &Path) -> Option<Format> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "npy" => Some(Format::Npy),
            "csv" => Some(Format::Table { separator: ',' }),
            "tsv" => Some(Format::Table { separator: '\t' }),
            "txt" => Some(Format::Table { separator: ' ' }),
            _ => None,
        }
    }
}

/// Reads a literal, a file, or standard input for `-`. `note` is told of what was skipped.
pub(crate) fn read_argument(word: &OsStr, ty: &Type, note: &mut dyn FnMut(String)) -> Result<Value, Failure> {
    let path = Path::new(word);
    let format = Format::of(path);
    let (name, file) = if word == "-" {
        ("<stdin>".to_owned(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
    } else {
        if format.is_none() {
            let literal = Value::parse(&word.to_string_lossy(), ty);
            // Any other file is known by what it holds. The shell's `<(...)` is one.
            if literal.is_ok() || !path.exists() {
                return literal;
            }
        }
        (path.display().to_string(), File::open(path))
    };
    let read = |mut file: File| {
        let metadata = file.metadata().map_err(unreadable)?;
        let length =
            file.stream_position().ok().filter(|_| metadata.is_file()).map(|at| metadata.len().saturating_sub(at));
        read_file(&mut file, length, format == Some(Format::Npy), ty, &mut |text| note(format!("{name}: {text}")))
    };
    file.map_err(unreadable).and_then(read).map_err(|failure| match failure.place.clone() {
        Some(place) => failure.at(format!("{name}:{place}")),
        None => failure.about(&name),
    })
}

/// Reads a `.npy` file, a table or a literal. A failure's place, if it has one, is `LINE:COLUMN`.
pub fn read_file(
    file: &mut dyn Read,
    length: Option<u64>,
    is_npy: bool,
    ty: &Type,
    note: &mut dyn FnMut(String),
) -> Result<Value, Failure> {
    let mut bytes = Vec::new();
    file.take(npy::MAGIC.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes == npy::MAGIC {
        return npy::read(file, length.map(|length| length.saturating_sub(bytes.len() as u64)), ty);
    }
    if is_npy {
        let cut_off = npy::MAGIC.starts_with(&bytes);
        return Err(Failure::input(if cut_off { "the file is cut off" } else { "this is not a .npy file" }));
    }
    // Looking at the start first spares reading the whole of a file that is no text, and may have no end.
    file.take(1 << 12).read_to_end(&mut bytes).map_err(unreadable)?;
    text::refuse_binary(&bytes)?;
    let rest = length.map_or(0, |length| (length as usize).saturating_sub(bytes.len()));
    bytes.try_reserve_exact(rest).map_err(|_| Failure::memory(rest))?;
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    let text = text::decode(bytes)?;
    if is_literal(&text) { Value::parse(&text, ty) } else { table::read(&text, ty, note) }
}

/// Whether the text is a printed array or tuple, and not a table under a header such as `[kg]`.
fn is_literal(text: &str) -> bool {
    let inside = text.trim_start_matches(|c: char| c == '[' || c == '(' || c.is_whitespace());
    let first = inside.split([',', ']', ')']).next().unwrap_or_default().trim();
    text.trim_start().starts_with(['[', '(']) && (first.is_empty() || table::starts_like_number(first))
}

fn unreadable(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::OutOfMemory => Failure::new("memory", "there is no room to read the file"),
        io::ErrorKind::UnexpectedEof => Failure::input("the file is cut off"),
        _ => Failure::input(format!("cannot read the file: {error}")),
    }
}

/// Cuts scalars into vectors of these lengths.
fn split_rows(scalars: &Scalars, lengths: impl Iterator<Item = usize>) -> Result<Value, Failure> {
    let (mut rows, mut rest) = (Elements::Arrays(Vec::new()), scalars.iter());
    for length in lengths {
        let mut row = Scalars::zeros(scalars.ty(), length)?;
        rest.by_ref().take(length).enumerate().for_each(|(index, scalar)| row.set(index, scalar));
        rows.push(Value::Array(Array { sizes: vec![length], elements: Elements::Scalars(row) }))?;
    }
    Ok(Value::Array(Array { sizes: vec![rows.len()], elements: rows }))
}

/// A file that is to take a result.
pub(crate) struct Output<'a> {
    pub(crate) path: PathBuf,
    pub(crate) format: Format,
    pub(crate) ty: &'a Type,
}

impl Output<'_> {
    /// Fails if the result plainly could not be written.
    pub(crate) fn check(&self) -> Result<(), Failure> {
        let ty = self.ty;
        match self.format {
            Format::Npy if npy::Holding::of(ty).is_none() => Err(self.fault(format!("a .npy file cannot hold a {ty}"))),
            Format::Table { .. } if table::Form::of(ty).is_none() => {
                Err(self.fault(format!("a table cannot hold a {ty}")))
            }
            _ => Replacement::check(&self.path).map_err(|error| self.fault(error)),
        }
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Failure {
        Failure::new("output", format!("cannot write {}: {cause}", self.path.display()))
    }
}

/// Writes to outputs that passed their check. No file is replaced until all the new ones are whole.
pub(crate) fn write_results(outputs: &[Output], values: &[Value]) -> Result<(), Failure> {
    let mut written = Vec::new();
    for (output, value) in outputs.iter().zip(values) {
        let replacement = Replacement::write(&output.path, |out| match output.format {
            Format::Npy => npy::write(out, value, output.ty),
            Format::Table { separator } => table::write(out, value, separator),
        });
        written.push((output, replacement.map_err(|error| output.fault(error))?));
    }
    written.into_iter().try_for_each(|(output, replacement)| replacement.commit().map_err(|error| output.fault(error)))
}

/// Gives the printed value or the failure, and the notes.
#[cfg(test)]
fn read_for_test(mut bytes: &[u8], ty: &str) -> (String, Vec<String>) {
    let (length, mut notes) = (Some(bytes.len() as u64), Vec::new());
    let outcome = read_file(&mut bytes, length, false, &Type::parse(ty).unwrap(), &mut |note| notes.push(note));
    let describe = |failure: Failure| {
        assert_eq!(failure.code, "input");
        failure.place.map_or(failure.message.clone(), |place| format!("{place}: {}", failure.message))
    };
    (outcome.map_or_else(describe, |value| value.to_string()), notes)
}
