//! Sets of integer points: deciding, sampling, projecting and counting them.
//!
//! A [`Formula`] is a quantifier-free condition on [`Linear`] expressions. A [`Context`] makes the
//! variables, knows which of them are [`Definition`]s (`//`, `min`, `max`, `if`), and holds the facts
//! under which questions are answered. [`regions`] builds the proofs about arrays on it.
//!
//! ```
//! use tessera_presburger::{Context, Formula};
//!
//! let mut context = Context::new();
//! let (n, i) = (context.fresh(), context.fresh());
//! let half = context.floor_div(n, 2);
//! context.assume(Formula::in_range(i, 0, half));
//! assert!(context.implies(&Formula::lt(i * 2 + 1, n)));
//! assert!(!context.implies(&Formula::lt(i * 2 + 2, n)));
//! ```
//!
//! Integers here are exact and never wrap. Where a number outgrows 128 bits, or the [`Budget`] is
//! spent, the answer is "unknown", never a guess.

mod arithmetic;
mod budget;
mod context;
mod count;
mod formula;
mod linear;
mod omega;
mod polynomial;
mod print;
mod project;
mod query;
pub mod regions;
mod search;
mod simplify;
mod system;

pub use budget::{Budget, GaveUp};
pub use context::{Context, Definition};
pub use count::{Chamber, Count};
pub use formula::{Constraint, Formula, Relation};
pub use linear::{Assignment, Linear, Var};
pub use polynomial::Polynomial;
pub use print::Printer;
pub use query::Answer;
