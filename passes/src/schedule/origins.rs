//! Where a function's arrays come from, and how often each is used.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{OpKind, Region, Value, Values};

#[derive(Default)]
pub struct Origins {
    viewed: FxHashMap<Value, Value>,
    /// Parameters and allocations. One that is written shares no element with another.
    separate: FxHashSet<Value>,
    uses: FxHashMap<Value, usize>,
}

impl Origins {
    pub fn of(body: &Region, values: &Values) -> Self {
        let mut origins = Self { separate: body.args.iter().copied().collect(), ..Self::default() };
        body.walk(&mut |op| match op.kind {
            OpKind::Slice { .. } | OpKind::Transpose | OpKind::Partition { .. } | OpKind::Rebound => {
                let whole = origins.whole(op.operands[0]);
                origins.viewed.extend(op.results.iter().map(|view| (*view, whole)));
            }
            OpKind::Alloc { .. } => origins.separate.extend(&op.results),
            _ => {}
        });
        body.for_each_use(&mut |value| {
            if values.ty(value).is_array() {
                *origins.uses.entry(value).or_default() += 1;
            }
        });
        origins
    }

    /// The array that this one is ultimately a view of, or itself.
    pub fn whole(&self, array: Value) -> Value {
        self.viewed.get(&array).copied().unwrap_or(array)
    }

    pub fn are_apart(&self, one: Value, other: Value) -> bool {
        let wholes = [self.whole(one), self.whole(other)];
        wholes[0] != wholes[1] && wholes.iter().all(|array| self.separate.contains(array))
    }

    pub fn uses(&self, array: Value) -> usize {
        self.uses.get(&array).copied().unwrap_or(0)
    }
}
