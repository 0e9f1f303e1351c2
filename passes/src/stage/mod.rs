//! Makes every update direct: able to write each element as it comes, though its nest must see the old array.
//!
//! ```text
//! update a { for i in 0..n { [i] = a[i + 1] } }        stays: each read is ahead of the writes
//! update a { for i in 1..n { [i] = a[i - 1] } }   =>   the same, with the loop run backwards
//! update a { for i in 0..n { [i] = a[p[i]] } }    =>   saved = [a[p[i]] for i in 0..n]
//!                                                      update a { for i in 0..n { [i] = saved[i] } }
//! ```

mod save;

use rustc_hash::FxHashMap;
pub use save::{Holes, right_hand_sides};
use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, UnaryOp, Value};

use crate::dependences::{self, Dependences};
use crate::effects::Literals;
use crate::facts::{Facts, Mode};
use crate::{Context, Topic};

#[derive(Clone, Copy, PartialEq)]
enum Remedy {
    Reverse,
    Save,
}

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let remedies = find_remedies(function);
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_regions_mut(&mut |region| {
            for mut op in std::mem::take(&mut region.ops) {
                if let OpKind::Update { direct, aliased, .. } = &mut op.kind {
                    (*direct, *aliased, builder.loc) = (true, false, op.loc);
                    match remedies.get(&op.result()) {
                        Some(Remedy::Reverse) => {
                            context.remark(op.loc, Topic::Update, "runs backwards, so that it reads only old elements");
                            reverse(&mut op.regions[0], &mut builder);
                        }
                        Some(Remedy::Save) => {
                            context.remark(
                                op.loc,
                                Topic::Update,
                                "saves its right-hand sides first: it may read what it writes",
                            );
                            right_hand_sides(&mut op, &mut builder, &literals, Holes::Allowed);
                        }
                        None => {}
                    }
                }
                builder.push(op);
            }
            region.ops = builder.take_ops();
        });
        function.values = builder.values;
    }
}

/// By the result of each update that needs one.
fn find_remedies(function: &Function) -> FxHashMap<Value, Remedy> {
    let in_doubt = |op: &Op| match op.kind {
        OpKind::Update { direct: false, aliased, .. } => {
            aliased || dependences::uses(&op.regions[0], op.operands[0], &function.values)
        }
        _ => false,
    };
    let mut remedies = FxHashMap::default();
    if function.body.any(&mut { in_doubt }) {
        Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| {
            if in_doubt(op) {
                remedies.extend(remedy(op, facts).map(|remedy| (op.result(), remedy)));
            }
        });
    }
    remedies
}

fn remedy(update: &Op, facts: &mut Facts) -> Option<Remedy> {
    let aliased = matches!(update.kind, OpKind::Update { aliased: true, .. });
    let Some(dependences) = Dependences::of(update, facts).filter(|_| !aliased) else { return Some(Remedy::Save) };
    if dependences.reads_see_old_elements(facts, false) {
        return None;
    }
    let reversible = is_reversible(&update.regions[0], facts) && dependences.reads_see_old_elements(facts, true);
    Some(if reversible { Remedy::Reverse } else { Remedy::Save })
}

/// Accumulation has a fixed order, and only a step of 1 or -1 visits the same indices when it is negated.
fn is_reversible(nest: &Region, facts: &mut Facts) -> bool {
    nest.ops.iter().filter(|op| op.emits()).all(|op| match op.kind {
        OpKind::Emit { .. } => op.regions.is_empty(),
        OpKind::For { .. } if facts.congruent(op.operands[2]).as_constant().is_none_or(|step| step.abs() != 1) => false,
        _ => op.regions.iter().all(|inner| is_reversible(inner, facts)),
    })
}

fn reverse(nest: &mut Region, builder: &mut Builder) {
    builder.open();
    for mut op in std::mem::take(&mut nest.ops) {
        if op.emits() {
            op.regions.iter_mut().for_each(|inner| reverse(inner, builder));
            if matches!(op.kind, OpKind::For { .. }) {
                op.operands[2] = builder.unary(UnaryOp::Neg, op.operands[2]);
            }
        }
        builder.push(op);
    }
    nest.ops = builder.close(Vec::new(), Vec::new()).ops;
}
