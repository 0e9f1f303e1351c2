//! Takes in the definitions of module files, and describes a program's own for one.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Module, Role, Symbol};
use tessera_passes::call_graph;

use super::{Definition, Elaborator};
use crate::frontend::ast::Program;
use crate::frontend::modules::Export;
use crate::frontend::types::{Exporter, Mismatch};

impl Elaborator<'_> {
    /// Gives the compiled items their definitions, and their functions names that are free in this program.
    pub(super) fn link(&mut self) {
        let program = self.program;
        for item in &program.compiled {
            let (symbol, loc) = (self.symbol(&item.name.text, true), item.name.loc);
            let (scheme, ty) = self.types.restore(&item.export.scheme, &item.ty, loc).expect("it was read once");
            self.items.push(Definition { symbol, loc, ty, scheme: Some(Rc::new(scheme)), body: None });
        }
        for code in &program.code {
            let mut names: FxHashMap<&Symbol, Symbol> = FxHashMap::default();
            for (stored, index) in &code.items {
                names.insert(stored, self.items[program.items.len() + index].symbol.clone());
            }
            for function in &code.functions {
                names.entry(&function.name).or_insert_with(|| self.symbol(function.name.source_name(), false));
            }
            for mut function in code.functions.iter().cloned() {
                function.name = names[&function.name].clone();
                function.body.walk_mut(&mut |op| {
                    if let Some((callee, _)) = op.kind.callee_mut() {
                        *callee = names[&*callee].clone();
                    }
                });
                self.module.add(function);
            }
        }
    }

    /// The definitions of each file.
    pub(super) fn exports(&mut self) -> Vec<Vec<Export>> {
        let program = self.program;
        let mut exports = vec![Vec::new(); program.files.len()];
        for (index, item) in program.items.iter().enumerate() {
            match self.export(index, &item.function.name.text) {
                Ok(export) => exports[item.file].push(export),
                Err(mismatch) => self.report_mismatch(mismatch, item.function.name.loc),
            }
        }
        for (item, definition) in program.compiled.iter().zip(&self.items[program.items.len()..]) {
            exports[item.file].push(Export { function: definition.symbol.clone(), ..item.export.clone() });
        }
        exports
    }

    fn export(&mut self, index: usize, name: &str) -> Result<Export, Mismatch> {
        let Definition { symbol, scheme, .. } = self.items[index].clone();
        let scheme = scheme.unwrap_or_default();
        let mut exporter = Exporter::default();
        let defaults = self.types.defaults(&scheme);
        let defaults =
            defaults.and_then(|all| all.iter().map(|ty| exporter.export(&mut self.types, *ty).ok()).collect());
        let (name, scheme) = (name.to_owned(), self.types.store(&scheme)?);
        Ok(Export { name, function: symbol, scheme, updates: serde_json::Value::Null, defaults })
    }
}

/// Drops what module files hold and no source needs. It was checked when they were made.
pub fn drop_unused_code(module: &mut Module, program: &Program) {
    let compiled: FxHashSet<u32> = program.code.iter().flat_map(|code| &code.functions).map(|f| f.loc.file).collect();
    let sources = module.functions.values().filter(|f| f.role == Role::Generated || !compiled.contains(&f.loc.file));
    call_graph::keep_reachable(module, sources.map(|function| function.name.clone()).collect());
}
