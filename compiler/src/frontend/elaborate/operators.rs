//! Arithmetic, comparisons and logic.

use tessera_dialects::{BinaryOp, Build, Comparison, Loc, OpKind, Type, UnaryOp, Value};

use super::Elaborator;
use super::calls::Argument;
use crate::frontend::ast::Expr;
use crate::frontend::types::{Class, Origin, Relation, Ty};

/// The scalars that an operator takes, and a label that says so.
fn domain(op: BinaryOp) -> (Class, &'static str) {
    match op {
        BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul => (Class::NUMBER, "this takes numbers, or arrays of them"),
        BinaryOp::Div => (Class::FLOAT, "`/` is for floats, and `//` for integers"),
        BinaryOp::FloorDiv => (Class::INTEGER, "`//` is for integers, and `/` for floats"),
        BinaryOp::Mod | BinaryOp::Pow | BinaryOp::Min | BinaryOp::Max => (Class::NUMBER, "this takes two numbers"),
        BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => (Class::BITS, "this takes two integers, or two `bool`s"),
        BinaryOp::Shl | BinaryOp::Shr | BinaryOp::Quotient | BinaryOp::Remainder => {
            (Class::INTEGER, "this takes two integers")
        }
        BinaryOp::Atan2 => (Class::FLOAT, "this takes two floats"),
    }
}

impl Elaborator<'_> {
    /// `left op right`, where `sign` is the place of the operator.
    pub(super) fn operator(&mut self, op: BinaryOp, sign: Loc, left: Argument, right: Argument, loc: Loc) -> Value {
        let (class, label) = domain(op);
        let origin = (sign, label);
        let ty = if matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Div) {
            self.elementwise(class, origin, left, right)
        } else {
            self.common_scalar(class, origin, (self.ty(left.0), left.1), (self.ty(right.0), right.1))
        };
        self.typed(loc, OpKind::Binary { op }, &[left.0, right.0], ty.unwrap_or(Ty::ERROR))
    }

    /// The one scalar type of two operands.
    fn common_scalar(&mut self, class: Class, origin: Origin, left: (Ty, Loc), right: (Ty, Loc)) -> Option<Ty> {
        // Of an integer and a float, it is nearly always the integer that should be converted.
        let blames_left =
            self.types.class(left.0).within(Class::BITS) && self.types.class(right.0).within(Class::FLOAT);
        let (kept, blamed) = if blames_left && class != Class::INTEGER { (right, left) } else { (left, right) };
        let fits = self.expect_class(kept.0, class, kept.1, origin)
            && self.expect_or(kept.0, blamed.0, blamed.1, |error| error.label(kept.1, "the other operand"));
        fits.then_some(kept.0)
    }

    /// The type of a number, or of the elements of an array of numbers.
    fn operand_element(&mut self, (value, loc): Argument, origin: Origin) -> Option<Ty> {
        let ty = self.ty(value);
        if self.types.class(ty).within(Class::NUMBER) {
            return Some(ty);
        }
        let element = self.types.of_class(Class::NUMBER, origin);
        let operand = self.types.operand(element, origin);
        (self.expect(operand, ty, loc) && !self.types.is_error(ty)).then_some(element)
    }

    fn elementwise(&mut self, class: Class, origin: Origin, left: Argument, right: Argument) -> Option<Ty> {
        let elements = (self.operand_element(left, origin), self.operand_element(right, origin));
        let element = self.common_scalar(class, origin, (elements.0?, left.1), (elements.1?, right.1))?;
        let (left, right) = (self.ty(left.0), self.ty(right.0));
        for (scalar, other) in [(right, left), (left, right)] {
            if self.types.class(scalar).within(Class::SCALAR) {
                return Some(other);
            }
        }
        let result = self.types.operand(element, origin);
        let related =
            self.types.require(Relation::Broadcast { left, right, result }, (origin.0, "arrays need one rank here"));
        related.map(|()| result).map_err(|mismatch| self.report_mismatch(mismatch, origin.0)).ok()
    }

    pub(super) fn negate(&mut self, operand: &Expr, loc: Loc) -> Value {
        let value = self.expr(operand);
        match self.operand_element((value, operand.loc), (loc, "`-` takes a number, or an array of them")) {
            Some(_) => self.at(loc).unary(UnaryOp::Neg, value),
            None => self.wrong(),
        }
    }

    pub(super) fn not(&mut self, operand: &Expr, loc: Loc) -> Value {
        let value = self.expr_of(Ty::BOOL, operand);
        self.typed(loc, OpKind::Unary { op: UnaryOp::Not }, &[value], Ty::BOOL)
    }

    /// `or` if `decisive` is true, and otherwise `and`.
    pub(super) fn short_circuit(&mut self, [left, right]: &[Expr; 2], decisive: bool, loc: Loc) -> Value {
        let left = self.expr_of(Ty::BOOL, left);
        self.unless_decided(left, decisive, loc, |this| this.expr_of(Ty::BOOL, right))
    }

    /// `decisive` if `first` is that, and otherwise what `rest` gives.
    fn unless_decided(
        &mut self,
        first: Value,
        decisive: bool,
        loc: Loc,
        rest: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let rest = self.yielding(&[], |this, _| rest(this));
        let decided = self.yielding(&[], |this, _| this.at(loc).boolean(decisive));
        let regions = if decisive { vec![decided, rest] } else { vec![rest, decided] };
        self.at(loc).op(OpKind::If, &[first], &[Type::BOOL], regions)[0]
    }

    pub(super) fn comparisons(&mut self, left: Argument, links: &[(Comparison, Expr)], loc: Loc) -> Value {
        let ((op, operand), rest) = (&links[0], &links[1..]);
        let right = self.expr(operand);
        let origin = (loc, "a comparison takes scalars");
        self.common_scalar(Class::SCALAR, origin, (self.ty(left.0), left.1), (self.ty(right), operand.loc));
        let holds = self.at(loc).compare(*op, left.0, right);
        if rest.is_empty() {
            return holds;
        }
        self.unless_decided(holds, false, loc, |this| this.comparisons((right, operand.loc), rest, loc))
    }
}
