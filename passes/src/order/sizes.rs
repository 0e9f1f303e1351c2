//! Guesses how large arrays are, from the arithmetic on their bounds: `n * n` is larger than `2 * n`, and that than `n`.

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Cut, Function, Literal, Op, OpKind, Type, Value, Values};

use super::survey::Bytes;
use crate::updates::places::Layer;

/// What a size is taken to be if nothing is known of it.
pub const UNKNOWN: u128 = 1 << 16;

/// What an element takes for each array that it holds.
const ROW_BYTES: u128 = 40;

#[derive(Default)]
pub struct Sizes {
    values: Values,
    /// The magnitude of an integer, or the size of an array in each dimension.
    known: FxHashMap<Value, Vec<u128>>,
}

impl Sizes {
    pub fn of(function: &Function) -> Self {
        let mut sizes = Self { values: function.values.clone(), known: FxHashMap::default() };
        function.body.ops.iter().for_each(|op| sizes.note(op));
        sizes
    }

    /// What a copy of the array, or of one of its rows, moves. That is never nothing.
    pub fn bytes(&self, array: Value, layer: Layer) -> Bytes {
        let ty = self.values.ty(array);
        let (ty, sizes) = match (layer, ty.element_leaves().into_iter().find(Type::is_array)) {
            (Layer::Rows, Some(row)) => (row.clone(), vec![UNKNOWN; row.rank()]),
            _ => (ty.clone(), self.sizes(array)),
        };
        let leaf_bytes = |leaf: &Type| leaf.scalar().map_or(ROW_BYTES, |scalar| scalar.bytes().into());
        sizes.into_iter().fold(ty.element_leaves().iter().map(leaf_bytes).sum(), u128::saturating_mul).max(1)
    }

    fn sizes(&self, value: Value) -> Vec<u128> {
        self.known.get(&value).cloned().unwrap_or_else(|| vec![UNKNOWN; self.values.ty(value).rank().max(1)])
    }

    fn magnitude(&self, value: Value) -> u128 {
        self.sizes(value)[0]
    }

    /// `high - low`. Two unknowns do not cancel.
    fn difference(&self, high: Value, low: Value) -> u128 {
        let (high, low) = (self.magnitude(high), self.magnitude(low));
        if high > low { high - low } else { high }
    }

    fn note(&mut self, op: &Op) {
        let is_loop = matches!(op.kind, OpKind::For { .. } | OpKind::While);
        let arrays = |results: &[Value]| results.iter().map(|r| self.values.ty(*r).is_array()).collect::<Vec<_>>();
        let is_array = arrays(&op.results);
        if is_loop {
            // Carried arrays seldom change their sizes.
            let lists = || op.regions.iter().map(|region| &region.args).chain([&op.results]);
            for back in (1..=is_array.len()).filter(|back| is_array[is_array.len() - back]) {
                let sizes = self.sizes(op.operands[op.operands.len() - back]);
                self.known.extend(lists().map(|list| (list[list.len() - back], sizes.clone())));
            }
        }
        op.regions.iter().flat_map(|region| &region.ops).for_each(|inner| self.note(inner));
        if op.kind == OpKind::If {
            for (index, result) in op.results.iter().enumerate() {
                let [yes, no] = [0, 1].map(|branch| self.sizes(op.regions[branch].yields[index]));
                self.known.insert(*result, yes.max(no));
            }
        } else if let Some(sizes) = self.of_result(op) {
            self.known.insert(op.result(), sizes);
        }
    }

    fn of_result(&self, op: &Op) -> Option<Vec<u128>> {
        let operands = &op.operands[..];
        Some(match &op.kind {
            OpKind::Const { value: Literal::Integer(n) } => vec![n.unsigned_abs()],
            OpKind::Binary { op } => {
                let (x, y) = (self.magnitude(operands[0]), self.magnitude(operands[1]));
                vec![match op {
                    BinaryOp::Add => x.saturating_add(y),
                    BinaryOp::Sub => self.difference(operands[0], operands[1]),
                    BinaryOp::Mul => x.saturating_mul(y),
                    BinaryOp::FloorDiv => x.div_ceil(y.max(1)),
                    BinaryOp::Max => x.max(y),
                    BinaryOp::Min => x.min(y),
                    _ => return None,
                }]
            }
            OpKind::Lower { .. } => vec![0],
            OpKind::Upper { dim } => vec![self.sizes(operands[0])[*dim]],
            OpKind::Build { .. } | OpKind::Uninitialised => {
                operands.chunks(2).map(|range| self.difference(range[1], range[0])).collect()
            }
            OpKind::Literal { sizes } | OpKind::Constants { sizes, .. } => sizes.iter().map(|n| *n as u128).collect(),
            OpKind::Update { .. } | OpKind::Copy { .. } | OpKind::Own => self.sizes(operands[0]),
            OpKind::Transpose => self.sizes(operands[0]).into_iter().rev().collect(),
            OpKind::Slice { cuts, .. } => {
                let mut places = operands[1..].iter().copied();
                let size = |cut: &Cut| {
                    let from = places.next()?;
                    (*cut == Cut::Range).then(|| Some(self.difference(places.next()?, from)))?
                };
                cuts.iter().filter_map(size).collect()
            }
            _ => return None,
        })
    }
}
