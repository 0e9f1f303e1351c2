//! Calls and returns.

use tessera_dialects::{Function, Literal, Symbol};

use super::code::Code;
use super::layout::Record;
use super::tail_calls;
use super::unit::{Signature, Trait, Unit};
use super::word::{Kind, Ssa, Word, kinds};

/// Every target returns this many words in registers. A tail call could not return more by value.
const RESULTS_IN_REGISTERS: usize = 2;

/// How a function of the IR is called.
pub struct Callee {
    pub signature: Signature,
    /// Where the results go, behind a pointer that is the last parameter, if they are too many to return.
    pub results_in_memory: Option<Record>,
    /// Where each word of the function's own parameters stands in the signature.
    positions: Vec<usize>,
}

impl Callee {
    pub fn new(unit: &Unit, function: &Function) -> Self {
        let mut parameters = unit.common_parameters.get(&function.name).cloned().unwrap_or_default();
        let positions = tail_calls::place(&Kind::of_all(&function.parameter_types()), &mut parameters);
        let results = Kind::of_all(&function.result_types());
        // The prefix keeps the source's names apart from C's.
        let mut signature = Signature::new(format!("tes.{}", function.name), &parameters, &results);
        let is_large = results.len() > RESULTS_IN_REGISTERS || results.iter().any(|kind| kind.lanes() > 1);
        if is_large {
            signature.parameters.push(Kind::Pointer);
            signature.results.clear();
        }
        Callee { signature, results_in_memory: is_large.then(|| Record::new(&results)), positions }
    }

    /// The function's own parameters, out of those of its signature.
    pub fn received<'c>(&self, parameters: &[Word<'c>]) -> Vec<Word<'c>> {
        self.positions.iter().map(|position| parameters[*position]).collect()
    }

    /// The arguments for the signature.
    fn passed<'c>(&self, arguments: &[Word<'c>], result_address: Option<Word<'c>>) -> Vec<Word<'c>> {
        let kinds = &self.signature.parameters[..self.signature.parameters.len() - result_address.iter().len()];
        let mut words: Vec<_> = kinds.iter().map(|kind| kind.constant(Literal::Integer(0))).collect();
        self.positions.iter().zip(arguments).for_each(|(position, word)| words[*position] = *word);
        words.extend(result_address);
        words
    }

    pub fn named(unit: &Unit, name: &Symbol) -> Self {
        Callee::new(unit, &unit.source.functions[name])
    }
}

impl<'c> Code<'_, 'c> {
    /// The call itself, and what it returns as one value.
    fn call_operation(&mut self, signature: &Signature, arguments: &[Word<'c>], is_tail: bool) -> Option<Ssa<'c>> {
        let mut attributes = vec![
            ("callee", self.symbol(&signature.name)),
            ("op_bundle_sizes", self.i32_list(&[])),
            ("operandSegmentSizes", self.i32_list(&[arguments.len() as i32, 0])),
        ];
        if is_tail {
            attributes.push(("TailCallKind", self.unit.keyword("#llvm.tailcallkind<musttail>")));
        }
        let operands = self.all_ssa(arguments);
        let Some(result) = self.unit.result_type(&signature.results) else {
            self.effect("llvm.call", &operands, &attributes);
            return None;
        };
        Some(self.typed("llvm.call", &operands, result, &attributes))
    }

    pub fn call(&mut self, signature: &Signature, arguments: &[Word<'c>]) -> Vec<Word<'c>> {
        let Some(returned) = self.call_operation(signature, arguments, false) else { return Vec::new() };
        if let [only] = signature.results[..] {
            return vec![Word::computed(only, returned)];
        }
        let member = |(kind, position): (&Kind, i64)| {
            let position = [("position", self.i64_list(&[position]))];
            Word::computed(*kind, self.typed("llvm.extractvalue", &[returned], self.unit.ty(*kind), &position))
        };
        signature.results.iter().zip(0..).map(member).collect()
    }

    /// Calls a function of the runtime or of C, which is declared at its first use.
    pub fn call_external(
        &mut self,
        name: &str,
        arguments: &[Word<'c>],
        results: &[Kind],
        traits: &[Trait],
    ) -> Vec<Word<'c>> {
        let signature = Signature::new(name, &kinds(arguments), results);
        if self.unit.claim(name) {
            self.unit.function(&signature, traits);
        }
        self.call(&signature, arguments)
    }

    pub fn call_function(&mut self, callee: &Callee, arguments: &[Word<'c>]) -> Vec<Word<'c>> {
        let Some(record) = &callee.results_in_memory else {
            return self.call(&callee.signature, &callee.passed(arguments, None));
        };
        let slot = self.stack_slot(record.bytes.into(), 8);
        self.call(&callee.signature, &callee.passed(arguments, Some(slot)));
        self.load_record(slot, record)
    }

    /// Leaves the function by a jump to another, which has the same results.
    pub fn tail_call(&mut self, callee: &Callee, arguments: &[Word<'c>], result_address: Option<Word<'c>>) {
        let returned = self.call_operation(&callee.signature, &callee.passed(arguments, result_address), true);
        self.effect("llvm.return", returned.as_slice(), &[]);
    }

    pub fn leave(&mut self, results: &[Word<'c>]) {
        let returned = if results.len() > 1 { vec![self.aggregate(results)] } else { self.all_ssa(results) };
        self.effect("llvm.return", &returned, &[]);
    }
}
