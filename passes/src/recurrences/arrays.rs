//! Lowers a `let rec`.

use tessera_dialects::{Build, Code, Comparison, Diagnostic, Miss, Op, OpKind, Region, Value};
use tessera_presburger::Formula;

use super::emitter::Emitter;
use super::group::Group;
use super::instances::Hazards;
use super::on_demand::memoise;
use super::prepare::uses_any;
use super::sets::{Piece, Span};
use super::stops::{UNDEFINED, ask, define_as, undefines};
use super::storage::Plan;
use super::survey::{self, Findings};
use super::system::System;
use super::{loops, wording};
use crate::facts::{Extent, Facts};
use crate::hoist_checks::is_fallback;
use crate::{Context, Topic, checks};

/// `following` and `yields` are what comes after it in its region.
pub fn lower(emitter: &mut Emitter, group: &Group, following: &mut Vec<Op>, yields: &[Value], context: &mut Context) {
    let op = group.op;
    checks::bound_limits(emitter, &op.operands);
    let types = emitter.builder.values.types_of(&op.results);
    let as_fallback = |emitter: &mut Emitter| emitter.as_fallback(&types, |emitter| on_demand(emitter, group));
    let obstacle = match op.kind {
        _ if is_fallback(op) => {
            let arrays = as_fallback(emitter);
            return define_as(emitter, &op.results, &arrays);
        }
        OpKind::Recur { unique: true, complete: true } if group.escapes_in(op) => "a function reads it",
        OpKind::Recur { unique: true, complete: true } => {
            let readers = Some(&following[..]).filter(|_| !op.results.iter().any(|array| yields.contains(array)));
            if let Some((arrays, plan)) = ordered(emitter, group, readers, context) {
                let arrays = emitter.splice(arrays);
                return finish(emitter, group, &arrays, &plan, following);
            }
            if let Some(arrays) = ordered_if_small(emitter, group, context, as_fallback) {
                return define_as(emitter, &op.results, &arrays);
            }
            "no order was found for its reads"
        }
        _ => "its regions are not proved",
    };
    context.remark(op.loc, Topic::Schedule, format!("evaluated on demand, in a hash table: {obstacle}"));
    let arrays = on_demand(emitter, group);
    define_as(emitter, &op.results, &arrays);
}

/// The same where subscripts could wrap, which a test of the symbols rules out.
fn ordered_if_small(
    emitter: &mut Emitter,
    group: &Group,
    context: &mut Context,
    otherwise: impl FnOnce(&mut Emitter) -> Vec<Value>,
) -> Option<Vec<Value>> {
    let rules = survey::rules(&mut emitter.facts, group, &|op| group.looked_up(op), None);
    let small = Some(survey::smallness(&emitter.facts, &rules, &Findings::default()))
        .filter(|small| *small != Formula::True)?;
    let (arrays, _) = emitter.assuming(small.clone(), |emitter| ordered(emitter, group, None, context))?;
    let is_small = emitter.truth(&small);
    Some(emitter.if_else(is_small, |emitter| emitter.splice(arrays), otherwise))
}

/// Code that yields the storage of each array. An array is kept whole unless `readers` are all that use it.
fn ordered(
    emitter: &mut Emitter,
    group: &Group,
    readers: Option<&[Op]>,
    context: &mut Context,
) -> Option<(Region, Plan)> {
    let mut outcome = None;
    let code = emitter.attempt(|emitter| {
        let facts = &mut emitter.facts;
        let extents = facts.targets(group.op);
        let rules = survey::rules(facts, group, &|op| group.looked_up(op), None);
        if !rules.iter().all(|rule| rule.exact) {
            return None;
        }
        let span = |extent: &Extent| Span { first: extent.lower.clone(), last: &extent.upper - 1, when: Formula::True };
        let boxes: Vec<Vec<Span>> = extents.iter().map(|extents| extents.iter().map(span).collect()).collect();
        let read_later = read_later(emitter, group, readers);
        let order = |facts: &Facts, system: &System| Plan::of(facts, system, boxes.clone(), &read_later);
        let (system, plan) = System::ordered(&mut emitter.facts, group, &rules, order)?;
        let arrays = loops::run(emitter, &system, &plan, Hazards::Fail);
        outcome = Some((wording::plan(emitter, &system, &plan), plan));
        Some(arrays)
    })?;
    let (remarks, plan) = outcome?;
    context.remarks.extend(remarks);
    Some((code, plan))
}

/// For each array, the elements that are read afterwards; or `None` if it is needed whole.
fn read_later(emitter: &mut Emitter, group: &Group, readers: Option<&[Op]>) -> Vec<Option<Vec<Piece>>> {
    let (arrays, readers) = (&group.op.results, readers.filter(|_| !group.op.any(&mut undefines)));
    let is_plain_read = |op: &Op| matches!(op.kind, OpKind::Read { miss: Miss::Fails, .. });
    let is_only_read = |array: &Value| {
        let needs_whole = |op: &Op| {
            let yielded = op.regions.iter().flat_map(|region| &region.yields);
            !is_plain_read(op) && op.operands.iter().chain(yielded).any(|value| value == array)
        };
        readers.is_some_and(|readers| !readers.iter().any(|op| op.any(&mut { needs_whole })))
    };
    let mut pieces: Vec<Option<Vec<Piece>>> = arrays.iter().map(|array| is_only_read(array).then(Vec::new)).collect();
    let Some(readers) = readers.filter(|_| pieces.iter().any(Option::is_some)) else { return pieces };
    let count = readers.iter().rposition(|op| uses_any(op, arrays)).map_or(0, |last| last + 1);
    let table_of = |op: &Op| arrays.iter().position(|array| is_plain_read(op) && op.operands[0] == *array);
    emitter.facts.suppose();
    emitter.facts.record(group.op);
    let found = survey::findings(&mut emitter.facts, &readers[..count], &table_of, None);
    for lookup in found.lookups {
        let extents = emitter.facts.extents(arrays[lookup.table]);
        let inside = Formula::and(extents.iter().zip(&lookup.subscripts).map(|(extent, index)| extent.contains(index)));
        let piece = Piece { set: lookup.reach.known() & inside, point: lookup.subscripts };
        pieces[lookup.table].iter_mut().for_each(|pieces| pieces.push(piece.clone()));
    }
    emitter.facts.leave();
    pieces
}

/// Names the arrays that are whole, and sends the reads of the others to their storage.
fn finish(emitter: &mut Emitter, group: &Group, arrays: &[Value], plan: &Plan, following: &mut Vec<Op>) {
    for (table, (&result, &array)) in group.op.results.iter().zip(arrays).enumerate() {
        let Some(ring) = &plan.rings[table] else {
            define_as(emitter, &[result], &[array]);
            continue;
        };
        let mut rest = Region { ops: std::mem::take(following), ..Region::default() };
        rest.walk_regions_mut(&mut |region| {
            emitter.builder.open();
            for op in std::mem::take(&mut region.ops) {
                if op.operands.first() != Some(&result) {
                    emitter.builder.push(op);
                    continue;
                }
                emitter.builder.loc = op.loc;
                if !matches!(op.kind, OpKind::Read { in_bounds: true, .. }) {
                    checks::subscripts(emitter, &group.tables[table].bounds, &op.operands[1..]);
                }
                let operands = [vec![array], ring.place(emitter, &op.operands[1..])].concat();
                emitter.builder.push(Op { kind: OpKind::Read { in_bounds: true, miss: Miss::Fails }, operands, ..op });
            }
            region.ops = emitter.builder.close(Vec::new(), Vec::new()).ops;
        });
        *following = rest.ops;
    }
}

fn on_demand(emitter: &mut Emitter, group: &Group) -> Vec<Value> {
    let (getters, may_be_undefined) = (memoise(emitter, group).getters, group.op.any(&mut undefines));
    let each = group.tables.iter().zip(getters).map(|(table, getter)| {
        emitter.comprehension(table.array_type(), &table.bounds, |emitter, point| {
            let outcome = ask(emitter, getter, point, &table.element.leaves());
            if may_be_undefined {
                let is_defined = emitter.compare_with(Comparison::Ne, outcome[0], UNDEFINED);
                emitter.effect(OpKind::Where, &[is_defined]);
            }
            outcome[1..].to_vec()
        })
    });
    each.collect()
}

/// The warning for a `let rec` with affine reads that has neither an order nor a short cycle.
pub fn undecided(op: &Op) -> Diagnostic {
    let warning = Diagnostic::warning(Code::Cycle, "neither an order nor a cycle was found for these reads");
    warning.label(op.loc, "").note("the elements are evaluated on demand, and checked for cycles when the program runs")
}
