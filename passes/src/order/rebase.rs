//! Takes a slice, a row or an element from the newest version of an array, where no write in between touches it.
//!
//! ```text
//! pivot = a[k, ..]                               loop b = a for i in k+1..n {
//! loop b = a for i in k+1..n {             =>      pivot = b[k, ..]
//!   update b { [i, j] -= pivot[j] … }              update b { [i, j] -= pivot[j] … }
//! }                                              }
//! ```
//!
//! Omega must show that it is apart from the writes that it passes ([`Reach`]). A loop that hands its array to a call is left
//! alone. Each run moves a view past one update or into one loop.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Op, OpKind, Region, Substitution, Value, Values};

use super::survey::Survey;
use crate::dependences::{is_ahead_of, never_meet};
use crate::facts::{Access, Facts, Mode};
use crate::{Remark, Topic};

/// Which of a loop's own reads of the old array are moved to the version that their step starts with.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// Those of elements that no step writes.
    Apart,
    /// Also those of elements that only this step or a later one writes. That can move a copy into the loop.
    Ahead,
}

/// What an update, or a loop in one carried array, leaves as it is.
struct Untouched {
    /// Which result the new version is.
    result: usize,
    /// Those that are taken before the writer.
    views: Vec<Op>,
    /// The first results of what the loop itself takes from the old version.
    reads: FxHashSet<Value>,
}

/// Whether anything changed.
pub fn rebase(function: &mut Function, survey: &Survey, reach: Reach, remarks: &mut Vec<Remark>) -> bool {
    let mut plans = find_untouched(function, survey, reach);
    let known = remarks.len();
    function.body.walk_regions_mut(&mut |region| {
        for position in (0..region.ops.len()).rev() {
            let planned = region.ops[position].results.first().and_then(|result| plans.remove(result));
            for untouched in planned.unwrap_or_default() {
                if apply(region, position, &untouched, &mut function.values) {
                    let message = "writes nothing that is later read from the old array".to_owned();
                    remarks.push(Remark { loc: region.ops[position].loc, topic: Topic::Update, message });
                }
            }
        }
    });
    remarks.len() > known
}

/// By the first result of each writer that copies.
fn find_untouched(function: &Function, survey: &Survey, reach: Reach) -> FxHashMap<Value, Vec<Untouched>> {
    let copied = survey.findings.iter().filter(|finding| finding.copy.is_some());
    let copied: FxHashSet<Value> = copied.map(|finding| finding.array).collect();
    // The copy of a row is not listed under the array that holds it.
    let is_copied = |array: &Value| copied.contains(array) || function.values.ty(*array).is_nested();
    let mut views: FxHashMap<Value, Vec<Access>> = FxHashMap::default();
    let mut plans: FxHashMap<Value, Vec<Untouched>> = FxHashMap::default();
    Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| {
        let gives_array = op.results.iter().any(|result| function.values.ty(*result).is_array());
        if is_access(op) && gives_array && is_copied(&op.operands[0]) {
            views.entry(op.operands[0]).or_default().extend(facts.accesses(op));
        }
        for result in (0..op.results.len()).filter(|_| survey.copies(op)) {
            let Some((old, updates)) = versions(op, result).filter(|(old, _)| is_copied(old)) else { continue };
            let writes =
                facts.accesses_where(op, |_, owner| owner.is_some_and(|owner| updates.contains(&owner.result())));
            let reads =
                facts.accesses_where(op, |inner, _| op.kind.repeats() && is_access(inner) && inner.operands[0] == old);
            let is_apart = |access: &&Access| never_meet(facts, &writes, std::slice::from_ref(access));
            let is_unwritten = |read: &&Access| match reach {
                Reach::Apart => is_apart(read),
                Reach::Ahead => matches!(op.kind, OpKind::For { .. }) && is_ahead_of(facts, read, &writes),
            };
            plans.entry(op.result()).or_default().push(Untouched {
                result,
                views: views.get(&old).into_iter().flatten().filter(is_apart).map(|view| view.op.clone()).collect(),
                reads: reads.iter().filter(is_unwritten).map(|read| read.op.results[0]).collect(),
            });
        }
    });
    plans
}

fn is_access(op: &Op) -> bool {
    matches!(op.kind, OpKind::Read { .. } | OpKind::Slice { .. })
}

/// Of a list that ends with one item for each result of a loop, the one for this result.
fn carried(list: &[Value], op: &Op, result: usize) -> Value {
    list[list.len() - op.results.len() + result]
}

/// The array that a result of the writer starts from, and all the updates that lead there, if nothing else does.
fn versions(writer: &Op, result: usize) -> Option<(Value, FxHashSet<Value>)> {
    match writer.kind {
        OpKind::Update { .. } => return Some((writer.operands[0], FxHashSet::from_iter([writer.result()]))),
        OpKind::For { .. } | OpKind::While => {}
        _ => return None,
    }
    // The values that each one may be a later version of.
    let mut earlier: FxHashMap<Value, Vec<Value>> = FxHashMap::default();
    let mut updates = FxHashSet::default();
    writer.walk(&mut |op| {
        for (index, value) in op.results.iter().enumerate() {
            match op.kind {
                OpKind::Update { .. } => _ = (updates.insert(*value), earlier.insert(*value, op.operands.clone())),
                OpKind::If => _ = earlier.insert(*value, op.regions.iter().map(|side| side.yields[index]).collect()),
                OpKind::For { .. } | OpKind::While => {
                    let initial = (!std::ptr::eq(op, writer)).then(|| carried(&op.operands, op, index));
                    let sources =
                        Vec::from_iter(initial.into_iter().chain([op.regions[op.regions.len() - 1].yields[index]]));
                    let mine = !std::ptr::eq(op, writer) || index == result;
                    let versions = op.regions.iter().map(|region| carried(&region.args, op, index)).chain([*value]);
                    earlier.extend(versions.filter(|_| mine).map(|version| (version, sources.clone())));
                }
                _ => {}
            }
        }
    });
    let (mut reached, mut pending) = (FxHashSet::default(), vec![writer.results[result]]);
    while let Some(version) = pending.pop() {
        if reached.insert(version) {
            pending.extend(earlier.get(&version)?);
        }
    }
    Some((carried(&writer.operands, writer, result), &updates & &reached))
}

/// Whether anything changed.
fn apply(region: &mut Region, position: usize, untouched: &Untouched, values: &mut Values) -> bool {
    let writer = &mut region.ops[position];
    let (new, mut changed) = (writer.results[untouched.result], !untouched.reads.is_empty());
    for index in 0..if writer.kind.repeats() { writer.regions.len() } else { 0 } {
        let current = carried(&writer.regions[index].args, writer, untouched.result);
        writer.regions[index].walk_mut(&mut |op| {
            if op.results.first().is_some_and(|result| untouched.reads.contains(result)) {
                op.operands[0] = current;
            }
        });
        changed |= take_again(&mut writer.regions[index], 0, &untouched.views, current, values);
    }
    take_again(region, position + 1, &untouched.views, new, values) | changed
}

/// From `start` on, the region takes these views from `array`. Says whether it used any.
fn take_again(region: &mut Region, start: usize, views: &[Op], array: Value, values: &mut Values) -> bool {
    let mut rest =
        Region { args: Vec::new(), ops: region.ops.split_off(start), yields: std::mem::take(&mut region.yields) };
    let (used, mut renamed) = (rest.captures(), Substitution::default());
    for view in views.iter().filter(|view| view.results.iter().any(|result| used.contains(result))) {
        let mut again = view.twin(&mut renamed, values);
        again.operands[0] = array;
        region.ops.push(again);
    }
    let changed = region.ops.len() > start;
    rest.substitute(&renamed);
    region.ops.append(&mut rest.ops);
    region.yields = rest.yields;
    changed
}
