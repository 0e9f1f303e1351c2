//! The command line of a program, whether it is compiled or interpreted.

mod options;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::failure::{counted, quoted};
use crate::files::{self, Format, Output};
use crate::{Failure, Signature, Stats, Value, process};
use options::Options;

/// How to run an entry.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub threads: usize,
    /// Whether [`Runner::stats`] will be asked for.
    pub stats: bool,
}

/// What runs a program's entries. A closure that takes the entry and its arguments is one.
pub trait Runner {
    /// Runs the entry whose signature has this index. Arguments and result have the types that it gives.
    fn run(&mut self, entry: usize, arguments: Vec<Value>, settings: Settings) -> Result<Value, Failure>;

    /// The figures of the last run, asked for once its result has been dropped.
    fn stats(&self) -> Stats {
        Stats::default()
    }

    /// The time of the last run without the conversion of its values, if the runner tells them apart.
    fn elapsed(&self) -> Option<Duration> {
        None
    }
}

impl<F: FnMut(usize, Vec<Value>) -> Result<Value, Failure>> Runner for F {
    fn run(&mut self, entry: usize, arguments: Vec<Value>, _: Settings) -> Result<Value, Failure> {
        self(entry, arguments)
    }
}

/// Does all that `words`, which follow the program's name, ask for, and gives the exit status.
pub fn command_line(program: &str, words: &[OsString], signatures: &[Signature], runner: &mut dyn Runner) -> u8 {
    process::report_faults();
    process::enter_stage("run");
    let request = match Options::parse(words) {
        Ok(options) if options.help => return status(print([options::help(program, signatures).trim_end()])),
        Ok(options) => Request::new(options, signatures),
        Err(message) => Err(message),
    };
    match request {
        Ok(request) => request.serve(runner),
        Err(message) => {
            report(format_args!("error[usage]: {message}\nTry `{program} --help`."));
            2
        }
    }
}

/// A call that is right as far as the command line alone can tell.
struct Request<'a> {
    options: Options,
    outputs: Vec<Output<'a>>,
    entry: usize,
    signature: &'a Signature,
    settings: Settings,
}

impl<'a> Request<'a> {
    fn new(options: Options, signatures: &'a [Signature]) -> Result<Self, String> {
        let entry = choose_entry(options.entry.as_deref(), signatures)?;
        let signature = &signatures[entry];
        let (wanted, given) = (signature.parameters.len(), options.arguments.len());
        if wanted != given {
            let (name, text) = (&signature.name, options::describe(signature));
            return Err(format!("`{name}` takes {}, not {given}\n  {text}", counted(wanted, "argument")));
        }
        let outputs = choose_outputs(&options.outputs, signature)?;
        if options.arguments.iter().filter(|word| *word == "-").count() > 1 {
            return Err("only one argument can come from standard input".to_owned());
        }
        let threads = options.threads.map_or_else(default_threads, Ok)?;
        Ok(Self { outputs, entry, signature, settings: Settings { threads, stats: options.stats }, options })
    }

    fn serve(&self, runner: &mut dyn Runner) -> u8 {
        // A long run should not end in a fault that was plain from the start.
        let arguments = match self.outputs.iter().try_for_each(Output::check).and_then(|()| self.read_arguments()) {
            Ok(arguments) => arguments,
            Err(failure) => return status(Err(failure)),
        };
        let status = status(self.run(runner, arguments).and_then(|result| self.write_results(result)));
        if self.settings.stats {
            report(runner.stats());
        }
        status
    }

    fn read_arguments(&self) -> Result<Vec<Value>, Failure> {
        let pairs = self.signature.parameters.iter().zip(&self.options.arguments);
        pairs
            .map(|(parameter, word)| {
                let subject = format_args!("argument `{}: {}`", parameter.name, parameter.ty);
                files::read_argument(word, &parameter.ty, &mut |note| report(format_args!("note: {note}")))
                    .map_err(|failure| failure.about(subject))
            })
            .collect()
    }

    fn run(&self, runner: &mut dyn Runner, arguments: Vec<Value>) -> Result<Value, Failure> {
        let mut times = Vec::new();
        let mut timed = |arguments| {
            let start = Instant::now();
            let result = runner.run(self.entry, arguments, self.settings);
            times.push(runner.elapsed().unwrap_or_else(|| start.elapsed()));
            result
        };
        for _ in 1..self.options.bench.unwrap_or(1) {
            // An entry may overwrite its arguments.
            timed(arguments.iter().map(Value::try_clone).collect::<Result<_, _>>()?)?;
        }
        let result = timed(arguments)?;
        if self.options.bench.is_some() {
            report(summary(times));
        }
        Ok(result)
    }

    fn write_results(&self, result: Value) -> Result<(), Failure> {
        let results = if let Value::Tuple(members) = result { members } else { vec![result] };
        let (saved, printed) = results.split_at(self.outputs.len());
        files::write_results(&self.outputs, saved)?;
        print(printed)
    }
}

pub(crate) fn default_threads() -> Result<usize, String> {
    match std::env::var_os("TESSERA_THREADS") {
        Some(value) if !value.is_empty() => options::thread_count("TESSERA_THREADS", &value),
        _ => Ok(std::thread::available_parallelism().map_or(1, usize::from)),
    }
}

fn choose_entry(name: Option<&str>, signatures: &[Signature]) -> Result<usize, String> {
    let names = || signatures.iter().map(|signature| format!("`{}`", signature.name)).collect::<Vec<_>>().join(", ");
    match (signatures.iter().position(|signature| signature.name == name.unwrap_or("main")), name) {
        (Some(index), _) => Ok(index),
        _ if signatures.is_empty() => Err("the program has no entry".to_owned()),
        (None, Some(name)) => Err(format!("there is no entry {}, only {}", quoted(name), names())),
        (None, None) if signatures.len() == 1 => Ok(0),
        (None, None) => Err(format!("there is no entry `main`; choose one of {} with `--entry`", names())),
    }
}

fn choose_outputs<'a>(paths: &[PathBuf], signature: &'a Signature) -> Result<Vec<Output<'a>>, String> {
    let output = |(index, path): (usize, &PathBuf)| {
        let (flag, results) = (format!("`-o {}`", path.display()), signature.results());
        let too_many =
            || format!("`{}` has {}, so none is left for {flag}", signature.name, counted(results.len(), "result"));
        let ty = results.get(index).ok_or_else(too_many)?;
        let format = Format::of(path).ok_or_else(|| format!("{flag} must end in .npy, .csv, .tsv or .txt"))?;
        if paths[..index].contains(path) {
            return Err(format!("{flag} is given twice"));
        }
        Ok(Output { path: path.clone(), format, ty })
    };
    paths.iter().enumerate().map(output).collect()
}

/// The line of JSON that `--bench` prints.
fn summary(mut times: Vec<Duration>) -> String {
    times.sort();
    let runs = times.len();
    let median = (times[(runs - 1) / 2] + times[runs / 2]) / 2;
    let [min, median, max] = [times[0], median, times[runs - 1]].map(|time| time.as_secs_f64());
    format!(r#"{{"runs": {runs}, "min_seconds": {min:.9}, "median_seconds": {median:.9}, "max_seconds": {max:.9}}}"#)
}

fn print(lines: impl IntoIterator<Item: Display>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match lines.into_iter().try_for_each(|line| writeln!(out, "{line}")).and_then(|()| out.flush()) {
        // A reader such as `head` that has had enough is no error.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new("output", format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

fn status(outcome: Result<(), Failure>) -> u8 {
    outcome.inspect_err(|failure| report(failure)).is_err().into()
}

fn report(line: impl Display) {
    // With standard error gone there is nobody left to tell.
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
