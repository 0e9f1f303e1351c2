//! From Tessera source to native code.

pub mod backend;
pub mod diagnostics;
pub mod digest;
pub mod explain;
pub mod frontend;
pub mod link;
pub mod pipeline;
pub mod sources;
