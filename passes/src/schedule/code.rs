//! Writes the code of a scheduled nest. Its integers are handled as linear expressions, which keeps them short.

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Op, OpKind, Region, Substitution, Type, UnaryOp, Value};
use tessera_presburger::{Formula, Linear, Relation, Var};

use super::affine::{LARGEST_PARAMETER, at};
use super::model::{Loop, Model, Statement};

/// `from..to`.
#[derive(Clone)]
pub struct Span {
    pub from: Linear,
    pub to: Linear,
}

impl Span {
    pub fn new(from: impl Into<Linear>, to: impl Into<Linear>) -> Self {
        Self { from: from.into(), to: to.into() }
    }

    pub fn length(&self) -> Linear {
        &self.to - &self.from
    }

    pub fn shifted(&self, by: impl Into<Linear>) -> Span {
        let by = by.into();
        Span::new(&self.from + &by, &self.to + by)
    }

    /// The values of `factor * x` for `x` in the span, and those between them.
    pub fn scaled(&self, factor: i128) -> Span {
        let [first, last] = [&self.from * factor, (&self.to - 1) * factor];
        if factor < 0 { Span::new(last, first + 1) } else { Span::new(first, last + 1) }
    }

    /// The sums of a value from each.
    pub fn plus(&self, other: &Span) -> Span {
        Span::new(&self.from + &other.from, &self.to + &other.to - 1)
    }
}

/// Where the elements of an array lie, if not at their own subscripts.
#[derive(Clone)]
pub struct Layout {
    pub buffer: Value,
    /// Each new subscript is a sum of the old ones times these factors, plus a term.
    pub subscripts: Vec<(Vec<i128>, Linear)>,
    /// A subscript that wraps round, and the mask that does it.
    pub wraps: Option<(usize, Linear)>,
}

pub struct Coder<'a> {
    pub model: &'a Model,
    builder: &'a mut Builder,
    /// What stands for the source's arrays and outer indices.
    pub bound: Substitution,
    pub layouts: FxHashMap<Value, Layout>,
    /// The indices of the statement that is being written.
    point: Vec<(Var, Linear)>,
}

impl Build for Coder<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl<'a> Coder<'a> {
    pub fn new(model: &'a Model, builder: &'a mut Builder) -> Self {
        Self { model, builder, bound: Substitution::default(), layouts: FxHashMap::default(), point: Vec::new() }
    }

    pub fn name(&self, value: Value) -> Linear {
        self.model.symbols.borrow_mut().var(value).into()
    }

    pub fn source_value(&self, var: Var) -> Value {
        self.model.symbols.borrow().value(var)
    }

    /// Newer variables are those of inner loops, so they come last.
    pub fn compute(&mut self, linear: impl Into<Linear>) -> Value {
        let linear = linear.into();
        let mut sum = (linear.constant_term() != 0).then(|| self.index(linear.constant_term() as i64));
        for &(var, factor) in linear.terms() {
            let mut term = self.bound.get(self.source_value(var));
            let factor_left = if sum.is_some() { factor.abs() } else { factor };
            if factor_left == -1 {
                term = self.unary(UnaryOp::Neg, term);
            } else if factor_left != 1 {
                term = self.binary_with(BinaryOp::Mul, term, factor_left as i64);
            }
            let op = if factor > 0 { BinaryOp::Add } else { BinaryOp::Sub };
            sum = Some(sum.map_or(term, |sum| self.binary(op, sum, term)));
        }
        sum.unwrap_or_else(|| self.index(0))
    }

    pub fn compute_all(&mut self, linears: &[Linear]) -> Vec<Value> {
        linears.iter().map(|linear| self.compute(linear)).collect()
    }

    pub fn apply(&mut self, op: BinaryOp, left: impl Into<Linear>, right: impl Into<Linear>) -> Linear {
        let (left, right) = (left.into(), right.into());
        match (op, (&left - &right).as_constant(), right.as_constant()) {
            (BinaryOp::Min, Some(excess), _) => left - excess.max(0),
            (BinaryOp::Max, Some(excess), _) => left - excess.min(0),
            (BinaryOp::Mul, _, Some(factor)) => left * factor,
            _ => {
                let (left, right) = (self.compute(left), self.compute(right));
                let result = self.binary(op, left, right);
                self.name(result)
            }
        }
    }

    pub fn min(&mut self, left: impl Into<Linear>, right: impl Into<Linear>) -> Linear {
        self.apply(BinaryOp::Min, left, right)
    }

    pub fn max(&mut self, left: impl Into<Linear>, right: impl Into<Linear>) -> Linear {
        self.apply(BinaryOp::Max, left, right)
    }

    pub fn clamp(&mut self, value: impl Into<Linear>, least: impl Into<Linear>, most: impl Into<Linear>) -> Linear {
        let capped = self.min(value, most);
        self.max(capped, least)
    }

    pub fn times(&mut self, left: impl Into<Linear>, right: impl Into<Linear>) -> Linear {
        self.apply(BinaryOp::Mul, left, right)
    }

    /// How many pieces of a positive size cover a length.
    pub fn pieces(&mut self, length: impl Into<Linear>, size: impl Into<Linear>) -> Linear {
        let (length, size) = (self.max(length, 0), size.into());
        self.apply(BinaryOp::Quotient, length + &size - 1, size)
    }

    /// Piece `number` of a span, counted from 0, which may reach past the end.
    pub fn piece(&mut self, span: &Span, number: impl Into<Linear>, size: &Linear) -> Span {
        let from = self.times(number, size) + &span.from;
        Span::new(&from, &from + size)
    }

    pub fn meet(&mut self, one: &Span, other: &Span) -> Span {
        Span::new(self.max(&one.from, &other.from), self.min(&one.to, &other.to))
    }

    pub fn choose(&mut self, condition: &Formula, yes: impl Into<Linear>, no: impl Into<Linear>) -> Linear {
        let (condition, yes, no) = (self.test(condition), self.compute(yes), self.compute(no));
        let chosen = self.select(condition, yes, no);
        self.name(chosen)
    }

    pub fn test(&mut self, formula: &Formula) -> Value {
        match formula {
            Formula::True | Formula::False => self.boolean(*formula == Formula::True),
            Formula::Constraint(constraint) => {
                let op = if constraint.relation == Relation::Zero { Comparison::Eq } else { Comparison::Ge };
                let value = self.compute(&constraint.expression);
                self.compare_with(op, value, 0)
            }
            Formula::And(parts) | Formula::Or(parts) => {
                let op = if matches!(formula, Formula::And(_)) { BinaryOp::And } else { BinaryOp::Or };
                let parts: Vec<Value> = parts.iter().map(|part| self.test(part)).collect();
                parts[1..].iter().fold(parts[0], |all, next| self.binary(op, all, *next))
            }
        }
    }

    /// Whether the parameters are small enough for arithmetic on them to be exact.
    pub fn is_exact(&mut self) -> Value {
        let mut tests = Vec::new();
        for parameter in &self.model.parameters {
            let value = self.source_value(*parameter);
            tests.push(self.compare_with(Comparison::Le, value, LARGEST_PARAMETER as i64));
            tests.push(self.compare_with(Comparison::Ge, value, -LARGEST_PARAMETER as i64));
        }
        self.all(&tests)
    }

    pub fn element_bytes(&self, array: Value) -> i128 {
        let leaves = self.builder.values.ty(array).element_leaves();
        leaves.iter().filter_map(Type::scalar).map(|scalar| i128::from(scalar.bytes())).sum::<i128>().max(1)
    }

    /// The size of one element of each array of this rank, together.
    pub fn point_bytes(&self, rank: usize) -> i128 {
        let arrays = self.model.arrays().into_iter().filter(|array| self.builder.values.ty(*array).rank() == rank);
        arrays.map(|array| self.element_bytes(array)).sum::<i128>().max(1)
    }

    pub fn extent(&mut self, array: Value) -> Vec<Span> {
        let bounds = self.bounds(array);
        bounds.chunks(2).map(|pair| Span::new(self.name(pair[0]), self.name(pair[1]))).collect()
    }

    /// The values that a loop's index takes, given those of the loops around it.
    pub fn range(&mut self, each: &Loop, point: &[(Var, Linear)]) -> Span {
        let mut tightest = |op: BinaryOp, bounds: &[Linear]| {
            bounds.iter().map(|bound| at(point, bound)).reduce(|x, y| self.apply(op, x, y)).unwrap_or_default()
        };
        Span::new(tightest(BinaryOp::Max, &each.from), tightest(BinaryOp::Min, &each.above))
    }

    /// The number of points in a box, or at least a great many.
    pub fn volume(&mut self, spans: &[Span]) -> Linear {
        spans.iter().fold(Linear::constant(1), |product, span| {
            let (product, length) = (self.min(product, 1 << 30), self.clamp(span.length(), 0, 1 << 24));
            self.times(length, product)
        })
    }

    /// A span that holds the value of a function of each statement, at all its instances.
    pub fn hull<'f>(&mut self, function: impl IntoIterator<Item = &'f Linear>) -> Span {
        let limits = self.model.statements.iter().zip(function);
        let spans: Vec<Span> = limits.map(|(s, f)| Span::new(s.limit(f, false), s.limit(f, true) + 1)).collect();
        let widen = |all: Span, next: Span| Span::new(self.min(all.from, next.from), self.max(all.to, next.to));
        spans.into_iter().reduce(widen).unwrap_or(Span::new(0, 0))
    }

    pub fn allocate(&mut self, element: Type, spans: &[Span]) -> Value {
        let bounds: Vec<Value> =
            spans.iter().flat_map(|span| [self.compute(&span.from), self.compute(&span.to)]).collect();
        self.value(OpKind::Alloc { zeroed: false }, &bounds, Type::array(spans.len(), element))
    }

    pub fn repeat(
        &mut self,
        kind: OpKind,
        span: &Span,
        initial: &[Value],
        body: impl FnOnce(&mut Self, Linear, &[Value]) -> Vec<Value>,
    ) -> Vec<Value> {
        let range = (self.compute(&span.from), self.compute(&span.to));
        self.for_loop(kind, range, initial, |this, index, carried| body(this, this.name(index), carried))
    }

    pub fn each(&mut self, kind: OpKind, span: &Span, body: impl FnOnce(&mut Self, Linear)) {
        self.repeat(kind, span, &[], |this, index, _| {
            body(this, index);
            Vec::new()
        });
    }

    /// Runs `body` on consecutive pieces of a span, in order.
    pub fn each_piece(&mut self, span: &Span, size: &Linear, body: impl FnOnce(&mut Self, Span)) {
        let count = self.pieces(span.length(), size);
        self.each(OpKind::ORDERED_FOR, &Span::new(0, count), |this, number| {
            let piece = this.piece(span, number, size);
            let piece = Span::new(piece.from, this.min(piece.to, &span.to));
            body(this, piece);
        });
    }

    /// Runs `body` on pieces of a span on any threads. `cost` is that of one index.
    pub fn share(&mut self, span: &Span, cost: &Linear, body: impl FnOnce(&mut Self, Span)) {
        let cost = self.clamp(cost, 1, 1 << 30);
        let operands = [self.compute(&span.from), self.compute(&span.to), self.compute(cost)];
        let piece = self.region(&[Type::I64, Type::I64], |this, range| {
            body(this, Span::new(this.name(range[0]), this.name(range[1])));
            Vec::new()
        });
        self.op(OpKind::Parallel, &operands, &[], vec![piece]);
    }

    pub fn each_at_once(&mut self, span: &Span, cost: &Linear, body: impl FnOnce(&mut Self, Linear)) {
        self.share(span, cost, |this, piece| this.each(OpKind::ORDERED_FOR, &piece, body));
    }

    /// Runs `body` at each point of a grid, after the points before it along both axes, a diagonal at a time.
    pub fn each_wave(&mut self, counts: &[Linear; 2], cost: &Linear, body: impl FnOnce(&mut Self, [Linear; 2])) {
        self.each(OpKind::ORDERED_FOR, &Span::new(0, &counts[0] + &counts[1] - 1), |this, wave| {
            let active = this.meet(&Span::new(0, &counts[0]), &Span::new(&wave - &counts[1] + 1, &wave + 1));
            this.each_at_once(&active, cost, |this, first| body(this, [first.clone(), wave - first]));
        });
    }

    /// The new subscripts of an element.
    pub fn place(&mut self, layout: &Layout, subscripts: &[Linear]) -> Vec<Value> {
        let combine = |(factors, term): &(Vec<i128>, Linear)| {
            factors.iter().zip(subscripts).fold(term.clone(), |sum, (factor, subscript)| sum + subscript * *factor)
        };
        let mut placed: Vec<Linear> = layout.subscripts.iter().map(combine).collect();
        if let Some((dim, mask)) = &layout.wraps {
            placed[*dim] = self.apply(BinaryOp::And, &placed[*dim], mask);
        }
        self.compute_all(&placed)
    }

    /// Writes some operations of a statement, with these values of its indices, and gives what stands for their values.
    pub fn instantiate(&mut self, statement: &Statement, ops: &[Op], point: &[(Var, Linear)]) -> Substitution {
        let outer = self.bound.clone();
        self.point = point.to_vec();
        for (index, linear) in point {
            let value = self.compute(linear);
            self.bound.insert(self.source_value(*index), value);
        }
        let loc = self.builder.loc;
        ops.iter().for_each(|op| self.copy(statement, op));
        self.builder.loc = loc;
        std::mem::replace(&mut self.bound, outer)
    }

    fn copy(&mut self, statement: &Statement, op: &Op) {
        self.builder.loc = op.loc;
        let mut operands = self.bound.get_all(&op.operands);
        if let Some(layout) = op.operands.first().and_then(|array| self.layouts.get(array)).cloned()
            && let Some(access) = statement.access_of(op)
        {
            let at_point = |(subscript, operand): (&Option<Linear>, &Value)| match subscript {
                Some(linear) => at(&self.point, linear),
                None => self.name(*operand),
            };
            let subscripts: Vec<Linear> = access.subscripts.iter().zip(&access.operands).map(at_point).collect();
            operands.splice(1..=subscripts.len(), self.place(&layout, &subscripts));
            operands[0] = layout.buffer;
        }
        let copy_region = |region: &Region| {
            let args = self.twins(&region.args);
            self.builder.open();
            region.ops.iter().for_each(|inner| self.copy(statement, inner));
            self.builder.close(args, self.bound.get_all(&region.yields))
        };
        let regions = op.regions.iter().map(copy_region).collect();
        let results = self.twins(&op.results);
        self.builder.push(Op { kind: op.kind.clone(), operands, results, regions, loc: op.loc });
    }

    fn twins(&mut self, old: &[Value]) -> Vec<Value> {
        let new: Vec<Value> = old.iter().map(|value| self.builder.values.twin(*value)).collect();
        self.bound.insert_all(old, &new);
        new
    }
}
