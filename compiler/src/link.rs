//! Links an object file with the runtime, by the system's C compiler.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::{env, fs, io};

use tessera_dialects::{Code, Diagnostic};

/// Makes the executable `out`.
pub fn executable(object: &[u8], runtime_archive: &[u8], out: &Path) -> Result<(), Diagnostic> {
    let _span = tracing::info_span!("link").entered();
    let unwritable = |error: io::Error| {
        Diagnostic::error(
            Code::Output,
            format!("cannot write temporary files in `{}`: {error}", env::temp_dir().display()),
        )
    };
    let folder = tempfile::tempdir().map_err(unwritable)?;
    let inputs = [("program.o", object), ("libtessera_rt.a", runtime_archive)];
    let mut arguments: Vec<OsString> = vec!["-o".into(), out.into()];
    for (name, bytes) in inputs {
        let path = folder.path().join(name);
        fs::write(&path, bytes).map_err(unwritable)?;
        arguments.push(path.into());
    }
    arguments.extend(["-Wl,--gc-sections", "-Wl,--strip-debug", "-lm", "-lpthread", "-ldl"].map(OsString::from));
    if is_installed("ld.gold") {
        // It takes about half the time of the usual linker.
        arguments.push("-fuse-ld=gold".into());
    }

    let output = c_compiler(&arguments)?;
    if output.status.success() {
        return Ok(());
    }
    let error = Diagnostic::error(Code::Output, format!("cannot link `{}` ({})", out.display(), output.status));
    Err(String::from_utf8_lossy(&output.stderr).lines().fold(error, Diagnostic::note))
}

/// Runs `$CC`, which may have flags of its own, or else `cc`.
fn c_compiler(arguments: &[OsString]) -> Result<Output, Diagnostic> {
    let chosen = env::var("CC").unwrap_or_default();
    let mut words = chosen.split_whitespace();
    let program = words.next().unwrap_or("cc");
    Command::new(program).args(words).args(arguments).stdin(Stdio::null()).output().map_err(|error| {
        let cause = if error.kind() == ErrorKind::NotFound { "it was not found".to_owned() } else { error.to_string() };
        Diagnostic::error(Code::Output, format!("cannot run the C compiler `{program}`, which links programs: {cause}"))
            .help("install one, as with `apt install gcc`, or name one in the variable CC")
    })
}

fn is_installed(program: &str) -> bool {
    env::var_os("PATH").is_some_and(|path| env::split_paths(&path).any(|folder| folder.join(program).is_file()))
}
