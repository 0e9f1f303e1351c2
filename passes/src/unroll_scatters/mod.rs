//! Unrolls a tiny loop that stores at checked subscripts. LLVM unrolls no loop with a second way out.
//!
//! ```text
//! for k in 0..n { check a[k] < m;  count[a[k]] += 1 }   =>   for g in 0..n / 4 { the body at 4g, 4g + 1, 4g + 2, 4g + 3 }
//!                                                            for k in n / 4 * 4..n { the body }
//! ```

use tessera_dialects::{Builder, Module, Op, OpKind, Region, Substitution};

use crate::effects::Literals;
use crate::terms::{Terms, term};
use crate::{Context, Topic};

const COPIES: i64 = 4;
/// In operations. Beside a larger body, the loop's own step costs little.
const LARGEST_BODY: usize = 12;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_regions_mut(&mut |region| {
            for mut op in std::mem::take(&mut region.ops) {
                if is_tiny_scatter(&op, &literals) {
                    context.remark(op.loc, Topic::Schedule, format!("the loop is unrolled {COPIES} times"));
                    run_in_groups(&mut op, &mut builder);
                }
                builder.push(op);
            }
            region.ops = builder.take_ops();
        });
        function.values = builder.values;
    }
}

fn is_tiny_scatter(op: &Op, literals: &Literals) -> bool {
    let is_scatter = |body: &Region| {
        body.ops.len() <= LARGEST_BODY
            && body.ops.iter().all(|op| op.regions.is_empty() && op.kind.callee().is_none())
            && body.ops.iter().any(|op| matches!(op.kind, OpKind::Check { .. }))
            && body.ops.iter().any(|op| matches!(op.kind, OpKind::Store { .. }))
    };
    op.kind == OpKind::ORDERED_FOR
        && op.results.is_empty()
        && literals.integer(op.operands[2]) == Some(1)
        && is_scatter(&op.regions[0])
}

/// Appends the whole groups, and leaves the loop the rest.
fn run_in_groups(op: &mut Op, builder: &mut Builder) {
    builder.loc = op.loc;
    let (lo, hi, body) = (op.operands[0], op.operands[1], &op.regions[0]);
    let groups = builder.compute((term(hi).max(lo) - lo) / COPIES);
    builder.times(groups, |builder, group| {
        for place in 0..COPIES {
            let mut renamed = Substitution::default();
            renamed.insert(body.args[0], builder.compute(term(group) * COPIES + lo + place));
            builder.replay(&body.ops, &mut renamed);
        }
    });
    op.operands[0] = builder.compute(term(groups) * COPIES + lo);
}
