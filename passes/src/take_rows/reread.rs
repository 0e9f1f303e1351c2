//! Reads a row once, in the region that replaces it, where it was read in an enclosing region or in an inner one.
//!
//! ```text
//! row = rows[i]                                     row = rows[i]
//! if p(row) { update rows { [i] = f(row) } }   =>   if p(row) { r = rows[i]; update rows { [i] = f(r) } }
//! ```
//!
//! The update tests the same subscripts, so the new read makes no program fail.

use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Miss, Op, OpKind, Region, Substitution, Value};

use super::put_back;
use crate::simplify::dead::Remnants;

pub fn replaced_rows(body: &mut Region, builder: &mut Builder) {
    let mut reads: FxHashMap<Vec<Value>, Vec<Op>> = FxHashMap::default();
    body.walk(&mut |op| {
        if is_read(op) && builder.values.ty(op.operands[0]).is_nested() {
            reads.entry(op.operands.clone()).or_default().push(op.clone());
        }
    });
    body.walk_regions_mut(&mut |region| {
        let updates = region.ops.iter().filter(|op| !put_back(op, &builder.values).is_empty());
        for update in updates.cloned().collect::<Vec<Op>>() {
            for (subscripts, emit) in put_back(&update, &builder.values).into_iter().zip(&update.regions[0].ops) {
                let place = [&update.operands[..], subscripts].concat();
                if let Some(equal) = reads.get_mut(&place) {
                    let is_proved = matches!(emit.kind, OpKind::Emit { in_bounds: true, .. });
                    let made = read_again(region, update.result(), is_proved, equal, builder);
                    equal.extend(made);
                }
            }
        }
    });
}

fn is_read(op: &Op) -> bool {
    matches!(op.kind, OpKind::Read { miss: Miss::Fails, .. })
}

/// Puts one read in the place of all the `equal` ones, and gives it. `is_proved` says that it is in bounds at the update.
fn read_again(region: &mut Region, update: Value, is_proved: bool, equal: &[Op], builder: &mut Builder) -> Option<Op> {
    let place = &equal[0].operands;
    let is_equal = |op: &Op| is_read(op) && op.operands == *place;
    let used_by = |op: &Op| {
        let mut used = None;
        op.for_each_use(&mut |value| {
            let gives_row = |read: &&Op| read.results.contains(&value) && builder.values.ty(value).is_reference();
            used = used.or_else(|| equal.iter().find(gives_row));
        });
        used
    };
    let end = region.ops.iter().position(|op| op.results == [update])?;
    let first = region.ops[..end].iter().position(|op| is_equal(op) || used_by(op).is_some())?;
    if is_equal(&region.ops[first]) {
        return None;
    }
    let is_outer = !region.ops[first].any(&mut { is_equal });
    let used = used_by(&region.ops[first])?;
    let remnants = Remnants::of(region);
    let in_bounds = is_outer && matches!(used.kind, OpKind::Read { in_bounds: true, .. })
        || is_proved && !region.ops[first..end].iter().any(|op| remnants.gives_facts(op));
    builder.loc = used.loc;
    let (element, mut to_new) = (builder.read(place[0], &place[1..], in_bounds), Substitution::default());
    for read in equal {
        to_new.insert_all(&read.results, &element);
        for (old, new) in read.results.iter().zip(&element) {
            if let Some(name) = builder.values.name(*old).map(str::to_owned) {
                builder.values.suggest_name(*new, &name);
            }
        }
    }
    let (ops, yields) = (region.ops.split_off(first), std::mem::take(&mut region.yields));
    let mut rest = Region { args: Vec::new(), ops, yields };
    rest.walk_regions_mut(&mut |inner| inner.ops.retain(|op| !is_equal(op)));
    rest.substitute(&to_new);
    let made = builder.take_ops().pop();
    region.ops.extend(made.iter().cloned().chain(rest.ops));
    region.yields = rest.yields;
    made
}
