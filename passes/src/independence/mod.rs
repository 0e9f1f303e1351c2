//! Marks the generators whose steps can run in any order, on any threads and in any lanes.
//!
//! ```text
//! update a { for i { for k { [i] += b[i, k] } } }   =>   update a { for independent i { for k { .. } } }
//! ```
//!
//! A `build` needs the proof `unique`. A `reduce` of floats needs leave to regroup. An `update` needs the Omega test to
//! show that no step touches what another writes. A `loop` that only adds to integers is a reduction too ([`totals`]).

mod totals;

use rustc_hash::FxHashSet;
use tessera_dialects::{Function, Module, Op, OpKind, Reduction, Region, Value, Values};

use crate::dependences::{self, Dependences};
use crate::effects::Effects;
use crate::facts::{Facts, Mode};
use crate::{Context, Topic};

/// Every update must be direct.
pub fn run(module: &mut Module, context: &mut Context) {
    let effects = Effects::of(module);
    for function in module.functions.values_mut() {
        let indices = independent_indices(function, &effects, context);
        function.body.walk_mut(&mut |op| {
            let is_loop = matches!(op.kind, OpKind::For { .. }) && !op.results.is_empty();
            let totals = is_loop.then(|| totals::reductions(op, &function.values)).flatten();
            let totals = totals.filter(|_| !op.emits() && !effects.is_stateful(op));
            if let OpKind::For { independent, reductions, .. } = &mut op.kind {
                *independent |= totals.is_some() || indices.contains(&op.regions[0].args[0]);
                *reductions = totals.unwrap_or_else(|| std::mem::take(reductions));
            }
        });
    }
}

/// The generators of a nest that carry nothing.
pub fn generators<'a>(nest: &'a Region, found: &mut Vec<&'a Op>) {
    for op in nest.ops.iter().filter(|op| op.emits() && !matches!(op.kind, OpKind::Emit { .. })) {
        found.extend((matches!(op.kind, OpKind::For { .. }) && op.results.is_empty()).then_some(op));
        op.regions.iter().for_each(|inner| generators(inner, found));
    }
}

fn independent_indices(function: &Function, effects: &Effects, context: &mut Context) -> FxHashSet<Value> {
    let mut indices = FxHashSet::default();
    let mut needs_facts = false;
    function.body.walk(&mut |op| {
        needs_facts |= matches!(op.kind, OpKind::Update { .. }) && op.regions[0].any(&mut |op| op.kind.repeats())
    });
    let mut visit = |facts: Option<&mut Facts>, op: &Op| {
        let mut loops = Vec::new();
        op.regions.iter().filter(|_| op.kind.owns_nest()).for_each(|nest| generators(nest, &mut loops));
        if loops.is_empty() {
            return;
        }
        let all: Vec<Value> = loops.iter().map(|each| each.regions[0].args[0]).collect();
        let verdict = if effects.is_stateful(op) {
            Err("it fills a table on demand")
        } else {
            independent_among(op, all, &function.values, facts, context.options.strict_fp)
        };
        match verdict {
            Ok(independent) => indices.extend(independent),
            Err(reason) => context.remark(op.loc, Topic::Parallel, format!("runs in order: {reason}")),
        }
    };
    if needs_facts {
        Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| visit(Some(facts), op));
    } else {
        function.body.walk(&mut |op| visit(None, op));
    }
    indices
}

/// The independent ones among the indices of the operation's generators, or why there are none.
fn independent_among(
    op: &Op,
    mut indices: Vec<Value>,
    values: &Values,
    facts: Option<&mut Facts>,
    strict_fp: bool,
) -> Result<Vec<Value>, &'static str> {
    const MAY_OVERLAP: &str = "it checks that no element is written twice";
    match (&op.kind, facts) {
        (OpKind::Build { unique, .. }, _) => {
            if *unique {
                Ok(indices)
            } else {
                Err(MAY_OVERLAP)
            }
        }
        (OpKind::Reduce { reductions }, _) => {
            let rounds = |(reduction, result)| {
                matches!(reduction, &(Reduction::Sum | Reduction::Prod)) && values.ty(result).is_float()
            };
            let fixed = strict_fp && reductions.iter().zip(op.results.iter().copied()).any(rounds);
            if fixed { Err("`--strict-fp` forbids regrouping") } else { Ok(indices) }
        }
        (OpKind::Update { unique, direct: true, .. }, Some(facts)) => {
            let accumulates = accumulates(op);
            if !accumulates && !unique {
                return Err(MAY_OVERLAP);
            }
            if !accumulates
                && !values.ty(op.operands[0]).is_nested()
                && !dependences::uses(&op.regions[0], op.operands[0], values)
            {
                return Ok(indices);
            }
            let dependences = Dependences::of(op, facts).ok_or("it writes inside the rows of a nested array")?;
            indices.retain(|index| dependences.is_independent(facts, *index, !accumulates));
            if indices.is_empty() { Err("one step may touch an element that another writes") } else { Ok(indices) }
        }
        _ => Err("its order matters"),
    }
}

pub fn accumulates(update: &Op) -> bool {
    let mut accumulates = false;
    update.regions[0].for_each_emit(&mut |emit| accumulates |= !emit.regions.is_empty());
    accumulates
}
