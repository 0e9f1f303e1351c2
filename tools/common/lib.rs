//! What `tessera` and `tessera-opt` share: flags, messages, files, and the process around them.

mod flags;
pub mod output;
mod process;
mod scratch;
mod session;
mod timing;

pub use flags::{PassFlags, pass_name};
pub use process::{Failure, run_tool};
pub use scratch::scratch_folder;
pub use session::Session;
