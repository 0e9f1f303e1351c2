//! What a function's definitions say about its loops' lengths.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Literal, Op, OpKind, Region, Value};

/// How many times a loop runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trips {
    Exactly(u64),
    /// A bound is an element that an enclosing loop reads, as for a row of a sparse matrix. Such loops are often short.
    FromData,
    Unknown,
}

#[derive(Default)]
pub struct Facts {
    constants: FxHashMap<Value, Literal>,
    /// Values that are another plus a constant.
    offsets: FxHashMap<Value, (Value, i128)>,
    from_data: FxHashSet<Value>,
}

impl Facts {
    pub fn of(body: &Region) -> Self {
        let mut facts = Facts::default();
        facts.learn(body, false);
        facts
    }

    fn learn(&mut self, region: &Region, in_loop: bool) {
        for op in &region.ops {
            let is_read = match op.kind {
                OpKind::Load { .. } => in_loop,
                // The rows of a nested array are as likely to be long as any array.
                OpKind::Lower { .. } | OpKind::Upper { .. } => false,
                _ => op.operands.iter().any(|operand| self.from_data.contains(operand)),
            };
            if is_read {
                self.from_data.extend(&op.results);
            }
            match op.kind {
                OpKind::Const { value } => _ = self.constants.insert(op.result(), value),
                OpKind::Binary { op: sign @ (BinaryOp::Add | BinaryOp::Sub) } => {
                    if let Some(amount) = self.integer(op.operands[1]) {
                        let (base, offset) = self.offset(op.operands[0]);
                        let offset = if sign == BinaryOp::Add { offset + amount } else { offset - amount };
                        self.offsets.insert(op.result(), (base, offset));
                    }
                }
                _ => {}
            }
            op.regions.iter().for_each(|inner| self.learn(inner, in_loop || op.kind.repeats()));
        }
    }

    pub fn constant(&self, value: Value) -> Option<Literal> {
        self.constants.get(&value).copied()
    }

    pub fn integer(&self, value: Value) -> Option<i128> {
        if let Some(Literal::Integer(integer)) = self.constant(value) { Some(integer) } else { None }
    }

    fn offset(&self, value: Value) -> (Value, i128) {
        self.offsets.get(&value).copied().unwrap_or((value, 0))
    }

    /// An estimate for a `for`, which ignores wrapping.
    pub fn trips(&self, op: &Op) -> Trips {
        let (lo, hi, step) = (op.operands[0], op.operands[1], self.integer(op.operands[2]).unwrap_or(1));
        let span = match (self.integer(lo), self.integer(hi), self.offset(lo), self.offset(hi)) {
            (Some(lo), Some(hi), ..) => hi - lo,
            (.., (lo_base, lo), (hi_base, hi)) if lo_base == hi_base => hi - lo,
            _ if self.from_data.contains(&lo) || self.from_data.contains(&hi) => return Trips::FromData,
            _ => return Trips::Unknown,
        };
        Trips::Exactly((span.clamp(0, u64::MAX.into()) as u64).div_ceil(step as u64))
    }
}
