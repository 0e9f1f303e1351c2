//! Tessera's analyses and rewrites. Each has a folder, and [`PASSES`] names those that can be run.

pub mod behaviour;
pub mod call_graph;
mod context;
mod deny_checks;
pub mod facts;
mod hoist_checks;
mod infer_bounds;
mod prove;
mod remove_checks;
mod remove_closures;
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
pub const PASSES: &[Pass] = &[
    Pass { name: "infer-bounds", level: Level::Values, run: infer_bounds::run },
    Pass { name: "prove", level: Level::Values, run: prove::run },
    Pass { name: "remove-checks", level: Level::Values, run: remove_checks::run },
    Pass { name: "hoist-checks", level: Level::Values, run: hoist_checks::run },
    Pass { name: "deny-checks", level: Level::Values, run: deny_checks::run },
    Pass { name: "remove-closures", level: Level::Values, run: remove_closures::run },
    Pass { name: "vectorise", level: Level::Buffers, run: vectorise::run },
];

pub fn find(name: &str) -> Option<&'static Pass> {
    PASSES.iter().find(|pass| pass.name == name)
}
