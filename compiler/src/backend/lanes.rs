//! What only vectors do: moving between lanes, and memory under a mask.

use tessera_dialects::{BinaryOp, Comparison, Reduction, Scalar};
use tessera_passes::Masks;

use super::array::Array;
use super::code::{Code, Named};
use super::layout::Record;
use super::word::{Kind, Ssa, Word};

/// Up to this many members of one type, loading whole tuples and shuffling beats gathering each member.
const SHUFFLED_MEMBERS: usize = 4;

impl<'c> Code<'_, 'c> {
    fn vector_op(&mut self, name: &str, operands: &[Word<'c>], result: Kind, attributes: &[Named<'c>]) -> Word<'c> {
        self.unit.has_vectors.set(true);
        self.op_with(name, operands, result, attributes)
    }

    /// A scalar in every lane. A vector stays as it is.
    pub fn splat(&mut self, word: Word<'c>, lanes: u32) -> Word<'c> {
        let kind = Kind::Number(word.kind.scalar(), lanes);
        match word.literal() {
            _ if word.kind == kind => word,
            Some(literal) => kind.constant(literal),
            None => self.vector_op("vector.broadcast", &[word], kind, &[]),
        }
    }

    fn lane(&mut self, vector: Word<'c>, lane: i64) -> Word<'c> {
        let position = [("static_position", self.i64_list(&[lane]))];
        self.vector_op("vector.extract", &[vector], Kind::Number(vector.kind.scalar(), 1), &position)
    }

    /// The chosen lanes of `first` followed by `second`.
    pub fn shuffle(&mut self, first: Word<'c>, second: Word<'c>, chosen: impl Iterator<Item = u32>) -> Word<'c> {
        let chosen: Vec<i64> = chosen.map(i64::from).collect();
        let kind = Kind::Number(first.kind.scalar(), chosen.len() as u32);
        self.vector_op("vector.shuffle", &[first, second], kind, &[("mask", self.i64_list(&chosen))])
    }

    pub fn reverse(&mut self, vector: Word<'c>) -> Word<'c> {
        if vector.literal().is_some() { vector } else { self.shuffle(vector, vector, (0..vector.kind.lanes()).rev()) }
    }

    /// Applies a scalar function, whose result is of its operands' type, to each lane.
    pub fn lane_by_lane(
        &mut self,
        operands: &[Word<'c>],
        mut function: impl FnMut(&mut Self, &[Word<'c>]) -> Word<'c>,
    ) -> Word<'c> {
        let kind = operands[0].kind;
        if kind.lanes() == 1 {
            return function(self, operands);
        }
        let result = |lane| {
            let scalars: Vec<_> = operands.iter().map(|operand| self.lane(*operand, lane)).collect();
            function(self, &scalars)
        };
        let results: Vec<_> = (0..kind.lanes().into()).map(result).collect();
        self.vector_op("vector.from_elements", &results, kind, &[])
    }

    /// Combines the lanes as a tree, upper half into lower half, so the order does not depend on the target.
    pub fn reduce_lanes(&mut self, reduction: Reduction, mut vector: Word<'c>) -> Word<'c> {
        if vector.kind.lanes() == 1 {
            return vector;
        }
        if let Reduction::Any | Reduction::All = reduction {
            let all = reduction == Reduction::All;
            let kind = self.unit.keyword(if all { "#vector.kind<and>" } else { "#vector.kind<or>" });
            return self.vector_op("vector.reduction", &[vector], Kind::BOOL, &[("kind", kind)]);
        }
        while vector.kind.lanes() > 2 {
            let half = vector.kind.lanes() / 2;
            let (low, high) = (self.shuffle(vector, vector, 0..half), self.shuffle(vector, vector, half..2 * half));
            vector = self.binary(reduction.operator(), low, high);
        }
        let (low, high) = (self.lane(vector, 0), self.lane(vector, 1));
        self.binary(reduction.operator(), low, high)
    }

    pub fn any_lane(&mut self, mask: Word<'c>) -> Word<'c> {
        self.reduce_lanes(Reduction::Any, mask)
    }

    /// Masks as floats whose sign says which lanes are on, where masks have no registers of their own. LLVM would pack
    /// one that a loop carries into 16 bytes, and unpack it at each use.
    pub fn widen_masks(&mut self, words: &[Word<'c>]) -> Vec<Word<'c>> {
        let target = self.unit.options.target;
        let widen = |word: &Word<'c>| {
            let is_mask = word.kind.scalar() == Scalar::Bool && word.kind.lanes() > 1;
            let (bits, float) = match target.vector_bytes / word.kind.lanes() {
                _ if !is_mask || target.masks != Masks::InVectors => return *word,
                8 => (Scalar::I64, Scalar::F64),
                4 => (Scalar::I32, Scalar::F32),
                _ => return *word,
            };
            let bits = self.op_with("arith.extsi", &[*word], word.kind.with(bits), &[]);
            let float = self.reinterpret(bits, float);
            // The fence keeps LLVM from seeing through the widening.
            let fence = [
                ("intrin", self.unit.keyword("\"llvm.arithmetic.fence\"")),
                ("operandSegmentSizes", self.i32_list(&[1, 0])),
                ("op_bundle_sizes", self.i32_list(&[])),
            ];
            self.op_with("llvm.call_intrinsic", &[float], float.kind, &fence)
        };
        words.iter().map(widen).collect()
    }

    /// Undoes [`Self::widen_masks`] of words like the `originals`.
    pub fn narrow_masks(&mut self, words: &[Word<'c>], originals: &[Word<'c>]) -> Vec<Word<'c>> {
        let narrow = |(word, original): (&Word<'c>, &Word<'c>)| {
            if word.kind == original.kind {
                return *word;
            }
            let bits =
                self.reinterpret(*word, if word.kind.scalar() == Scalar::F64 { Scalar::I64 } else { Scalar::I32 });
            self.compare(Comparison::Lt, bits, bits.kind.integer(0))
        };
        words.iter().zip(originals).map(narrow).collect()
    }

    /// The first lane of `vector` that is on in `mask`, of which there is one. A scalar is its own.
    pub fn first_lane(&mut self, mask: Word<'c>, vector: Word<'c>) -> Word<'c> {
        if vector.kind.lanes() == 1 {
            return vector;
        }
        let numbers = self.iota(mask.kind.with(Scalar::U8));
        let candidates = self.select(mask, numbers, numbers.kind.integer(u8::MAX));
        let minimum = [("kind", self.unit.keyword("#vector.kind<minui>"))];
        let first = self.vector_op("vector.reduction", &[candidates], Kind::Number(Scalar::U8, 1), &minimum);
        self.op_with("llvm.extractelement", &[vector, first], Kind::Number(vector.kind.scalar(), 1), &[])
    }

    /// Where the lanes' elements start, if they lie side by side and have few members, all of one type.
    fn contiguous(&mut self, array: &Array<'c>, subscripts: &[Word<'c>]) -> Option<Word<'c>> {
        let Record { fields, .. } = array.element();
        let is_contiguous = subscripts.iter().all(|subscript| subscript.kind.lanes() == 1)
            && array.dimensions.last().is_some_and(|last| last.stride.known() == Some(1))
            && fields.len() <= SHUFFLED_MEMBERS
            && fields.iter().all(|field| field.0 == fields[0].0);
        is_contiguous.then(|| self.place(array, subscripts))
    }

    /// From the origin, which a loop does not change, neighbouring vectors are a constant distance apart.
    pub fn place(&mut self, array: &Array<'c>, subscripts: &[Word<'c>]) -> Word<'c> {
        let (origin, steps) = (self.origin(array), array.dimensions.iter().zip(subscripts));
        steps.fold(origin, |address, (dimension, subscript)| self.skip(array, address, *subscript, dimension.stride))
    }

    pub fn lead(&mut self, array: &Array<'c>, subscripts: &[Word<'c>], lanes: i64) -> Word<'c> {
        let place = self.place(array, subscripts);
        let address = self.op_with("llvm.ptrtoint", &[place], Kind::Number(Scalar::I64, 1), &[]);
        let elements = self.binary(BinaryOp::Quotient, address, Word::index(array.element().bytes.into()));
        let ahead = self.sub(Word::index(0), elements);
        self.binary(BinaryOp::And, ahead, Word::index(lanes - 1))
    }

    /// For each member of the element, a vector of its addresses.
    fn scattered(&mut self, array: &Array<'c>, subscripts: &[Word<'c>], lanes: u32) -> Vec<Ssa<'c>> {
        let (element, kind) = (array.element(), Kind::Number(Scalar::I64, lanes));
        let (mut base, mut elements) = (self.origin(array), kind.integer(0));
        let mut add_steps = |this: &mut Self, steps: Word<'c>, stride: Word<'c>| {
            let stride = this.splat(stride, lanes);
            let distance = this.mul(steps, stride);
            elements = this.add(elements, distance);
        };
        for (dimension, subscript) in array.dimensions.iter().zip(subscripts) {
            if subscript.kind.lanes() == 1 {
                base = self.skip(array, base, *subscript, dimension.stride);
            } else {
                add_steps(self, *subscript, dimension.stride);
            }
        }
        if subscripts.iter().all(|subscript| subscript.kind.lanes() == 1) {
            let steps = self.iota(kind);
            add_steps(self, steps, array.dimensions[subscripts.len() - 1].stride);
        }
        let bytes = self.mul(elements, kind.integer(element.bytes));
        let addresses = |(_, offset): &(Kind, u32)| {
            let member = self.offset(base, Word::index((*offset).into()));
            self.step(member, bytes, self.unit.integer_type(8))
        };
        element.fields.iter().map(addresses).collect()
    }

    /// Reads by one of LLVM's masked operations. Lanes that are off get zero.
    pub fn masked_read(&mut self, name: &str, address: Ssa<'c>, mask: Word<'c>, kind: Kind) -> Word<'c> {
        self.through_storage(kind, |this, kind| {
            let operands = [address, this.ssa(mask), this.ssa(kind.integer(0))];
            let alignment = [("alignment", this.unit.integer(32, kind.scalar().bytes().into()))];
            Word::computed(kind, this.typed(name, &operands, this.unit.ty(kind), &alignment))
        })
    }

    pub fn masked_write(&mut self, name: &str, address: Ssa<'c>, mask: Word<'c>, word: Word<'c>) {
        let word = self.for_storage(word);
        let operands = [self.ssa(word), address, self.ssa(mask)];
        self.effect(name, &operands, &[("alignment", self.unit.integer(32, word.kind.scalar().bytes().into()))]);
    }

    /// A vector with each lane so many times over.
    pub fn stretch(&mut self, word: Word<'c>, times: u32) -> Word<'c> {
        if times == 1 { word } else { self.shuffle(word, word, (0..word.kind.lanes() * times).map(|at| at / times)) }
    }

    pub fn load_lanes(&mut self, array: &Array<'c>, subscripts: &[Word<'c>], mask: Word<'c>) -> Vec<Word<'c>> {
        let (Record { fields, .. }, lanes) = (array.element(), mask.kind.lanes());
        let Some(start) = self.contiguous(array, subscripts) else {
            let addresses = self.scattered(array, subscripts, lanes);
            let gather = |(address, (kind, _)): (Ssa<'c>, (Kind, u32))| {
                self.masked_read("llvm.intr.masked.gather", address, mask, mask.kind.with(kind.scalar()))
            };
            return addresses.into_iter().zip(fields).map(gather).collect();
        };
        let members = fields.len() as u32;
        let kind = Kind::Number(fields[0].0.scalar(), lanes * members);
        let all = if mask.is_true() {
            self.load(start, kind)
        } else {
            let (start, mask) = (self.ssa(start), self.stretch(mask, members));
            self.masked_read("llvm.intr.masked.load", start, mask, kind)
        };
        if members == 1 {
            return vec![all];
        }
        (0..members).map(|member| self.shuffle(all, all, (0..lanes).map(|lane| lane * members + member))).collect()
    }

    pub fn store_lanes(&mut self, array: &Array<'c>, subscripts: &[Word<'c>], mask: Word<'c>, element: &[Word<'c>]) {
        let (lanes, members) = (mask.kind.lanes(), element.len() as u32);
        let Some(start) = self.contiguous(array, subscripts) else {
            for (address, member) in self.scattered(array, subscripts, lanes).into_iter().zip(element) {
                self.masked_write("llvm.intr.masked.scatter", address, mask, *member);
            }
            return;
        };
        let mut all = element[0];
        for member in &element[1..] {
            all = self.shuffle(all, *member, 0..all.kind.lanes() + lanes);
        }
        if members > 1 {
            all = self.shuffle(all, all, (0..lanes * members).map(|at| at % members * lanes + at / members));
        }
        if mask.is_true() {
            return self.store(start, all);
        }
        let (start, mask) = (self.ssa(start), self.stretch(mask, members));
        self.masked_write("llvm.intr.masked.store", start, mask, all);
    }
}
