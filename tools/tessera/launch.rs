//! Starts the executable that `tessera run` has built.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use tempfile::TempDir;
use tessera_dialects::{Code, Diagnostic};

use crate::Invocation;

/// An executable in a temporary folder, which goes when this does.
pub struct Executable {
    folder: TempDir,
}

impl Executable {
    /// Makes room for one.
    pub fn new() -> Result<Self, Diagnostic> {
        let folder = tempfile::Builder::new().prefix("tessera").tempdir().map_err(|error| {
            Diagnostic::error(Code::Output, format!("cannot make a temporary folder: {error}"))
                .help("set TMPDIR to a folder that you can write to")
        })?;
        Ok(Self { folder })
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("program")
    }
}

/// Where the system can run a deleted file, the program takes over this process, so that signals reach it and the
/// compiler's memory is given back. Elsewhere it is a child.
pub fn launch(executable: Executable, invocation: &Invocation) -> Result<ExitCode, Diagnostic> {
    let cannot_start = |error| {
        Diagnostic::error(Code::Output, format!("cannot start the program: {error}"))
            .help("set TMPDIR to a folder where programs may run, or use `tessera build`")
    };
    let command = |path: &Path| {
        let mut command = Command::new(path);
        command.arg0(invocation.file()).args(invocation.arguments());
        command
    };
    let file = File::open(executable.path()).map_err(cannot_start)?;
    let open_path = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
    if open_path.exists() {
        drop(executable);
        return Err(cannot_start(command(&open_path).exec()));
    }
    let status = command(&executable.path()).status().map_err(cannot_start)?;
    Ok(ExitCode::from(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8))
}
