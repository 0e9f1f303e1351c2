//! What a loop does to arrays.

use rustc_hash::FxHashMap;
use tessera_dialects::{Op, OpKind, Region, Value, Values};

use crate::effects::Literals;

/// In operations.
const LARGEST_LOOP: usize = 1_000;
/// A loop that is known to have fewer steps, and no loop inside, is not worth any of this.
const FEWEST_STEPS: i128 = 256;

#[derive(Clone, Copy)]
pub struct Use {
    pub is_stored: bool,
    /// Each step touches only the row, or the element, of its own index.
    pub is_by_row: bool,
}

/// An independent loop that touches arrays only by loading and storing scalars.
pub struct Sweep<'a> {
    pub op: &'a Op,
    pub uses: FxHashMap<Value, Use>,
}

fn subscripts<'a>(access: &'a Op, values: &Values) -> &'a [Value] {
    &access.operands[1..=values.ty(access.operands[0]).rank()]
}

impl<'a> Sweep<'a> {
    pub fn of(op: &'a Op, literals: &Literals, values: &Values) -> Option<Self> {
        let OpKind::For { independent: true, fallback: false, .. } = op.kind else { return None };
        let ([lo, hi, step], body) = ([0, 1, 2].map(|at| literals.integer(op.operands[at])), &op.regions[0]);
        let is_short =
            lo.zip(hi).is_some_and(|(lo, hi)| hi - lo < FEWEST_STEPS) && !body.any(&mut |op| op.kind.repeats());
        if step != Some(1) || is_short || body.size() > LARGEST_LOOP {
            return None;
        }
        let mut uses: FxHashMap<Value, Use> = FxHashMap::default();
        let is_opaque = body.any(&mut |inner| match inner.kind {
            OpKind::Load { .. } | OpKind::Store { .. } => {
                let known = uses.entry(inner.operands[0]).or_insert(Use { is_stored: false, is_by_row: true });
                known.is_stored |= matches!(inner.kind, OpKind::Store { .. });
                known.is_by_row &= inner.operands[1] == body.args[0];
                values.ty(inner.operands[0]).is_nested()
            }
            OpKind::Runtime { .. } | OpKind::Parallel | OpKind::Fork => true,
            _ => {
                let yields = inner.regions.iter().flat_map(|region| &region.yields);
                inner.operands.iter().chain(&inner.results).chain(yields).any(|value| values.ty(*value).is_reference())
            }
        });
        (!is_opaque).then_some(Sweep { op, uses })
    }

    /// Whether the loop stays right if `new` and `old` are the same array: it stores each element of `new` at most
    /// once, and reads of `old` nothing but that element, before.
    pub fn may_overwrite(&self, old: Value, new: Value, values: &Values) -> bool {
        let mut accesses = Vec::new();
        self.op.walk(&mut |op| accesses.extend(op.operands.first().filter(|x| [old, new].contains(x)).map(|_| op)));
        let Some((store, loads)) = accesses.split_last() else { return false };
        let is_own_element = |op: &&Op| op.operands[0] == old && subscripts(op, values) == subscripts(store, values);
        matches!(store.kind, OpKind::Store { .. })
            && store.operands[0] == new
            && loads.iter().all(is_own_element)
            && runs_independently(&self.op.regions[0], store)
    }
}

/// Whether only independent loops lie around the operation.
fn runs_independently(region: &Region, wanted: &Op) -> bool {
    region.ops.iter().any(|op| {
        std::ptr::eq(op, wanted)
            || matches!(op.kind, OpKind::For { independent: true, .. })
                && op.regions.iter().any(|inner| runs_independently(inner, wanted))
    })
}
