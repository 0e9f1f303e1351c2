//! What a function's definitions say about the lengths of its loops and of its rows.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Comparison, Literal, Op, OpKind, Region, Type, Value, Values, WIDEST_GAP};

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
    /// The constant end of each index that has one.
    ends: FxHashMap<Value, i128>,
    /// The array whose rows each value is the length of.
    row_lengths: FxHashMap<Value, Value>,
    /// Arrays whose rows are made, or tested to be, only a few elements long, with that length less 1.
    narrow: FxHashMap<Value, u8>,
    narrow_types: FxHashMap<Type, u8>,
}

impl Facts {
    pub fn of(body: &Region, values: &Values) -> Self {
        let mut facts = Facts::default();
        facts.learn(body, false, values);
        facts
    }

    fn learn(&mut self, region: &Region, in_loop: bool, values: &Values) {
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
                OpKind::For { .. } => {
                    self.ends.extend(self.integer(op.operands[1]).map(|end| (op.regions[0].args[0], end)))
                }
                OpKind::Upper { dim } if dim + 1 == values.ty(op.operands[0]).rank() => {
                    self.row_lengths.insert(op.result(), op.operands[0]);
                }
                OpKind::Compare { op: Comparison::Eq } => {
                    if let Some(array) = self.row_lengths.get(&op.operands[0]) {
                        self.note_rows(*array, op.operands[1], values);
                    }
                }
                OpKind::Alloc { .. } => self.note_rows(op.result(), op.operands[op.operands.len() - 1], values),
                _ => {}
            }
            op.regions.iter().for_each(|inner| self.learn(inner, in_loop || op.kind.repeats(), values));
        }
    }

    fn note_rows(&mut self, array: Value, length: Value, values: &Values) {
        let gap = self.integer(length).and_then(|length| u8::try_from(length - 1).ok());
        if let Some(gap @ 1..=WIDEST_GAP) = gap {
            self.narrow.insert(array, gap);
            self.narrow_types.insert(values.ty(array).clone(), gap);
        }
    }

    /// A guess at how many elements lie between those of a column. An array that a loop carries is taken to be like
    /// the others of its type.
    pub fn column_gap(&self, array: Value, column: Value, values: &Values) -> Option<u8> {
        let gap = *self.narrow.get(&array).or_else(|| self.narrow_types.get(values.ty(array)))?;
        let last = self.integer(column).or_else(|| Some(self.ends.get(&column)? - 1))?;
        (last <= gap.into()).then_some(gap)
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
