//! Has a loop that is filtered by the bits of a word go straight from one chosen bit to the next.
//!
//! ```text
//! for i in 0..n { if taken & 1 << i == 0 { .. } }   =>   free = ~taken & ones(n)
//!                                                        while free != 0 { i = trailing_zeros(free); ..; free &= free - 1 }
//! ```
//!
//! Searches keep their sets in words, and a processor guesses such a filter wrongly about every other time. The steps
//! keep their order. Shift counts wrap, so a range of more than 64 goes round the word again.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Region, Scalar, Substitution, Type, UnaryOp, Value,
};

use crate::effects::Literals;
use crate::{Context, Topic};

const BITS: i64 = 64;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_regions_mut(&mut |region| {
            for op in std::mem::take(&mut region.ops) {
                let Some(filter) = Filter::of(&op, &literals, &builder) else {
                    builder.push(op);
                    continue;
                };
                context.remark(op.loc, Topic::Schedule, "visits only the bits that pass its filter");
                builder.loc = op.loc;
                filter.walk(op, &mut builder);
            }
            region.ops = builder.take_ops();
        });
        function.values = builder.values;
    }
}

/// Step `i` of a loop does something only if bit `i` of `word` is `wanted`.
struct Filter {
    word: Value,
    wanted: bool,
    /// The branch that does it, of the `if` that ends the body.
    branch: usize,
}

impl Filter {
    fn of(op: &Op, literals: &Literals, builder: &Builder) -> Option<Self> {
        let body = op.regions.first().filter(|_| matches!(op.kind, OpKind::For { .. }))?;
        let (choice, before) = body.ops.split_last()?;
        let is_plain = choice.kind == OpKind::If
            && choice.results == body.yields
            && literals.integer(op.operands[2]) == Some(1)
            && before.iter().all(|op| literals.is_speculatable(op, &builder.values));
        let skips = |branch: &Region| branch.ops.is_empty() && branch.yields == body.args[1..];
        let branch = 1 - choice.regions.iter().position(skips).filter(|_| is_plain)?;
        let test =
            BitTest { definitions: before.iter().map(|op| (op.result(), op)).collect(), literals, index: body.args[0] };
        let (word, holds_if_set) = test.word(choice.operands[0])?;
        let inside: FxHashSet<&Value> = test.definitions.keys().chain(&body.args).collect();
        let is_word = matches!(builder.values.ty(word), Type::Scalar(Scalar::I64 | Scalar::U64));
        (is_word && !inside.contains(&word)).then_some(Filter { word, wanted: holds_if_set == (branch == 0), branch })
    }

    /// Appends a `while` over runs of up to 64 steps, which carries where the next run starts.
    fn walk(&self, mut op: Op, builder: &mut Builder) {
        let (hi, initial) = (op.operands[1], [&op.operands[..1], &op.operands[3..]].concat());
        let types = builder.values.types_of(&initial);
        let word = builder.value(OpKind::Convert, &[self.word], Type::I64);
        let chosen = builder.binary_with(BinaryOp::Xor, word, if self.wanted { 0 } else { -1 });
        let test = builder.region(&types, |builder, carried| vec![builder.compare(Comparison::Lt, carried[0], hi)]);
        let run = builder.region(&types, |builder, carried| {
            let (start, (end, bits)) = (carried[0], next_run(builder, chosen, carried[0], hi));
            let any =
                builder.region(&types, |builder, carried| vec![builder.compare_with(Comparison::Ne, carried[0], 0)]);
            let step = builder.region(&types, |builder, carried| {
                let offset = builder.unary(UnaryOp::TrailingZeros, carried[0]);
                let index = builder.binary(BinaryOp::Add, start, offset);
                let below = builder.binary_with(BinaryOp::Sub, carried[0], 1);
                let left = builder.binary(BinaryOp::And, carried[0], below);
                [vec![left], self.step(op.regions.remove(0), &[&[index], &carried[1..]].concat(), builder)].concat()
            });
            let last = builder.op(OpKind::While, &[&[bits], &carried[1..]].concat(), &types, vec![any, step]);
            [&[end], &last[1..]].concat()
        });
        let results = [&[builder.values.twin(hi)], &op.results[..]].concat();
        builder.push(Op { kind: OpKind::While, operands: initial, results, regions: vec![test, run], loc: op.loc });
    }

    /// Appends the body without its filter, and gives what it yields.
    fn step(&self, mut body: Region, arguments: &[Value], builder: &mut Builder) -> Vec<Value> {
        let mut passed = Substitution::default();
        passed.insert_all(&body.args, arguments);
        body.substitute(&passed);
        let work = body.ops.pop().map(|mut choice| choice.regions.swap_remove(self.branch)).unwrap_or_default();
        body.ops.into_iter().chain(work.ops).for_each(|op| builder.push(op));
        work.yields
    }
}

/// Where the run from `start` ends, and the bits of `chosen` for its steps, the first lowest. `start` is below `hi`.
fn next_run(builder: &mut Builder, chosen: Value, start: Value, hi: Value) -> (Value, Value) {
    let (remaining, most, ones) = (builder.binary(BinaryOp::Sub, hi, start), builder.index(BITS), builder.index(-1));
    let [remaining, most, ones, chosen, turn] = [remaining, most, ones, chosen, start]
        .map(|value| builder.value(OpKind::Convert, &[value], Type::Scalar(Scalar::U64)));
    let (length, back) = (builder.binary(BinaryOp::Min, remaining, most), builder.unary(UnaryOp::Neg, turn));
    let (low, high) = (builder.binary(BinaryOp::Shr, chosen, turn), builder.binary(BinaryOp::Shl, chosen, back));
    let (turned, spare) = (builder.binary(BinaryOp::Or, low, high), builder.binary(BinaryOp::Sub, most, length));
    let range = builder.binary(BinaryOp::Shr, ones, spare);
    let bits = builder.binary(BinaryOp::And, turned, range);
    let [length, bits] = [length, bits].map(|value| builder.value(OpKind::Convert, &[value], Type::I64));
    (builder.binary(BinaryOp::Add, start, length), bits)
}

/// Recognises `word & 1 << i` and `word >> i & 1`, compared with a constant.
struct BitTest<'a> {
    definitions: FxHashMap<Value, &'a Op>,
    literals: &'a Literals,
    index: Value,
}

impl BitTest<'_> {
    /// The word, and whether the condition holds if its bit is set, or else if it is clear.
    fn word(&self, condition: Value) -> Option<(Value, bool)> {
        let comparison = self.definitions.get(&condition)?;
        let OpKind::Compare { op: op @ (Comparison::Eq | Comparison::Ne) } = comparison.kind else { return None };
        let [x, y] = self.operands(comparison.operands[0], BinaryOp::And)?;
        let against = self.literals.integer(comparison.operands[1])?;
        let word = [(x, y), (y, x)].into_iter().find_map(|(shifted, other)| match against {
            0 if self.shifted(shifted, BinaryOp::Shl).is_some_and(|one| self.is_one(one)) => Some(other),
            0 | 1 if self.is_one(other) => self.shifted(shifted, BinaryOp::Shr),
            _ => None,
        })?;
        Some((word, (op == Comparison::Eq) == (against == 1)))
    }

    fn is_one(&self, value: Value) -> bool {
        self.literals.integer(value) == Some(1)
    }

    fn operands(&self, value: Value, op: BinaryOp) -> Option<[Value; 2]> {
        let definition = self.definitions.get(&value).filter(|each| each.kind == OpKind::Binary { op })?;
        Some([definition.operands[0], definition.operands[1]])
    }

    /// What `value` shifts by the index.
    fn shifted(&self, value: Value, shift: BinaryOp) -> Option<Value> {
        let [shifted, count] = self.operands(value, shift)?;
        let converted = self.definitions.get(&count).filter(|op| op.kind == OpKind::Convert);
        (converted.map_or(count, |op| op.operands[0]) == self.index).then_some(shifted)
    }
}
