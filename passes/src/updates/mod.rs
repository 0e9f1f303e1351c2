//! Decides which updates happen in place, in the order of evaluation that the IR has.
//!
//! ```text
//! b = update a { [0] = 1 }        b = update a { [0] = 1 }       # nothing needs `a` any more
//! c = update b { [1] = 2 }   =>   c = update (own b) { [1] = 2 }
//! (b, c)                          (b, c)
//! ```
//!
//! Afterwards every `update` may overwrite its operand. One walk of a function follows where each array may be
//! stored ([`places`]), and holds each write against what is still needed. A write to a parameter or to a carried
//! value becomes a [`Demand`] on whoever supplies it, so a copy lands outside the recursion or the loop.
//! A [`Summary`] is all that a caller knows of a function, which keeps the analysis near-linear.
//!
//! An array that is, or has been, a row of another has no single owner, so `own` tests its count before it is written.
//! For those the analysis ([`rows`]) only gives the verdict, and no result depends on its being right.

mod calls;
mod loops;
pub mod places;
mod report;
mod rows;
mod walk;

pub use calls::{Summaries, Summary};
pub use report::{Finding, Obstacle};
use tessera_dialects::{Build, Builder, Function, Loc, Module, OpKind, Symbol};
pub use walk::{Analysis, Write};

use crate::{Context, call_graph};

/// Why an array must be nobody else's.
#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    pub update: Loc,
    /// The update is a `with!`.
    pub strict: bool,
    /// The calls that lead to the update, innermost first. Only the first few are kept.
    calls: Vec<(Loc, Symbol)>,
}

pub fn run(module: &mut Module, context: &mut Context) {
    let repeated = call_graph::repeated(module);
    let mut summaries = Summaries::default();
    for component in call_graph::components(module) {
        if context.options.always_copy {
            component.members.iter().for_each(|name| copy_before_updates(&mut module.functions[name]));
        }
        if component.recursive {
            summaries.solve(module, &component.members);
        }
        for name in &component.members {
            let function = &mut module.functions[name];
            let analysis = Analysis::run(function, &summaries);
            report::report(&analysis.findings, function, repeated.contains(name), context);
            summaries.absorb(name, analysis.summary);
        }
    }
}

fn copy_before_updates(function: &mut Function) {
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    function.body.walk_regions_mut(&mut |region| {
        for mut op in std::mem::take(&mut region.ops) {
            if matches!(op.kind, OpKind::Update { .. }) {
                builder.loc = op.loc;
                let ty = builder.type_of(op.operands[0]);
                op.operands[0] = builder.value(OpKind::Copy { deep: true }, &op.operands, ty);
            }
            builder.push(op);
        }
        region.ops = builder.take_ops();
    });
    function.values = builder.values;
}
