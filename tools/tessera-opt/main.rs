//! `tessera-opt`: runs passes on IR text.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use tessera_compiler::explain;
use tessera_dialects::Level;
use tessera_passes::behaviour;
use tessera_tools::{Failure, PassFlags, Session, output, pass_name, run_tool};

/// Reads Tessera's IR as text, verifies it, runs passes, and prints the result.
#[derive(Parser)]
#[command(name = "tessera-opt", version, args_override_self = true)]
struct Call {
    /// The IR, or - for standard input
    file: PathBuf,
    /// The passes to run, in order
    #[arg(long = "pass", value_name = "A,B", value_delimiter = ',', value_parser = pass_name)]
    passes: Vec<String>,
    /// Print what `tessera explain` would say of these passes to standard error
    #[arg(long)]
    remarks: bool,
    /// In place of the IR, print what a client of the behaviour graph finds in it, or the graph for Graphviz
    #[arg(long, value_name = "CLIENT", value_parser = behaviour::REPORTS)]
    annotate: Option<String>,
    /// Write the result here, and not to standard output
    #[arg(short, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    flags: PassFlags,
}

fn main() -> ExitCode {
    run_tool(|call: &Call| Session::run(&call.flags, |session| transform(call, session)).err().unwrap_or_default())
}

fn transform(call: &Call, session: &mut Session) -> Result<(), Failure> {
    // Without `--cpu` the target is a fixed one, so that a test of a pass reads the same on every machine.
    if let Some(cpu) = &call.flags.cpu {
        session.machine(Some(cpu))?;
    }
    let mut module = session.read_ir(&call.file)?;
    let passes: Vec<_> = call.passes.iter().filter_map(|name| tessera_passes::find(name)).collect();
    let outcome = session.run_passes(&passes, &mut module);
    if call.remarks && !session.context.remarks.is_empty() {
        output::tell(explain::text(&session.context.remarks, &session.sources).trim_end());
    }
    outcome?;
    let wanted = if call.annotate.as_deref() == Some("types") { Level::Fun } else { Level::Values };
    if call.annotate.is_some() && module.level != wanted {
        return Err(Failure::WrongCall(format!(
            "`--annotate` takes a module in `{wanted}`, but this one is in `{}`",
            module.level
        )));
    }
    let report = call.annotate.as_ref().and_then(|client| behaviour::report(&module, client));
    let text = report.unwrap_or_else(|| session.printing.text(&module));
    Ok(output::write(call.output.as_deref(), text.as_bytes(), output::DATA)?)
}
