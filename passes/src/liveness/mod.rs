//! Where the elements of an array are needed. Asking for its bounds needs none.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use tessera_dialects::{Loc, Op, OpKind, Region, Value, Values};

/// Visits each array or handle that the operation or its regions need, with the place of the use.
pub fn for_each_use(op: &Op, values: &Values, visit: &mut impl FnMut(Value, Loc)) {
    op.walk(&mut |inner| {
        if !matches!(inner.kind, OpKind::Lower { .. } | OpKind::Upper { .. }) {
            let yields = inner.regions.iter().flat_map(|region| &region.yields);
            for value in inner.operands.iter().chain(yields).filter(|value| values.ty(**value).is_reference()) {
                visit(*value, inner.loc);
            }
        }
    });
}

/// The same for the operation's regions alone.
pub fn for_each_inner_use(op: &Op, values: &Values, visit: &mut impl FnMut(Value, Loc)) {
    for region in &op.regions {
        region.ops.iter().for_each(|inner| for_each_use(inner, values, visit));
        region.yields.iter().filter(|value| values.ty(**value).is_reference()).for_each(|value| visit(*value, op.loc));
    }
}

#[derive(Clone, Copy)]
pub struct LastUse {
    /// The index of an operation of the region, or their number for a yield.
    pub position: usize,
    /// `None` for a yield.
    pub loc: Option<Loc>,
}

/// The last use in the region of each array and handle that it uses.
pub fn last_uses(region: &Region, values: &Values) -> FxHashMap<Value, LastUse> {
    let mut last = FxHashMap::default();
    for (position, op) in region.ops.iter().enumerate() {
        for_each_use(op, values, &mut |value, loc| _ = last.insert(value, LastUse { position, loc: Some(loc) }));
    }
    for value in region.yields.iter().filter(|value| values.ty(**value).is_reference()) {
        last.insert(*value, LastUse { position: region.ops.len(), loc: None });
    }
    last
}

/// The arrays and handles from outside the operation that it needs, sorted.
pub fn captured_arrays(op: &Op, values: &Values) -> Vec<Value> {
    let mut used = BTreeSet::new();
    for_each_use(op, values, &mut |value, _| _ = used.insert(value));
    op.regions.iter().for_each(|region| region.for_each_definition(&mut |value| _ = used.remove(&value)));
    used.into_iter().collect()
}
