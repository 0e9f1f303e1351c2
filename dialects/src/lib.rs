//! Tessera's IR: one SSA core with regions, and the operations of each [`Level`].
//!
//! Invariants of every module: a value is defined once, by an operation or as a region's argument, and is used only
//! after that, in the same region or one nested in it. A region ends by yielding values to its operation.

pub mod attribute;
mod builder;
mod diagnostic;
pub mod interpret;
mod ir;
mod ops;
pub mod scalar;
mod text;
mod types;
mod verify;
mod walk;

pub use builder::{Build, Builder};
pub use diagnostic::{Code, Diagnostic, Severity};
pub use ir::{Entry, Function, InlinedCalls, Level, Loc, Module, Op, Region, Role, Symbol, Value, Values};
pub use ops::{BinaryOp, Builtin, Comparison, Cut, Literal, Miss, OpKind, PathStep, Reduction, UnaryOp};
pub use text::{parse, parse_file, parse_type};
pub use types::{Scalar, Type};
pub use verify::verify;
pub use walk::Substitution;

/// No array has a bound beyond plus or minus this.
pub const BOUND_LIMIT: i64 = 1 << 60;

/// The most elements that a `vec.load` or a `vec.store` skips between lanes.
pub const WIDEST_GAP: u8 = 3;

/// Runs one level of a recursion over regions, on a new piece of stack if little is left.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, level)
}
