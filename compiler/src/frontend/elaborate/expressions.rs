//! Literals, tuples, conditions and loops, and the way to every other expression.

use tessera_dialects::{Build, Literal, Loc, OpKind, Region, Type, Value};

use super::Elaborator;
use crate::frontend::ast::{Expr, ExprKind, Generator, Loop, Repeat};
use crate::frontend::types::{Class, Ty};

impl Elaborator<'_> {
    pub(super) fn expr(&mut self, expr: &Expr) -> Value {
        let loc = expr.loc;
        match &expr.kind {
            ExprKind::Literal(value) => self.literal(*value, loc),
            ExprKind::Name(name, target) => self.name(expr, name, *target),
            ExprKind::Qualified(..) => unreachable!("name resolution replaces each qualified name"),
            ExprKind::Parenthesised(inner) => self.expr(inner),
            ExprKind::Tuple(members) => self.tuple(members, loc),
            ExprKind::Member(tuple, index) => self.member(tuple, *index, loc),
            ExprKind::Negate(operand) => self.negate(operand, loc),
            ExprKind::Not(operand) => self.not(operand, loc),
            ExprKind::Binary(op, sign, operands) => {
                let left = self.expr(&operands[0]);
                let right = self.expr(&operands[1]);
                self.operator(*op, *sign, (left, operands[0].loc), (right, operands[1].loc), loc)
            }
            ExprKind::And(operands) => self.short_circuit(operands, false, loc),
            ExprKind::Or(operands) => self.short_circuit(operands, true, loc),
            ExprKind::Compare(first, links) => {
                let value = self.expr(first);
                self.comparisons((value, first.loc), links, loc)
            }
            ExprKind::If(parts) => self.choice(parts, loc),
            ExprKind::Lambda(function) => self.lambda(function, loc),
            ExprKind::Call(function, arguments) => self.call(function, arguments, loc),
            ExprKind::Reduce(function, comprehension) => self.reduction(function, comprehension, loc),
            ExprKind::Index(array, indices) => self.indexed(array, indices, loc),
            ExprKind::Rows(rows) => self.rows(rows, loc),
            ExprKind::Comprehension(_) | ExprKind::Array(..) => self.built_array(expr),
            ExprKind::With(with) => self.update(with),
            ExprKind::Loop(repetition) => self.repetition(repetition, loc),
            ExprKind::Block(statements, value) => {
                statements.iter().for_each(|statement| self.statement(statement));
                self.expr(value)
            }
        }
    }

    pub(super) fn expr_of(&mut self, expected: Ty, expr: &Expr) -> Value {
        let value = self.expr(expr);
        self.expect(expected, self.ty(value), expr.tail().loc);
        value
    }

    pub(super) fn literal(&mut self, value: Literal, loc: Loc) -> Value {
        let ty = match value {
            Literal::Bool(_) => Ty::BOOL,
            Literal::Integer(value) => self.types.integer_literal(value, loc),
            Literal::Float(_) => self.types.of_class(Class::FLOAT, (loc, "this is a float")),
        };
        self.typed(loc, OpKind::Const { value }, &[], ty)
    }

    fn tuple(&mut self, members: &[Expr], loc: Loc) -> Value {
        let members: Vec<Value> = members.iter().map(|member| self.expr(member)).collect();
        self.tuple_of(&members, loc)
    }

    pub(super) fn tuple_of(&mut self, members: &[Value], loc: Loc) -> Value {
        let types: Vec<Ty> = members.iter().map(|member| self.ty(*member)).collect();
        let ty = self.types.tuple(&types);
        self.typed(loc, OpKind::Tuple, members, ty)
    }

    fn member(&mut self, tuple: &Expr, index: usize, loc: Loc) -> Value {
        let value = self.expr(tuple);
        self.member_of(value, index, loc)
    }

    pub(super) fn member_of(&mut self, tuple: Value, index: usize, loc: Loc) -> Value {
        let member = self.types.fresh();
        let expected = self.types.tuple_with(index, member, (loc, "a member is taken here"));
        if !self.expect(expected, self.ty(tuple), loc) {
            return self.wrong();
        }
        self.typed(loc, OpKind::Member { index }, &[tuple], member)
    }

    /// A region that takes arguments of these types, and yields one value.
    pub(super) fn yielding(&mut self, arguments: &[Ty], body: impl FnOnce(&mut Self, &[Value]) -> Value) -> Region {
        let arguments: Vec<Type> = arguments.iter().map(|ty| ty.placeholder()).collect();
        self.region(&arguments, |this, arguments| vec![body(this, arguments)])
    }

    fn choice(&mut self, [condition, yes, no]: &[Expr; 3], loc: Loc) -> Value {
        let condition = self.expr_of(Ty::BOOL, condition);
        let regions = [yes, no].map(|branch| self.yielding(&[], |this, _| this.expr(branch)));
        let [first, second] = [0, 1].map(|branch| self.ty(regions[branch].yields[0]));
        let agree = self.expect_or(first, second, no.tail().loc, |error| {
            error.label(yes.tail().loc, "the other branch gives this")
        });
        let ty = if agree { first } else { Ty::ERROR };
        self.at(loc).op(OpKind::If, &[condition], &[ty.placeholder()], regions.into())[0]
    }

    /// The kind of a generator's `for`, and its `lo, hi, step`.
    pub(super) fn range(&mut self, generator: &Generator) -> (OpKind, Vec<Value>) {
        let (lo, hi) = (self.expr_of(Ty::I64, &generator.bounds.lo), self.expr_of(Ty::I64, &generator.bounds.hi));
        let step = match &generator.step {
            Some(step) => self.expr_of(Ty::I64, step),
            None => self.at(generator.loc).index(1),
        };
        let kind = OpKind::For {
            inclusive: generator.bounds.inclusive,
            independent: false,
            fallback: false,
            reductions: Vec::new(),
        };
        (kind, vec![lo, hi, step])
    }

    fn repetition(&mut self, Loop { pattern, initial, repeat, body }: &Loop, loc: Loc) -> Value {
        let start = self.expr(initial);
        let ty = self.ty(start);
        let step = |this: &mut Self, carried: Value| {
            this.destructure(pattern, carried);
            let next = this.expr(body);
            this.expect_or(ty, this.ty(next), body.tail().loc, |error| {
                error.label(initial.loc, "the loop starts from this")
            });
            next
        };
        let (kind, mut operands, regions) = match repeat {
            Repeat::For(generator) => {
                let (kind, range) = self.range(generator);
                let region = self.yielding(&[Ty::I64, ty], |this, arguments| {
                    this.bind(&generator.name, arguments[0]);
                    step(this, arguments[1])
                });
                (kind, range, vec![region])
            }
            Repeat::While(condition) => {
                let test = self.yielding(&[ty], |this, arguments| {
                    this.destructure(pattern, arguments[0]);
                    this.expr_of(Ty::BOOL, condition)
                });
                (
                    OpKind::While,
                    Vec::new(),
                    vec![test, self.yielding(&[ty], |this, arguments| step(this, arguments[0]))],
                )
            }
        };
        operands.push(start);
        self.at(loc).op(kind, &operands, &[ty.placeholder()], regions)[0]
    }
}
