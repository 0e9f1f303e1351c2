//! Takes a row out of its array while it is updated, if the result is put back in the same place.
//!
//! ```text
//! r = rows[j]                             r = rows[j]
//!                                         rest = update rows { [j] = null }
//! s = update r { .. }                =>   s = update r { .. }
//! update rows { [j] = s }                 update rest { [j] = s }
//! ```
//!
//! The row then has one holder, and is updated in place. While its place is empty, only rows that are [`apart`]
//! from it may be read. Where others are, the two updates may still become one ([`merge`]).

mod apart;
mod merge;

use apart::Apart;
pub use merge::around_only_emit;
use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Substitution, Value, Values};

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
    let apart = apart::reads(function);
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    merge::row_updates(&mut function.body, &mut builder);
    function.body.walk_regions_mut(&mut |region| {
        let mut position = region.ops.len();
        while position > 0 {
            position -= 1;
            if let Some(absence) = absence(region, position, &apart, &builder.values) {
                position += take_out(region, &absence, &mut builder);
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

/// Whether the operations need the elements of the array, other than through those that are `excused`.
pub fn uses_beyond(ops: &[Op], array: Value, excused: &dyn Fn(&Op) -> bool) -> bool {
    let mut uses = |op: &Op| {
        let is_operand =
            op.operands.contains(&array) && !matches!(op.kind, OpKind::Lower { .. } | OpKind::Upper { .. });
        is_operand && !excused(op) || op.regions.iter().any(|region| region.yields.contains(&array))
    };
    ops.iter().any(|op| op.any(&mut uses))
}

/// The time for which a row is out of its array.
struct Absence {
    /// It ends at the update that fills the place again.
    positions: std::ops::Range<usize>,
    /// The leaves of the element that is taken.
    element: Vec<Value>,
    /// The earlier reads of other rows.
    neighbours: Vec<Op>,
}

/// When the element that the operation at `end` replaces can leave its array, if something may then overwrite a row of it.
fn absence(region: &Region, end: usize, apart: &Apart, values: &Values) -> Option<Absence> {
    let place = [&region.ops[end].operands[..], put_back(&region.ops[end], values)?].concat();
    let is_read = |op: &Op| matches!(op.kind, OpKind::Read { .. });
    let read = region.ops[..end].iter().rfind(|op| is_read(op) && op.operands == place)?;
    let is_apart = |op: &Op| is_read(op) && apart.contains(&(read.results[0], op.results[0]));
    let start = (0..end).rfind(|position| uses_beyond(&region.ops[*position..=*position], place[0], &is_apart))? + 1;
    let between = &region.ops[start..end];
    let mut stores_row = |op: &Op| matches!(op.kind, OpKind::Emit { .. }) && uses_any(op, &read.results, values);
    let written = between.iter().any(|op| uses_any(op, &read.results, values))
        && between.iter().any(|op| may_overwrite(op, values));
    (written && !between.iter().any(|op| op.any(&mut stores_row))).then(|| Absence {
        positions: start..end,
        element: read.results.clone(),
        neighbours: region.ops[..start].iter().filter(|op| is_apart(op)).cloned().collect(),
    })
}

/// Gives the number of operations that it adds.
fn take_out(region: &mut Region, absence: &Absence, builder: &mut Builder) -> usize {
    let Absence { positions, element, neighbours } = absence;
    let update = &mut region.ops[positions.end];
    builder.loc = update.loc;
    let subscripts = put_back(update, &builder.values).unwrap_or_default();
    let blank: Vec<Value> = builder.values.types_of(element).iter().map(|ty| builder.placeholder(ty)).collect();
    let nest = builder.region(&[], |builder, _| {
        // The row has just been read there.
        builder.emit(subscripts, &blank, true);
        Vec::new()
    });
    let rest = builder.values.twin(update.operands[0]);
    let rows = std::mem::replace(&mut update.operands[0], rest);
    let (kind, loc) = (update.kind.clone(), update.loc);
    builder.push(Op { kind, operands: vec![rows], results: vec![rest], regions: vec![nest], loc });
    // What is read from the rest is known to be another row.
    let mut from_rest = Substitution::default();
    from_rest.insert(rows, rest);
    for neighbour in neighbours {
        if region.ops[positions.clone()].iter().any(|op| uses_any(op, &neighbour.results, &builder.values)) {
            let again = neighbour.twin(&mut from_rest, &mut builder.values);
            builder.push(again);
        }
    }
    region.ops[positions.clone()].iter_mut().for_each(|op| op.substitute(&from_rest));
    let added = builder.take_ops();
    let count = added.len();
    region.ops.splice(positions.start..positions.start, added);
    count
}
