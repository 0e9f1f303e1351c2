//! Calls into the runtime: failure, allocation, counts, and the `runtime` operation.

use tessera_dialects::{Code as ErrorCode, Comparison, Loc, Scalar, Type, UnaryOp};

use super::code::{Code, Odds};
use super::layout::{self, Record};
use super::unit::Trait;
use super::word::{Kind, Word};

/// The thread-local below which the stack pointer may not go.
pub const STACK_LIMIT: &str = "stack_limit";

/// LLVM's number for the atomic ordering.
const ACQUIRE: i64 = 4;

impl<'c> Code<'_, 'c> {
    fn site(&mut self, loc: Loc) -> Word<'c> {
        self.c_string(&self.unit.source.place(loc).unwrap_or_default())
    }

    fn layout_table(&mut self, rank: usize, leaves: &[Type]) -> Word<'c> {
        let bytes: Vec<u8> = layout::table(rank, leaves).into_iter().flat_map(i64::to_le_bytes).collect();
        self.address_of(&self.unit.data(&bytes))
    }

    /// Where `failed` holds, calls a function that does not return.
    fn fail_if(&mut self, failed: Word<'c>, name: &str, arguments: impl FnOnce(&mut Self) -> Vec<Word<'c>>) {
        let (failure, success) = self.branch(failed, Odds::Rarely);
        self.block = failure;
        let arguments = arguments(self);
        self.call_external(name, &arguments, &[], &[Trait::Fails]);
        self.effect("llvm.unreachable", &[], &[]);
        self.block = success;
    }

    /// If the condition is a vector, so are the details, and those of the first lane to fail are reported.
    pub fn check(&mut self, condition: Word<'c>, code: ErrorCode, message: &str, details: &[Word<'c>], loc: Loc) {
        const DETAILS: usize = 4;
        if condition.is_true() {
            return;
        }
        let failed_lanes = self.unary(UnaryOp::Not, condition);
        let failed = self.any_lane(failed_lanes);
        self.fail_if(failed, "tessera_fail", |this| {
            let mut details: Vec<_> = details.iter().map(|detail| this.first_lane(failed_lanes, *detail)).collect();
            details.resize(DETAILS, Word::index(0));
            [vec![this.c_string(code.word()), this.c_string(message), this.site(loc)], details].concat()
        });
    }

    pub fn stack_limit_address(&mut self) -> Word<'c> {
        let limit = self.address_of(STACK_LIMIT);
        self.op("llvm.intr.threadlocal.address", &[limit])
    }

    pub fn check_stack(&mut self, loc: Loc) {
        // Another thread raises the limit to cancel this one's task, so it must be read every time.
        let address = self.stack_limit_address();
        let limit = self.op_with("llvm.load", &[address], Kind::Pointer, &[("volatile_", self.unit.flag())]);
        // LLVM takes `stacksave` to touch all memory, which would pin the loads of a loop that makes this test.
        let top = self.stack_slot(1, 1);
        let exhausted = self.compare(Comparison::Lt, top, limit);
        self.fail_if(exhausted, "tessera_stack_exhausted", |this| vec![this.site(loc)]);
    }

    /// The owner of a new block of elements with these leaves.
    pub fn allocate(&mut self, leaves: &[Type], sizes: &[Word<'c>], zeroed: bool, loc: Loc) -> Word<'c> {
        let table = self.layout_table(sizes.len(), leaves);
        let arguments = [table, self.spill(sizes), Word::index(zeroed.into()), self.site(loc)];
        self.call_external("tessera_alloc", &arguments, &[Kind::Pointer], &[Trait::Allocates])[0]
    }

    /// What `body` gives, or `otherwise` if the owner is null.
    fn if_owned(
        &mut self,
        owner: Word<'c>,
        otherwise: &[Word<'c>],
        body: impl FnOnce(&mut Self) -> Vec<Word<'c>>,
    ) -> Vec<Word<'c>> {
        if owner == Word::null() {
            return otherwise.to_vec();
        }
        let is_owned = self.compare(Comparison::Ne, owner, Word::null());
        self.when(is_owned, Odds::Unknown, otherwise, body)
    }

    pub fn retain(&mut self, owner: Word<'c>) {
        self.if_owned(owner, &[], |this| this.call_external("tessera_retain", &[owner], &[], &[Trait::NeverUnwinds]));
    }

    pub fn release(&mut self, owner: Word<'c>) {
        self.if_owned(owner, &[], |this| this.call_external("tessera_release", &[owner], &[], &[Trait::NeverUnwinds]));
    }

    pub fn is_sole(&mut self, owner: Word<'c>) -> Word<'c> {
        self.if_owned(owner, &[Kind::BOOL.integer(0)], |this| {
            let atomic = [("ordering", this.unit.integer(64, ACQUIRE)), ("alignment", this.unit.integer(64, 8))];
            let count = this.op_with("llvm.load", &[owner], Kind::I64, &atomic);
            vec![this.compare(Comparison::Eq, count, Word::index(1))]
        })[0]
    }

    /// The `runtime` operation.
    pub fn runtime(
        &mut self,
        name: &str,
        operands: &[(&Type, Vec<Word<'c>>)],
        results: &[Type],
        loc: Loc,
    ) -> Vec<Word<'c>> {
        let mut arguments = vec![self.site(loc)];
        for (ty, words) in operands {
            match ty {
                Type::Array(rank, _) => {
                    arguments.extend([self.layout_table(*rank, &ty.element_leaves()), self.spill(words)]);
                }
                // C's callers widen a byte, and callees rely on it.
                Type::Scalar(Scalar::Bool | Scalar::U8) => arguments.push(self.convert(words[0], Scalar::U32)),
                _ => arguments.extend(words),
            }
        }
        let mut slots = Vec::new();
        for ty in results {
            if ty.is_array() {
                arguments.push(self.layout_table(ty.rank(), &ty.element_leaves()));
            }
            let record = Record::new(&Kind::of(ty));
            let slot = self.stack_slot(record.bytes.into(), 8);
            arguments.push(slot);
            slots.push((slot, record));
        }
        self.call_external(&format!("tessera_{name}"), &arguments, &[], &[]);
        slots.iter().flat_map(|(slot, record)| self.load_record(*slot, record)).collect()
    }
}
