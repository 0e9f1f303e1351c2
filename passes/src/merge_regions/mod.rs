//! Makes one loop of those regions of an array that run over the same range and read the same elements.
//!
//! ```text
//! array { [k]     = x[k] + t(k) for k in 0..n;            array { for k in 0..n { let u = t(k);
//!         [k + n] = x[k] - t(k) for k in 0..n }     =>      [k] = x[k] + u;  [k + n] = x[k] - u } }
//! ```
//!
//! The regions are proved not to overlap, so their order is free. The earlier one moves down to the later, since a proof
//! must not move above a check.

use tessera_dialects::{Module, Op, OpKind, Region, Substitution};

use crate::effects::{Effects, Literals, may_overwrite};
use crate::merge_sums::{last_instance, shared_innermost};
use crate::{Context, Topic, simplify};

/// In operations. More would not stay in registers, and it keeps the pass linear.
const LARGEST_BODY: usize = 128;

pub fn run(module: &mut Module, context: &mut Context) {
    let effects = Effects::of(module);
    for function in module.functions.values_mut() {
        let (literals, mut changed) = (Literals::of(&function.body), false);
        function.body.walk_mut(&mut |op| {
            if matches!(op.kind, OpKind::Build { unique: true, .. })
                && !may_overwrite(op, &function.values)
                && !effects.is_stateful(op)
            {
                changed |= merge_in(&mut op.regions[0], &literals, context);
            }
        });
        if changed {
            simplify::function(function, &effects);
        }
    }
}

fn merge_in(nest: &mut Region, literals: &Literals, context: &mut Context) -> bool {
    let (mut previous, mut changed): (Option<usize>, _) = (None, false);
    for mut op in std::mem::take(&mut nest.ops) {
        if op.emits() {
            if let Some(place) = previous.filter(|place| can_join([&nest.ops[*place], &op], literals)) {
                let mut first = nest.ops.remove(place);
                context.remark(op.loc, Topic::Schedule, format!("shares a loop with line {}", first.loc.line));
                join(&mut first, op);
                (op, changed) = (first, true);
            }
            previous = Some(nest.ops.len());
        }
        nest.ops.push(op);
    }
    changed
}

fn can_join(loops: [&Op; 2], literals: &Literals) -> bool {
    // A loop inside an element has passes of its own, which want one element at a time.
    let is_plain = |body: &Region| !body.any(&mut |op| op.kind.repeats());
    let size = |op: &Op| op.regions.iter().map(Region::size).sum::<usize>();
    loops.map(size).iter().sum::<usize>() <= LARGEST_BODY
        && shared_innermost(loops, literals).is_some_and(|bodies| bodies.into_iter().all(is_plain))
}

fn join(first: &mut Op, mut second: Op) {
    let (body, mut other) = (&mut first.regions[0], second.regions.remove(0));
    let mut indices = Substitution::default();
    indices.insert_all(&other.args, &body.args);
    other.substitute(&indices);
    let goes_on = [&*body, &other].map(last_instance).iter().all(|op| op.is_some_and(|op| op.kind.repeats()));
    if goes_on && let (Some(mut inner), Some(partner)) = (body.ops.pop(), other.ops.pop()) {
        join(&mut inner, partner);
        other.ops.push(inner);
    }
    body.ops.append(&mut other.ops);
}
