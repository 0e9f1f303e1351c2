//! Descriptors: making them, viewing through them, and finding an element.

use tessera_dialects::{BOUND_LIMIT, BinaryOp, Code as ErrorCode, Comparison, Cut, Literal, Loc, Scalar, Type, scalar};

use super::code::Code;
use super::layout::{HEADER_BYTES, Record};
use super::word::Word;

#[derive(Clone, Copy)]
pub struct Dimension<'c> {
    pub lower: Word<'c>,
    pub size: Word<'c>,
    pub stride: Word<'c>,
}

#[derive(Clone)]
pub struct Array<'c> {
    pub ty: Type,
    pub owner: Word<'c>,
    pub data: Word<'c>,
    pub dimensions: Vec<Dimension<'c>>,
}

impl<'c> Array<'c> {
    pub fn new(ty: &Type, words: &[Word<'c>]) -> Self {
        let dimension = |words: &[Word<'c>]| Dimension { lower: words[0], size: words[1], stride: words[2] };
        Array {
            ty: ty.clone(),
            owner: words[0],
            data: words[1],
            dimensions: words[2..].chunks(3).map(dimension).collect(),
        }
    }

    pub fn words(&self) -> Vec<Word<'c>> {
        let dimensions = self.dimensions.iter().flat_map(|each| [each.lower, each.size, each.stride]);
        [self.owner, self.data].into_iter().chain(dimensions).collect()
    }

    pub fn element(&self) -> Record {
        Record::of_element(&self.ty)
    }

    /// The same array, of which the last stride is known to be 1 if `unit` is set.
    pub fn with_unit_stride(mut self, unit: bool) -> Self {
        if let Some(last) = self.dimensions.last_mut().filter(|_| unit) {
            last.stride = Word::index(1);
        }
        self
    }
}

impl<'c> Code<'_, 'c> {
    /// Strides may wrap, but only in an array with no elements.
    fn row_major(&mut self, extents: &[(Word<'c>, Word<'c>)]) -> Vec<Dimension<'c>> {
        let mut dimensions: Vec<Dimension> = Vec::new();
        for &(lower, size) in extents.iter().rev() {
            let stride = dimensions.last().copied().map_or(Word::index(1), |inner| self.mul(inner.stride, inner.size));
            dimensions.push(Dimension { lower, size, stride });
        }
        dimensions.reverse();
        dimensions
    }

    pub fn allocate_array(&mut self, ty: &Type, bounds: &[Word<'c>], zeroed: bool, loc: Loc) -> Array<'c> {
        let mut extents = Vec::new();
        for pair in bounds.chunks(2) {
            let (lower, upper) = (pair[0], self.binary(BinaryOp::Max, pair[0], pair[1]));
            let below = self.compare(Comparison::Ge, lower, Word::index(-BOUND_LIMIT));
            let above = self.compare(Comparison::Le, upper, Word::index(BOUND_LIMIT));
            let fits = self.binary(BinaryOp::And, below, above);
            self.check(fits, ErrorCode::Memory, "an array cannot have the bounds {}..{}: the limit is 2^60", pair, loc);
            extents.push((lower, self.exact(BinaryOp::Sub, upper, lower)));
        }
        let sizes: Vec<_> = extents.iter().map(|(_, size)| *size).collect();
        let owner = self.allocate(&ty.element_leaves(), &sizes, zeroed, loc);
        Array { ty: ty.clone(), owner, data: self.contents(owner), dimensions: self.row_major(&extents) }
    }

    /// Where an owner's elements start.
    pub fn contents(&mut self, owner: Word<'c>) -> Word<'c> {
        self.element_address(owner, Word::index(HEADER_BYTES), 1)
    }

    pub fn constant_array(&mut self, ty: &Type, sizes: &[usize], elements: &[Literal], loc: Loc) -> Array<'c> {
        let bounds: Vec<_> = sizes.iter().flat_map(|size| [Word::index(0), Word::index(*size as i64)]).collect();
        let array = self.allocate_array(ty, &bounds, false, loc);
        let element = array.element().fields[0].0.scalar();
        let bits = |literal: &Literal| match scalar::convert(*literal, element) {
            Literal::Bool(flag) => flag.into(),
            Literal::Integer(value) => value as u64,
            Literal::Float(bits) if element == Scalar::F32 => (f64::from_bits(bits) as f32).to_bits().into(),
            Literal::Float(bits) => bits,
        };
        let bytes = |literal| u64::to_le_bytes(bits(literal)).into_iter().take(element.bytes() as usize);
        self.initialise(array.data, &elements.iter().flat_map(bytes).collect::<Vec<u8>>());
        array
    }

    pub fn scratch_array(&mut self, ty: &Type, sizes: &[usize]) -> Array<'c> {
        const CACHE_LINE: u64 = 64;
        let bytes = sizes.iter().fold(Record::of_element(ty).bytes.into(), |bytes: u64, size| bytes * *size as u64);
        // A larger alignment than the stack's costs a frame pointer, which only a large array repays.
        let data = self.stack_slot(bytes, if bytes >= 4 * CACHE_LINE { CACHE_LINE as i64 } else { 16 });
        let extents: Vec<_> = sizes.iter().map(|size| (Word::index(0), Word::index(*size as i64))).collect();
        Array { ty: ty.clone(), owner: Word::null(), data, dimensions: self.row_major(&extents) }
    }

    pub fn upper(&mut self, dimension: Dimension<'c>) -> Word<'c> {
        self.exact(BinaryOp::Add, dimension.lower, dimension.size)
    }

    /// The address of an element that exists, so that nothing overflows.
    pub fn address(&mut self, array: &Array<'c>, subscripts: &[Word<'c>]) -> Word<'c> {
        let bytes = array.element().bytes;
        array.dimensions.iter().zip(subscripts).fold(array.data, |address, (dimension, subscript)| {
            let steps = self.exact(BinaryOp::Sub, *subscript, dimension.lower);
            let elements = self.exact(BinaryOp::Mul, steps, dimension.stride);
            self.element_address(address, elements, bytes)
        })
    }

    /// `address`, moved by so many strides. No element need be there.
    pub fn skip(&mut self, array: &Array<'c>, address: Word<'c>, steps: Word<'c>, stride: Word<'c>) -> Word<'c> {
        let elements = self.mul(steps, stride);
        let bytes = self.mul(elements, Word::index(array.element().bytes.into()));
        self.offset(address, bytes)
    }

    /// Where the element whose subscripts are all 0 would be.
    pub fn origin(&mut self, array: &Array<'c>) -> Word<'c> {
        (0..array.dimensions.len()).fold(array.data, |data, dim| self.advance(array, data, dim, Word::index(0)))
    }

    /// `data`, moved to an index of one dimension.
    fn advance(&mut self, array: &Array<'c>, data: Word<'c>, dim: usize, index: Word<'c>) -> Word<'c> {
        let steps = self.sub(index, array.dimensions[dim].lower);
        self.skip(array, data, steps, array.dimensions[dim].stride)
    }

    pub fn slice(&mut self, array: &Array<'c>, cuts: &[Cut], mut indices: &[Word<'c>]) -> Array<'c> {
        let mut view = Array { dimensions: Vec::new(), ..array.clone() };
        for (dim, cut) in cuts.iter().enumerate() {
            view.data = self.advance(array, view.data, dim, indices[0]);
            indices = match cut {
                Cut::Index => &indices[1..],
                Cut::Range => {
                    let size = self.sub(indices[1], indices[0]);
                    view.dimensions.push(Dimension { lower: Word::index(0), size, ..array.dimensions[dim] });
                    &indices[2..]
                }
            };
        }
        view
    }

    pub fn partition(&mut self, array: &Array<'c>, dim: usize, index: Word<'c>) -> [Array<'c>; 2] {
        let (mut below, mut above, whole) = (array.clone(), array.clone(), array.dimensions[dim]);
        let size = self.sub(index, whole.lower);
        below.dimensions[dim].size = size;
        above.data = self.advance(array, array.data, dim, index);
        above.dimensions[dim] = Dimension { lower: index, size: self.sub(whole.size, size), ..whole };
        [below, above]
    }

    pub fn rebound(&mut self, mut array: Array<'c>, bounds: &[Word<'c>]) -> Array<'c> {
        for (dimension, pair) in array.dimensions.iter_mut().zip(bounds.chunks(2)) {
            (dimension.lower, dimension.size) = (pair[0], self.sub(pair[1], pair[0]));
        }
        array
    }
}
