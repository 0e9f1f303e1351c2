//! Expressions and formulas in Tessera's syntax, and polynomials as in mathematics.

use std::cmp::Reverse;

use num_traits::{One, Signed};

use crate::{Constraint, Context, Definition, Formula, Linear, Polynomial, Relation, Var};

/// Definitions share operands, so written out in full they can grow exponentially with their depth.
const MAX_DEPTH: usize = 6;

/// Prints with the caller's names. A variable without one is written as its definition, or else as `v7`.
#[derive(Clone, Copy)]
pub struct Printer<'a> {
    context: &'a Context,
    name: &'a dyn Fn(Var) -> Option<String>,
    depth: usize,
}

/// A variable or a remainder.
struct Factor {
    text: String,
    /// It is written with `//` or `%`, so it needs parentheses in a product or after a minus sign.
    divides: bool,
}

impl Factor {
    fn enclosed(&self) -> String {
        if self.divides { format!("({})", self.text) } else { self.text.clone() }
    }
}

impl Context {
    /// A name must be able to stand in a product, so a compound one brings its own parentheses.
    pub fn printer<'a>(&'a self, name: &'a dyn Fn(Var) -> Option<String>) -> Printer<'a> {
        Printer { context: self, name, depth: 0 }
    }
}

impl Printer<'_> {
    /// For example `2*n - i % 2 + 1`.
    pub fn linear(&self, linear: &Linear) -> String {
        if linear.is_overflowed() {
            return "overflow".to_string();
        }
        let (mut terms, constant) = self.factors(linear);
        terms.sort_by_key(|term| term.1 < 0);
        sum(&terms, constant)
    }

    /// For example `n >= 2 and (m == n or m % 2 != 0)`.
    pub fn formula(&self, formula: &Formula) -> String {
        let join = |parts: &[Formula], word: &str| {
            let part = |part: &Formula| match part {
                Formula::Or(_) if unequal(part).is_some() => self.formula(part),
                Formula::And(_) | Formula::Or(_) => format!("({})", self.formula(part)),
                Formula::True | Formula::False | Formula::Constraint(_) => self.formula(part),
            };
            parts.iter().map(part).collect::<Vec<_>>().join(word)
        };
        match formula {
            Formula::True => "true".to_string(),
            Formula::False => "false".to_string(),
            Formula::Constraint(Constraint { expression, relation }) => match relation {
                Relation::NonNegative => self.comparison(expression, ">=", "<="),
                Relation::Zero => self.comparison(expression, "==", "=="),
            },
            Formula::And(parts) => join(parts, " and "),
            Formula::Or(parts) => match unequal(formula) {
                Some(expression) => self.comparison(&expression, "!=", "!="),
                None => join(parts, " or "),
            },
        }
    }

    /// For example `(n^3 + 2n)/3`.
    pub fn polynomial(&self, polynomial: &Polynomial) -> String {
        let mut terms: Vec<_> = polynomial.terms().collect();
        terms.sort_by_key(|(monomial, numerator)| (Reverse(monomial.len()), numerator.is_negative()));
        let mut text = String::new();
        for (monomial, numerator) in &terms {
            let power = |run: &[Var]| match (self.factor(run[0]).enclosed(), run.len()) {
                (base, 1) => base,
                (base, power) => format!("{base}^{power}"),
            };
            text += sign(text.is_empty(), numerator.is_negative());
            if monomial.is_empty() || !numerator.magnitude().is_one() {
                text += &numerator.magnitude().to_string();
            }
            text += &monomial.chunk_by(Var::eq).map(power).collect::<Vec<_>>().join("*");
        }
        match terms.len() {
            0 => "0".to_string(),
            _ if polynomial.denominator().is_one() => text,
            1 => format!("{text}/{}", polynomial.denominator()),
            _ => format!("({text})/{}", polynomial.denominator()),
        }
    }

    /// Compares with zero, with each term on the side where it is positive.
    fn comparison(&self, expression: &Linear, operator: &str, mirrored: &str) -> String {
        if expression.is_overflowed() {
            return format!("overflow {operator} 0");
        }
        let (terms, constant) = self.factors(expression);
        let (left, mut right): (Vec<_>, Vec<_>) = terms.into_iter().partition(|term| term.1 > 0);
        right.iter_mut().for_each(|term| term.1 = -term.1);
        if left.is_empty() {
            format!("{} {mirrored} {constant}", sum(&right, 0))
        } else {
            format!("{} {operator} {}", sum(&left, 0), sum(&right, -constant))
        }
    }

    /// The terms and the constant, with each `e - d * (e // d)` gathered into `e % d`.
    fn factors(&self, linear: &Linear) -> (Vec<(Factor, i128)>, i128) {
        let mut rest = linear.clone();
        let mut remainders = Vec::new();
        for &(var, _) in linear.terms().iter().rev() {
            let Some(Definition::FloorDiv(dividend, divisor)) = self.definition(var) else { continue };
            let times = -rest.coefficient(var) / divisor;
            let without = &rest - (dividend - var * *divisor) * times;
            if !without.is_overflowed()
                && without.coefficient(var) == 0
                && without.terms().len() + 1 < rest.terms().len()
            {
                remainders.push((self.division(dividend, "%", *divisor), times));
                rest = without;
            }
        }
        let plain = rest.terms().iter().map(|&(var, coefficient)| (self.factor(var), coefficient));
        (plain.chain(remainders).collect(), rest.constant_term())
    }

    /// The definition that is written in place of `var`.
    fn definition(&self, var: Var) -> Option<&Definition> {
        self.context.definition(var).filter(|_| self.depth < MAX_DEPTH && (self.name)(var).is_none())
    }

    fn nested(&self) -> Self {
        Printer { depth: self.depth + 1, ..*self }
    }

    fn factor(&self, var: Var) -> Factor {
        let inner = self.nested();
        let text = match self.definition(var) {
            None => (self.name)(var).unwrap_or_else(|| format!("v{}", var.0)),
            Some(Definition::FloorDiv(dividend, divisor)) => return self.division(dividend, "//", *divisor),
            Some(Definition::Min(a, b)) => format!("min({}, {})", inner.linear(a), inner.linear(b)),
            Some(Definition::Max(a, b)) => format!("max({}, {})", inner.linear(a), inner.linear(b)),
            Some(Definition::IfThenElse(condition, a, b)) => {
                format!("(if {} then {} else {})", inner.formula(condition), inner.linear(a), inner.linear(b))
            }
        };
        Factor { text, divides: false }
    }

    fn division(&self, dividend: &Linear, operator: &str, divisor: i128) -> Factor {
        let dividend = match dividend.as_var() {
            Some(var) => self.nested().factor(var).enclosed(),
            None => format!("({})", self.nested().linear(dividend)),
        };
        Factor { text: format!("{dividend} {operator} {divisor}"), divides: true }
    }
}

/// The expression that the formula says is not zero, if it says just that.
fn unequal(formula: &Formula) -> Option<Linear> {
    let Formula::Or(sides) = formula else { return None };
    let [Formula::Constraint(a), Formula::Constraint(b)] = &sides[..] else { return None };
    let inequalities = a.relation == Relation::NonNegative && b.relation == Relation::NonNegative;
    (inequalities && (&a.expression + &b.expression).as_constant() == Some(-2)).then(|| &a.expression + 1)
}

fn sign(first: bool, negative: bool) -> &'static str {
    match (first, negative) {
        (true, false) => "",
        (true, true) => "-",
        (false, false) => " + ",
        (false, true) => " - ",
    }
}

fn sum(terms: &[(Factor, i128)], constant: i128) -> String {
    let mut text = String::new();
    for (factor, coefficient) in terms {
        let leading_minus = text.is_empty() && *coefficient < 0;
        text += sign(text.is_empty(), *coefficient < 0);
        text += &match coefficient.abs() {
            1 if leading_minus => factor.enclosed(),
            1 => factor.text.clone(),
            times => format!("{times}*{}", factor.enclosed()),
        };
    }
    if constant != 0 || text.is_empty() {
        text += sign(text.is_empty(), constant < 0);
        text += &constant.abs().to_string();
    }
    text
}
