//! Conditionals and loops.

use tessera_dialects::{BinaryOp, Comparison, Op, OpKind, Type};

use super::code::{Label, Odds};
use super::function::Lowering;
use super::word::Word;

impl<'c> Lowering<'_, 'c> {
    pub fn conditional(&mut self, op: &'c Op, condition: Word<'c>) -> Option<Vec<Word<'c>>> {
        let (yes, no) = self.code.branch(condition, Odds::Unknown);
        let mut ends = Vec::new();
        for (start, region) in [yes, no].into_iter().zip(&op.regions) {
            self.code.block = start;
            ends.extend(self.region(region, &[]).map(|yielded| (self.code.block, yielded)));
        }
        (!ends.is_empty()).then(|| self.code.join(&ends))
    }

    pub fn counted_loop(&mut self, op: &'c Op, operands: &[Word<'c>]) -> Vec<Word<'c>> {
        let (hi, step) = (operands[1], operands[2]);
        let (head, carried) = self.code.enter_loop(&[&operands[..1], &operands[3..]].concat());
        let goes_on = self.code.compare(Comparison::Lt, carried[0], hi);
        let (body, exit) = self.code.branch(goes_on, Odds::Unknown);
        self.code.block = body;
        let mut next = self.inner_region(&op.regions[0], &carried);
        next.insert(0, self.code.exact(BinaryOp::Add, carried[0], step));
        let is_short = matches!((operands[0].known(), hi.known()), (Some(lo), Some(hi)) if hi - lo <= SHORT_LOOP);
        let is_fallback = matches!(op.kind, OpKind::For { fallback: true, .. });
        self.repeat(head, &next, is_fallback || (!is_short && self.holds_vectors(op)));
        self.code.block = exit;
        carried[1..].to_vec()
    }

    pub fn while_loop(&mut self, op: &'c Op, initial: &[Word<'c>]) -> Vec<Word<'c>> {
        let widened = self.code.widen_masks(initial);
        let (head, widened) = self.code.enter_loop(&widened);
        let carried = self.code.narrow_masks(&widened, initial);
        let goes_on = self.inner_region(&op.regions[0], &carried)[0];
        let (body, exit) = self.code.branch(goes_on, Odds::Unknown);
        self.code.block = body;
        let next = self.inner_region(&op.regions[1], &carried);
        let next = self.code.widen_masks(&next);
        self.repeat(head, &next, self.holds_vectors(op));
        self.code.block = exit;
        carried
    }

    fn holds_vectors(&self, op: &Op) -> bool {
        op.any(&mut |op| op.results.iter().any(|result| matches!(self.ty(*result), Type::Vector(..))))
    }

    /// Jumps back to a loop's head. LLVM neither unrolls nor vectorises a finished loop, which would only take time.
    fn repeat(&mut self, head: Label<'c>, next: &[Word<'c>], is_finished: bool) {
        let annotation = is_finished.then(|| {
            let finished = "#llvm.loop_annotation<unroll = <disable = true>, isVectorized = true>";
            ("loop_annotation", self.code.unit.keyword(finished))
        });
        self.code.jump_with(head, next, annotation.as_slice());
    }
}

/// A loop of constant length up to this is left for LLVM to unroll, even if it holds vectors.
const SHORT_LOOP: i128 = 8;
