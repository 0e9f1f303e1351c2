//! From Tessera source to native code.

pub mod backend;
pub mod diagnostics;
pub mod link;
pub mod sources;
