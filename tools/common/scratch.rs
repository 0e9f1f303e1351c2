//! A temporary folder that goes when it is dropped, and when a signal ends the process.

use tempfile::TempDir;
use tessera_dialects::{Code, Diagnostic};
use tessera_rt::process::remove_on_signal;

/// `files` are the names of all that it will hold.
pub fn scratch_folder(files: &[&str]) -> Result<TempDir, Diagnostic> {
    let create = || {
        let folder = tempfile::Builder::new().prefix("tessera").tempdir()?;
        remove_on_signal(folder.path())?;
        files.iter().try_for_each(|name| remove_on_signal(&folder.path().join(name)))?;
        Ok(folder)
    };
    create().map_err(|error: std::io::Error| {
        Diagnostic::error(Code::Output, format!("cannot make a temporary folder: {error}"))
            .help("set TMPDIR to a folder that you can write to")
    })
}
