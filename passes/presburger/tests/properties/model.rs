//! Random expressions and conditions, with a meaning of their own that owes nothing to the library.

use std::ops::Range;

use proptest::prelude::*;
use tessera_presburger::{Assignment, Context, Formula, Linear, Var};

pub const VARS: [Var; 4] = [Var(0), Var(1), Var(2), Var(3)];

pub type Point = [i128; 4];

#[derive(Clone, Debug)]
pub enum Expr {
    Affine(Point, i128),
    Add(Box<Expr>, Box<Expr>),
    Div(Box<Expr>, i128),
    Mod(Box<Expr>, i128),
    Min(Box<Expr>, Box<Expr>),
    Max(Box<Expr>, Box<Expr>),
    If(Box<Condition>, Box<Expr>, Box<Expr>),
}

#[derive(Clone, Debug)]
pub enum Condition {
    NonNegative(Expr),
    Zero(Expr),
    /// `0 <= expression < width`: thin bands are what make elimination inexact.
    Band(Expr, i128),
    Not(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
}

pub fn context() -> Context {
    let mut context = Context::new();
    assert_eq!(VARS.map(|_| context.fresh()), VARS);
    context
}

pub fn assignment(point: Point) -> Assignment {
    VARS.into_iter().zip(point).collect()
}

/// Every pair of values from `range`.
pub fn pairs(range: Range<i128>) -> impl Iterator<Item = [i128; 2]> {
    range.clone().flat_map(move |a| range.clone().map(move |b| [a, b]))
}

pub fn floor_div(value: i128, divisor: i128) -> i128 {
    (value * divisor.signum()).div_euclid(divisor.abs())
}

impl Expr {
    pub fn value(&self, at: Point) -> i128 {
        match self {
            Expr::Affine(factors, constant) => factors.iter().zip(at).map(|(a, x)| a * x).sum::<i128>() + constant,
            Expr::Add(a, b) => a.value(at) + b.value(at),
            Expr::Div(a, divisor) => floor_div(a.value(at), *divisor),
            Expr::Mod(a, divisor) => a.value(at) - floor_div(a.value(at), *divisor) * divisor,
            Expr::Min(a, b) => a.value(at).min(b.value(at)),
            Expr::Max(a, b) => a.value(at).max(b.value(at)),
            Expr::If(condition, a, b) => if condition.holds(at) { a } else { b }.value(at),
        }
    }

    /// With `vars` in place of the four variables.
    pub fn linear(&self, vars: &[Linear; 4], context: &mut Context) -> Linear {
        let mut linear = |expr: &Expr| expr.linear(vars, context);
        match self {
            Expr::Affine(factors, constant) => {
                vars.iter().zip(factors).fold(Linear::constant(*constant), |sum, (var, &factor)| sum + var * factor)
            }
            Expr::Add(a, b) => linear(a) + linear(b),
            Expr::Div(a, divisor) => {
                let a = linear(a);
                context.floor_div(a, *divisor)
            }
            Expr::Mod(a, divisor) => {
                let a = linear(a);
                context.modulo(a, *divisor)
            }
            Expr::Min(a, b) => {
                let (a, b) = (linear(a), linear(b));
                context.min(a, b)
            }
            Expr::Max(a, b) => {
                let (a, b) = (linear(a), linear(b));
                context.max(a, b)
            }
            Expr::If(condition, a, b) => {
                let (a, b) = (linear(a), linear(b));
                let condition = condition.formula_of(vars, context);
                context.if_then_else(condition, a, b)
            }
        }
    }
}

impl Condition {
    pub fn holds(&self, at: Point) -> bool {
        match self {
            Condition::NonNegative(expr) => expr.value(at) >= 0,
            Condition::Zero(expr) => expr.value(at) == 0,
            Condition::Band(expr, width) => (0..*width).contains(&expr.value(at)),
            Condition::Not(inner) => !inner.holds(at),
            Condition::And(parts) => parts.iter().all(|part| part.holds(at)),
            Condition::Or(parts) => parts.iter().any(|part| part.holds(at)),
        }
    }

    pub fn formula(&self, context: &mut Context) -> Formula {
        self.formula_of(&VARS.map(Linear::var), context)
    }

    pub fn formula_of(&self, vars: &[Linear; 4], context: &mut Context) -> Formula {
        match self {
            Condition::NonNegative(expr) => Formula::ge(expr.linear(vars, context), 0),
            Condition::Zero(expr) => Formula::eq(expr.linear(vars, context), 0),
            Condition::Band(expr, width) => Formula::in_range(expr.linear(vars, context), 0, *width),
            Condition::Not(inner) => !inner.formula_of(vars, context),
            Condition::And(parts) => Formula::and(parts.iter().map(|part| part.formula_of(vars, context))),
            Condition::Or(parts) => Formula::or(parts.iter().map(|part| part.formula_of(vars, context))),
        }
    }
}

/// Uses the first `vars` variables, with coefficients up to `factor` and constants up to `constant`.
pub fn affine(vars: usize, factor: i128, constant: i128) -> BoxedStrategy<Expr> {
    let factors = proptest::array::uniform4(prop_oneof![1 => Just(0), 2 => -factor..=factor]);
    let build = move |(mut factors, constant): (Point, i128)| {
        factors[vars..].fill(0);
        Expr::Affine(factors, constant)
    };
    (factors, -constant..=constant).prop_map(build).boxed()
}

/// Mostly `leaf` itself, and otherwise leaves under one or two operations.
pub fn expression(leaf: BoxedStrategy<Expr>) -> BoxedStrategy<Expr> {
    let operation = |operand: BoxedStrategy<Expr>| {
        let (a, b) = (operand.prop_map(Box::new), leaf.clone().prop_map(Box::new));
        let divisor = prop_oneof![5 => 2..=4_i128, 1 => -3..=-1_i128];
        let test = leaf.clone().prop_map(|expr| Box::new(Condition::NonNegative(expr)));
        prop_oneof![
            (a.clone(), b.clone()).prop_map(|(a, b)| Expr::Add(a, b)),
            (a.clone(), divisor.clone()).prop_map(|(a, divisor)| Expr::Div(a, divisor)),
            (a.clone(), divisor).prop_map(|(a, divisor)| Expr::Mod(a, divisor)),
            (a.clone(), b.clone()).prop_map(|(a, b)| Expr::Min(a, b)),
            (a.clone(), b.clone()).prop_map(|(a, b)| Expr::Max(a, b)),
            (test, a, b).prop_map(|(test, a, b)| Expr::If(test, a, b)),
        ]
        .boxed()
    };
    let once = operation(leaf.clone());
    prop_oneof![12 => leaf.clone(), 3 => once.clone(), 1 => operation(once)].boxed()
}

pub fn comparison(expr: BoxedStrategy<Expr>) -> BoxedStrategy<Condition> {
    prop_oneof![
        4 => expr.clone().prop_map(Condition::NonNegative),
        1 => expr.clone().prop_map(Condition::Zero),
        2 => (expr, 2..10_i128).prop_map(|(expr, width)| Condition::Band(expr, width)),
    ]
    .boxed()
}

/// A conjunction of `parts` comparisons, negations and small disjunctions.
pub fn condition(expr: BoxedStrategy<Expr>, parts: Range<usize>) -> BoxedStrategy<Condition> {
    let atom = comparison(expr);
    let two = proptest::collection::vec(atom.clone(), 2);
    let part = prop_oneof![
        8 => atom.clone(),
        1 => atom.prop_map(|atom| Condition::Not(Box::new(atom))),
        1 => two.clone().prop_map(Condition::Or),
        1 => two.prop_map(|two| Condition::Not(Box::new(Condition::And(two)))),
    ];
    proptest::collection::vec(part, parts).prop_map(Condition::And).boxed()
}
