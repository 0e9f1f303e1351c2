//! Parallel loops and forks, whose regions become functions that the runtime calls.

use tessera_dialects::{BinaryOp, Comparison, Op, Region, Scalar, Value};

use super::code::{Code, Odds};
use super::function::Lowering;
use super::layout::Record;
use super::unit::{Signature, Trait};
use super::word::{Kind, Word, kinds};

/// Less work than this, in scalar operations, is not worth offering to another thread.
const SMALL_WORK: i64 = 20_000;

/// What some regions use from outside.
struct Captures<'c> {
    values: Vec<Value>,
    /// The words of those values.
    words: Vec<Word<'c>>,
    /// The words that must be passed: each only once, and no constants.
    passed: Vec<Word<'c>>,
}

impl<'u, 'c> Lowering<'u, 'c> {
    fn captures(&self, regions: &[Region]) -> Captures<'c> {
        let values: Vec<Value> = regions.iter().flat_map(Region::captures).collect();
        let words = self.words(&values);
        let mut passed = Vec::new();
        for word in &words {
            if word.literal().is_none() && !passed.contains(word) {
                passed.push(*word);
            }
        }
        Captures { values, words, passed }
    }

    /// Goes on in another function, which has `received` the words that were passed.
    fn outlined(&self, code: Code<'u, 'c>, captures: &Captures<'c>, received: &[Word<'c>]) -> Self {
        let inside =
            |word: &Word<'c>| captures.passed.iter().position(|each| each == word).map_or(*word, |at| received[at]);
        let mut outlined = Lowering::new(code, self.function);
        outlined.bind(&captures.values, &captures.words.iter().map(inside).collect::<Vec<_>>());
        outlined
    }

    fn task_signature(&self, role: &str, parameters: &[Kind]) -> Signature {
        Signature::new(self.code.unit.fresh_name(&format!("{role}.{}", self.function.name)), parameters, &[])
    }

    pub fn parallel(&mut self, op: &'c Op, lo: Word<'c>, hi: Word<'c>, cost: Word<'c>) {
        let unit = self.code.unit;
        let captures = self.captures(&op.regions);
        let arguments = [&[lo, hi], &captures.passed[..]].concat();

        // The body has two callers, and one copy is enough.
        let body = self.task_signature("piece", &kinds(&arguments));
        let (code, parameters) = Code::define(unit, &body, &[Trait::Internal, Trait::NeverInlined]);
        let mut outlined = self.outlined(code, &captures, &parameters[2..]);
        outlined.inner_region(&op.regions[0], &parameters[..2]);
        outlined.code.leave(&[]);

        let trampoline = self.task_signature("start", &[Kind::Pointer, Kind::I64, Kind::I64]);
        let (mut code, parameters) = Code::define(unit, &trampoline, &[Trait::Internal]);
        let received = code.load_record(parameters[0], &Record::new(&kinds(&captures.passed)));
        code.call(&body, &[&parameters[1..], &received].concat());
        code.leave(&[]);

        let has_work = self.code.compare(Comparison::Lt, lo, hi);
        self.code.when(has_work, Odds::Unknown, &[], |code| {
            let is_small = is_small(code, lo, hi, cost);
            let (small, large) = code.branch(is_small, Odds::Unknown);
            code.block = small;
            code.call(&body, &arguments);
            code.block = large;
            let shared = [code.address_of(&trampoline.name), code.spill(&captures.passed), lo, hi, cost];
            code.call_external("tessera_parallel", &shared, &[], &[]);
            code.join(&[(small, Vec::new()), (large, Vec::new())])
        });
    }

    /// The environment holds the captures, and then room for what each region yields.
    pub fn fork(&mut self, op: &'c Op, budget: Word<'c>) -> Vec<Word<'c>> {
        let captures = self.captures(&op.regions);
        let mut shared = Record::new(&[kinds(&captures.passed), self.kinds(&op.results)].concat());
        let results = shared.split_off(captures.passed.len());

        let (mut unclaimed, mut arguments) = (results.clone(), Vec::new());
        for region in &op.regions {
            let later = unclaimed.split_off(self.kinds(&region.yields).len());
            let own = std::mem::replace(&mut unclaimed, later);
            let task = self.task_signature("task", &[Kind::Pointer, Kind::I64]);
            let (mut code, parameters) = Code::define(self.code.unit, &task, &[Trait::Internal]);
            let received = code.load_record(parameters[0], &shared);
            let mut outlined = self.outlined(code, &captures, &received);
            let yielded = outlined.inner_region(region, &parameters[1..]);
            outlined.code.store_record(parameters[0], &own, &yielded);
            outlined.code.leave(&[]);
            arguments.push(self.code.address_of(&task.name));
        }

        let environment = self.code.stack_slot(shared.bytes.into(), 8);
        self.code.store_record(environment, &shared, &captures.passed);
        arguments.extend([environment, budget]);
        self.code.call_external("tessera_fork", &arguments, &[], &[]);
        self.code.load_record(environment, &results)
    }
}

/// Whether the cost is known and the whole of `lo..hi`, which is not empty, is little work.
fn is_small<'c>(code: &mut Code<'_, 'c>, lo: Word<'c>, hi: Word<'c>, cost: Word<'c>) -> Word<'c> {
    let count = code.sub(hi, lo);
    // Capping both factors keeps their product from overflowing, or from being small when it should not be.
    let [count, cost] = [count, cost].map(|factor| {
        let unsigned = code.convert(factor, Scalar::U64);
        code.binary(BinaryOp::Min, unsigned, unsigned.kind.integer(SMALL_WORK))
    });
    let work = code.mul(count, cost);
    let is_known = code.compare(Comparison::Ne, cost, cost.kind.integer(0));
    let is_little = code.compare(Comparison::Lt, work, work.kind.integer(SMALL_WORK));
    code.binary(BinaryOp::And, is_known, is_little)
}
