//! Addresses, loads and stores.

use melior::ir::Type;
use melior::ir::attribute::TypeAttribute;
use tessera_dialects::{Literal, Scalar};

use super::code::{Code, Named};
use super::layout::Record;
use super::word::{Kind, Ssa, Word, kinds};

/// The type-based alias tag of this name.
macro_rules! alias_tag {
    ($name:literal) => {
        concat!("[#llvm.tbaa_tag<base_type = ", alias_tag!(@$name), ", access_type = ", alias_tag!(@$name), ", offset = 0>]")
    };
    (@$name:literal) => {
        concat!("<id = \"", $name, "\", members = {<#llvm.tbaa_root<id = \"tessera\">, 0>}>")
    };
}

impl<'c> Code<'_, 'c> {
    /// Room in the function's frame.
    pub fn stack_slot(&mut self, bytes: u64, alignment: i64) -> Word<'c> {
        let byte = TypeAttribute::new(self.unit.integer_type(8)).into();
        let attributes = [("elem_type", byte), ("alignment", self.unit.integer(64, alignment))];
        self.in_prologue("llvm.alloca", Literal::Integer(bytes.max(1).into()), Kind::Pointer, &attributes)
    }

    /// A slot that holds these words.
    pub fn spill(&mut self, words: &[Word<'c>]) -> Word<'c> {
        let record = Record::new(&kinds(words));
        let slot = self.stack_slot(record.bytes.into(), 8);
        self.store_record(slot, &record, words);
        slot
    }

    /// `base + count * size of step`: a pointer, or a vector of them if `count` is a vector.
    pub fn step(&mut self, base: Word<'c>, count: Word<'c>, step: Type<'c>) -> Ssa<'c> {
        const GIVEN_AS_OPERAND: i32 = i32::MIN;
        let pointer = self.unit.ty(Kind::Pointer);
        let result =
            if count.kind.lanes() == 1 { pointer } else { Type::vector(&[count.kind.lanes().into()], pointer) };
        let attributes = [
            ("elem_type", TypeAttribute::new(step).into()),
            ("rawConstantIndices", self.i32_list(&[GIVEN_AS_OPERAND])),
        ];
        let operands = self.all_ssa(&[base, count]);
        self.typed("llvm.getelementptr", &operands, result, &attributes)
    }

    /// An address that may lie anywhere.
    pub fn offset(&mut self, base: Word<'c>, bytes: Word<'c>) -> Word<'c> {
        if bytes.known() == Some(0) {
            return base;
        }
        Word::computed(Kind::Pointer, self.step(base, bytes, self.unit.integer_type(8)))
    }

    /// An address in the same block as `base`, so many elements of this size from it.
    pub fn element_address(&mut self, base: Word<'c>, count: Word<'c>, element_bytes: u32) -> Word<'c> {
        if count.known() == Some(0) {
            return base;
        }
        Word::computed(Kind::Pointer, self.step(base, count, self.unit.bytes_type(element_bytes)))
    }

    /// The attributes of a load or a store. Storage keeps its type for as long as it lives, so accesses of different
    /// types are apart.
    fn access(&self, kind: Kind) -> Vec<Named<'c>> {
        let tag = match kind {
            Kind::Pointer => alias_tag!("pointer"),
            Kind::Number(Scalar::F64, _) => alias_tag!("f64"),
            Kind::Number(Scalar::F32, _) => alias_tag!("f32"),
            Kind::Number(Scalar::I64 | Scalar::U64, _) => alias_tag!("i64"),
            Kind::Number(Scalar::I32 | Scalar::U32, _) => alias_tag!("i32"),
            Kind::Number(Scalar::Bool | Scalar::U8, _) => alias_tag!("i8"),
        };
        let alignment = ("alignment", self.unit.integer(64, kind.scalar().bytes().into()));
        vec![alignment, ("tbaa", self.unit.keyword(tag))]
    }

    /// A word as memory holds it: a `bool` is a byte.
    pub fn for_storage(&mut self, word: Word<'c>) -> Word<'c> {
        if word.kind.scalar() == Scalar::Bool { self.convert(word, Scalar::U8) } else { word }
    }

    /// Reads a word of this kind with `read`, which is told the kind that memory holds.
    pub fn through_storage(&mut self, kind: Kind, read: impl FnOnce(&mut Self, Kind) -> Word<'c>) -> Word<'c> {
        if kind.scalar() != Scalar::Bool {
            return read(self, kind);
        }
        let byte = read(self, kind.with(Scalar::U8));
        self.convert(byte, Scalar::Bool)
    }

    pub fn load(&mut self, address: Word<'c>, kind: Kind) -> Word<'c> {
        self.through_storage(kind, |code, kind| code.op_with("llvm.load", &[address], kind, &code.access(kind)))
    }

    pub fn store(&mut self, address: Word<'c>, word: Word<'c>) {
        let word = self.for_storage(word);
        let operands = self.all_ssa(&[word, address]);
        self.effect("llvm.store", &operands, &self.access(word.kind));
    }

    pub fn load_record(&mut self, base: Word<'c>, record: &Record) -> Vec<Word<'c>> {
        let load = |(kind, offset): &(Kind, u32)| {
            let address = self.element_address(base, Word::index((*offset).into()), 1);
            self.load(address, *kind)
        };
        record.fields.iter().map(load).collect()
    }

    pub fn store_record(&mut self, base: Word<'c>, record: &Record, words: &[Word<'c>]) {
        for ((_, offset), word) in record.fields.iter().zip(words) {
            let address = self.element_address(base, Word::index((*offset).into()), 1);
            self.store(address, *word);
        }
    }

    /// Copies constant bytes to `target`.
    pub fn initialise(&mut self, target: Word<'c>, bytes: &[u8]) {
        if !bytes.is_empty() {
            let source = self.address_of(&self.unit.data(bytes));
            let operands = self.all_ssa(&[target, source, Word::index(bytes.len() as i64)]);
            self.effect("llvm.intr.memcpy", &operands, &[("isVolatile", self.unit.integer(1, 0))]);
        }
    }
}
