//! Finds the module file for an import, and tells whether it is still true to its sources.

use std::fs;
use std::path::{Path, PathBuf};

use tessera_dialects::{Code, Diagnostic};

use super::format::{Unreadable, VERSION};
use super::{EXTENSION, ModuleFile, Unit};
use crate::digest;
use crate::sources::read_text;

const SIZE_LIMIT: u64 = 256 << 20;

/// A module file, and where it lies.
pub struct Found {
    pub path: PathBuf,
    pub module: ModuleFile,
}

/// The module files in `folders` that an import may mean: each folder's under its whole path, then under its name.
pub fn candidates<'a>(folders: impl IntoIterator<Item = &'a Path>, import: &Path) -> Vec<PathBuf> {
    let whole = import.with_extension(EXTENSION);
    let names = [Some(whole.as_path()), whole.file_name().map(Path::new).filter(|name| *name != whole)];
    let paths = folders.into_iter().flat_map(|folder| names.into_iter().flatten().map(|name| folder.join(name)));
    paths.filter(|path| path.is_file()).collect()
}

pub fn read(path: &Path) -> Result<Found, Box<Diagnostic>> {
    let name = path.display();
    let unreadable = |cause: String| Diagnostic::error(Code::Import, format!("cannot read `{name}`: {cause}"));
    let canonical = path.canonicalize().map_err(|error| unreadable(error.to_string()))?;
    if fs::metadata(path).is_ok_and(|file| file.len() > SIZE_LIMIT) {
        return Err(unreadable(format!("it is larger than {} MiB", SIZE_LIMIT >> 20)).into());
    }
    let bytes = fs::read(path).map_err(|error| unreadable(error.to_string()))?;
    let module = ModuleFile::decode(&bytes, canonical.parent().unwrap_or(&canonical)).map_err(|error| match error {
        Unreadable::Newer(version) => {
            Diagnostic::error(Code::Import, format!("the module file `{name}` comes from a newer Tessera"))
                .note(format!("its format has version {version}, and this compiler reads up to version {VERSION}"))
                .help("update Tessera, or compile the module again with `tessera build -c`")
        }
        Unreadable::Damaged(why) => Diagnostic::error(Code::Import, format!("the module file `{name}` is damaged"))
            .note(why)
            .help("compile the module again with `tessera build -c`"),
    })?;
    Ok(Found { path: path.to_owned(), module })
}

impl Unit {
    /// The text at `path`, if that is what the unit was compiled from.
    pub fn text_at(&self, path: &Path) -> Option<String> {
        path.is_file().then(|| read_text(path).ok())?.filter(|text| digest::of(text) == self.digest)
    }

    fn differs_from(&self, path: &Path) -> bool {
        path.is_file() && self.text_at(path).is_none()
    }
}

impl Found {
    /// Whether it was compiled from another file than `source`, which only has the same name.
    pub fn is_namesake_of(&self, source: &Path) -> bool {
        let own = &self.module.units[0];
        own.differs_from(source) && own.text_at(&own.source).is_some()
    }

    /// `source` is where the import would find its source.
    pub fn check_fresh(&self, source: Option<&Path>, folders: &[PathBuf]) -> Result<(), Box<Diagnostic>> {
        let stale = |changed: &Path| {
            let message = format!("the module file `{}` is stale", self.path.display());
            let error = Diagnostic::error(Code::Import, message)
                .note(format!("`{}` has changed since the module was compiled", shown(changed).display()));
            Err(error.help("compile the module again with `tessera build -c`").into())
        };
        let units = &self.module.units;
        if let Some(source) = source.filter(|source| units[0].differs_from(source)) {
            return stale(source);
        }
        if let Some(unit) = units.iter().find(|unit| unit.differs_from(&unit.source)) {
            return stale(&unit.source);
        }
        for unit in units[1..].iter().filter(|unit| unit.separate) {
            let folders = self.path.parent().into_iter().chain(folders.iter().map(PathBuf::as_path));
            let mut paths = candidates(folders, Path::new(unit.source.file_name().unwrap_or_default()));
            paths.retain(|path| *path != self.path);
            let mut current = Vec::new();
            for path in &paths {
                current.push(read(path)?.module.units.swap_remove(0).identity);
            }
            if !paths.is_empty() && !current.contains(&unit.identity) {
                return stale(&paths[0]);
            }
        }
        Ok(())
    }
}

/// The path without the current folder, if it lies in that.
pub fn shown(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}
