//! Rules for `if`, `for` and `while`.

use tessera_dialects::{BinaryOp, Build, Op, OpKind, Region, UnaryOp, Value};

use super::Simplifier;

/// An `if` whose branches hold no more cheap operations than this, in all, becomes a `select`.
const MOST_SPECULATED: usize = 6;

impl Simplifier {
    /// Runs the region's operations in the current one, and gives what it yields.
    fn splice(&mut self, region: Region) -> Vec<Value> {
        region.ops.into_iter().for_each(|op| self.simplify_op(op));
        self.resolve_all(&region.yields)
    }

    pub(super) fn simplify_if(&mut self, mut op: Op) {
        let condition = op.operands[0];
        if let Some(truth) = self.truth(condition) {
            let yields = self.splice(op.regions.swap_remove(usize::from(!truth)));
            return self.replace(&op.results, &yields);
        }
        op.regions = std::mem::take(&mut op.regions).into_iter().map(|branch| self.simplify_region(branch)).collect();
        let scalars = op.results.iter().all(|result| self.builder.values.ty(*result).scalar().is_some());
        if scalars && self.is_cheap(&op.regions) {
            let yields: Vec<Vec<Value>> = op.regions.into_iter().map(|branch| self.splice(branch)).collect();
            self.builder.loc = op.loc;
            let chosen: Vec<Value> =
                yields[0].iter().zip(&yields[1]).map(|(x, y)| self.select(condition, *x, *y)).collect();
            return self.replace(&op.results, &chosen);
        }
        for (index, result) in op.results.iter().enumerate() {
            if op.regions[0].yields[index] == op.regions[1].yields[index] {
                self.replace(&[*result], &[op.regions[0].yields[index]]);
            }
        }
        self.builder.push(op);
    }

    fn is_cheap(&self, branches: &[Region]) -> bool {
        use BinaryOp::{Atan2, Div, FloorDiv, Mod, Pow};
        let cheap = |op: &Op| match op.kind {
            OpKind::Unary { op } => matches!(op, UnaryOp::Neg | UnaryOp::Not | UnaryOp::Abs | UnaryOp::IsNan),
            OpKind::Binary { op: Div | Pow | Atan2 } => false,
            OpKind::Binary { op: Mod | FloorDiv } if self.builder.values.ty(op.result()).is_float() => false,
            _ => self.literals.is_speculatable(op, &self.builder.values),
        };
        let ops = || branches.iter().flat_map(|branch| &branch.ops);
        ops().all(cheap) && ops().filter(|op| !matches!(op.kind, OpKind::Const { .. })).count() <= MOST_SPECULATED
    }

    pub(super) fn simplify_loop(&mut self, mut op: Op) {
        let carried = op.results.len();
        let initial = op.operands[op.operands.len() - carried..].to_vec();
        if let OpKind::For { inclusive, .. } = op.kind
            && let [Some(lo), Some(hi), Some(step)] = [0, 1, 2].map(|index| self.literals.integer(op.operands[index]))
            && step != 0
            && hi + i128::from(inclusive) <= lo
        {
            return self.replace(&op.results, &initial);
        }
        let unchanged = |simplifier: &Self, op: &Op, index: usize| {
            let body = &op.regions[op.regions.len() - 1];
            let next = simplifier.resolve(body.yields[index]);
            next == body.args[body.args.len() - carried + index] || next == initial[index]
        };
        let constant: Vec<bool> = (0..carried).map(|index| unchanged(self, &op, index)).collect();
        for index in (0..carried).filter(|index| constant[*index]) {
            let args = op.regions.iter().map(|region| region.args[region.args.len() - carried + index]);
            args.chain([op.results[index]]).for_each(|value| self.substitution.insert(value, initial[index]));
        }
        op.regions = std::mem::take(&mut op.regions).into_iter().map(|region| self.simplify_region(region)).collect();
        self.again |= (0..carried).any(|index| !constant[index] && unchanged(self, &op, index));
        self.builder.push(op);
    }
}
