//! Writing to files and to the standard streams.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tessera_dialects::{Code, Diagnostic};

/// The permissions of a new file, before the umask.
pub const DATA: u32 = 0o666;
pub const EXECUTABLE: u32 = 0o777;

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn tell(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

/// Writes to `path`, or to standard output if that is `-` or absent. A reader that has stopped reading is no error.
pub fn write(path: Option<&Path>, bytes: &[u8], mode: u32) -> Result<(), Diagnostic> {
    let (name, outcome) = match path.filter(|path| *path != "-") {
        Some(path) => (format!("`{}`", path.display()), replace(path, bytes, mode)),
        None => ("standard output".to_owned(), io::stdout().write_all(bytes).and_then(|()| io::stdout().flush())),
    };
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

/// The old file stands until the new one is whole.
fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    // Renaming would put a file in the place of a device, a pipe or a link.
    if path.exists() && !path.is_file() {
        return fs::write(path, bytes);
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
    file.as_file().write_all(bytes)?;
    file.persist(&path)?;
    Ok(())
}
