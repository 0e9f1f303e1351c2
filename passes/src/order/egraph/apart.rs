//! Which reads of an array never meet an element that an update of it writes, by the Omega test.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, OpKind, Value};

use crate::dependences::never_meet;
use crate::facts::{Access, Facts, Mode};
use crate::order::survey::Survey;

/// A read is held against no more updates than this.
const MOST_UPDATES: usize = 4;

/// Pairs of the first results of a read and of an update.
pub type Apart = FxHashSet<(Value, Value)>;

/// Looks at each update that copies and at those that go on from it, against the later reads of its old array.
pub fn reads_and_updates(function: &Function, survey: &Survey) -> Apart {
    let mut apart = Apart::default();
    if !function.body.any(&mut |op| matches!(op.kind, OpKind::Update { .. }) && survey.copies(op)) {
        return apart;
    }
    let mut originals: FxHashMap<Value, Value> = FxHashMap::default();
    let mut updates: FxHashMap<Value, Vec<(Value, Vec<Access>)>> = FxHashMap::default();
    Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| match op.kind {
        OpKind::Update { .. } if !function.values.ty(op.result()).is_nested() => {
            let old = op.operands[0];
            let Some(original) = survey.copies(op).then_some(old).or(originals.get(&old).copied()) else { return };
            originals.insert(op.result(), original);
            let known = updates.entry(original).or_default();
            if known.len() < MOST_UPDATES {
                known.push((op.result(), facts.writes(op)));
            }
        }
        OpKind::Read { .. } => {
            for (update, writes) in updates.get(&op.operands[0]).into_iter().flatten() {
                let read = facts.accesses(op);
                apart.extend(never_meet(facts, writes, &read).then_some((op.result(), *update)));
            }
        }
        _ => {}
    });
    apart
}
