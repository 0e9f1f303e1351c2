//! Tessera's analyses and rewrites. Each has a folder, and [`PASSES`] names those that can be run.

mod addresses;
mod arithmetic;
pub mod behaviour;
mod bufferise;
pub mod call_graph;
mod checks;
mod constants;
mod context;
mod count_loops;
mod counts;
mod deny_checks;
mod dependences;
mod early_exits;
mod effects;
pub mod facts;
mod fill_results;
mod flatten_recursion;
mod forks;
mod fuse;
mod fuse_blocks;
mod granularity;
pub mod halo;
mod hoist;
mod hoist_checks;
mod independence;
mod infer_bounds;
mod inline;
mod liveness;
mod lower;
mod merge_regions;
mod merge_sums;
mod order;
pub mod overwritten;
mod parallelise;
mod polls;
mod predicate;
mod privatise;
mod products;
mod prove;
mod recurrences;
mod remove_checks;
mod remove_closures;
mod remove_useless;
mod result_shapes;
mod schedule;
mod simplify;
mod sink;
mod specialise;
mod split_edges;
mod stage;
mod strides;
mod tail_calls;
mod tail_recursion;
mod take_rows;
mod terms;
mod unroll_recursion;
mod unroll_scatters;
pub mod updates;
mod vectorise;
mod walk_bits;

pub use context::{Capacity, Context, Masks, Options, Order, Remark, Target, Topic};
pub use recurrences::for_interpreter;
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
    Pass { name: "specialise", level: Level::Fun, run: specialise::run },
    Pass { name: "lower", level: Level::Fun, run: lower::run },
    Pass { name: "fold-constants", level: Level::Values, run: constants::fold },
    Pass { name: "infer-bounds", level: Level::Values, run: infer_bounds::run },
    Pass { name: "prove", level: Level::Values, run: prove::run },
    Pass { name: "extents", level: Level::Values, run: recurrences::add_boxes },
    Pass { name: "recurrences", level: Level::Values, run: recurrences::run },
    Pass { name: "remove-checks", level: Level::Values, run: remove_checks::run },
    Pass { name: "hoist-checks", level: Level::Values, run: hoist_checks::run },
    Pass { name: "deny-checks", level: Level::Values, run: deny_checks::run },
    Pass { name: "remove-closures", level: Level::Values, run: remove_closures::run },
    Pass { name: "result-shapes", level: Level::Values, run: result_shapes::run },
    Pass { name: "share-constants", level: Level::Values, run: constants::share },
    Pass { name: "simplify", level: Level::Values, run: simplify::run },
    Pass { name: "inline", level: Level::Values, run: inline::run },
    Pass { name: "tail-recursion", level: Level::Values, run: tail_recursion::run },
    Pass { name: "remove-useless", level: Level::Values, run: remove_useless::run },
    Pass { name: "fill-results", level: Level::Values, run: fill_results::run },
    Pass { name: "count-loops", level: Level::Values, run: count_loops::run },
    Pass { name: "sink", level: Level::Values, run: sink::run },
    Pass { name: "right-to-left", level: Level::Values, run: order::right_to_left },
    Pass { name: "order", level: Level::Values, run: order::run },
    Pass { name: "fuse", level: Level::Values, run: fuse::run },
    Pass { name: "merge-sums", level: Level::Values, run: merge_sums::run },
    Pass { name: "merge-regions", level: Level::Values, run: merge_regions::run },
    Pass { name: "hoist-arithmetic", level: Level::Values, run: hoist::arithmetic },
    Pass { name: "take-rows", level: Level::Values, run: take_rows::run },
    Pass { name: "updates", level: Level::Values, run: updates::run },
    Pass { name: "stage", level: Level::Values, run: stage::run },
    Pass { name: "independence", level: Level::Values, run: independence::run },
    Pass { name: "privatise", level: Level::Values, run: privatise::run },
    Pass { name: "hoist", level: Level::Values, run: hoist::run },
    Pass { name: "forks", level: Level::Values, run: forks::run },
    Pass { name: "bufferise", level: Level::Values, run: bufferise::run },
    Pass { name: "simplify-buffers", level: Level::Buffers, run: simplify::run },
    Pass { name: "counts", level: Level::Buffers, run: counts::run },
    Pass { name: "arithmetic", level: Level::Buffers, run: arithmetic::run },
    Pass { name: "products", level: Level::Buffers, run: products::run },
    Pass { name: "schedule", level: Level::Buffers, run: schedule::run },
    Pass { name: "schedule-steps", level: Level::Buffers, run: schedule::across_steps },
    Pass { name: "fuse-blocks", level: Level::Buffers, run: fuse_blocks::run },
    Pass { name: "early-exits", level: Level::Buffers, run: early_exits::run },
    Pass { name: "split-edges", level: Level::Buffers, run: split_edges::run },
    Pass { name: "parallelise", level: Level::Buffers, run: parallelise::run },
    Pass { name: "strides", level: Level::Buffers, run: strides::run },
    Pass { name: "vectorise", level: Level::Buffers, run: vectorise::run },
    Pass { name: "predicate", level: Level::Buffers, run: predicate::run },
    Pass { name: "granularity", level: Level::Buffers, run: granularity::run },
    Pass { name: "flatten-recursion", level: Level::Buffers, run: flatten_recursion::run },
    Pass { name: "walk-bits", level: Level::Buffers, run: walk_bits::run },
    Pass { name: "polls", level: Level::Buffers, run: polls::run },
    Pass { name: "unroll-recursion", level: Level::Buffers, run: unroll_recursion::run },
    Pass { name: "unroll-scatters", level: Level::Buffers, run: unroll_scatters::run },
];

pub fn find(name: &str) -> Option<&'static Pass> {
    PASSES.iter().find(|pass| pass.name == name)
}
