//! `reduce`, `scan` and `filter`. Each cuts its array into blocks by size alone and works on the blocks independently,
//! so the result does not depend on the number of threads, and operands are never exchanged.

use tessera_dialects::{BinaryOp, Build, Comparison, OpKind, Reduction, Scalar, Type, Value};

use super::Lowering;

const SMALLEST_BLOCK: i64 = 16_384;
const MOST_BLOCKS: i64 = 256;

/// A range cut into `count` blocks of `length`, of which the last may be shorter.
#[derive(Clone, Copy)]
struct Blocks {
    lo: Value,
    hi: Value,
    length: Value,
    count: Value,
}

impl Lowering {
    fn blocks(&mut self, array: Value) -> Blocks {
        let (lo, hi, size) = (self.lower(array, 0), self.upper(array, 0), self.size(array, 0));
        let length = self.binary_with(BinaryOp::Quotient, size, MOST_BLOCKS);
        let length = self.binary_with(BinaryOp::Max, length, SMALLEST_BLOCK);
        let rounded = self.binary(BinaryOp::Add, size, length);
        let rounded = self.binary_with(BinaryOp::Sub, rounded, 1);
        Blocks { lo, hi, length, count: self.binary(BinaryOp::Quotient, rounded, length) }
    }

    fn block_range(&mut self, blocks: Blocks, block: Value) -> (Value, Value) {
        let offset = self.binary(BinaryOp::Mul, block, blocks.length);
        let from = self.binary(BinaryOp::Add, blocks.lo, offset);
        let to = self.binary(BinaryOp::Add, from, blocks.length);
        (from, self.binary(BinaryOp::Min, to, blocks.hi))
    }

    fn vector_of(&mut self, leaves: &[Value]) -> Type {
        Type::array(1, Type::group(self.builder.values.types_of(leaves)))
    }

    /// Whether regrouping these values could change bits that `--strict-fp` fixes.
    fn must_keep_grouping(&mut self, leaves: &[Value]) -> bool {
        let mut has_float = false;
        self.vector_of(leaves).map(&mut |ty| {
            has_float |= ty.scalar().is_some_and(Scalar::is_float);
            ty
        });
        self.strict_fp && has_float
    }

    /// Folds a range of `array` from the left. If `emitting`, each step's value is emitted at that index.
    fn fold(&mut self, f: Value, start: &[Value], array: Value, range: (Value, Value), emitting: bool) -> Vec<Value> {
        self.for_loop(OpKind::ORDERED_FOR, range, start, |this, index, total| {
            let element = this.read(array, &[index], true);
            let next = this.apply(f, &[total, &element].concat());
            if emitting {
                this.emit(&[index], &next, true);
            }
            next
        })
    }

    /// The fold of each of the first `count` blocks.
    fn block_totals(&mut self, f: Value, identity: &[Value], array: Value, blocks: Blocks, count: Value) -> Value {
        let (ty, zero) = (self.vector_of(identity), self.index(0));
        self.comprehension(ty, &[zero, count], |this, block| {
            let range = this.block_range(blocks, block[0]);
            this.fold(f, identity, array, range, false)
        })
    }

    /// An array that `nest` defines, each element once.
    fn build_by_construction(&mut self, ty: Type, bounds: &[Value], nest: impl FnOnce(&mut Self)) -> Value {
        let nest = self.region(&[], |this, _| {
            nest(this);
            Vec::new()
        });
        self.op(OpKind::Build { unique: true, complete: true }, bounds, &[ty], vec![nest])[0]
    }

    pub(super) fn reduce_with(&mut self, f: Value, identity: &[Value], array: Value) -> Vec<Value> {
        let blocks = self.blocks(array);
        let in_order = |this: &mut Self| this.fold(f, identity, array, (blocks.lo, blocks.hi), false);
        if self.must_keep_grouping(identity) {
            return in_order(self);
        }
        let small = self.compare_with(Comparison::Le, blocks.count, 1);
        self.if_else(small, in_order, |this| {
            let totals = this.block_totals(f, identity, array, blocks, blocks.count);
            let zero = this.index(0);
            this.fold(f, identity, totals, (zero, blocks.count), false)
        })
    }

    pub(super) fn scan(&mut self, f: Value, identity: &[Value], array: Value) -> Value {
        let (blocks, ty) = (self.blocks(array), self.type_of(array));
        let bounds = [blocks.lo, blocks.hi];
        let in_order = |this: &mut Self| {
            let nest = |this: &mut Self| _ = this.fold(f, identity, array, (blocks.lo, blocks.hi), true);
            vec![this.build_by_construction(ty.clone(), &bounds, nest)]
        };
        if self.must_keep_grouping(identity) {
            return in_order(self)[0];
        }
        let small = self.compare_with(Comparison::Le, blocks.count, 1);
        self.if_else(small, in_order, |this| {
            let (zero, all_but_last) = (this.index(0), this.binary_with(BinaryOp::Sub, blocks.count, 1));
            let totals = this.block_totals(f, identity, array, blocks, all_but_last);
            vec![this.build_by_construction(ty.clone(), &bounds, |this| {
                this.for_each_point(&[zero, blocks.count], &mut |this, block| {
                    let before = this.fold(f, identity, totals, (zero, block[0]), false);
                    let range = this.block_range(blocks, block[0]);
                    this.fold(f, &before, array, range, true);
                });
            })]
        })[0]
    }

    pub(super) fn filter(&mut self, predicate: Value, array: Value) -> Value {
        let (blocks, ty, zero) = (self.blocks(array), self.type_of(array), self.index(0));
        // Each verdict is stored, because the count and the copying must agree to the bit.
        let kept = self.comprehension(Type::array(1, Type::BOOL), &[blocks.lo, blocks.hi], |this, point| {
            let element = this.read(array, point, true);
            this.apply(predicate, &element)
        });
        let counts = self.comprehension(Type::array(1, Type::I64), &[zero, blocks.count], |this, block| {
            let (from, to) = this.block_range(blocks, block[0]);
            vec![this.reduce_box(Reduction::Sum, Type::I64, &[from, to], |this, point| {
                let flag = this.read(kept, point, true);
                this.value(OpKind::Convert, &flag, Type::I64)
            })]
        });
        let count_before = |this: &mut Self, block: Value| {
            this.reduce_box(Reduction::Sum, Type::I64, &[zero, block], |this, point| this.read(counts, point, true)[0])
        };
        let total = count_before(self, blocks.count);
        self.build_by_construction(ty, &[zero, total], |this| {
            this.for_each_point(&[zero, blocks.count], &mut |this, block| {
                let (start, range) = (count_before(this, block[0]), this.block_range(blocks, block[0]));
                this.for_loop(OpKind::ORDERED_FOR, range, &[start], |this, index, place| {
                    let flag = this.read(kept, &[index], true)[0];
                    this.when(flag, |this| {
                        let element = this.read(array, &[index], true);
                        this.emit(place, &element, true);
                    });
                    let step = this.value(OpKind::Convert, &[flag], Type::I64);
                    vec![this.binary(BinaryOp::Add, place[0], step)]
                });
            });
        })
    }
}
