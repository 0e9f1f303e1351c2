//! Reads and parses a file and all that it imports.

use std::io;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic};

use super::ast::{File, Import, Item, Program};
use super::{limits, syntax};
use crate::sources::{ReadError, SIZE_LIMIT, Sources};

pub fn read_main(path: &Path, sources: &mut Sources) -> Result<u32, Box<Diagnostic>> {
    sources.read(path).map_err(|error| Box::new(unreadable(path, &error, Code::Input)))
}

pub fn load(main: u32, sources: &mut Sources) -> Result<Program, Vec<Diagnostic>> {
    let mut loader = Loader {
        sources,
        program: Program::default(),
        loaded: FxHashMap::default(),
        open: Vec::new(),
        errors: Vec::new(),
    };
    loader.file(main);
    loader.errors.truncate(limits::ERRORS);
    if loader.errors.is_empty() { Ok(loader.program) } else { Err(loader.errors) }
}

struct Loader<'a> {
    sources: &'a mut Sources,
    program: Program,
    /// By canonical path, so that a file is one module however it is reached.
    loaded: FxHashMap<PathBuf, usize>,
    /// The files whose imports are being loaded, outermost first.
    open: Vec<(usize, PathBuf)>,
    errors: Vec<Diagnostic>,
}

impl Loader<'_> {
    fn file(&mut self, source: u32) -> usize {
        let index = self.program.files.len();
        self.program.files.push(File::default());
        let Some(source) = self.sources.file(source) else { return index };
        let path = PathBuf::from(&source.name);
        if let Ok(canonical) = path.canonicalize() {
            self.loaded.insert(canonical, index);
        }
        let parsed = syntax::parse(source, &mut self.errors);
        self.program.items.extend(parsed.items.into_iter().map(|(kind, function)| Item {
            kind,
            file: index,
            function,
        }));
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        self.open.push((index, path));
        for import in parsed.imports {
            match self.import(&folder, &import) {
                Ok(file) => self.program.files[index].imports.push((import.name, file)),
                Err(error) => self.errors.push(error.label(import.loc, "")),
            }
        }
        self.open.pop();
        index
    }

    fn import(&mut self, folder: &Path, import: &Import) -> Result<usize, Box<Diagnostic>> {
        let path = folder.join(&import.path);
        let failed = |error: ReadError| Box::new(unreadable(&path, &error, Code::Import));
        let canonical = path.canonicalize().map_err(|error| {
            let missing = failed(ReadError::Io(error)).note("the path is relative to the file that imports it");
            let completed = format!("{}.tes", import.path);
            if folder.join(&completed).is_file() { missing.help(format!("write \"{completed}\"")) } else { missing }
        })?;
        if let Some(&file) = self.loaded.get(&canonical) {
            let Some(start) = self.open.iter().position(|(open, _)| *open == file) else { return Ok(file) };
            let cycle = self.open[start..].iter().chain([&self.open[start]]);
            let names: Vec<String> = cycle.map(|(_, path)| path.display().to_string()).collect();
            let error = Diagnostic::error(Code::Import, "imports form a cycle").note(names.join(" imports "));
            return Err(Box::new(error.help("move what they share to a file of its own")));
        }
        // Reading a pipe or a device might never end.
        if !canonical.is_file() {
            return Err(failed(ReadError::Io(io::Error::other("it is not a file"))));
        }
        let source = self.sources.read(&path).map_err(failed)?;
        Ok(self.file(source))
    }
}

fn unreadable(path: &Path, error: &ReadError, code: Code) -> Diagnostic {
    let path = path.display();
    match error {
        ReadError::Io(error) if error.kind() == io::ErrorKind::NotFound => {
            Diagnostic::error(code, format!("cannot read `{path}`: there is no such file"))
        }
        ReadError::Io(error) => Diagnostic::error(code, format!("cannot read `{path}`: {error}")),
        ReadError::TooLarge => {
            Diagnostic::error(Code::Limit, format!("`{path}` is larger than {} MiB", SIZE_LIMIT >> 20))
                .help("pass large data to the program as an argument")
        }
    }
}
