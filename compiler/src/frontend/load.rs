//! Reads and parses a file and all that it imports, as source or from module files.

use std::io;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Loc, Role};

use super::ast::{Binder, CompiledCode, CompiledItem, File, Import, Item, Program};
use super::modules::search::{self, Found};
use super::modules::{self, EXTENSION, ModuleFile, Unit};
use super::{limits, syntax};
use crate::digest;
use crate::sources::{ReadError, SIZE_LIMIT, Sources, read_text};

type Outcome<T> = Result<T, Box<Diagnostic>>;

/// `folders` are those of `-I`. Afterwards `sources` and the program have the same files, in the same order.
pub fn load(
    main: &Path,
    origin: &Path,
    folders: &[PathBuf],
    sources: &mut Sources,
) -> Result<Program, Vec<Diagnostic>> {
    if is_module_file(main) {
        let error = Diagnostic::error(Code::Input, format!("`{}` is a module file, not a program", main.display()));
        return Err(vec![error.help("import it, and name its folder with `-I`")]);
    }
    let text = read_text(origin).map_err(|error| vec![unreadable(main, &error, Code::Input)])?;
    *sources = Sources::default();
    let mut loader = Loader {
        sources,
        folders,
        program: Program::default(),
        loaded: FxHashMap::default(),
        units: FxHashMap::default(),
        open: Vec::new(),
        errors: Vec::new(),
    };
    loader.source_file(main, text);
    loader.errors.truncate(limits::ERRORS);
    if loader.errors.is_empty() { Ok(loader.program) } else { Err(loader.errors) }
}

struct Loader<'a> {
    sources: &'a mut Sources,
    folders: &'a [PathBuf],
    program: Program,
    /// By canonical path, so that a file is one module however it is reached.
    loaded: FxHashMap<PathBuf, usize>,
    /// The file and the first item of each compiled unit, so that one which several module files hold is taken once.
    units: FxHashMap<String, (usize, usize)>,
    /// The files whose imports are being loaded, outermost first.
    open: Vec<usize>,
    errors: Vec<Diagnostic>,
}

impl Loader<'_> {
    fn add_file(&mut self, name: String, text: String, unit: Unit) -> usize {
        self.program.files.push(File { imports: Vec::new(), unit });
        self.sources.add(name, text) as usize
    }

    fn source_file(&mut self, path: &Path, text: String) -> usize {
        let (source, digest) = (path.canonicalize().unwrap_or_else(|_| path.to_owned()), digest::of(&text));
        let unit = Unit { source: source.clone(), digest, ..Unit::default() };
        let index = self.add_file(path.display().to_string(), text, unit);
        self.loaded.insert(source, index);
        let parsed = syntax::parse(self.sources.file(index as u32).expect("it was just added"), &mut self.errors);
        let items = parsed.items.into_iter().map(|(kind, function)| Item { kind, file: index, function });
        self.program.items.extend(items);
        self.open.push(index);
        for import in parsed.imports {
            match self.import(path.parent().unwrap_or(Path::new("")), &import) {
                Ok(file) => self.program.files[index].imports.push((import.name, file)),
                Err(error) => self.errors.push(error.label(import.loc, "")),
            }
        }
        self.open.pop();
        let files = &mut self.program.files;
        let imported = files[index].imports.iter().map(|(_, file)| &files[*file].unit.identity);
        files[index].unit.identity = digest::of_all(imported.chain([&files[index].unit.digest]));
        index
    }

    /// `folder` is the importer's.
    fn import(&mut self, folder: &Path, import: &Import) -> Outcome<usize> {
        let (name, folders) = (Path::new(&import.path), self.folders.iter().map(PathBuf::as_path));
        let mut places = [folder].into_iter().chain(folders.clone()).map(|folder| folder.join(name));
        let source = places.find(|path| path.exists() && !is_module_file(path));
        if let Some(canonical) = source.as_ref().and_then(|path| path.canonicalize().ok()) {
            self.refuse_cycle(&canonical, None)?;
        }
        let beside = source.is_none().then_some(folder);
        for path in search::candidates(folders.chain(beside), name) {
            let found = search::read(&path)?;
            if !source.as_ref().is_some_and(|source| found.is_namesake_of(source)) {
                return self.module_file(found, source.as_deref());
            }
        }
        let path = source.ok_or_else(|| self.missing(folder, &import.path))?;
        let failed = |error: ReadError| unreadable(&path, &error, Code::Import);
        let canonical = path.canonicalize().map_err(|error| failed(ReadError::Io(error)))?;
        if let Some(file) = self.loaded.get(&canonical) {
            return Ok(*file);
        }
        // Reading a pipe or a device might never end.
        if !canonical.is_file() {
            return Err(failed(ReadError::Io(io::Error::other("it is not a file"))).into());
        }
        let text = read_text(&path).map_err(failed)?;
        Ok(self.source_file(&path, text))
    }

    fn missing(&self, folder: &Path, name: &str) -> Diagnostic {
        let mut error = unreadable(&folder.join(name), &ReadError::Io(io::ErrorKind::NotFound.into()), Code::Import)
            .note("the path is relative to the file that imports it");
        if !self.folders.is_empty() {
            let folders: Vec<String> = self.folders.iter().map(|folder| format!("`{}`", folder.display())).collect();
            let compiled = Path::new(name).with_extension(EXTENSION);
            error = error.note(format!("nor is it or `{}` in {}", compiled.display(), folders.join(" or ")));
        }
        let completed = format!("{name}.tes");
        if folder.join(&completed).is_file() { error.help(format!("write \"{completed}\"")) } else { error }
    }

    /// Fails if `source` is among the files that are being loaded. `through` is a module file that imports it.
    fn refuse_cycle(&self, source: &Path, through: Option<&Path>) -> Outcome<()> {
        let is_source = |file: &usize| self.program.files[*file].unit.source == source;
        let Some(start) = self.open.iter().position(is_source) else { return Ok(()) };
        let names = self.sources.names();
        let mut cycle: Vec<String> = self.open[start..].iter().map(|file| names[*file].clone()).collect();
        cycle.extend(through.map(|path| path.display().to_string()));
        cycle.push(cycle[0].clone());
        let error = Diagnostic::error(Code::Import, "imports form a cycle").note(cycle.join(" imports "));
        Err(error.help("move what they share to a file of its own").into())
    }

    fn module_file(&mut self, found: Found, source: Option<&Path>) -> Outcome<usize> {
        found.module.units.iter().try_for_each(|unit| self.refuse_cycle(&unit.source, Some(&found.path)))?;
        found.check_fresh(source, self.folders)?;
        let ModuleFile { mut units, ir } = found.module;
        units[0].separate = true;
        let (first_new, mut files, mut code) = (self.program.files.len(), Vec::new(), CompiledCode::default());
        for (unit, name) in units.into_iter().zip(&ir.files) {
            // Another release may number the same definition's type parameters otherwise.
            let interface = unit.exports.iter().map(|export| {
                format!("{} {} {}", export.name, modules::type_of(&ir.functions[&export.function]), export.scheme)
            });
            let key = digest::of_all(interface.chain([unit.identity.clone()]));
            let next = (self.program.files.len(), self.program.compiled.len());
            let (file, first_item) = *self.units.entry(key).or_insert(next);
            code.items.extend(unit.exports.iter().map(|export| export.function.clone()).zip(first_item..));
            let is_new = (file, first_item) == next;
            files.push((file, is_new));
            if !is_new {
                continue;
            }
            for export in unit.exports.iter().cloned() {
                let function = &ir.functions[&export.function];
                let loc = Loc { file: file as u32, ..function.loc };
                let name = Binder { text: export.name.clone(), loc, id: Default::default() };
                let (ty, is_constant) = (modules::type_of(function), function.role == Role::Constant);
                self.program.compiled.push(CompiledItem { name, file, is_constant, ty, export });
            }
            // Messages quote the source where it is still to be had.
            let places = source.filter(|_| file == first_new).into_iter().chain([search::shown(&unit.source)]);
            let text = places.into_iter().find_map(|path| Some((path.display().to_string(), unit.text_at(path)?)));
            let (name, text) = text.unwrap_or((name.clone(), String::new()));
            self.add_file(name, text, unit);
        }
        for mut function in ir.functions.into_values().filter(|function| files[function.loc.file as usize].1) {
            let renumber = |loc: &mut Loc| loc.file = files.get(loc.file as usize).map_or(0, |(file, _)| *file as u32);
            renumber(&mut function.loc);
            function.body.walk_mut(&mut |op| renumber(&mut op.loc));
            code.functions.push(function);
        }
        self.program.code.push(code);
        Ok(files[0].0)
    }
}

fn is_module_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == EXTENSION)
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
