//! A program's flags, and its `--help`.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use crate::Signature;
use crate::failure::quoted;

const MOST_THREADS: usize = 1024;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Options {
    pub(super) help: bool,
    pub(super) entry: Option<String>,
    pub(super) threads: Option<usize>,
    pub(super) stats: bool,
    pub(super) bench: Option<usize>,
    pub(super) outputs: Vec<PathBuf>,
    pub(super) arguments: Vec<OsString>,
}

impl Options {
    pub(super) fn parse(words: &[OsString]) -> Result<Options, String> {
        let mut options = Options::default();
        let mut words = words.iter();
        while let Some(word) = words.next() {
            let Some(text) = word.to_str().filter(|text| is_flag(text)) else {
                options.arguments.push(word.clone());
                continue;
            };
            let (flag, attached) = text.split_once('=').map_or((text, None), |(flag, value)| (flag, Some(value)));
            let mut value = || {
                let next = || words.next().map(OsString::as_os_str);
                attached.map(OsStr::new).or_else(next).ok_or_else(|| format!("`{flag}` needs a value"))
            };
            match flag {
                "--entry" => options.entry = Some(value()?.to_string_lossy().into_owned()),
                "--threads" => options.threads = Some(thread_count(flag, value()?)?),
                "--bench" => options.bench = Some(count(flag, value()?, 1_000_000_000)?),
                "-o" => options.outputs.push(value()?.into()),
                "--stats" if attached.is_none() => options.stats = true,
                "--help" | "-h" if attached.is_none() => options.help = true,
                "--" if attached.is_none() => options.arguments.extend(words.by_ref().cloned()),
                _ => return Err(format!("unknown flag {}", quoted(text))),
            }
        }
        Ok(options)
    }
}

/// Standard input and negative numbers also start with a dash.
fn is_flag(word: &str) -> bool {
    word.strip_prefix('-').is_some_and(|rest| {
        !rest.is_empty() && !rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') && word.parse::<f64>().is_err()
    })
}

pub(super) fn thread_count(source: &str, value: &OsStr) -> Result<usize, String> {
    count(source, value, MOST_THREADS)
}

fn count(source: &str, value: &OsStr, most: usize) -> Result<usize, String> {
    let value = value.to_string_lossy();
    let count = value.trim().parse().ok().filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| format!("`{source}` takes a number from 1 to {most}, not {}", quoted(&value)))
}

/// The signature as the source writes it, or else as its types give it.
pub(super) fn describe(signature: &Signature) -> String {
    if !signature.text.is_empty() {
        return signature.text.clone();
    }
    let parameters: Vec<_> = signature.parameters.iter().map(|p| format!("{}: {}", p.name, p.ty)).collect();
    format!("{}({}) -> {}", signature.name, parameters.join(", "), signature.result)
}

pub(super) fn help(program: &str, signatures: &[Signature]) -> String {
    let mut text = format!(
        "Usage: {program} [--entry NAME] [--threads N] [--stats] [--bench N] [-o FILE]... ARG...\n\nEntries:\n"
    );
    for signature in signatures {
        text += &format!("  {}\n", describe(signature));
        text.extend(signature.comment.lines().map(|line| format!("      {line}\n")));
    }
    text + "
An ARG is a literal, such as 42, -2.5, true, [[1,2],[3,4]] or (1,2.0);
a .npy, .csv, .tsv or .txt file; or - for standard input.

Options:
  --entry NAME  The entry to run; by default `main`, or the only one
  --threads N   How many threads to use; by default TESSERA_THREADS, or one for each core
  --stats       End standard error with a line of JSON that counts copies, memory and tasks
  --bench N     Time N runs of the entry alone
  -o FILE       Write the next result to a .npy, .csv, .tsv or .txt file
  -h, --help    Print this help
"
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Options, String> {
        Options::parse(&line.split(' ').map(OsString::from).collect::<Vec<_>>())
    }

    #[test]
    fn flags_and_negative_arguments_mix() {
        let options = parse("-3 --threads=2 -inf -o a.npy - --entry f -.5 --stats -- --help").unwrap();
        assert_eq!(options.arguments, ["-3", "-inf", "-", "-.5", "--help"]);
        assert_eq!((options.threads, options.entry.as_deref()), (Some(2), Some("f")));
        assert!(options.stats && !options.help);
        assert_eq!(options.outputs, [PathBuf::from("a.npy")]);
    }

    #[test]
    fn wrong_flags_are_named() {
        assert_eq!(parse("--thread 2").unwrap_err(), "unknown flag `--thread`");
        assert_eq!(parse("1 -o").unwrap_err(), "`-o` needs a value");
        assert_eq!(parse("--threads 0").unwrap_err(), "`--threads` takes a number from 1 to 1024, not `0`");
    }
}
