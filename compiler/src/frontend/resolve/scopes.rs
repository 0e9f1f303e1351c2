//! The names in scope at a place, and what to say of one that is not.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Loc};

use crate::frontend::ast::{Binder, LocalId, Program, Target};
use crate::frontend::builtins::{self, Builtin};
use crate::frontend::limits;

pub struct Scopes<'a> {
    /// Each top-level item, and one that it names.
    pub item_uses: Vec<(usize, usize)>,
    /// The top-level names of each file.
    globals: Vec<IndexMap<String, (Global, Loc)>>,
    file: usize,
    item: usize,
    /// For each name that the item has defined so far, the definitions that are in scope, innermost last.
    visible: FxHashMap<String, Vec<LocalId>>,
    /// The local names in scope, in order of definition.
    stack: Vec<String>,
    /// Where each name was last defined in this item, in scope or not.
    last_defined: FxHashMap<String, Loc>,
    local_count: u32,
    neighbours: Vec<Neighbours>,
    errors: &'a mut Vec<Diagnostic>,
}

#[derive(Clone, Copy)]
enum Global {
    Constant(usize),
    Function(usize),
    Module(usize),
}

/// Neighbouring local `def`s, while their bodies are resolved.
struct Neighbours {
    ids: std::ops::Range<u32>,
    current: usize,
    uses: Vec<(usize, usize)>,
}

impl<'a> Scopes<'a> {
    pub fn new(program: &Program, errors: &'a mut Vec<Diagnostic>) -> Self {
        let mut globals = vec![IndexMap::new(); program.files.len()];
        let imports = program.files.iter().enumerate().flat_map(|(index, file)| {
            file.imports.iter().map(move |(name, imported)| (index, name, Global::Module(*imported)))
        });
        let items = program.items.iter().map(|item| (item.file, &item.function.name));
        let items = items.chain(program.compiled.iter().map(|item| (item.file, &item.name)));
        let items = items.enumerate().map(|(index, (file, name))| {
            (file, name, if program.is_constant(index) { Global::Constant(index) } else { Global::Function(index) })
        });
        for (file, name, global) in imports.chain(items) {
            let (_, first) = *globals[file].entry(name.text.clone()).or_insert((global, name.loc));
            if first != name.loc {
                errors.push(defined_twice(&name.text, first, name.loc));
            }
        }
        Self {
            item_uses: Vec::new(),
            globals,
            file: 0,
            item: 0,
            visible: FxHashMap::default(),
            stack: Vec::new(),
            last_defined: FxHashMap::default(),
            local_count: 0,
            neighbours: Vec::new(),
            errors,
        }
    }

    pub fn report(&mut self, error: Diagnostic) {
        self.errors.push(error);
    }

    pub fn start_item(&mut self, item: usize, file: usize) {
        (self.item, self.file) = (item, file);
        (self.visible, self.last_defined) = Default::default();
    }

    /// What [`Self::end`] goes back to.
    pub fn mark(&self) -> usize {
        self.stack.len()
    }

    pub fn end(&mut self, mark: usize) {
        for name in self.stack.drain(mark..) {
            self.visible.get_mut(&name).and_then(Vec::pop);
        }
    }

    pub fn define(&mut self, binder: &mut Binder) {
        binder.id = LocalId(self.local_count);
        self.local_count += 1;
        if binder.text != "_" {
            self.visible.entry(binder.text.clone()).or_default().push(binder.id);
            self.last_defined.insert(binder.text.clone(), binder.loc);
            self.stack.push(binder.text.clone());
        }
    }

    /// Defines names that must all differ.
    pub fn define_all<'b>(&mut self, binders: impl IntoIterator<Item = &'b mut Binder>) {
        let first = self.local_count;
        for binder in binders {
            if self.local(&binder.text).is_some_and(|id| id.0 >= first) {
                self.report(defined_twice(&binder.text, self.last_defined[&binder.text], binder.loc));
            }
            self.define(binder);
        }
    }

    pub fn start_neighbours<'b>(&mut self, binders: impl IntoIterator<Item = &'b mut Binder>) {
        let first = self.local_count;
        self.define_all(binders);
        self.neighbours.push(Neighbours { ids: first..self.local_count, current: 0, uses: Vec::new() });
    }

    pub fn next_neighbour(&mut self) {
        if let Some(neighbours) = self.neighbours.last_mut() {
            neighbours.current += 1;
        }
    }

    /// Each of the neighbours, and one that it names.
    pub fn end_neighbours(&mut self) -> Vec<(usize, usize)> {
        self.neighbours.pop().map(|neighbours| neighbours.uses).unwrap_or_default()
    }

    fn local(&self, name: &str) -> Option<LocalId> {
        self.visible.get(name)?.last().copied()
    }

    fn global(&self, name: &str) -> Option<Global> {
        self.globals[self.file].get(name).map(|(global, _)| *global)
    }

    /// Whether the name is that of a local or a `const`. No top-level function or built-in is a size.
    pub fn may_be_size(&self, name: &str) -> bool {
        self.local(name).is_some() || matches!(self.global(name), Some(Global::Constant(_)))
    }

    /// The file that is imported under this name, unless a local hides it.
    pub fn module(&self, name: &str) -> Option<usize> {
        match (self.local(name), self.global(name)) {
            (None, Some(Global::Module(file))) => Some(file),
            _ => None,
        }
    }

    pub fn look_up(&mut self, name: &str, loc: Loc) -> Target {
        if let Some(id) = self.local(name) {
            if let Some(group) = self.neighbours.iter_mut().find(|group| group.ids.contains(&id.0)) {
                group.uses.push((group.current, (id.0 - group.ids.start) as usize));
            }
            return Target::Local(id);
        }
        match self.global(name) {
            Some(Global::Constant(item) | Global::Function(item)) => return self.use_item(item),
            Some(Global::Module(_)) => {
                let error = Diagnostic::error(Code::Name, format!("`{name}` is a module, and not a value"));
                self.report(error.label(loc, "").help(format!("name one of its definitions, as in `{name}.f(x)`")));
            }
            None => match Builtin::named(name) {
                Some(builtin) => return Target::Builtin(builtin),
                None if self.errors.len() < limits::ERRORS => self.report(self.unknown(name, loc)),
                None => {}
            },
        }
        Target::Unknown
    }

    pub fn look_up_in(&mut self, file: usize, module: &str, name: &Binder) -> Target {
        let error = Diagnostic::error(Code::Name, format!("the module `{module}` does not define `{}`", name.text));
        let mut error = error.label(name.loc, "");
        match self.globals[file].get(&name.text) {
            Some(&(Global::Constant(item) | Global::Function(item), _)) => return self.use_item(item),
            Some((Global::Module(_), _)) => error = error.note("a module's own imports are private"),
            None if self.errors.len() < limits::ERRORS => {
                error.help = suggestion(&name.text, self.globals[file].keys().map(String::as_str));
            }
            None => {}
        }
        self.report(error);
        Target::Unknown
    }

    fn use_item(&mut self, item: usize) -> Target {
        self.item_uses.push((self.item, item));
        Target::Item(item)
    }

    fn unknown(&self, name: &str, loc: Loc) -> Diagnostic {
        if name == "_" {
            return Diagnostic::error(Code::Name, "`_` has no value").label(loc, "");
        }
        let mut error = Diagnostic::error(Code::Name, format!("cannot find `{name}` in this scope")).label(loc, "");
        if let Some(earlier) = self.last_defined.get(name) {
            return error.label(*earlier, format!("the scope of this `{name}` has ended"));
        }
        let globals = &self.globals[self.file];
        let exporter = globals
            .iter()
            .find(|(_, (global, _))| matches!(global, Global::Module(file) if self.globals[*file].contains_key(name)));
        error.help = exporter.map(|(module, _)| format!("did you mean `{module}.{name}`?")).or_else(|| {
            let defined = self.stack.iter().rev().chain(globals.keys()).map(String::as_str);
            suggestion(name, defined.chain(builtins::all().map(|(word, _)| word)).chain(["true", "false"]))
        });
        error
    }
}

fn defined_twice(name: &str, first: Loc, second: Loc) -> Diagnostic {
    Diagnostic::error(Code::Name, format!("`{name}` is defined twice"))
        .label(second.max(first), "")
        .label(second.min(first), "first defined here")
}

/// The first of the nearest candidates, if it is within one edit for every three letters.
fn suggestion<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    const LONGEST: usize = 64;
    let (name, allowed) = (name.to_ascii_lowercase(), name.len() / 3);
    candidates
        .filter(|candidate| name.len() <= LONGEST && candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_ascii_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, nearest)| format!("did you mean `{nearest}`?"))
}
