//! The terms of scalar operations.

use tessera_dialects::{BinaryOp, Comparison, Literal, Op, OpKind, Scalar, UnaryOp, Value, scalar};
use tessera_presburger::{Definition, Formula, Linear};

use super::{Extent, Facts, Interval, Mode, Side, Term};

/// An expression beyond these limits is a symbol, so that long computations cost no more than short ones.
const MAX_TERMS: usize = 16;
const MAX_FACTOR: i128 = 1 << 32;
const MAX_CONSTANT: i128 = 1 << 66;
const MAX_CONSTRAINTS: usize = 256;
/// Bounds that are defined from more variables than this are not compared, since each choice doubles the cases.
const MAX_COMPARED: usize = 8;

impl Facts {
    /// The term of an operation that gives one integer or `bool`, if it is understood.
    pub(super) fn scalar_term(&mut self, op: &Op) -> Option<Term> {
        let ty = self.values.ty(op.result()).scalar().filter(|ty| !ty.is_float())?;
        let operands = &op.operands[..];
        let term = match op.kind {
            OpKind::Const { value } => match scalar::convert(value, ty) {
                Literal::Bool(flag) => Term::Truth(flag.into()),
                Literal::Integer(number) => Term::Integer(number.into()),
                Literal::Float(_) => return None,
            },
            OpKind::Lower { dim } => Term::Integer(self.bounds(operands[0], dim).lower),
            OpKind::Upper { dim } => Term::Integer(self.bounds(operands[0], dim).upper),
            OpKind::Unary { op: UnaryOp::Not } => Term::Truth(!self.condition(operands[0])),
            OpKind::Unary { op: UnaryOp::Neg } => Term::Integer(-self.congruent(operands[0])),
            OpKind::Unary { op: UnaryOp::Abs } => {
                let value = self.linear(operands[0]);
                Term::Integer(self.if_then_else(Formula::ge(&value, 0), value.clone(), -value))
            }
            OpKind::Binary { op } if ty == Scalar::Bool => {
                let (left, right) = (self.condition(operands[0]), self.condition(operands[1]));
                Term::Truth(match op {
                    BinaryOp::And | BinaryOp::Min => left & right,
                    BinaryOp::Or | BinaryOp::Max => left | right,
                    BinaryOp::Xor => differ(left, right),
                    _ => return None,
                })
            }
            OpKind::Binary { op: operator } => {
                let (left, right) = (self.congruent(operands[0]), self.congruent(operands[1]));
                let understood = self.binary(operator, ty, left.clone(), right.clone());
                Term::Integer(understood.unwrap_or_else(|| self.opaque_binary(operator, ty, left, right)))
            }
            OpKind::Compare { op } => Term::Truth(self.comparison(op, operands[0], operands[1])?),
            OpKind::Convert => match self.values.ty(operands[0]).scalar().filter(|from| !from.is_float())? {
                _ if ty == Scalar::Bool => Term::Truth(Formula::ne(self.linear(operands[0]), 0)),
                from if from.bytes() >= ty.bytes() => Term::Integer(self.congruent(operands[0])),
                _ => Term::Integer(self.linear(operands[0])),
            },
            OpKind::Select => {
                let (condition, yes, no) =
                    (self.condition(operands[0]), self.term(operands[1]), self.term(operands[2]));
                self.choose(&condition, yes, no, None)?
            }
            _ => return None,
        };
        is_small(&term).then_some(term)
    }

    fn comparison(&mut self, op: Comparison, left: Value, right: Value) -> Option<Formula> {
        match (self.values.ty(left).scalar()?, op) {
            (Scalar::F32 | Scalar::F64, _) => None,
            (Scalar::Bool, Comparison::Ne) => Some(differ(self.condition(left), self.condition(right))),
            (Scalar::Bool, Comparison::Eq) => Some(!differ(self.condition(left), self.condition(right))),
            _ => Some(compare(op, self.linear(left), self.linear(right))),
        }
    }

    /// Operands and result are right modulo the size of the type.
    pub(super) fn binary(&mut self, op: BinaryOp, ty: Scalar, left: Linear, right: Linear) -> Option<Linear> {
        let literal = |linear: &Linear| Some(scalar::convert(Literal::Integer(linear.as_constant()?), ty));
        if let (Some(left), Some(right)) = (literal(&left), literal(&right)) {
            let Literal::Integer(result) = scalar::binary(op, ty, left, right)? else { return None };
            return Some(result.into());
        }
        let constant = if let Some(Literal::Integer(number)) = literal(&right) { Some(number) } else { None };
        let divisor = constant.filter(|divisor| (1..=MAX_FACTOR).contains(&divisor.abs()));
        let power = constant.map(|count| 1 << (count & i128::from(ty.bytes() * 8 - 1)));
        let result = match op {
            BinaryOp::Add => left + right,
            BinaryOp::Sub => left - right,
            BinaryOp::Mul => constant.map(|factor| &left * factor).or_else(|| Some(&right * left.as_constant()?))?,
            BinaryOp::Shl => left * power?,
            BinaryOp::Shr => self.divide(left, ty, power.filter(|power| *power <= MAX_FACTOR)?).0,
            BinaryOp::FloorDiv => self.divide(left, ty, divisor?).0,
            BinaryOp::Mod => self.divide(left, ty, divisor?).1,
            BinaryOp::And => self.divide(left, ty, divisor.filter(|&mask| mask > 0 && mask & (mask + 1) == 0)? + 1).1,
            BinaryOp::Quotient | BinaryOp::Remainder => {
                let divisor = divisor.filter(|divisor| *divisor > 0)?;
                let dividend = self.wrap(left, ty);
                let (quotient, rest) =
                    self.holds(&Formula::ge(&dividend, 0)).then(|| self.divide(dividend, ty, divisor))?;
                if op == BinaryOp::Quotient { quotient } else { rest }
            }
            BinaryOp::Min | BinaryOp::Max => {
                let (left, right) = (self.wrap(left, ty), self.wrap(right, ty));
                if op == BinaryOp::Min { self.min(left, right) } else { self.max(left, right) }
            }
            BinaryOp::Div | BinaryOp::Pow | BinaryOp::Or | BinaryOp::Xor | BinaryOp::Atan2 => return None,
        };
        is_short(&result).then_some(result)
    }

    /// The quotient, rounded down, and what is left over.
    fn divide(&mut self, dividend: Linear, ty: Scalar, divisor: i128) -> (Linear, Linear) {
        let dividend = self.wrap(dividend, ty);
        let quotient = self.define(Definition::FloorDiv(dividend.clone(), divisor));
        let rest = dividend - &quotient * divisor;
        (quotient, rest)
    }

    /// A symbol for the result, with what is known of its range.
    pub(super) fn opaque_binary(&mut self, op: BinaryOp, ty: Scalar, left: Linear, right: Linear) -> Linear {
        let commutes = matches!(op, BinaryOp::Add | BinaryOp::Mul | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor);
        let (left, right) = if commutes && right < left { (right, left) } else { (left, right) };
        let result = self.binary_symbol(op, ty, &left, &right);
        if self.mode != Mode::Exact {
            self.limit_result(op, ty, &result.into(), left, right);
        }
        result.into()
    }

    fn limit_result(&mut self, op: BinaryOp, ty: Scalar, result: &Linear, left: Linear, right: Linear) {
        let range = Interval::of_type(ty);
        let natural = Interval { least: Some(0), ..range };
        let at_most = |limit: Linear| Formula::ge(result, 0) & Formula::le(result, limit);
        match op {
            BinaryOp::Mod | BinaryOp::Remainder => {
                let divisor = self.wrap(right, ty);
                let fact = at_most(&divisor - 1);
                let is_positive = self.holds(&Formula::gt(&divisor, 0));
                self.assume(if is_positive { fact } else { Formula::le(divisor, 0) | fact });
            }
            BinaryOp::And => {
                for operand in [left, right] {
                    if self.solver.is_within(&operand, natural) {
                        self.assume(at_most(operand));
                    }
                }
            }
            BinaryOp::Shr if self.solver.is_within(&left, natural) => {
                self.assume(at_most(left));
            }
            BinaryOp::FloorDiv | BinaryOp::Quotient
                if self.solver.is_within(&left, natural) && self.solver.is_within(&right, natural) =>
            {
                self.assume(at_most(left));
            }
            BinaryOp::Mul => {
                let (left, right) = (self.interval(&left), self.interval(&right));
                let products =
                    right.least.zip(right.most).map(|(least, most)| left.times(least).hull(left.times(most)));
                if let Some(products) = products.filter(|products| products.is_within(range)) {
                    self.assume(super::within(result, products));
                }
            }
            _ => {}
        }
    }

    pub(super) fn min(&mut self, a: Linear, b: Linear) -> Linear {
        self.order(&a, &b).map_or_else(|| self.define(Definition::Min(a.clone(), b.clone())), |(low, _)| low.clone())
    }

    pub(super) fn max(&mut self, a: Linear, b: Linear) -> Linear {
        self.order(&a, &b).map_or_else(|| self.define(Definition::Max(a.clone(), b.clone())), |(_, high)| high.clone())
    }

    /// The lesser and the greater, if that is evident. Exact terms do not depend on the facts, so that equal
    /// expressions stay equal.
    fn order<'a>(&self, a: &'a Linear, b: &'a Linear) -> Option<(&'a Linear, &'a Linear)> {
        let is_evident = |(low, high): &(&Linear, &Linear)| self.is_evident(&Formula::le(*low, *high));
        [(a, b), (b, a)].into_iter().find(is_evident).filter(|_| self.mode != Mode::Exact)
    }

    pub(super) fn if_then_else(&mut self, condition: Formula, yes: Linear, no: Linear) -> Linear {
        match condition {
            _ if yes == no => yes,
            Formula::True => yes,
            Formula::False => no,
            _ => self.define(Definition::IfThenElse(condition, yes, no)),
        }
    }

    /// One term or the other. An array takes its identity from `unknown`.
    pub(super) fn choose(&mut self, condition: &Formula, yes: Term, no: Term, unknown: Option<&Term>) -> Option<Term> {
        let term = match (yes, no, unknown) {
            (Term::Integer(yes), Term::Integer(no), _) => Term::Integer(self.if_then_else(condition.clone(), yes, no)),
            (Term::Truth(yes), Term::Truth(no), _) => Term::Truth(match (yes, no) {
                (Formula::True, no) => condition.clone() | no,
                (yes, Formula::True) => !condition | yes,
                (yes, no) => (condition.clone() & yes) | (!condition & no),
            }),
            (Term::Array(_, yes), Term::Array(_, no), Some(Term::Array(identity, _))) => {
                let mut choose = |yes: &Linear, no: &Linear| {
                    let is_worth_asking =
                        yes != no && self.solver.context.support(yes.vars().chain(no.vars())).len() <= MAX_COMPARED;
                    let agree_unless = |excuse| is_worth_asking && self.holds(&(excuse | Formula::eq(yes, no)));
                    let agree = agree_unless(!condition);
                    let agree_otherwise = !agree && agree_unless(condition.clone());
                    let condition = if agree || agree_otherwise { agree_otherwise.into() } else { condition.clone() };
                    self.if_then_else(condition, yes.clone(), no.clone())
                };
                let extents = yes.iter().zip(no.iter()).map(|(yes, no)| {
                    let [lower, upper] = Side::BOTH.map(|side| choose(yes.side(side), no.side(side)));
                    Extent { lower, upper }
                });
                let extents: Vec<Extent> = extents.collect();
                extents.iter().for_each(|extent| self.assume_extent(extent));
                Term::Array(*identity, extents.into())
            }
            _ => return None,
        };
        is_small(&term).then_some(term)
    }
}

pub fn compare(op: Comparison, left: Linear, right: Linear) -> Formula {
    match op {
        Comparison::Eq => Formula::eq(left, right),
        Comparison::Ne => Formula::ne(left, right),
        Comparison::Lt => Formula::lt(left, right),
        Comparison::Le => Formula::le(left, right),
        Comparison::Gt => Formula::gt(left, right),
        Comparison::Ge => Formula::ge(left, right),
    }
}

fn differ(a: Formula, b: Formula) -> Formula {
    (a.clone() & !&b) | (!a & b)
}

fn is_short(linear: &Linear) -> bool {
    !linear.is_overflowed()
        && linear.terms().len() <= MAX_TERMS
        && linear.constant_term().abs() <= MAX_CONSTANT
        && linear.terms().iter().all(|(_, factor)| factor.abs() <= MAX_FACTOR)
}

fn is_small(term: &Term) -> bool {
    match term {
        Term::Integer(linear) => is_short(linear),
        Term::Truth(truth) => {
            let mut constraints = 0;
            truth.for_each_constraint(&mut |_| constraints += 1);
            constraints <= MAX_CONSTRAINTS
        }
        Term::Array(..) | Term::Other(_) => true,
    }
}
