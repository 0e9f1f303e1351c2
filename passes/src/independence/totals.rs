//! Finds the `loop`s that only add to what they carry, and so are reductions.
//!
//! ```text
//! loop total = 0 for k in 0..n { if safe(k) then total + count(k) else total }
//! ```

use rustc_hash::FxHashSet;
use tessera_dialects::{Op, OpKind, Reduction, Region, Value, Values};

/// How the loop accumulates each value that it carries, if regrouping changes no bit and nothing else looks at them.
pub(super) fn reductions(op: &Op, values: &Values) -> Option<Vec<Reduction>> {
    let body = &op.regions[0];
    let of_slot = |(slot, carried): (usize, &Value)| {
        let mut total = Total { partial: FxHashSet::from_iter([*carried]), reduction: None };
        total.follow(body)?;
        let (reduction, ty) = (total.reduction?, values.ty(*carried).scalar()?);
        let rounds = ty.is_float() && matches!(reduction, Reduction::Sum | Reduction::Prod);
        (!rounds && total.slots(&body.yields) == [slot]).then_some(reduction)
    };
    body.args[1..].iter().enumerate().map(of_slot).collect()
}

struct Total {
    /// The values that are the carried one, with some more taken in.
    partial: FxHashSet<Value>,
    reduction: Option<Reduction>,
}

impl Total {
    fn slots(&self, values: &[Value]) -> Vec<usize> {
        (0..values.len()).filter(|slot| self.partial.contains(&values[*slot])).collect()
    }

    /// `None` if a partial total is used for anything but the next.
    fn follow(&mut self, region: &Region) -> Option<()> {
        for op in &region.ops {
            let passed_on = match (&op.kind, &self.slots(&op.operands)[..]) {
                (OpKind::Binary { op: operator }, [_]) => {
                    let is_logical = |each: &&Reduction| matches!(each, Reduction::Any | Reduction::All);
                    let mut known = Reduction::ALL.iter().filter(|each| !is_logical(each));
                    let reduction = *known.find(|each| each.operator() == *operator)?;
                    (*self.reduction.get_or_insert(reduction) == reduction).then_some(vec![0])?
                }
                (OpKind::Select, [1, 2]) => vec![0],
                (OpKind::If, []) => {
                    op.regions.iter().try_for_each(|branch| self.follow(branch))?;
                    let [yes, no] = [0, 1].map(|branch| self.slots(&op.regions[branch].yields));
                    (yes == no).then_some(yes)?
                }
                (OpKind::For { .. }, &[operand @ (3..)]) => {
                    let (body, slot) = (&op.regions[0], operand - 3);
                    self.partial.insert(body.args[slot + 1]);
                    self.follow(body)?;
                    Some(self.slots(&body.yields)).filter(|slots| *slots == [slot])?
                }
                _ => {
                    let mut looks = false;
                    op.for_each_use(&mut |value| looks |= self.partial.contains(&value));
                    (!looks).then(Vec::new)?
                }
            };
            self.partial.extend(passed_on.into_iter().map(|slot| op.results[slot]));
        }
        Some(())
    }
}
