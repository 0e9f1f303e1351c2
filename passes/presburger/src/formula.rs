//! Quantifier-free conditions on linear expressions.

use std::ops::{BitAnd, BitOr, Not};

use crate::{Assignment, Linear, Var};

/// How a constraint's expression compares with zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Relation {
    NonNegative,
    Zero,
}

/// `expression >= 0` or `expression == 0`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Constraint {
    pub expression: Linear,
    pub relation: Relation,
}

impl Constraint {
    fn accepts(&self, value: i128) -> bool {
        match self.relation {
            Relation::NonNegative => value >= 0,
            Relation::Zero => value == 0,
        }
    }
}

/// A condition, built with the constructors below and with `&`, `|` and `!`, which fold constants.
/// Negation is pushed into the constraints, so it has no variant.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Formula {
    True,
    False,
    Constraint(Constraint),
    And(Vec<Formula>),
    Or(Vec<Formula>),
}

impl Formula {
    pub fn ge(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        Constraint { expression: a.into() - b, relation: Relation::NonNegative }.into()
    }

    pub fn gt(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        Formula::ge(a, b.into() + 1)
    }

    pub fn le(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        Formula::ge(b, a)
    }

    pub fn lt(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        Formula::gt(b, a)
    }

    pub fn eq(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        Constraint { expression: a.into() - b, relation: Relation::Zero }.into()
    }

    pub fn ne(a: impl Into<Linear>, b: impl Into<Linear>) -> Formula {
        !Formula::eq(a, b)
    }

    /// `lower <= value < upper`.
    pub fn in_range(value: impl Into<Linear>, lower: impl Into<Linear>, upper: impl Into<Linear>) -> Formula {
        let value = value.into();
        Formula::ge(&value, lower) & Formula::lt(value, upper)
    }

    /// All of `parts`.
    pub fn and(parts: impl IntoIterator<Item = Formula>) -> Formula {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Formula::True => {}
                Formula::False => return Formula::False,
                Formula::And(inner) => flat.extend(inner),
                Formula::Constraint(_) | Formula::Or(_) => flat.push(part),
            }
        }
        if flat.len() > 1 { Formula::And(flat) } else { flat.pop().unwrap_or(Formula::True) }
    }

    /// Any of `parts`.
    pub fn or(parts: impl IntoIterator<Item = Formula>) -> Formula {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Formula::False => {}
                Formula::True => return Formula::True,
                Formula::Or(inner) => flat.extend(inner),
                Formula::Constraint(_) | Formula::And(_) => flat.push(part),
            }
        }
        if flat.len() > 1 { Formula::Or(flat) } else { flat.pop().unwrap_or(Formula::False) }
    }

    /// The parts of a conjunction, or else the formula itself.
    pub fn conjuncts(&self) -> &[Formula] {
        if let Formula::And(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    pub fn for_each_constraint(&self, visit: &mut impl FnMut(&Constraint)) {
        match self {
            Formula::True | Formula::False => {}
            Formula::Constraint(constraint) => visit(constraint),
            Formula::And(parts) | Formula::Or(parts) => parts.iter().for_each(|part| part.for_each_constraint(visit)),
        }
    }

    /// The variables that are written in it, in order and each once.
    pub fn vars(&self) -> Vec<Var> {
        let mut vars = Vec::new();
        self.for_each_constraint(&mut |constraint| vars.extend(constraint.expression.vars()));
        vars.sort_unstable();
        vars.dedup();
        vars
    }

    /// Whether any of its expressions has overflowed.
    pub fn is_overflowed(&self) -> bool {
        let mut overflowed = false;
        self.for_each_constraint(&mut |constraint| overflowed |= constraint.expression.is_overflowed());
        overflowed
    }

    /// As [`Linear::substitute`].
    pub fn substitute(&self, replacement: &mut impl FnMut(Var) -> Option<Linear>) -> Formula {
        match self {
            Formula::True | Formula::False => self.clone(),
            Formula::Constraint(Constraint { expression, relation }) => {
                Constraint { expression: expression.substitute(replacement), relation: *relation }.into()
            }
            Formula::And(parts) => Formula::and(parts.iter().map(|part| part.substitute(replacement))),
            Formula::Or(parts) => Formula::or(parts.iter().map(|part| part.substitute(replacement))),
        }
    }

    /// `None` if the answer rests on a value beyond 128 bits. Defined variables are read from `values`
    /// like any other; [`Context::complete`](crate::Context::complete) computes them.
    pub fn evaluate(&self, values: &Assignment) -> Option<bool> {
        let (parts, decisive) = match self {
            Formula::True => return Some(true),
            Formula::False => return Some(false),
            Formula::Constraint(constraint) => {
                return Some(constraint.accepts(constraint.expression.evaluate(values)?));
            }
            Formula::And(parts) => (parts, false),
            Formula::Or(parts) => (parts, true),
        };
        let mut result = Some(!decisive);
        for part in parts {
            match part.evaluate(values) {
                Some(value) if value == decisive => return Some(decisive),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }
}

impl From<bool> for Formula {
    fn from(value: bool) -> Self {
        if value { Formula::True } else { Formula::False }
    }
}

impl From<Constraint> for Formula {
    fn from(constraint: Constraint) -> Self {
        match constraint.expression.as_constant() {
            Some(value) => constraint.accepts(value).into(),
            None => Formula::Constraint(constraint),
        }
    }
}

impl Not for &Formula {
    type Output = Formula;
    fn not(self) -> Formula {
        match self {
            Formula::True => Formula::False,
            Formula::False => Formula::True,
            Formula::Constraint(Constraint { expression, relation }) => match relation {
                Relation::NonNegative => Formula::le(expression, -1),
                Relation::Zero => Formula::ge(expression, 1) | Formula::le(expression, -1),
            },
            Formula::And(parts) => Formula::or(parts.iter().map(Not::not)),
            Formula::Or(parts) => Formula::and(parts.iter().map(Not::not)),
        }
    }
}

impl Not for Formula {
    type Output = Formula;
    fn not(self) -> Formula {
        !&self
    }
}

impl BitAnd for Formula {
    type Output = Formula;
    fn bitand(self, other: Formula) -> Formula {
        Formula::and([self, other])
    }
}

impl BitOr for Formula {
    type Output = Formula;
    fn bitor(self, other: Formula) -> Formula {
        Formula::or([self, other])
    }
}
