//! `--order=rtl`: the operands of each expression run from the last to the first.
//!
//! ```text
//! x = f(a)           y = g(a)
//! y = g(a)     =>    x = f(a)
//! h(x, y)            h(x, y)
//! ```
//!
//! Statements keep their order. One ends at a value that has a name, at a check and at an effect, so this must run
//! before inlining gives names to arguments.

use tessera_dialects::{Module, Op, Region, Values};

use super::schedule;
use crate::effects::Effects;
use crate::{Context, Order};

pub fn right_to_left(module: &mut Module, context: &mut Context) {
    if context.options.order == Order::RightToLeft {
        let effects = Effects::of(module);
        for function in module.functions.values_mut() {
            function.body.walk_regions_mut(&mut |region| reverse_operands(region, &function.values, &effects));
        }
    }
}

fn reverse_operands(region: &mut Region, values: &Values, effects: &Effects) {
    let ends_statement = |op: &Op| {
        op.results.is_empty()
            || op.results.iter().any(|r| values.name(*r).is_some())
            || schedule::is_sequenced(op, effects)
    };
    let mut edges = schedule::data_flow(&region.ops);
    edges.sort_unstable_by(|x, y| y.cmp(x));
    let positions: Vec<usize> = (0..region.ops.len()).collect();
    let statements = positions.split_inclusive(|position| ends_statement(&region.ops[*position]));
    let order = schedule::depth_first(positions.len(), &edges, statements.flat_map(|ops| ops.iter().rev().copied()));
    schedule::permute(region, &order);
}
