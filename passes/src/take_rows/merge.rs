//! Makes one nested update of the update of a row and the one that puts it back, where the row cannot be taken out:
//! because its own update reads the other rows, or because the outer one has a generator.
//!
//! ```text
//! update rows { for i in 0..n { [i] = update rows[i] { [0] = x } } }   =>   update rows { for i in 0..n { [i][0] = x } }
//! ```

use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Op, OpKind, Region, Value, Values};

use super::{put_back, uses_any};
use crate::checks;
use crate::effects::may_overwrite;

pub fn row_updates(body: &mut Region, builder: &mut Builder) {
    let uses = body.use_counts();
    body.walk_regions_mut(&mut |region| {
        for position in (0..region.ops.len()).rev() {
            let Some(op) = region.ops.get(position) else { continue };
            if matches!(op.kind, OpKind::Update { unique: true, .. }) && builder.values.ty(op.result()).is_nested() {
                merge(region, position, &uses, builder);
            }
        }
    });
}

fn merge(region: &mut Region, position: usize, uses: &FxHashMap<Value, usize>, builder: &mut Builder) {
    let (before, [outer, ..]) = region.ops.split_at_mut(position) else { return };
    let (rows, is_single) = (outer.operands[0], put_back(outer, &builder.values).len() == 1);
    let Some(nest) = around_only_emit(&mut outer.regions[0]) else { return };
    let Some(at) = nest.ops.iter().position(Op::emits) else { return };
    let emit = nest.ops[at].clone();
    let earlier = if is_single { &*before } else { &nest.ops[..at] };
    let Some((read, inner)) = row_update(earlier, rows, &emit, &builder.values) else { return };
    let (row, update) = (earlier[read].result(), earlier[inner].clone());
    // `stage` saves one emit for each generator.
    let is_needed = if is_single { uses_any(&update, &[rows], &builder.values) } else { count_emits(&update) == 1 };
    if !is_needed || uses[&update.result()] > 1 {
        return;
    }
    let place = &emit.operands[..emit.operands.len() - 1];
    let mut instances = update.regions[0].clone();
    prefix(&mut instances, place);
    builder.loc = emit.loc;
    // The inner nest may be empty.
    if !matches!(earlier[read].kind, OpKind::Read { in_bounds: true, .. }) {
        let bounds = builder.bounds(rows);
        checks::subscripts(builder, &bounds, place);
    }
    nest.ops.splice(at..=at, builder.take_ops().into_iter().chain(instances.ops));
    let is_spent = |op: &Op| op.results == update.results || op.results == [row] && uses[&row] == 1;
    nest.ops.retain(|op| !is_spent(op));
    if let (OpKind::Update { strict, unique, .. }, OpKind::Update { strict: also, unique: inner, .. }) =
        (&mut outer.kind, &update.kind)
    {
        (*strict, *unique) = (*strict | also, *inner);
    }
    region.ops.retain(|op| !is_spent(op));
}

fn count_emits(update: &Op) -> usize {
    let mut count = 0;
    update.regions[0].for_each_emit(&mut |_| count += 1);
    count
}

/// The region that holds the nest's only emit.
pub fn around_only_emit(nest: &mut Region) -> Option<&mut Region> {
    let instances: Vec<usize> = (0..nest.ops.len()).filter(|position| nest.ops[*position].emits()).collect();
    let [only] = instances[..] else { return None };
    match nest.ops[only].kind {
        OpKind::Emit { .. } => Some(nest),
        _ if nest.ops[only].regions.iter().skip(1).any(|other| other.ops.iter().any(Op::emits)) => None,
        _ => around_only_emit(&mut nest.ops[only].regions[0]),
    }
}

/// The positions of the read of the row that the emit replaces, and of the update that makes the new one of it.
fn row_update(ops: &[Op], rows: Value, emit: &Op, values: &Values) -> Option<(usize, usize)> {
    let (new, place) = emit.operands.split_last().filter(|(_, place)| place.len() == values.ty(rows).rank())?;
    let inner = ops.iter().rposition(|op| may_overwrite(op, values))?;
    let update = Some(&ops[inner]).filter(|op| matches!(op.kind, OpKind::Update { .. }) && op.result() == *new)?;
    let read = ops[..inner].iter().rposition(|op| op.results == update.operands)?;
    let is_in_place = matches!(ops[read].kind, OpKind::Read { .. }) && ops[read].operands == [&[rows], place].concat();
    is_in_place.then_some((read, inner))
}

fn prefix(nest: &mut Region, place: &[Value]) {
    for op in nest.ops.iter_mut().filter(|op| op.emits()) {
        if let OpKind::Emit { subscripts, in_bounds } = &mut op.kind {
            (*subscripts, *in_bounds) = (*subscripts + place.len(), false);
            op.operands.splice(0..0, place.iter().copied());
        } else {
            op.regions.iter_mut().for_each(|inner| prefix(inner, place));
        }
    }
}
