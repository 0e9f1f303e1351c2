//! Loops come to count upwards by 1, and those of a reduction carry its totals.

use tessera_dialects::{BinaryOp, Build, Code, Comparison, Op, OpKind, Region, Substitution, Type, UnaryOp, Value};

use super::Lowering;
use super::nests::Sink;

impl Lowering<'_> {
    /// New values with the types of the totals, if `op` adds to them.
    fn twin_totals(&mut self, op_emits: bool) -> Vec<Value> {
        let totals = if op_emits { &self.totals[..] } else { &[] };
        totals.iter().map(|total| self.builder.values.twin(*total)).collect()
    }

    /// Lowers a region that starts with these totals, and yields them at its end.
    fn lower_carrying(&mut self, region: Region, totals: Vec<Value>) -> Region {
        let outer = std::mem::replace(&mut self.totals, totals);
        let mut region = self.lower_region(region);
        region.yields.extend(std::mem::replace(&mut self.totals, outer));
        region
    }

    fn push_carrying(&mut self, mut op: Op, emits: bool) {
        if emits {
            self.totals = self.twin_totals(true);
            op.results.extend(&self.totals);
        }
        self.builder.push(op);
    }

    pub(super) fn lower_if(&mut self, mut op: Op) {
        let emits = !self.totals.is_empty() && op.emits();
        let totals = if emits { self.totals.clone() } else { Vec::new() };
        op.regions =
            std::mem::take(&mut op.regions).into_iter().map(|r| self.lower_carrying(r, totals.clone())).collect();
        self.push_carrying(op, emits);
    }

    pub(super) fn lower_for(&mut self, mut op: Op) {
        let emits = !self.totals.is_empty() && op.emits();
        self.count_upwards(&mut op);
        self.drop_carried_arrays(&mut op);
        let totals = self.twin_totals(emits);
        let mut body = op.regions.remove(0);
        body.args.extend(&totals);
        op.regions.push(self.lower_carrying(body, totals));
        if emits {
            op.operands.extend(&self.totals);
            if let (OpKind::For { independent: true, reductions, .. }, Some(Sink::Reduce(all))) =
                (&mut op.kind, self.sinks.last())
            {
                reductions.extend(all);
            }
        }
        self.push_carrying(op, emits);
    }

    /// An independent loop of updates stays one if they all turn out to be in place, so that it carries nothing.
    fn drop_carried_arrays(&self, op: &mut Op) {
        let OpKind::For { independent: independent @ true, reductions, .. } = &mut op.kind else { return };
        if op.results.is_empty() || !reductions.is_empty() {
            return;
        }
        *independent = self.earliest.get_all(&op.results) == op.operands[3..];
        if *independent {
            op.results.clear();
            op.operands.truncate(3);
            op.regions[0].args.truncate(1);
            op.regions[0].yields.clear();
        }
    }

    /// Counts the steps without overflow, whatever the range, and has the body compute its index from the count.
    fn count_upwards(&mut self, op: &mut Op) {
        let OpKind::For { inclusive, .. } = &mut op.kind else { return };
        let (inclusive, [lo, hi, step]) = (std::mem::take(inclusive), [0, 1, 2].map(|index| op.operands[index]));
        if !inclusive && self.literals.integer(step) == Some(1) {
            return;
        }
        let moves = self.compare_with(Comparison::Ne, step, 0);
        self.check(moves, Code::Assert, "the step of a range is 0", &[]);
        let filled = self.compare(if inclusive { Comparison::Le } else { Comparison::Lt }, lo, hi);
        let last = self.binary_with(BinaryOp::Sub, hi, (!inclusive).into());
        let (span, distance) = (self.binary(BinaryOp::Sub, last, lo), self.unary(UnaryOp::Abs, step));
        let later_steps = self.binary(BinaryOp::Quotient, span, distance);
        let count = self.binary_with(BinaryOp::Add, later_steps, 1);
        let (overflowed, endless) = (self.compare_with(Comparison::Le, count, 0), self.index(i64::MAX));
        let (count, zero) = (self.select(overflowed, endless, count), self.index(0));
        let upwards = self.compare_with(Comparison::Gt, step, 0);
        let first = self.select(upwards, lo, last);
        let range = [zero, self.select(filled, count, zero), self.index(1)];
        op.operands[..3].copy_from_slice(&range);

        let body = &mut op.regions[0];
        let counter = self.builder.values.add(Type::I64);
        self.builder.open();
        let offset = self.binary(BinaryOp::Mul, counter, step);
        let mut index = Substitution::default();
        index.insert(std::mem::replace(&mut body.args[0], counter), self.binary(BinaryOp::Add, first, offset));
        body.substitute(&index);
        body.ops.splice(0..0, self.builder.close(Vec::new(), Vec::new()).ops);
    }
}
