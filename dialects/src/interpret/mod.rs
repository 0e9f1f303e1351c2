//! The reference interpreter, for modules in `fun` and in `arr` on values.
//!
//! It trusts no proof and checks everything. Each function is flattened to [`code`], which a [`machine`] runs on a
//! stack of its own, so that a tail call takes no room and other calls can go very deep.

mod arrays;
mod builtins;
mod code;
mod datum;
mod machine;
mod nests;
mod operations;
mod shapes;
mod tables;

pub use datum::{Array, Datum};

use crate::{Code, Diagnostic, Entry, Level, Module, Type};

/// Runs an entry of a module that passes the verifier. Arguments and result have the entry's types, tuples included.
pub fn run(module: &Module, entry: &Entry, arguments: Vec<Datum>) -> Result<Datum, Diagnostic> {
    let flat = match module.level {
        Level::Fun => false,
        Level::Values => true,
        Level::Buffers => return Err(Diagnostic::error(Code::Input, "the interpreter does not run code on buffers")),
    };
    let program = code::Program::new(module);
    let arguments = if flat { arguments.into_iter().flat_map(flatten).collect() } else { arguments };
    let result = machine::Machine::new(&program).call_by_name(&entry.function, arguments).map_err(Stop::diagnostic)?;
    Ok(if flat { regroup(&entry.result, &mut result.leaves().into_iter()) } else { result })
}

/// The leaves that stand for a value below `fun`.
fn flatten(datum: Datum) -> Vec<Datum> {
    match datum {
        Datum::Tuple(_) => datum.leaves().into_iter().flat_map(flatten).collect(),
        Datum::Array(array) => vec![array.map(|element| Datum::group(flatten(element))).into()],
        _ => vec![datum],
    }
}

/// The inverse of [`flatten`].
fn regroup(ty: &Type, leaves: &mut dyn Iterator<Item = Datum>) -> Datum {
    if let Type::Tuple(members) = ty {
        return Datum::group(members.iter().map(|member| regroup(member, leaves)).collect());
    }
    match (leaves.next().unwrap_or_default(), ty.element()) {
        (Datum::Array(array), Some(ty)) => array.map(|element| regroup(ty, &mut element.leaves().into_iter())).into(),
        (leaf, _) => leaf,
    }
}

/// Why an operation gave no value.
#[derive(Debug)]
enum Stop {
    /// The machine adds the place, if there is none yet.
    Failed(Box<Diagnostic>),
    /// The point of the innermost field that is being evaluated is undefined.
    Undefined,
}

type Outcome<T> = Result<T, Stop>;

impl Stop {
    fn new(code: Code, message: impl Into<String>) -> Self {
        Stop::Failed(Box::new(Diagnostic::error(code, message)))
    }

    /// Only hand-written IR can come to this.
    fn expected(what: &str) -> Self {
        Stop::new(Code::Type, format!("this operation needs {what}"))
    }

    fn at(mut self, loc: crate::Loc) -> Self {
        if let Stop::Failed(diagnostic) = &mut self
            && diagnostic.labels.is_empty()
        {
            diagnostic.labels.push((loc, String::new()));
        }
        self
    }

    /// What a failed read comes to.
    fn on_miss(self, miss: crate::Miss) -> Self {
        match miss {
            crate::Miss::Fails => self,
            crate::Miss::Undefines => Stop::Undefined,
        }
    }

    fn diagnostic(self) -> Diagnostic {
        match self {
            Stop::Failed(diagnostic) => *diagnostic,
            Stop::Undefined => Diagnostic::error(Code::Undefined, "a value outside any field is undefined"),
        }
    }
}
