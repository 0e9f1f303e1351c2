//! Replaces a file only once the new one is whole, and leaves nothing behind if that is never.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::process::remove_on_signal;

pub(super) struct Replacement {
    target: PathBuf,
    /// Where the new file waits. A device or a pipe is written directly.
    temporary: Option<PathBuf>,
}

impl Replacement {
    /// Fails if `path` plainly cannot be written.
    pub(super) fn check(path: &Path) -> io::Result<()> {
        match fs::metadata(path) {
            Ok(old) if old.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            Ok(old) if !old.is_file() => Ok(()),
            Ok(old) if old.permissions().readonly() => Err(io::Error::other("the file is read-only")),
            _ => Self::beside(follow_links(path)).map(drop),
        }
    }

    pub(super) fn write(
        path: &Path,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> io::Result<Self> {
        let (replacement, file) = match fs::metadata(path) {
            Ok(old) if !old.is_file() => (Self { target: path.into(), temporary: None }, File::create(path)?),
            old => {
                let (replacement, file) = Self::beside(follow_links(path))?;
                // Some file systems have no permissions to keep.
                let _ = old.and_then(|old| file.set_permissions(old.permissions()));
                (replacement, file)
            }
        };
        let mut out = BufWriter::with_capacity(1 << 16, file);
        contents(&mut out)?;
        out.flush()?;
        Ok(replacement)
    }

    fn beside(target: PathBuf) -> io::Result<(Self, File)> {
        let mut attempt = 0;
        loop {
            let temporary = target.with_file_name(format!(".tessera-{}-{attempt}.tmp", std::process::id()));
            remove_on_signal(&temporary)?;
            match File::create_new(&temporary) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
                file => return file.map(|file| (Self { target, temporary: Some(temporary) }, file)),
            }
        }
    }

    pub(super) fn commit(mut self) -> io::Result<()> {
        self.temporary.iter().try_for_each(|temporary| fs::rename(temporary, &self.target))?;
        self.temporary = None;
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        // The failure that led here is the one to report.
        let _ = self.temporary.as_ref().map(fs::remove_file);
    }
}

/// The file that a symbolic link leads to, even if that does not exist yet.
fn follow_links(path: &Path) -> PathBuf {
    const MOST_LINKS: usize = 40;
    let next = |path: &PathBuf| Some(path.parent()?.join(fs::read_link(path).ok()?));
    std::iter::successors(Some(path.to_owned()), next).take(MOST_LINKS).last().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_file_stands_until_the_new_one_is_whole() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("old.csv"), folder.path().join("link.csv"));
        fs::write(&file, "old").unwrap();
        std::os::unix::fs::symlink("old.csv", &link).unwrap();
        let state = || (fs::read_to_string(&file).unwrap(), fs::read_dir(folder.path()).unwrap().count());

        assert!(Replacement::write(&link, |out| out.write_all(b"half").and(Err(io::Error::other("full")))).is_err());
        assert_eq!(state(), ("old".to_owned(), 2));
        let replacement = Replacement::write(&link, |out| out.write_all(b"new")).unwrap();
        assert_eq!(state(), ("old".to_owned(), 3));
        replacement.commit().unwrap();
        assert_eq!(state(), ("new".to_owned(), 2));
        assert!(link.is_symlink());
    }
}
