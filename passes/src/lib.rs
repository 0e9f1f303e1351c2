//! Tessera's analyses and rewrites. Each has a folder, and [`PASSES`] names those that can be run.

mod context;
pub mod facts;
mod vectorise;

pub use context::{Context, Options, Order, Remark, Target, Topic};
use tessera_dialects::{Level, Module};

/// A named step over a whole module.
pub struct Pass {
    pub name: &'static str,
    /// The level of the modules that it takes.
    pub level: Level,
    pub run: fn(&mut Module, &mut Context),
}

/// Every pass, by name. The compiler's pipeline gives their order.
pub const PASSES: &[Pass] = &[Pass { name: "vectorise", level: Level::Buffers, run: vectorise::run }];

pub fn find(name: &str) -> Option<&'static Pass> {
    PASSES.iter().find(|pass| pass.name == name)
}
