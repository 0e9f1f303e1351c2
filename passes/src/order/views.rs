//! Where a small slice keeps a large array from being overwritten, copies the slice instead.
//!
//! ```text
//! row = m[0, ..]                          row = own m[0, ..]
//! (update m { [0, 0] = 1 }, row)    =>    (update m { [0, 0] = 1 }, row)
//! ```
//!
//! That is still an implicit copy, and is reported as one.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Loc, Op, OpKind, Value};

use super::survey::Survey;
use crate::updates::Obstacle;
use crate::updates::places::Layer;

/// Whether anything changed.
pub fn copy_small_views(function: &mut Function, survey: &Survey) -> bool {
    let mut updates: FxHashMap<Value, Loc> = FxHashMap::default();
    for finding in &survey.findings {
        let bytes = |array| survey.sizes.bytes(array, Layer::Own);
        if let Some(copy) = finding.copy.as_ref().filter(|copy| copy.layer == Layer::Own && !copy.demand.strict)
            && let Obstacle::Needed { rival, .. } = copy.obstacle
            && bytes(rival) <= bytes(finding.array) / 2
        {
            updates.entry(rival).or_insert(copy.demand.update);
        }
    }
    let mut changed = false;
    function.body.walk_regions_mut(&mut |region| {
        for mut op in std::mem::take(&mut region.ops) {
            let is_slice = matches!(op.kind, OpKind::Slice { .. });
            let own = is_slice.then(|| updates.get(&op.result())).flatten().map(|update| {
                let view = vec![function.values.twin(op.result())];
                let results = std::mem::replace(&mut op.results, view.clone());
                Op { kind: OpKind::Own, operands: view, results, regions: Vec::new(), loc: *update }
            });
            changed |= own.is_some();
            region.ops.extend([op].into_iter().chain(own));
        }
    });
    changed
}
