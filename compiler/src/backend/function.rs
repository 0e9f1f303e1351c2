//! Lowers a function's operations, one by one.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Literal, Op, OpKind, Region, Type, Value};

use super::array::Array;
use super::call::Callee;
use super::code::{Code, Label};
use super::layout::Record;
use super::spaced::Spacing;
use super::tail_calls;
use super::unit::{Trait, Unit};
use super::word::{Kind, Word, kinds};

pub fn define<'c>(unit: &Unit<'c>, function: &'c Function) {
    let callee = Callee::new(unit, function);
    let (code, mut parameters) = Code::define(unit, &callee.signature, &[Trait::Internal]);
    let mut lowering = Lowering::new(code, function);
    lowering.result_address = callee.results_in_memory.as_ref().and_then(|_| parameters.pop());
    let mut parameters = callee.received(&parameters);
    if tail_calls::repeats_itself(function) {
        let (start, carried) = lowering.code.enter_loop(&parameters);
        (lowering.start, parameters) = (Some(start), carried);
    }
    let Some(results) = lowering.region(&function.body, &parameters) else { return };
    match (lowering.result_address, &callee.results_in_memory) {
        (Some(address), Some(record)) => {
            lowering.code.store_record(address, record, &results);
            lowering.code.leave(&[]);
        }
        _ => lowering.code.leave(&results),
    }
}

/// A function of the IR, or a region of one, as it becomes a function of MLIR.
pub struct Lowering<'u, 'c> {
    pub code: Code<'u, 'c>,
    pub function: &'c Function,
    words: FxHashMap<Value, Vec<Word<'c>>>,
    /// Where the results go, if they are not returned.
    result_address: Option<Word<'c>>,
    /// Where a tail call of the function itself jumps to.
    start: Option<Label<'c>>,
}

impl<'u, 'c> Lowering<'u, 'c> {
    pub fn new(code: Code<'u, 'c>, function: &'c Function) -> Self {
        Lowering { code, function, words: FxHashMap::default(), result_address: None, start: None }
    }

    pub fn ty(&self, value: Value) -> &'c Type {
        self.function.values.ty(value)
    }

    pub fn kinds(&self, values: &[Value]) -> Vec<Kind> {
        values.iter().flat_map(|value| Kind::of(self.ty(*value))).collect()
    }

    pub fn words(&self, values: &[Value]) -> Vec<Word<'c>> {
        values.iter().flat_map(|value| &self.words[value]).copied().collect()
    }

    /// Deals the words out to the values.
    pub fn bind(&mut self, values: &[Value], mut words: &[Word<'c>]) {
        for value in values {
            let (own, rest) = words.split_at(Kind::of(self.ty(*value)).len());
            self.words.insert(*value, own.to_vec());
            words = rest;
        }
    }

    /// What the region yields, or `None` if it has left the function by a tail call.
    pub fn region(&mut self, region: &'c Region, arguments: &[Word<'c>]) -> Option<Vec<Word<'c>>> {
        self.bind(&region.args, arguments);
        for op in &region.ops {
            let results = self.operation(op)?;
            self.bind(&op.results, &results);
        }
        Some(self.words(&region.yields))
    }

    /// As [`Self::region`], where no tail call can stand.
    pub fn inner_region(&mut self, region: &'c Region, arguments: &[Word<'c>]) -> Vec<Word<'c>> {
        self.region(region, arguments).expect("the verifier allows tail calls only under `if`s")
    }

    fn operation(&mut self, op: &'c Op) -> Option<Vec<Word<'c>>> {
        let words = self.words(&op.operands);
        let values = &self.function.values;
        let result_type = || values.ty(op.result());
        let result_kind = || Kind::of(result_type())[0];
        // The first operand as an array, and the words of the others.
        let array = || {
            let ty = values.ty(op.operands[0]);
            let (descriptor, rest) = words.split_at(Kind::of(ty).len());
            (Array::new(ty, descriptor), rest)
        };
        let code = &mut self.code;
        Some(match &op.kind {
            OpKind::Const { value } => vec![result_kind().constant(*value)],
            OpKind::Unary { op } => vec![code.unary(*op, words[0])],
            OpKind::Binary { op } => vec![code.binary(*op, words[0], words[1])],
            OpKind::Compare { op } => vec![code.compare(*op, words[0], words[1])],
            OpKind::Convert => vec![code.convert(words[0], result_kind().scalar())],
            OpKind::Select => vec![code.select(words[0], words[1], words[2])],
            OpKind::Fma => vec![code.op("math.fma", &words)],
            OpKind::If => return self.conditional(op, words[0]),
            OpKind::For { .. } => self.counted_loop(op, &words),
            OpKind::While => self.while_loop(op, &words),
            OpKind::Call { callee, tail: false, .. } => code.call_function(&Callee::named(code.unit, callee), &words),
            OpKind::Call { callee, tail: true, .. } => {
                match self.start.filter(|_| *callee == self.function.name) {
                    Some(start) => code.jump(start, &words),
                    None => code.tail_call(&Callee::named(code.unit, callee), &words, self.result_address),
                }
                return None;
            }
            OpKind::Check { code: error, message } => {
                code.check(words[0], *error, message, &words[1..], op.loc);
                Vec::new()
            }
            OpKind::Lower { dim } => vec![array().0.dimensions[*dim].lower],
            OpKind::Upper { dim } => vec![code.upper(array().0.dimensions[*dim])],
            OpKind::Slice { cuts, .. } => code.slice(&array().0, cuts, array().1).words(),
            OpKind::Transpose => {
                let (mut array, _) = array();
                array.dimensions.reverse();
                array.words()
            }
            OpKind::Partition { dim, .. } => {
                code.partition(&array().0, *dim, array().1[0]).iter().flat_map(Array::words).collect()
            }
            OpKind::Rebound => code.rebound(array().0, array().1).words(),
            OpKind::Constants { sizes, elements } => {
                code.constant_array(result_type(), sizes, elements, op.loc).words()
            }
            OpKind::Alloc { zeroed } => code.allocate_array(result_type(), &words, *zeroed, op.loc).words(),
            OpKind::Scratch { sizes } => code.scratch_array(result_type(), sizes).words(),
            OpKind::Null => Kind::of(result_type()).iter().map(|kind| kind.constant(Literal::Integer(0))).collect(),
            OpKind::Load { unit } => {
                let (array, subscripts) = array();
                let element = array.element();
                let address = code.address(&array.with_unit_stride(*unit), subscripts);
                code.load_record(address, &element)
            }
            OpKind::Store { unit } => {
                let (array, rest) = array();
                let (element, (subscripts, members)) = (array.element(), rest.split_at(array.dimensions.len()));
                let address = code.address(&array.with_unit_stride(*unit), subscripts);
                code.store_record(address, &element, members);
                Vec::new()
            }
            OpKind::Pack => {
                let handle = code.allocate(&values.types_of(&op.operands), &[], false, op.loc);
                let contents = code.contents(handle);
                code.store_record(contents, &Record::new(&kinds(&words)), &words);
                vec![handle]
            }
            OpKind::Unpack => {
                let contents = code.contents(words[0]);
                code.load_record(contents, &Record::new(&Kind::of_all(&values.types_of(&op.results))))
            }
            OpKind::Runtime { name, .. } => {
                let operand = |value: &Value| (values.ty(*value), self.words[value].clone());
                let operands: Vec<_> = op.operands.iter().map(operand).collect();
                code.runtime(name, &operands, &values.types_of(&op.results), op.loc)
            }
            OpKind::Retain => {
                code.retain(words[0]);
                Vec::new()
            }
            OpKind::Release => {
                code.release(words[0]);
                Vec::new()
            }
            OpKind::IsSole => vec![code.is_sole(words[0])],
            OpKind::CheckStack => {
                code.check_stack(op.loc);
                Vec::new()
            }
            OpKind::Parallel => {
                self.parallel(op, words[0], words[1], words[2]);
                Vec::new()
            }
            OpKind::Fork => self.fork(op, words[0]),
            OpKind::Splat => vec![code.splat(words[0], result_kind().lanes())],
            OpKind::Iota => vec![code.iota(result_kind())],
            OpKind::Reverse => vec![code.reverse(words[0])],
            OpKind::Lead { lanes } => {
                let (array, subscripts) = array();
                vec![code.lead(&array, subscripts, *lanes as i64)]
            }
            OpKind::ReduceLanes { reduction } => vec![code.reduce_lanes(*reduction, words[0])],
            &OpKind::LoadLanes { unit, gap, down } => {
                let (array, rest) = array();
                match array.with_unit_stride(unit) {
                    array if gap == 0 => code.load_lanes(&array, &rest[1..], rest[0]),
                    array => code.load_spaced(&array, (&rest[1..], Spacing { gap, down }), rest[0]),
                }
            }
            &OpKind::StoreLanes { unit, gap, down } => {
                let (array, rest) = array();
                let (subscripts, members) = rest[1..].split_at(array.dimensions.len());
                match array.with_unit_stride(unit) {
                    array if gap == 0 => code.store_lanes(&array, subscripts, rest[0], members),
                    array => code.store_spaced(&array, (subscripts, Spacing { gap, down }), rest[0], members),
                }
                Vec::new()
            }
            other => unreachable!("the verifier keeps `{}` off buffers", other.mnemonic()),
        })
    }
}
