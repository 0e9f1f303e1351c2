//! The IR as text: [`Module`](crate::Module)'s `Display` writes it, and [`parse`] reads it.
//!
//! ```
//! let text = r#"module arr
//!
//! entry "total" = @total("a": [_]f64) -> f64
//!
//! def @total(%a: [_]f64) -> f64 {
//!   %lo = arr.lower 0 (%a) : i64
//!   %hi = arr.upper 0 (%a) : i64
//!   %0 = const 1 : i64
//!   %1 = const 0.0 : f64
//!   %2 = for (%lo, %hi, %0, %1) : f64 { |%i: i64, %sum: f64|
//!     %x = arr.read in_bounds (%a, %i) : f64
//!     %3 = binary add (%sum, %x) : f64
//!     yield %3
//!   }
//!   yield %2
//! }
//! "#;
//! assert_eq!(tessera_dialects::parse(text).unwrap().to_string(), text);
//! ```
//!
//! An operation is a line: results, mnemonic, attributes, operands, result types, location, regions. An attribute is
//! `name=value`; a true flag is its bare name, and the first attribute may be its bare value. A function starts with
//! its role, and `@name<2>` has the type parameters `T0` and `T1`. `//` starts a comment.
//!
//! `{:#}` also writes a `file "NAME"` line for each file, and `loc(FILE:LINE:COLUMN:LENGTH)` on each function and
//! operation. What is read without a location gets its place in the text.

mod nesting;
mod parse;
mod print;

pub use parse::{parse, parse_file, parse_type};
pub(crate) use print::list;
