//! Keeps what was built, under a digest of all that it was built from.
//!
//! An entry is one file: a checksum, and then each part after its length. It appears whole or not at all, so processes
//! share the cache with no lock. A cache that is damaged, full or unwritable only costs time.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tessera_compiler::digest;
use tessera_tools::output;

/// Beyond this, the entries that have gone unused for longest are removed.
const MOST_BYTES: u64 = 256 << 20;
const EXTENSION: &str = "tessera";
const CHECKSUM_BYTES: usize = 64;

pub type Parts = Vec<Vec<u8>>;

/// The place of one entry.
pub struct Slot(PathBuf);

impl Slot {
    /// For what this compiler makes of these inputs, unless there is no cache.
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a str>) -> Option<Slot> {
        let compiler = env::current_exe().and_then(fs::metadata).ok()?;
        let compiler = (env!("CARGO_PKG_VERSION"), compiler.len(), compiler.mtime(), compiler.mtime_nsec());
        let key = digest::of_all([format!("{compiler:?} {:?}", env::var_os("CC")), digest::of_all(inputs)]);
        Some(Slot(folder()?.join(key).with_extension(EXTENSION)))
    }

    pub fn read(&self) -> Option<Parts> {
        let bytes = fs::read(&self.0).ok()?;
        let (checksum, mut rest) = bytes.split_at_checked(CHECKSUM_BYTES)?;
        if checksum != digest::of(rest).as_bytes() {
            return None;
        }
        let mut parts = Vec::new();
        while let Some((length, after)) = rest.split_first_chunk() {
            let part;
            (part, rest) = after.split_at_checked(usize::from_le_bytes(*length))?;
            parts.push(part.to_vec());
        }
        _ = File::open(&self.0).and_then(|file| file.set_modified(SystemTime::now()));
        Some(parts)
    }

    pub fn write(&self, parts: &[Vec<u8>]) {
        let body = parts.iter().map(|part| [&part.len().to_le_bytes()[..], part].concat()).collect::<Vec<_>>().concat();
        let Some(folder) = self.0.parent() else { return };
        // What is in it will run as this user.
        if DirBuilder::new().recursive(true).mode(0o700).create(folder).is_ok() {
            make_room(folder, body.len() as u64);
            _ = output::write(Some(&self.0), &[digest::of(&body).as_bytes(), &body].concat(), 0o600);
        }
    }
}

fn folder() -> Option<PathBuf> {
    let setting = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    if let Some(chosen) = setting("TESSERA_CACHE") {
        return (chosen != Path::new("off")).then_some(chosen);
    }
    let caches = setting("XDG_CACHE_HOME").filter(|path| path.is_absolute());
    Some(caches.or_else(|| Some(setting("HOME")?.join(".cache")))?.join("tessera"))
}

fn make_room(folder: &Path, bytes: u64) {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let is_entry = |path: &PathBuf| {
        path.extension().is_some_and(|it| it == EXTENSION)
            && path.file_stem().is_some_and(|it| it.len() == CHECKSUM_BYTES)
    };
    let mut entries: Vec<_> =
        paths.filter(is_entry).filter_map(|path| Some((fs::metadata(&path).ok()?, path))).collect();
    entries.sort_by_key(|(file, _)| file.modified().ok());
    let mut total = bytes;
    for (file, path) in entries.iter().rev() {
        total += file.len();
        if total > MOST_BYTES {
            _ = fs::remove_file(path);
        }
    }
}
