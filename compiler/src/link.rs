//! Links object files with the runtime, by the system's C compiler.

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::{env, fs};

use tessera_dialects::{Code, Diagnostic};

use crate::backend::MOST_PARTS;

/// The files that linking may leave in its folder.
pub fn files() -> Vec<&'static str> {
    [&OBJECTS[..], &[RUNTIME, ENTRIES, EXPORTS, LINKED]].concat()
}

const OBJECTS: [&str; MOST_PARTS] = ["program.o", "second.o", "third.o", "fourth.o"];
const RUNTIME: &str = "libtessera_rt.a";
const ENTRIES: &str = "entries.c";
const EXPORTS: &str = "exports.map";
const LINKED: &str = "linked";

/// What a shared library has, beside its code.
pub struct Library<'a> {
    pub file_name: &'a OsStr,
    /// The C source of the `symbols`, which are all that it exports.
    pub definitions: &'a str,
    pub symbols: &'a [String],
}

/// Gives the bytes of the library, or else of an executable. `folder` is for temporary files.
pub fn link(
    objects: &[Vec<u8>],
    runtime: &[u8],
    library: Option<Library>,
    folder: &Path,
) -> Result<Vec<u8>, Diagnostic> {
    let _span = tracing::info_span!("link").entered();
    let input = |name: &str, bytes: &[u8]| {
        let path = folder.join(name);
        fs::write(&path, bytes).map(|()| path.into_os_string()).map_err(|error| {
            let place = folder.parent().unwrap_or(folder).display();
            Diagnostic::error(Code::Output, format!("cannot write temporary files in `{place}`: {error}"))
        })
    };
    let mut arguments: Vec<OsString> = vec!["-o".into(), folder.join(LINKED).into()];
    for (name, object) in OBJECTS.iter().zip(objects) {
        arguments.push(input(name, object)?);
    }
    if let Some(Library { file_name, definitions, symbols }) = library {
        let exports: String = symbols.iter().map(|symbol| format!("\"{symbol}\"; ")).collect();
        let exports = input(EXPORTS, format!("{{ global: {exports}local: *; }};").as_bytes())?;
        arguments.push(input(ENTRIES, definitions.as_bytes())?);
        // Its threads outlive any `dlclose`.
        arguments.extend(["-shared", "-fPIC", "-pipe", "-w", "-Wl,-z,nodelete,-Bsymbolic"].map(OsString::from));
        // `-Wl` would split a name at its commas.
        for (flag, value) in [("--version-script=", &*exports), ("-soname=", file_name)] {
            arguments.extend(["-Xlinker".into(), [flag.as_ref(), value].into_iter().collect()]);
        }
    } else if is_installed("ld.gold") {
        // It takes about half the time of the usual linker, but would list a library's thread-locals among its symbols.
        arguments.push("-fuse-ld=gold".into());
    }
    arguments.push(input(RUNTIME, runtime)?);
    arguments.extend(["-Wl,--gc-sections", "-Wl,--strip-debug", "-lm", "-lpthread", "-ldl"].map(OsString::from));

    let output = c_compiler(&arguments)?;
    if !output.status.success() {
        let error = Diagnostic::error(Code::Output, format!("cannot link the program ({})", output.status));
        return Err(String::from_utf8_lossy(&output.stderr).lines().fold(error, Diagnostic::note));
    }
    fs::read(folder.join(LINKED))
        .map_err(|error| Diagnostic::error(Code::Output, format!("the linker made no file: {error}")))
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
