//! What a compiled Tessera program links, and what `tessera eval` reads and prints values through.
//!
//! [`command_line`] is a program's whole command line, around a [`Runner`] that takes and gives [`Value`]s.
//! Generated code calls the `tessera_*` functions, which `docs/runtime.md` describes.

mod abi;
mod call;
mod command;
mod failure;
mod files;
mod library;
mod memory;
mod operations;
pub mod process;
mod schedule;
mod stats;
mod value;

pub use command::{Runner, Settings, command_line};
pub use failure::Failure;
pub use files::read_file;
pub use stats::Stats;
pub use value::{Array, Elements, Parameter, Scalar, ScalarType, Scalars, Signature, Type, Value};
