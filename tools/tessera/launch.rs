//! Starts the executable that `tessera run` has built.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use tessera_dialects::{Code, Diagnostic};
use tessera_tools::{output, scratch_folder};

use crate::Invocation;

const NAME: &str = "program";

/// Where the system can run a deleted file, the program takes over this process, so that signals reach it and the
/// compiler's memory is given back. Elsewhere it is a child.
pub fn launch(executable: &[u8], invocation: &Invocation) -> Result<ExitCode, Diagnostic> {
    let cannot_start = |error| {
        Diagnostic::error(Code::Output, format!("cannot start the program: {error}"))
            .help("set TMPDIR to a folder where programs may run, or use `tessera build`")
    };
    let command = |path: &Path| {
        let mut command = Command::new(path);
        command.arg0(invocation.file()).args(invocation.arguments());
        command
    };
    let folder = scratch_folder(&[NAME])?;
    let path = folder.path().join(NAME);
    output::write(Some(&path), executable, output::EXECUTABLE)?;
    let file = File::open(&path).map_err(cannot_start)?;
    let open_path = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
    if open_path.exists() {
        drop(folder);
        return Err(cannot_start(command(&open_path).exec()));
    }
    let status = command(&path).status().map_err(cannot_start)?;
    Ok(ExitCode::from(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8))
}
