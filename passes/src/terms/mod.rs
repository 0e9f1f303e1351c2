//! Index arithmetic written with Rust's operators, and loops whose bodies yield nothing.

use tessera_dialects::{BinaryOp, Build, Builder, Comparison, OpKind, Type, Value};

/// An `i64` that is yet to be computed. Division is unsigned.
#[derive(Clone)]
pub enum Term {
    Value(Value),
    Constant(i64),
    Binary(BinaryOp, Box<[Term; 2]>),
}

pub fn term(value: impl Into<Term>) -> Term {
    value.into()
}

impl From<Value> for Term {
    fn from(value: Value) -> Self {
        Term::Value(value)
    }
}

impl From<i64> for Term {
    fn from(constant: i64) -> Self {
        Term::Constant(constant)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $op:ident),*) => {$(
        impl<T: Into<Term>> std::ops::$name<T> for Term {
            type Output = Term;

            fn $method(self, other: T) -> Term {
                self.with(BinaryOp::$op, other)
            }
        }
    )*};
}

operators!(Add add Add, Sub sub Sub, Mul mul Mul, Div div Quotient, Rem rem Remainder, BitOr bitor Or);

impl Term {
    pub fn with(self, op: BinaryOp, other: impl Into<Term>) -> Term {
        Term::Binary(op, Box::new([self, other.into()]))
    }

    pub fn min(self, other: impl Into<Term>) -> Term {
        self.with(BinaryOp::Min, other)
    }

    pub fn max(self, other: impl Into<Term>) -> Term {
        self.with(BinaryOp::Max, other)
    }

    pub fn div_ceil(self, divisor: impl Into<Term> + Copy) -> Term {
        (self + divisor - 1) / divisor
    }
}

/// `from..to`.
#[derive(Clone, Copy)]
pub struct Range {
    pub from: Value,
    pub to: Value,
}

impl Range {
    pub fn length(self) -> Term {
        term(self.to) - self.from
    }
}

pub trait Terms: Build {
    fn compute(&mut self, term: impl Into<Term>) -> Value {
        match term.into() {
            Term::Value(value) => value,
            Term::Constant(constant) => self.index(constant),
            Term::Binary(op, sides) => {
                let [left, right] = sides.map(|side| self.compute(side));
                self.binary(op, left, right)
            }
        }
    }

    fn test(&mut self, left: impl Into<Term>, op: Comparison, right: impl Into<Term>) -> Value {
        let (left, right) = (self.compute(left), self.compute(right));
        self.compare(op, left, right)
    }

    fn range(&mut self, from: impl Into<Term>, to: impl Into<Term>) -> Range {
        Range { from: self.compute(from), to: self.compute(to) }
    }

    /// The part with this number, when the range is cut into parts of `length`.
    fn part(&mut self, whole: Range, number: impl Into<Term>, length: impl Into<Term> + Copy) -> Range {
        let from = self.compute(term(number) * length + whole.from);
        self.range(from, (term(from) + length).min(whole.to))
    }

    fn each(&mut self, kind: OpKind, range: Range, body: impl FnOnce(&mut Self, Value)) {
        self.for_loop(kind, (range.from, range.to), &[], |this, index, _| {
            body(this, index);
            Vec::new()
        });
    }

    fn times(&mut self, count: impl Into<Term>, body: impl FnOnce(&mut Self, Value)) {
        let range = self.range(0, count);
        self.each(OpKind::ORDERED_FOR, range, body);
    }

    /// Runs `body` on pieces of `0..count`, on any threads.
    fn share(&mut self, count: impl Into<Term>, cost: impl Into<Term>, body: impl FnOnce(&mut Self, Range)) {
        let operands = [self.index(0), self.compute(count), self.compute(cost)];
        let piece = self.region(&[Type::I64, Type::I64], |this, ends| {
            body(this, Range { from: ends[0], to: ends[1] });
            Vec::new()
        });
        self.op(OpKind::Parallel, &operands, &[], vec![piece]);
    }

    /// A new vector, indexed from 0, whose elements have the type of `like`.
    fn workspace(&mut self, like: Value, size: impl Into<Term>, zeroed: bool) -> Value {
        let (bounds, ty) = (self.range(0, size), Type::array(1, self.type_of(like)));
        self.value(OpKind::Alloc { zeroed }, &[bounds.from, bounds.to], ty)
    }

    fn get(&mut self, vector: Value, at: impl Into<Term>) -> Value {
        let at = self.compute(at);
        self.load(vector, &[at])[0]
    }

    fn set(&mut self, vector: Value, at: impl Into<Term>, element: Value) {
        let at = self.compute(at);
        self.store(vector, &[at], &[element]);
    }

    fn fill(&mut self, vector: Value, range: Range, element: Value) {
        self.each(OpKind::ORDERED_FOR, range, |this, at| this.set(vector, at, element));
    }
}

impl Terms for Builder {}
