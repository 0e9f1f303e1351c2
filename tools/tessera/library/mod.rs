//! `build --lib`: the text that goes with a shared library. The runtime's side is `rt/src/library`.

mod c;
mod names;
mod python;

use std::ffi::{OsStr, OsString};

use tessera_compiler::digest;
use tessera_dialects::Entry;
use tessera_passes::overwritten::Parameters;

/// All that callers are told of a library.
pub struct Interface<'a> {
    /// The source file's name, without its extension.
    pub name: String,
    pub functions: Vec<Function<'a>>,
    pub architecture: &'a str,
    /// The processor's features that the code may use.
    pub features: Vec<&'a str>,
}

pub struct Function<'a> {
    pub entry: &'a Entry,
    /// Counted in leaves.
    pub overwrites: Parameters,
    pub halo: Option<Vec<u64>>,
}

/// The names of the shared library, the header and the Python module.
pub fn file_names(stem: &OsStr) -> [OsString; 3] {
    [("lib", ".so"), ("", ".h"), ("", ".py")]
        .map(|(before, after)| [before.as_ref(), stem, after.as_ref()].into_iter().collect())
}

impl Interface<'_> {
    /// Both the library and the Python module hold this, so that neither is used with the other's next build.
    fn seal(&self) -> String {
        digest::of_all(self.functions.iter().map(|function| format!("{} {:?}", function.entry, function.halo)))
    }
}

impl Function<'_> {
    /// The signature and the comment as the source has them, and then what a caller gains by donating.
    fn documentation(&self) -> String {
        let Entry { name, signature, comment, parameters, .. } = self.entry;
        let leaves = parameters.iter().flat_map(|(name, ty)| vec![name; ty.leaves().len()]).enumerate();
        let overwritten = leaves.filter(|(index, _)| self.overwrites.contains(index));
        let mut overwritten: Vec<String> = overwritten.map(|(_, name)| format!("`{name}`")).collect();
        overwritten.dedup();
        let copies = format!("Works on a copy of {}, unless that is donated.", overwritten.join(" and of "));
        let parts = [
            if signature.is_empty() { name.as_str() } else { signature },
            comment.trim_end(),
            if overwritten.is_empty() { "" } else { &copies },
        ];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
    }
}
