//! Which reads of a nested array take different rows, by the Omega test.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, OpKind, Value};

use crate::dependences::never_meet;
use crate::facts::{Access, Facts, Mode};

/// A read is compared with no more earlier ones than this.
const MOST_COMPARED: usize = 8;

/// Pairs of reads by their first results, both ways round. Each holds where the later of the two stands.
pub type Apart = FxHashSet<(Value, Value)>;

pub fn reads(function: &Function) -> Apart {
    let mut apart = Apart::default();
    let mut earlier: FxHashMap<Value, Vec<(Value, Vec<Access>)>> = FxHashMap::default();
    Facts::new(function, Mode::Sound).walk(&function.body, &mut |facts, op| {
        if matches!(op.kind, OpKind::Read { .. }) && function.values.ty(op.operands[0]).is_nested() {
            let (row, access, others) = (op.results[0], facts.accesses(op), earlier.entry(op.operands[0]).or_default());
            for (other, its_access) in others.iter().rev().take(MOST_COMPARED) {
                if never_meet(facts, &access, its_access) {
                    apart.extend([(row, *other), (*other, row)]);
                }
            }
            others.push((row, access));
        }
    });
    apart
}
