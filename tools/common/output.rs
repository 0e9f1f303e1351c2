//! Writing to files and to the standard streams.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;
use tessera_dialects::{Code, Diagnostic};
use tessera_rt::process::remove_on_signal;

/// The permissions of a new file, before the umask.
pub const DATA: u32 = 0o666;
pub const EXECUTABLE: u32 = 0o777;

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn tell(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

/// Writes to `path`, or to standard output if that is `-` or absent. A reader that has stopped reading is no error.
pub fn write(path: Option<&Path>, bytes: &[u8], mode: u32) -> Result<(), Diagnostic> {
    match path.filter(|path| *path != "-") {
        Some(path) => write_together(&[(path, bytes, mode)]),
        None => unless_closed("standard output", io::stdout().write_all(bytes).and_then(|()| io::stdout().flush())),
    }
}

/// The old files stand until all the new ones are whole.
pub fn write_together(files: &[(&Path, &[u8], u32)]) -> Result<(), Diagnostic> {
    let name = |path: &Path| format!("`{}`", path.display());
    let mut waiting = Vec::new();
    for (path, bytes, mode) in files {
        unless_closed(name(path), prepare(path, bytes, *mode).map(|ready| waiting.extend(ready)))?;
    }
    waiting.into_iter().try_for_each(|(file, path)| unless_closed(name(&path), file.persist(&path).map_err(Into::into)))
}

fn unless_closed(name: impl Display, outcome: io::Result<()>) -> Result<(), Diagnostic> {
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::error(Code::Output, format!("cannot write {name}: {error}")))
        }
        _ => Ok(()),
    }
}

/// Makes a folder and those around it, unless they are there, and gives its canonical path.
pub fn make_folder(path: &Path) -> Result<PathBuf, Diagnostic> {
    fs::create_dir_all(path).and_then(|()| path.canonicalize()).map_err(|error| {
        let cause = if path.is_file() { "a file has that name".to_owned() } else { error.to_string() };
        Diagnostic::error(Code::Output, format!("cannot make the folder `{}`: {cause}", path.display()))
    })
}

/// Writes a temporary file, and gives it with the path that it is to take.
fn prepare(path: &Path, bytes: &[u8], mode: u32) -> io::Result<Option<(TempPath, PathBuf)>> {
    // Renaming would put a file in the place of a device, a pipe or a link.
    if path.exists() && !path.is_file() {
        return fs::write(path, bytes).map(|()| None);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let file =
        tempfile::Builder::new().prefix(".tessera").permissions(Permissions::from_mode(mode)).tempfile_in(folder);
    // The kind alone, since the temporary name would only confuse.
    let file = file.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::other("its folder does not exist"),
        kind => kind.into(),
    })?;
    remove_on_signal(file.path())?;
    file.as_file().write_all(bytes)?;
    Ok(Some((file.into_temp_path(), path)))
}
