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
mod reread;

use std::ops::RangeInclusive;

use apart::Apart;
pub use merge::around_only_emit;
use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Substitution, Value, Values};

use crate::effects::may_overwrite;
use crate::{Context, liveness};

/// A row is taken out of no array that lies more updates back than this.
const LONGEST_CHAIN: usize = 8;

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
    let mut builder = Builder::new(function.values.clone(), function.loc);
    reread::replaced_rows(&mut function.body, &mut builder);
    function.values = builder.values.clone();
    let apart = apart::reads(function);
    merge::row_updates(&mut function.body, &mut builder);
    let uses = function.body.use_counts();
    function.body.walk_regions_mut(&mut |region| {
        let mut position = region.ops.len();
        while position > 0 {
            position -= 1;
            for emit in 0..put_back(&region.ops[position], &builder.values).len() {
                let finder = Finder { region, apart: &apart, uses: &uses, values: &builder.values };
                if let Some(absence) = finder.absence(position, emit) {
                    position += take_out(region, &absence, &mut builder);
                }
            }
        }
    });
    function.values = builder.values;
}

/// Where an update replaces elements that hold rows, if it does nothing else and has no generator.
fn put_back<'a>(op: &'a Op, values: &Values) -> Vec<&'a [Value]> {
    let (OpKind::Update { .. }, [nest]) = (&op.kind, &op.regions[..]) else { return Vec::new() };
    let ty = values.ty(op.operands[0]);
    let place = |emit: &'a Op| {
        let replaces = matches!(emit.kind, OpKind::Emit { subscripts, .. } if subscripts == ty.rank());
        (replaces && emit.regions.is_empty() && ty.is_nested()).then(|| &emit.operands[..ty.rank()])
    };
    nest.ops.iter().map(place).collect::<Option<_>>().unwrap_or_default()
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
    /// It ends with the update that fills the place again.
    positions: RangeInclusive<usize>,
    read: Op,
    /// The earlier reads of other rows.
    neighbours: Vec<Op>,
}

struct Finder<'a> {
    region: &'a Region,
    apart: &'a Apart,
    uses: &'a FxHashMap<Value, usize>,
    values: &'a Values,
}

impl Finder<'_> {
    /// When the element that an emit of the update at `end` replaces can leave its array, if that is of any use.
    fn absence(&self, end: usize, emit: usize) -> Option<Absence> {
        let (ops, values) = (&self.region.ops, self.values);
        // The updates that take rows out are newer than the counts.
        self.uses.get(&ops[end].result())?;
        let subscripts = put_back(&ops[end], values)[emit];
        let is_read = |op: &Op| matches!(op.kind, OpKind::Read { .. });
        let (first, read) = self.chain(end).find_map(|first| {
            let is_there = |op: &&Op| op.operands[0] == ops[first].operands[0] && op.operands[1..] == *subscripts;
            Some((first, ops[..first].iter().filter(|op| is_read(op)).rfind(is_there)?))
        })?;
        let rows = read.operands[0];
        let is_apart =
            |op: &Op| is_read(op) && op.operands[0] == rows && self.apart.contains(&(read.results[0], op.results[0]));
        let needs_row =
            |position: &usize| *position != first && uses_beyond(&ops[*position..=*position], rows, &is_apart);
        let start = (0..end).rfind(needs_row).filter(|last| *last < first)? + 1;
        let between = &ops[start..end];
        let users = || between.iter().filter(|op| uses_any(op, &read.results, values));
        let is_written = users().next().is_some() && between.iter().any(|op| may_overwrite(op, values));
        // A view of the row that is put back while the row is still there would seem to be in two places.
        let is_viewed = users().any(|op| {
            matches!(op.kind, OpKind::Slice { .. } | OpKind::Partition { .. } | OpKind::Combine { .. } | OpKind::If)
                && op.results.iter().any(|result| values.ty(*result).is_array())
        });
        let mut stores_row = |op: &Op| matches!(op.kind, OpKind::Emit { .. }) && uses_any(op, &read.results, values);
        // So would a row that lives on by itself. One that is stored again is left to the analysis of exchanges.
        let is_evicted = !ops[end..].iter().any(|op| op.any(&mut stores_row))
            && (ops[end..].iter().any(|op| uses_any(op, &read.results, values))
                || self.region.yields.iter().any(|row| read.results.contains(row) && values.ty(*row).is_array()));
        ((is_written || is_viewed || is_evicted) && !between.iter().any(|op| op.any(&mut stores_row))).then(|| {
            Absence {
                positions: start..=end,
                read: read.clone(),
                neighbours: ops[..start].iter().filter(|op| is_apart(op)).cloned().collect(),
            }
        })
    }

    /// The position of an update, and of those before it that only replace rows and whose results nothing else sees.
    fn chain(&self, end: usize) -> impl Iterator<Item = usize> + '_ {
        let ops = &self.region.ops;
        let earlier = |position: &usize| {
            let array = Some(ops[*position].operands[0]).filter(|array| self.uses.get(array) == Some(&1))?;
            let maker = ops[..*position].iter().rposition(|op| op.results == [array])?;
            (!put_back(&ops[maker], self.values).is_empty()).then_some(maker)
        };
        std::iter::successors(Some(end), earlier).take(LONGEST_CHAIN)
    }
}

/// Gives the number of operations that it adds.
fn take_out(region: &mut Region, absence: &Absence, builder: &mut Builder) -> usize {
    let Absence { positions, read, neighbours } = absence;
    let update = &region.ops[*positions.end()];
    builder.loc = update.loc;
    let blank: Vec<Value> = builder.values.types_of(&read.results).iter().map(|ty| builder.placeholder(ty)).collect();
    let nest = builder.region(&[], |builder, _| {
        // The row has just been read there.
        builder.emit(&read.operands[1..], &blank, true);
        Vec::new()
    });
    let strict = matches!(update.kind, OpKind::Update { strict: true, .. });
    let kind = OpKind::Update { strict, unique: true, direct: false, aliased: false };
    let (rows, rest) = (read.operands[0], builder.values.twin(read.operands[0]));
    builder.push(Op { kind, operands: vec![rows], results: vec![rest], regions: vec![nest], loc: update.loc });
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
    region.ops.splice(*positions.start()..*positions.start(), added);
    count
}
