//! Where each row of a nested array is made from the old row at its place, hands that row over to be overwritten.
//!
//! ```text
//! build { for i { [i] = f(rows[i]) } }    =>    update rows { for i { [i] accumulates |row| f(row) } }
//! ```
//!
//! An accumulating emit takes the row out while its step runs, and the steps can still run on several threads.
//! A `build` must have the type and the bounds of the array that it reads.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Miss, Op, OpKind, Region, Substitution, Value, Values};
use tessera_presburger::Formula;

use super::survey::Survey;
use crate::facts::{Facts, Mode};
use crate::{Remark, Topic, liveness, take_rows};

/// Whether anything changed.
pub fn hand_over_rows(function: &mut Function, survey: &Survey, remarks: &mut Vec<Remark>) -> bool {
    let (sources, known) = (sources(function, survey), remarks.len());
    function.body.walk_mut(&mut |op| {
        let Some(&rows) = op.results.first().and_then(|result| sources.get(result)) else { return };
        let Some(body) = take_rows::around_only_emit(&mut op.regions[0]) else { return };
        if accumulate(body, rows, &mut function.values) {
            if matches!(op.kind, OpKind::Build { .. }) {
                op.kind = OpKind::Update { strict: false, unique: true, direct: false, aliased: false };
                op.operands = vec![rows];
            }
            let message = "makes each row in the storage of the old one".to_owned();
            remarks.push(Remark { loc: op.loc, topic: Topic::Update, message });
        }
    });
    remarks.len() > known
}

/// By the result of each nest that copies rows, the array that it could update.
fn sources(function: &Function, survey: &Survey) -> FxHashMap<Value, Value> {
    let values = &function.values;
    let is_candidate =
        |op: &Op| op.kind.owns_nest() && values.ty(op.results[0]).is_nested() && op.any(&mut |op| survey.copies(op));
    let mut sources = FxHashMap::default();
    if !function.body.any(&mut { is_candidate }) {
        return sources;
    }
    Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| match op.kind {
        OpKind::Update { unique: true, .. } if is_candidate(op) => _ = sources.insert(op.result(), op.operands[0]),
        OpKind::Build { unique: true, complete: true } if is_candidate(op) => {
            let fits = |rows: &Value| {
                let is_copied = op.any(&mut |inner| survey.copies_from(inner, *rows));
                is_copied && values.ty(*rows) == values.ty(op.result()) && has_bounds(facts, *rows, &op.operands)
            };
            sources
                .extend(liveness::captured_arrays(op, values).into_iter().find(fits).map(|rows| (op.result(), rows)));
        }
        _ => {}
    });
    sources
}

fn has_bounds(facts: &mut Facts, array: Value, bounds: &[Value]) -> bool {
    bounds.chunks(2).enumerate().all(|(dim, range)| {
        let (lo, hi, actual) = (facts.linear(range[0]), facts.linear(range[1]), facts.bounds(array, dim));
        let ends = Formula::eq(&actual.upper, &hi) | (Formula::le(&hi, &lo) & Formula::eq(&actual.upper, &lo));
        facts.prove(&(Formula::eq(&actual.lower, &lo) & ends)).is_some()
    })
}

/// Moves into a step of the emit all from the first use of `rows` on, if each use reads the element that is replaced.
fn accumulate(body: &mut Region, rows: Value, values: &mut Values) -> bool {
    let Some(emit @ Op { kind: OpKind::Emit { subscripts, .. }, .. }) = body.ops.last() else { return false };
    let (point, element) = emit.operands.split_at(*subscripts);
    let (place, yields) = ([&[rows], point].concat(), element.to_vec());
    let is_own_read = |op: &Op| matches!(op.kind, OpKind::Read { miss: Miss::Fails, .. }) && op.operands == place;
    let Some(start) = body.ops.iter().position(|op| op.any(&mut { is_own_read })) else { return false };
    if !emit.regions.is_empty()
        || point.len() != values.ty(rows).rank()
        || take_rows::uses_beyond(&body.ops, rows, &is_own_read)
    {
        return false;
    }
    let args: Vec<Value> = values.ty(rows).element_leaves().into_iter().map(|ty| values.add(ty)).collect();
    let Some(mut emit) = body.ops.pop() else { return false };
    let (mut step, mut to_args) =
        (Region { args: args.clone(), ops: body.ops.split_off(start), yields }, Substitution::default());
    step.walk_regions_mut(&mut |region| {
        region.ops.extract_if(.., |op| is_own_read(op)).for_each(|read| to_args.insert_all(&read.results, &args));
    });
    step.substitute(&to_args);
    (emit.operands, emit.regions) = (place[1..].to_vec(), vec![step]);
    body.ops.push(emit);
    true
}
