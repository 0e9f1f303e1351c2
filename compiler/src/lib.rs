//! From Tessera source to native code.

pub mod diagnostics;
pub mod sources;
