//! Expressions that a program can compute, as the way from facts back to IR and from one function to another.

use tessera_dialects::{BinaryOp, Build, Comparison, OpKind, Scalar, Type, Value};
use tessera_presburger::{Constraint, Definition, Formula, Linear, Relation, Var};

use super::{Facts, Side, Term, arithmetic};

/// The most variables that one expression spells out.
const MAX_SIZE: usize = 200;

/// An integer that the program has at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Leaf {
    Value(Value),
    /// Of an array, in a dimension.
    Bound(Value, usize, Side),
}

impl Leaf {
    pub fn value(self) -> Value {
        let (Leaf::Value(value) | Leaf::Bound(value, ..)) = self;
        value
    }
}

/// An `i64` or a `bool`, with the IR's wrapping arithmetic. Computing it cannot fail.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expression {
    Leaf(Leaf),
    Integer(i64),
    Truth(bool),
    Binary(BinaryOp, Box<[Expression; 2]>),
    Compare(Comparison, Box<[Expression; 2]>),
    Select(Box<[Expression; 3]>),
}

impl Expression {
    pub(super) fn binary(op: BinaryOp, left: Self, right: Self) -> Self {
        Expression::Binary(op, Box::new([left, right]))
    }

    /// The same of other values.
    pub(super) fn renamed(&self, rename: &dyn Fn(Value) -> Value) -> Self {
        let each = |operand: &Self| operand.renamed(rename);
        match self {
            Expression::Leaf(Leaf::Value(value)) => Expression::Leaf(Leaf::Value(rename(*value))),
            Expression::Leaf(Leaf::Bound(array, dim, side)) => {
                Expression::Leaf(Leaf::Bound(rename(*array), *dim, *side))
            }
            Expression::Integer(_) | Expression::Truth(_) => self.clone(),
            Expression::Binary(op, operands) => Expression::Binary(*op, Box::new(operands.each_ref().map(each))),
            Expression::Compare(op, operands) => Expression::Compare(*op, Box::new(operands.each_ref().map(each))),
            Expression::Select(operands) => Expression::Select(Box::new(operands.each_ref().map(each))),
        }
    }

    /// Appends the operations that compute it.
    pub fn build(&self, builder: &mut impl Build) -> Value {
        match self {
            Expression::Leaf(Leaf::Value(value)) if builder.type_of(*value) == Type::I64 => *value,
            Expression::Leaf(Leaf::Value(value)) => builder.value(OpKind::Convert, &[*value], Type::I64),
            Expression::Leaf(Leaf::Bound(array, dim, Side::Lower)) => builder.lower(*array, *dim),
            Expression::Leaf(Leaf::Bound(array, dim, Side::Upper)) => builder.upper(*array, *dim),
            Expression::Integer(number) => builder.index(*number),
            Expression::Truth(flag) => builder.boolean(*flag),
            Expression::Binary(op, operands) => {
                let [left, right] = operands.each_ref().map(|operand| operand.build(builder));
                builder.binary(*op, left, right)
            }
            Expression::Compare(op, operands) => {
                let [left, right] = operands.each_ref().map(|operand| operand.build(builder));
                builder.compare(*op, left, right)
            }
            Expression::Select(operands) => {
                let [condition, yes, no] = operands.each_ref().map(|operand| operand.build(builder));
                builder.select(condition, yes, no)
            }
        }
    }
}

struct Exporter<'a> {
    facts: &'a Facts,
    is_usable: &'a dyn Fn(Leaf) -> bool,
    fuel: usize,
}

impl Facts {
    /// An expression over the usable leaves in scope that equals `linear` here, modulo 2^64.
    pub fn express(&self, linear: &Linear, is_usable: &dyn Fn(Leaf) -> bool) -> Option<Expression> {
        Exporter { facts: self, is_usable, fuel: MAX_SIZE }.congruent(linear)
    }

    /// An expression over the usable leaves in scope that is true here just when the formula is.
    pub fn express_condition(&self, formula: &Formula, is_usable: &dyn Fn(Leaf) -> bool) -> Option<Expression> {
        Exporter { facts: self, is_usable, fuel: MAX_SIZE }.condition(formula)
    }

    /// What a condition on the `parameters` of another function says of these `arguments`.
    pub fn at_call(&mut self, condition: &Expression, parameters: &[Value], arguments: &[Value]) -> Option<Formula> {
        let Term::Truth(truth) = self.import(condition, &|value| passed(value, parameters, arguments)) else {
            return None;
        };
        Some(truth)
    }

    /// The term of an expression of another function, for whose values `argument` gives those of this one.
    pub(super) fn import(&mut self, expression: &Expression, argument: &dyn Fn(Value) -> Value) -> Term {
        let integer = |facts: &mut Self, operand: &Expression| match facts.import(operand, argument) {
            Term::Integer(linear) => linear,
            _ => facts.integer_symbol(Scalar::I64, facts.depth).into(),
        };
        match expression {
            Expression::Leaf(Leaf::Value(value)) => Term::Integer(self.linear(argument(*value))),
            Expression::Leaf(Leaf::Bound(array, dim, side)) => {
                Term::Integer(self.bounds(argument(*array), *dim).side(*side).clone())
            }
            Expression::Integer(number) => Term::Integer((*number).into()),
            Expression::Truth(flag) => Term::Truth((*flag).into()),
            Expression::Binary(op, operands) => match operands.each_ref().map(|side| self.import(side, argument)) {
                [Term::Truth(left), Term::Truth(right)] => {
                    Term::Truth(if *op == BinaryOp::And { left & right } else { left | right })
                }
                [Term::Integer(left), Term::Integer(right)] => {
                    let understood = self.binary(*op, Scalar::I64, left.clone(), right.clone());
                    Term::Integer(understood.unwrap_or_else(|| self.opaque_binary(*op, Scalar::I64, left, right)))
                }
                _ => self.unknown(&Type::I64, self.depth),
            },
            Expression::Compare(op, operands) => {
                let [left, right] = operands.each_ref().map(|operand| {
                    let congruent = integer(self, operand);
                    self.wrap(congruent, Scalar::I64)
                });
                Term::Truth(arithmetic::compare(*op, left, right))
            }
            Expression::Select(operands) => {
                let [condition, yes, no] = &**operands;
                let (yes, no) = (integer(self, yes), integer(self, no));
                match self.import(condition, argument) {
                    Term::Truth(condition) => Term::Integer(self.if_then_else(condition, yes, no)),
                    _ => self.unknown(&Type::I64, self.depth),
                }
            }
        }
    }
}

pub(super) fn passed(parameter: Value, parameters: &[Value], arguments: &[Value]) -> Value {
    parameters
        .iter()
        .zip(arguments)
        .find(|(known, _)| **known == parameter)
        .map_or(parameter, |(_, argument)| *argument)
}

impl Exporter<'_> {
    fn congruent(&mut self, linear: &Linear) -> Option<Expression> {
        if linear.is_overflowed() {
            return None;
        }
        let (added, taken): (Vec<_>, Vec<_>) = linear.terms().iter().partition(|(_, factor)| *factor > 0);
        let mut constant = linear.constant_term() as i64;
        let mut sum = added.is_empty().then(|| Expression::Integer(std::mem::take(&mut constant)));
        for (var, factor) in added.into_iter().chain(taken) {
            let mut term = self.variable(var)?;
            if factor.abs() != 1 {
                term = Expression::binary(BinaryOp::Mul, term, Expression::Integer(factor.abs() as i64));
            }
            let op = if factor > 0 { BinaryOp::Add } else { BinaryOp::Sub };
            sum = Some(if let Some(sum) = sum { Expression::binary(op, sum, term) } else { term });
        }
        sum.map(
            |sum| {
                if constant == 0 { sum } else { Expression::binary(BinaryOp::Add, sum, Expression::Integer(constant)) }
            },
        )
    }

    fn equal(&mut self, linear: &Linear) -> Option<Expression> {
        self.congruent(linear).filter(|_| self.facts.fits(linear, Scalar::I64))
    }

    fn variable(&mut self, var: Var) -> Option<Expression> {
        self.fuel = self.fuel.checked_sub(1)?;
        match self.facts.home(var).filter(|leaf| (self.is_usable)(*leaf)) {
            Some(leaf @ Leaf::Value(_)) => Some(Expression::Leaf(leaf)),
            // What a bound was computed from says more than the array does.
            bound => self.spelt_out(var).or(bound.map(Expression::Leaf)),
        }
    }

    fn spelt_out(&mut self, var: Var) -> Option<Expression> {
        let facts = self.facts;
        if let Some(unwrapped) = facts.symbols.unwrapped.get(&var) {
            return self.congruent(unwrapped);
        }
        if let Some((left, right)) = facts.symbols.products.get(&var) {
            return Some(Expression::binary(BinaryOp::Mul, self.congruent(left)?, self.congruent(right)?));
        }
        Some(match facts.context().definition(var)? {
            Definition::FloorDiv(dividend, divisor) => {
                let divisor = Expression::Integer(i64::try_from(*divisor).ok()?);
                Expression::binary(BinaryOp::FloorDiv, self.equal(dividend)?, divisor)
            }
            Definition::Min(a, b) => Expression::binary(BinaryOp::Min, self.equal(a)?, self.equal(b)?),
            Definition::Max(a, b) => Expression::binary(BinaryOp::Max, self.equal(a)?, self.equal(b)?),
            Definition::IfThenElse(condition, a, b) => {
                Expression::Select(Box::new([self.condition(condition)?, self.congruent(a)?, self.congruent(b)?]))
            }
        })
    }

    fn condition(&mut self, formula: &Formula) -> Option<Expression> {
        let (op, parts) = match formula {
            Formula::True | Formula::False => return Some(Expression::Truth(*formula == Formula::True)),
            Formula::Constraint(constraint) => return self.constraint(constraint),
            Formula::And(parts) => (BinaryOp::And, parts),
            Formula::Or(parts) => (BinaryOp::Or, parts),
        };
        let parts: Option<Vec<Expression>> = parts.iter().map(|part| self.condition(part)).collect();
        parts?.into_iter().reduce(|all, next| Expression::binary(op, all, next))
    }

    /// Tries the ways of putting the constant on one side or the other, for one in which neither side can wrap.
    fn constraint(&mut self, Constraint { expression, relation }: &Constraint) -> Option<Expression> {
        let taken = expression.terms().iter().filter(|(_, factor)| *factor < 0);
        let right = taken.fold(Linear::zero(), |sum, (var, factor)| sum - *var * *factor);
        let constant = expression.constant_term();
        let left = expression + &right - constant;
        let forms = match relation {
            Relation::Zero => vec![(Comparison::Eq, 0, -constant), (Comparison::Eq, constant, 0)],
            Relation::NonNegative => vec![
                (Comparison::Ge, 0, -constant),
                (Comparison::Ge, constant, 0),
                (Comparison::Gt, 0, -constant - 1),
                (Comparison::Gt, constant + 1, 0),
            ],
        };
        forms.into_iter().find_map(|(op, to_left, to_right)| {
            Some(Expression::Compare(
                op,
                Box::new([self.equal(&(&left + to_left))?, self.equal(&(&right + to_right))?]),
            ))
        })
    }
}
