//! Modules, functions, regions, operations and values.

use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::attribute::keywords;
use crate::{OpKind, Type};

keywords! {
    /// How far a module has been lowered.
    Level {
        /// Typed, pure, generic and higher-order, with tuples.
        Fun "fun",
        /// No type parameters and no tuples. Arrays are still values.
        Values "arr",
        /// Arrays are storage, and every check and release is an operation.
        Buffers "buf",
    }
}

keywords! {
    /// What a function was in the source.
    Role {
        /// A top-level `def` or `entry`.
        Def "def",
        /// A local `def` or a lambda. What it captures comes first among its parameters.
        Local "local",
        /// A `const`, which has no parameters.
        Constant "constant",
        /// Made by the compiler.
        Generated "generated",
    }
}

/// A place in the source. The default is no place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loc {
    /// An index into [`Module::files`].
    pub file: u32,
    /// Counted from 1.
    pub line: u32,
    /// Counted from 1, in characters.
    pub column: u32,
    /// In bytes.
    pub length: u32,
}

/// A function's name: the source's name, then any suffixes that make it unique, each after a `.`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol(Arc<str>);

impl Symbol {
    pub fn new(name: &str) -> Self {
        Self(name.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name that the user wrote.
    pub fn source_name(&self) -> &str {
        self.0.split('.').next().unwrap_or_default()
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Debug)]
pub struct Module {
    pub level: Level,
    pub files: Vec<String>,
    pub entries: Vec<Entry>,
    pub functions: IndexMap<Symbol, Function>,
}

impl Module {
    pub fn new(level: Level) -> Self {
        Self { level, files: Vec::new(), entries: Vec::new(), functions: IndexMap::new() }
    }

    pub fn add(&mut self, function: Function) {
        self.functions.insert(function.name.clone(), function);
    }

    /// `wanted`, with a number after it if that name is taken.
    pub fn fresh_name(&self, wanted: &str) -> Symbol {
        let mut name = Symbol::new(wanted);
        let mut number = self.functions.len();
        while self.functions.contains_key(&name) {
            name = Symbol::new(&format!("{wanted}.{number}"));
            number += 1;
        }
        name
    }

    /// `FILE:LINE:COLUMN`, if the place is known.
    pub fn place(&self, loc: Loc) -> Option<String> {
        let file = self.files.get(loc.file as usize).filter(|_| loc.line > 0)?;
        Some(format!("{file}:{}:{}", loc.line, loc.column))
    }
}

/// A function that the outside world can call. Its types keep their tuples at every level.
/// On buffers, `function` owns all its arguments, and its caller owns all its results.
#[derive(Clone, Debug)]
pub struct Entry {
    pub name: String,
    pub function: Symbol,
    pub parameters: Vec<(String, Type)>,
    pub result: Type,
    /// As the source has it, such as `main(a: [n, n]f64) -> [n]f64`.
    pub signature: String,
    /// The comment above the entry.
    pub comment: String,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: Symbol,
    pub role: Role,
    pub type_parameters: u32,
    /// Its arguments are the parameters, and it yields the results: exactly one in `fun`.
    pub body: Region,
    pub values: Values,
    pub loc: Loc,
}

impl Function {
    pub fn parameter_types(&self) -> Vec<Type> {
        self.values.types_of(&self.body.args)
    }

    pub fn result_types(&self) -> Vec<Type> {
        self.values.types_of(&self.body.yields)
    }
}

/// An SSA value of one function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);

impl Value {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Calls that were replaced by the bodies of their callees, innermost first.
pub type InlinedCalls = Arc<[(Loc, Symbol)]>;

/// The type of each value of a function, and for messages its name in the source and the calls that led to it.
#[derive(Clone, Debug, Default)]
pub struct Values {
    entries: Vec<(Type, Option<Arc<str>>, Option<InlinedCalls>)>,
}

impl Values {
    pub fn add(&mut self, ty: Type) -> Value {
        self.entries.push((ty, None, None));
        Value(self.entries.len() as u32 - 1)
    }

    /// A new value with the type and the name that `original` has in `source`.
    pub fn import(&mut self, source: &Values, original: Value) -> Value {
        self.entries.push(source.entries[original.index()].clone());
        Value(self.entries.len() as u32 - 1)
    }

    /// A new value with the type and the name of `original`.
    pub fn twin(&mut self, original: Value) -> Value {
        self.entries.push(self.entries[original.index()].clone());
        Value(self.entries.len() as u32 - 1)
    }

    pub fn ty(&self, value: Value) -> &Type {
        &self.entries[value.index()].0
    }

    pub fn types_of(&self, values: &[Value]) -> Vec<Type> {
        values.iter().map(|value| self.ty(*value).clone()).collect()
    }

    pub fn set_type(&mut self, value: Value, ty: Type) {
        self.entries[value.index()].0 = ty;
    }

    pub fn map_types(&mut self, mut rewrite: impl FnMut(&Type) -> Type) {
        self.entries.iter_mut().for_each(|(ty, ..)| *ty = rewrite(ty));
    }

    pub fn name(&self, value: Value) -> Option<&str> {
        self.entries[value.index()].1.as_deref()
    }

    /// Names the value, unless it has a name.
    pub fn suggest_name(&mut self, value: Value, name: &str) {
        self.entries[value.index()].1.get_or_insert_with(|| name.into());
    }

    pub fn inlined_calls(&self, value: Value) -> &[(Loc, Symbol)] {
        self.entries[value.index()].2.as_deref().unwrap_or_default()
    }

    pub fn set_inlined_calls(&mut self, value: Value, calls: InlinedCalls) {
        self.entries[value.index()].2 = Some(calls);
    }

    /// One more than the greatest index of a value.
    pub fn count(&self) -> usize {
        self.entries.len()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Region {
    pub args: Vec<Value>,
    pub ops: Vec<Op>,
    pub yields: Vec<Value>,
}

#[derive(Clone, Debug)]
pub struct Op {
    pub kind: OpKind,
    pub operands: Vec<Value>,
    pub results: Vec<Value>,
    pub regions: Vec<Region>,
    pub loc: Loc,
}
