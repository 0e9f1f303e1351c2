//! Takes a row out of its array while it is updated, if the result is put back in the same place.
//!
//! ```text
//! r = rows[j]                             r = rows[j]
//!                                         rest = update rows { [j] = null }
//! s = update r { .. }                =>   s = update r { .. }
//! update rows { [j] = s }                 update rest { [j] = s }
//! ```
//!
//! The row then has one holder, and is updated in place. Nothing may use `rows` while its place is empty; where
//! something does, the two updates may still become one ([`merge`]).

mod merge;

use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Value, Values};

use crate::effects::may_overwrite;
use crate::{Context, liveness};

pub fn run(module: &mut Module, _: &mut Context) {
    module.functions.values_mut().for_each(function);
}

pub fn function(function: &mut Function) {
    if !function
        .body
        .any(&mut |op| matches!(op.kind, OpKind::Update { .. }) && function.values.ty(op.result()).is_nested())
    {
        return;
    }
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    merge::row_updates(&mut function.body, &mut builder);
    function.body.walk_regions_mut(&mut |region| {
        let mut position = region.ops.len();
        while position > 0 {
            position -= 1;
            if let Some((start, element)) = start_of_absence(region, position, &builder.values) {
                position += take_out(region, start..position, &element, &mut builder);
            }
        }
    });
    function.values = builder.values;
}

/// Where an update replaces its only element, if that holds a row.
fn put_back<'a>(op: &'a Op, values: &Values) -> Option<&'a [Value]> {
    let (OpKind::Update { .. }, [nest]) = (&op.kind, &op.regions[..]) else { return None };
    let ty = values.ty(op.operands[0]);
    let [emit @ Op { kind: OpKind::Emit { subscripts, .. }, .. }] = &nest.ops[..] else { return None };
    (*subscripts == ty.rank() && emit.regions.is_empty() && ty.is_nested()).then(|| &emit.operands[..*subscripts])
}

fn uses_any(op: &Op, arrays: &[Value], values: &Values) -> bool {
    let mut found = false;
    liveness::for_each_use(op, values, &mut |value, _| found |= arrays.contains(&value));
    found
}

/// Where the element that the operation at `end` replaces can leave its array, if something may then overwrite a row
/// of it; and the leaves of that element.
fn start_of_absence(region: &Region, end: usize, values: &Values) -> Option<(usize, Vec<Value>)> {
    let place = [&region.ops[end].operands[..], put_back(&region.ops[end], values)?].concat();
    let start = region.ops[..end].iter().rposition(|op| uses_any(op, &place[..1], values))? + 1;
    let read = region.ops[..start].iter().rfind(|op| matches!(op.kind, OpKind::Read { .. }) && op.operands == place)?;
    let between = &region.ops[start..end];
    let mut stores_row = |op: &Op| matches!(op.kind, OpKind::Emit { .. }) && uses_any(op, &read.results, values);
    let written = between.iter().any(|op| uses_any(op, &read.results, values))
        && between.iter().any(|op| may_overwrite(op, values));
    (written && !between.iter().any(|op| op.any(&mut stores_row))).then(|| (start, read.results.clone()))
}

/// Gives the number of operations that it adds.
fn take_out(region: &mut Region, absence: std::ops::Range<usize>, element: &[Value], builder: &mut Builder) -> usize {
    let update = &mut region.ops[absence.end];
    builder.loc = update.loc;
    let subscripts = put_back(update, &builder.values).unwrap_or_default();
    let blank: Vec<Value> = builder.values.types_of(element).iter().map(|ty| builder.placeholder(ty)).collect();
    let nest = builder.region(&[], |builder, _| {
        // The row has just been read there.
        builder.emit(subscripts, &blank, true);
        Vec::new()
    });
    let rest = builder.values.twin(update.operands[0]);
    let operands = vec![std::mem::replace(&mut update.operands[0], rest)];
    builder.push(Op { kind: update.kind.clone(), operands, results: vec![rest], regions: vec![nest], loc: update.loc });
    let added = builder.take_ops();
    let count = added.len();
    region.ops.splice(absence.start..absence.start, added);
    count
}
