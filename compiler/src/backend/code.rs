//! Appending MLIR operations to a function.

use melior::ir::attribute::{
    DenseElementsAttribute, DenseI32ArrayAttribute, DenseI64ArrayAttribute, FlatSymbolRefAttribute, FloatAttribute,
    IntegerAttribute,
};
use melior::ir::{Attribute, Block, BlockLike, BlockRef, Operation, RegionLike, RegionRef, Type};
use rustc_hash::FxHashMap;
use tessera_dialects::{Literal, Scalar};

use super::unit::{Signature, Trait, Unit};
use super::word::{Kind, Source, Ssa, Word, kinds};

pub type Label<'c> = BlockRef<'c, 'c>;
pub type Named<'c> = (&'static str, Attribute<'c>);

/// How often a condition holds.
#[derive(Clone, Copy)]
pub enum Odds {
    Unknown,
    Rarely,
}

/// A function, and the place in it where the next operation goes.
pub struct Code<'u, 'c> {
    pub unit: &'u Unit<'c>,
    pub block: Label<'c>,
    entry: Label<'c>,
    region: RegionRef<'c, 'c>,
    constants: FxHashMap<(Kind, Literal), Ssa<'c>>,
}

impl<'u, 'c> Code<'u, 'c> {
    /// Starts an empty region, and gives its parameters.
    pub fn new(unit: &'u Unit<'c>, region: RegionRef<'c, 'c>, parameters: &[Kind]) -> (Self, Vec<Word<'c>>) {
        let entry = region.append_block(Block::new(&[]));
        let code = Code { unit, block: entry, entry, region, constants: FxHashMap::default() };
        let parameters = code.add_arguments(entry, parameters);
        (code, parameters)
    }

    /// Adds a function to the module and starts it.
    pub fn define(unit: &'u Unit<'c>, signature: &Signature, traits: &[Trait]) -> (Self, Vec<Word<'c>>) {
        Code::new(unit, unit.function(signature, traits), &signature.parameters)
    }

    pub fn add_arguments(&self, block: Label<'c>, kinds: &[Kind]) -> Vec<Word<'c>> {
        let add = |kind: &Kind| Word::computed(*kind, block.add_argument(self.unit.ty(*kind), self.unit.location()));
        kinds.iter().map(add).collect()
    }

    pub fn label(&self) -> Label<'c> {
        self.region.append_block(Block::new(&[]))
    }

    /// The MLIR value of a word. Constants are made at the start of the function.
    pub fn ssa(&mut self, word: Word<'c>) -> Ssa<'c> {
        let literal = match word.source {
            Source::Computed(value) => return value,
            Source::Constant(literal) => literal,
        };
        if let Some(value) = self.constants.get(&(word.kind, literal)) {
            return *value;
        }
        let constant = if word.kind == Kind::Pointer {
            self.unit.build("llvm.mlir.zero", &[], |op| op.add_results(&[self.unit.ty(Kind::Pointer)]))
        } else {
            self.constant_operation(word.kind, &[literal])
        };
        let value = first_result(self.entry.insert_operation(0, constant));
        self.constants.insert((word.kind, literal), value);
        value
    }

    pub fn all_ssa(&mut self, words: &[Word<'c>]) -> Vec<Ssa<'c>> {
        words.iter().map(|word| self.ssa(*word)).collect()
    }

    /// A constant with a value for each lane, or one for all.
    fn constant_operation(&self, kind: Kind, lanes: &[Literal]) -> Operation<'c> {
        let (ty, lane) = (self.unit.ty(kind), self.unit.ty(Kind::Number(kind.scalar(), 1)));
        let attribute = |literal: &Literal| -> Attribute<'c> {
            match *literal {
                Literal::Bool(flag) => IntegerAttribute::new(lane, flag.into()).into(),
                Literal::Integer(value) => IntegerAttribute::new(lane, value as i64).into(),
                Literal::Float(bits) => FloatAttribute::new(self.unit.context, lane, f64::from_bits(bits)).into(),
            }
        };
        let lanes: Vec<_> = lanes.iter().map(attribute).collect();
        let value = match kind.lanes() {
            1 => lanes[0],
            _ => DenseElementsAttribute::new(ty, &lanes).expect("a vector is shaped").into(),
        };
        self.unit.build("arith.constant", &[("value", value)], |op| op.add_results(&[ty]))
    }

    /// The integer vector `0, 1, 2, …`.
    pub fn iota(&mut self, kind: Kind) -> Word<'c> {
        let lanes: Vec<_> = (0..kind.lanes()).map(|lane| Literal::Integer(lane.into())).collect();
        Word::computed(kind, first_result(self.block.append_operation(self.constant_operation(kind, &lanes))))
    }

    /// An operation with one result, whose types need not be those of words.
    pub fn typed(&mut self, name: &str, operands: &[Ssa<'c>], result: Type<'c>, attributes: &[Named<'c>]) -> Ssa<'c> {
        let operation = self.unit.build(name, attributes, |op| op.add_operands(operands).add_results(&[result]));
        first_result(self.block.append_operation(operation))
    }

    /// As [`Self::typed`], at the start of the function but after its one operand, a constant.
    pub fn in_prologue(&mut self, name: &str, operand: Literal, result: Kind, attributes: &[Named<'c>]) -> Word<'c> {
        let constant = self.entry.insert_operation(0, self.constant_operation(Kind::I64, &[operand]));
        let (operands, results) = ([first_result(constant)], [self.unit.ty(result)]);
        let operation = self.unit.build(name, attributes, |op| op.add_operands(&operands).add_results(&results));
        Word::computed(result, first_result(self.entry.insert_operation_after(constant, operation)))
    }

    pub fn op_with(&mut self, name: &str, operands: &[Word<'c>], result: Kind, attributes: &[Named<'c>]) -> Word<'c> {
        let operands = self.all_ssa(operands);
        Word::computed(result, self.typed(name, &operands, self.unit.ty(result), attributes))
    }

    /// An operation whose result is of the kind of its last operand.
    pub fn op(&mut self, name: &str, operands: &[Word<'c>]) -> Word<'c> {
        self.op_with(name, operands, operands[operands.len() - 1].kind, &[])
    }

    /// An operation with no result.
    pub fn effect(&mut self, name: &str, operands: &[Ssa<'c>], attributes: &[Named<'c>]) {
        self.block.append_operation(self.unit.build(name, attributes, |op| op.add_operands(operands)));
    }

    pub fn i32_list(&self, values: &[i32]) -> Attribute<'c> {
        DenseI32ArrayAttribute::new(self.unit.context, values).into()
    }

    pub fn i64_list(&self, values: &[i64]) -> Attribute<'c> {
        DenseI64ArrayAttribute::new(self.unit.context, values).into()
    }

    pub fn symbol(&self, name: &str) -> Attribute<'c> {
        FlatSymbolRefAttribute::new(self.unit.context, name).into()
    }

    pub fn address_of(&mut self, name: &str) -> Word<'c> {
        self.op_with("llvm.mlir.addressof", &[], Kind::Pointer, &[("global_name", self.symbol(name))])
    }

    pub fn c_string(&mut self, text: &str) -> Word<'c> {
        self.address_of(&self.unit.data(&[text.as_bytes(), &[0]].concat()))
    }

    /// An LLVM struct of these words.
    pub fn aggregate(&mut self, words: &[Word<'c>]) -> Ssa<'c> {
        let ty = self.unit.struct_type(&kinds(words));
        let empty = self.typed("llvm.mlir.poison", &[], ty, &[]);
        words.iter().zip(0..).fold(empty, |partial, (word, position)| {
            let member = self.ssa(*word);
            self.typed("llvm.insertvalue", &[partial, member], ty, &[("position", self.i64_list(&[position]))])
        })
    }

    pub fn jump(&mut self, target: Label<'c>, arguments: &[Word<'c>]) {
        self.jump_with(target, arguments, &[]);
    }

    pub fn jump_with(&mut self, target: Label<'c>, arguments: &[Word<'c>], attributes: &[Named<'c>]) {
        let arguments = self.all_ssa(arguments);
        let jump = self.unit.build("cf.br", attributes, |op| op.add_operands(&arguments).add_successors(&[&target]));
        self.block.append_operation(jump);
    }

    /// Ends the block, and gives new ones for where the condition holds and where it does not.
    pub fn branch(&mut self, condition: Word<'c>, odds: Odds) -> (Label<'c>, Label<'c>) {
        let (yes, no, condition) = (self.label(), self.label(), self.ssa(condition));
        let mut attributes = vec![("operandSegmentSizes", self.i32_list(&[1, 0, 0]))];
        if let Odds::Rarely = odds {
            attributes.push(("branch_weights", self.i32_list(&[1, 1 << 20])));
        }
        let branch =
            self.unit.build("cf.cond_br", &attributes, |op| op.add_operands(&[condition]).add_successors(&[&yes, &no]));
        self.block.append_operation(branch);
        (yes, no)
    }

    /// Goes on where these open blocks meet, with the words of whichever ran.
    pub fn join(&mut self, ends: &[(Label<'c>, Vec<Word<'c>>)]) -> Vec<Word<'c>> {
        let meeting = self.label();
        let mut joined = ends[0].1.clone();
        let differing: Vec<usize> =
            (0..joined.len()).filter(|at| ends.iter().any(|(_, words)| words[*at] != joined[*at])).collect();
        for (end, words) in ends {
            self.block = *end;
            self.jump(meeting, &differing.iter().map(|at| words[*at]).collect::<Vec<_>>());
        }
        for at in differing {
            joined[at] = self.add_arguments(meeting, &[joined[at].kind])[0];
        }
        self.block = meeting;
        joined
    }

    /// What `yes` computes if the condition holds, or else `otherwise`.
    pub fn when(
        &mut self,
        condition: Word<'c>,
        odds: Odds,
        otherwise: &[Word<'c>],
        yes: impl FnOnce(&mut Self) -> Vec<Word<'c>>,
    ) -> Vec<Word<'c>> {
        let (taken, skipped) = self.branch(condition, odds);
        self.block = taken;
        let words = yes(self);
        self.join(&[(self.block, words), (skipped, otherwise.to_vec())])
    }

    /// Starts a loop that carries these words. Gives its head, and the words as an iteration sees them.
    pub fn enter_loop(&mut self, initial: &[Word<'c>]) -> (Label<'c>, Vec<Word<'c>>) {
        let head = self.label();
        self.jump(head, initial);
        self.block = head;
        (head, self.add_arguments(head, &kinds(initial)))
    }

    /// The same bits as another scalar type of the same size.
    pub fn reinterpret(&mut self, word: Word<'c>, scalar: Scalar) -> Word<'c> {
        let kind = word.kind.with(scalar);
        if scalar.is_float() != word.kind.scalar().is_float() {
            return self.op_with("arith.bitcast", &[word], kind, &[]);
        }
        word.literal().map_or(Word { kind, ..word }, |literal| kind.constant(literal))
    }
}

fn first_result<'c>(operation: melior::ir::OperationRef<'c, 'c>) -> Ssa<'c> {
    operation.result(0).expect("the operation was given a result").into()
}
