//! Takes a row out of its array while it is updated, if the result is put back in the same place.
//!
//! ```text
//! r = rows[j]                             r = rows[j]
//!                                         rest = update rows { [j] = null }
//! s = update r { .. }                =>   s = update r { .. }
//! update rows { [j] = s }                 update rest { [j] = s }
//! ```
//!
//! The row then has one holder, and is updated in place. Nothing may use `rows` while its place is empty.

use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Type, Value, Values};

use crate::{Context, liveness};

pub fn run(module: &mut Module, _: &mut Context) {
    module.functions.values_mut().for_each(function);
}

pub fn function(function: &mut Function) {
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    function.body.walk_regions_mut(&mut |region| {
        let mut position = region.ops.len();
        while position > 0 {
            position -= 1;
            if let Some(start) = start_of_absence(region, position, &builder.values) {
                take_out(region, start, position, &mut builder);
            }
        }
    });
    function.values = builder.values;
}

/// The only emit of an update that replaces one row.
fn put_back<'a>(op: &'a Op, values: &Values) -> Option<&'a Op> {
    let (OpKind::Update { .. }, [nest]) = (&op.kind, &op.regions[..]) else { return None };
    let ty = values.ty(op.operands[0]);
    let [emit @ Op { kind: OpKind::Emit { subscripts, .. }, .. }] = &nest.ops[..] else { return None };
    (*subscripts == ty.rank() && emit.regions.is_empty() && ty.element().is_some_and(Type::is_array)).then_some(emit)
}

/// Where the row that the operation at `end` replaces can leave its array, if something may then overwrite it.
fn start_of_absence(region: &Region, end: usize, values: &Values) -> Option<usize> {
    let emit = put_back(&region.ops[end], values)?;
    let place = [&region.ops[end].operands[..], &emit.operands[..emit.operands.len() - 1]].concat();
    let uses = |op: &Op, array: Value| {
        let mut found = false;
        liveness::for_each_use(op, values, &mut |value, _| found |= value == array);
        found
    };
    let start = region.ops[..end].iter().rposition(|op| uses(op, place[0]))? + 1;
    let read = region.ops[..start].iter().rfind(|op| matches!(op.kind, OpKind::Read { .. }) && op.operands == place)?;
    let mut may_write = |op: &Op| matches!(op.kind, OpKind::Update { .. } | OpKind::Call { .. });
    let between = &region.ops[start..end];
    let mut row_is_stored = false;
    between.iter().for_each(|op| {
        op.walk(&mut |op| {
            row_is_stored |= matches!(op.kind, OpKind::Emit { .. }) && op.operands.contains(&read.result())
        })
    });
    let written = between.iter().any(|op| uses(op, read.result())) && between.iter().any(|op| op.any(&mut may_write));
    (written && !row_is_stored).then_some(start)
}

fn take_out(region: &mut Region, start: usize, end: usize, builder: &mut Builder) {
    let update = &mut region.ops[end];
    builder.loc = update.loc;
    let emit = &update.regions[0].ops[0];
    let (subscripts, row) = emit.operands.split_at(emit.operands.len() - 1);
    let row_type = builder.type_of(row[0]);
    let null = builder.placeholder(&row_type);
    let nest = builder.region(&[], |builder, _| {
        // The row has just been read there.
        builder.emit(subscripts, &[null], true);
        Vec::new()
    });
    let rest = builder.values.twin(update.operands[0]);
    let operands = vec![std::mem::replace(&mut update.operands[0], rest)];
    builder.push(Op { kind: update.kind.clone(), operands, results: vec![rest], regions: vec![nest], loc: update.loc });
    region.ops.splice(start..start, builder.take_ops());
}
