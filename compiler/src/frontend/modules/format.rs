//! The bytes of a module file.
//!
//! Users keep these files. Whatever changes the meaning of one, in this file, in `types/stored.rs` or in the text of
//! the `fun` level, needs a new [`VERSION`] and a way to read the old ones.

use std::path::{Component, Path, PathBuf};

use rustc_hash::FxHashSet;
use serde_json::{Value as Json, json};
use tessera_dialects::{Level, Module, Role, Symbol};

use super::{Export, ModuleFile, Unit, type_of};
use crate::digest;
use crate::frontend::types::Types;

pub const EXTENSION: &str = "tesm";
pub(super) const VERSION: u64 = 1;

const MAGIC: &str = "tessera module ";
const CHECKSUM: &str = "sha256 ";
/// JSON holds no empty line, so the first one ends it.
const END_OF_HEADER: &str = "\n\n";

#[derive(Debug)]
pub(super) enum Unreadable {
    Newer(u64),
    Damaged(String),
}

impl ModuleFile {
    /// The contents of a file that is to lie in `folder`, which is a canonical path.
    pub fn encode(&self, folder: &Path) -> String {
        let export = |export: &Export| {
            let Export { name, function, scheme, updates, .. } = export;
            let ty = type_of(&self.ir.functions[function]).to_string();
            json!({"name": name, "function": function.as_str(), "type": ty, "scheme": scheme, "updates": updates})
        };
        let unit = |unit: &Unit| {
            json!({
                "source": relative(folder, &unit.source).to_string_lossy(),
                "digest": unit.digest,
                "identity": unit.identity,
                "separate": unit.separate,
                "definitions": unit.exports.iter().map(export).collect::<Json>(),
            })
        };
        let header =
            json!({"compiler": env!("CARGO_PKG_VERSION"), "files": self.units.iter().map(unit).collect::<Json>()});
        let body = format!("{header:#}{END_OF_HEADER}{:#}", self.ir);
        format!("{MAGIC}{VERSION}\n{CHECKSUM}{}\n{body}", digest::of(&body))
    }

    /// Reads a file that lies in `folder`, which is a canonical path.
    pub(super) fn decode(bytes: &[u8], folder: &Path) -> Result<ModuleFile, Unreadable> {
        let damaged = |why: &str| Unreadable::Damaged(why.to_owned());
        // Version control may have changed the line ends, and nothing else in the file is a carriage return.
        let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n");
        let mut parts = text.splitn(3, '\n');
        match parts.next().and_then(|line| line.strip_prefix(MAGIC)?.parse().ok()) {
            Some(VERSION) => {}
            Some(version) if version > VERSION => return Err(Unreadable::Newer(version)),
            _ => return Err(damaged("it does not start as a module file does")),
        }
        let (checksum, body) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        if checksum.strip_prefix(CHECKSUM) != Some(&digest::of(body)) {
            return Err(damaged("it has been cut short or changed, so that its checksum does not match"));
        }
        let (header, ir) = body.split_once(END_OF_HEADER).ok_or_else(|| damaged("it holds no code"))?;
        let units = serde_json::from_str(header).ok().and_then(|header| units(&header, folder));
        let units = units.ok_or_else(|| damaged("its list of definitions is malformed"))?;
        let ir = tessera_dialects::parse(ir).and_then(|ir| tessera_dialects::verify(&ir).map(|()| ir));
        let module = ModuleFile { units, ir: ir.map_err(|error| Unreadable::Damaged(error.message))? };
        if module.is_consistent() { Ok(module) } else { Err(damaged("its definitions do not fit its code")) }
    }

    fn is_consistent(&self) -> bool {
        let Module { level, files, functions, .. } = &self.ir;
        let mut fits = *level == Level::Fun && !files.is_empty() && files.len() == self.units.len();
        let (mut types, mut exported) = (Types::new(), FxHashSet::default());
        for (file, unit) in (0..).zip(&self.units) {
            for export in &unit.exports {
                let Some(function) = functions.get(&export.function) else { return false };
                let scheme = types.restore(&export.scheme, &type_of(function), function.loc);
                fits &= scheme.is_some_and(|(scheme, _)| scheme.variables.len() == function.type_parameters as usize)
                    && function.loc.file == file
                    && (function.role != Role::Constant || function.body.args.is_empty())
                    && exported.insert(&export.function);
            }
        }
        for function in functions.values() {
            let is_visible = |name| exported.contains(name) || functions[name].loc.file == function.loc.file;
            fits &= function.loc.line > 0;
            function.body.walk(&mut |op| fits &= op.kind.callee().is_none_or(is_visible));
        }
        fits
    }
}

fn units(header: &Json, folder: &Path) -> Option<Vec<Unit>> {
    let text = |json: &Json| json.as_str().map(str::to_owned);
    let export = |export: &Json| {
        Some(Export {
            name: text(&export["name"])?,
            function: Symbol::new(export["function"].as_str()?),
            scheme: export["scheme"].clone(),
            updates: export["updates"].clone(),
            defaults: None,
        })
    };
    let unit = |unit: &Json| {
        Some(Unit {
            source: absolute(folder, Path::new(unit["source"].as_str()?)),
            digest: text(&unit["digest"])?,
            identity: text(&unit["identity"])?,
            separate: unit["separate"].as_bool()?,
            exports: unit["definitions"].as_array()?.iter().map(export).collect::<Option<_>>()?,
        })
    };
    header["files"].as_array()?.iter().map(unit).collect()
}

/// The way from `folder` to `path`, so that a project can be moved as a whole.
fn relative(folder: &Path, path: &Path) -> PathBuf {
    let shared = folder.components().zip(path.components()).take_while(|(a, b)| a == b).count();
    folder.components().skip(shared).map(|_| Component::ParentDir).chain(path.components().skip(shared)).collect()
}

fn absolute(folder: &Path, way: &Path) -> PathBuf {
    let mut path = folder.to_owned();
    way.components().for_each(|step| if step == Component::ParentDir { _ = path.pop() } else { path.push(step) });
    path
}
