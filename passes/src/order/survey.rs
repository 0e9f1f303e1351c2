//! What the update analysis finds in a function as it stands.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Op, Value};

use super::sizes::{Sizes, UNKNOWN};
use crate::take_rows;
use crate::updates::places::{Places, Storage};
use crate::updates::{Analysis, Finding, Summaries, Write};

/// A polynomial in the sizes, at the point where each is [`UNKNOWN`]. It saturates.
pub type Bytes = u128;

pub struct Survey {
    /// Each loop or recursion around a copy counts as one more size.
    pub copied: Bytes,
    pub sizes: Sizes,
    pub findings: Vec<Finding>,
    storage: FxHashMap<Value, Storage>,
    writes: FxHashMap<Value, Vec<Write>>,
}

impl Survey {
    /// Adds the function's summary to `summaries`.
    pub fn of(function: &Function, summaries: &mut Summaries, repeated: bool) -> Self {
        let mut function = function.clone();
        take_rows::function(&mut function);
        let Analysis { summary, findings, storage, writes } = Analysis::run(&mut function, summaries);
        summaries.absorb(&function.name, summary);
        let copies = || findings.iter().filter_map(|finding| Some((finding.array, finding.copy.as_ref()?)));
        let sizes = if copies().next().is_some() { Sizes::of(&function) } else { Sizes::default() };
        let copied = copies().fold(0, |total: Bytes, (array, copy)| {
            let times = UNKNOWN.saturating_pow(copy.loops as u32 + u32::from(repeated));
            total.saturating_add(sizes.bytes(array, copy.layer).saturating_mul(times))
        });
        Self { copied, sizes, findings, storage, writes }
    }

    pub fn writes(&self, op: &Op) -> &[Write] {
        op.results.first().and_then(|result| self.writes.get(result)).map_or(&[], Vec::as_slice)
    }

    pub fn copies(&self, op: &Op) -> bool {
        self.writes(op).iter().any(|write| write.copies)
    }

    /// Whether the operation copies storage that `array` may have.
    pub fn copies_from(&self, op: &Op, array: Value) -> bool {
        self.writes(op).iter().any(|write| write.copies && self.touches(array, &write.places))
    }

    pub fn storage(&self, value: Value) -> Option<&Storage> {
        self.storage.get(&value)
    }

    pub fn touches(&self, value: Value, places: &Places) -> bool {
        self.storage(value).is_some_and(|storage| storage.touches(places))
    }
}
