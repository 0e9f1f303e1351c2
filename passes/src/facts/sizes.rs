//! Solves for the size of a recursive function's result, after Lisper and Collard's analysis of list lengths.
//!
//! ```text
//! double(a) = if len(a) == 0 then a else combine([a[0], a[0]], double(a[1..]), 0)
//!
//! size = p * len(a) + q:   q = 0,   p * n + q = 2 + p * (n - 1) + q   =>   size = 2 * len(a)
//! ```
//!
//! The size is taken to be a sum of [`Term`]s with unknown whole factors. Each way of returning gives an equation. A
//! point at which the factors so far break one gives a condition on them, and the least factors that meet all the
//! conditions are tried next. The outcome is only a guess, which the summary goes on to prove by induction.

use tessera_dialects::{BinaryOp, Function, Op, OpKind, Region, Type, Value};
use tessera_presburger::{Context, Formula, Linear, Var};

use super::expression::passed;
use super::{Expression, Facts, Interval, Leaf, Side, within};

const MOST_ROUNDS: usize = 10;
const MOST_EXITS: usize = 12;
/// The integers and upper bounds whose distances are tried.
const MOST_POINTS: usize = 5;
/// Nothing wraps at the points that are tried.
const SMALL: i128 = 1 << 10;

#[derive(Clone, Copy)]
enum Term {
    One,
    Integer(Leaf),
    Size(Value, usize),
    /// The length of a range, which starts at 0 if no start is given.
    Length(Option<Leaf>, Leaf),
}

/// The simplest come first.
fn terms(function: &Function) -> Vec<Term> {
    let parameters = || function.body.args.iter().map(|value| (*value, function.values.ty(*value)));
    let integers = || parameters().filter(|(_, ty)| **ty == Type::I64).map(|(value, _)| Leaf::Value(value));
    let dimensions = || parameters().flat_map(|(value, ty)| (0..ty.rank()).map(move |dim| (value, dim)));
    let uppers = dimensions().map(|(array, dim)| Leaf::Bound(array, dim, Side::Upper));
    let ends: Vec<Leaf> = integers().chain(uppers).take(MOST_POINTS).collect();
    let starts = std::iter::once(None).chain(integers().take(MOST_POINTS).map(Some));
    let ranges =
        starts.flat_map(|start| ends.iter().filter(move |end| start != Some(**end)).map(move |end| (start, *end)));
    (dimensions().map(|(array, dim)| Term::Size(array, dim)))
        .chain([Term::One])
        .chain(integers().map(Term::Integer))
        .chain(ranges.map(|(start, end)| Term::Length(start, end)))
        .collect()
}

impl Term {
    fn expression(self) -> Expression {
        match self {
            Term::One => Expression::Integer(1),
            Term::Integer(leaf) => Expression::Leaf(leaf),
            Term::Size(array, dim) => {
                let [lower, upper] = Side::BOTH.map(|side| Expression::Leaf(Leaf::Bound(array, dim, side)));
                Expression::binary(BinaryOp::Sub, upper, lower)
            }
            Term::Length(start, end) => {
                let start = start.map_or(Expression::Integer(0), Expression::Leaf);
                let end = Expression::binary(BinaryOp::Max, Expression::Leaf(end), start.clone());
                Expression::binary(BinaryOp::Sub, end, start)
            }
        }
    }

    /// In exact arithmetic, where `argument` gives what stands for each parameter.
    fn linear(self, facts: &mut Facts, argument: &dyn Fn(Value) -> Value) -> Linear {
        let mut of = |leaf| match leaf {
            Leaf::Value(value) => facts.linear(argument(value)),
            Leaf::Bound(array, dim, side) => facts.bounds(argument(array), dim).side(side).clone(),
        };
        match self {
            Term::One => 1.into(),
            Term::Integer(leaf) => of(leaf),
            Term::Size(array, dim) => facts.bounds(argument(array), dim).size(),
            Term::Length(start, end) => {
                let (start, end) = (start.map_or(Linear::zero(), &mut of), of(end));
                facts.context_mut().max(end, &start) - start
            }
        }
    }
}

/// What one way of returning asks of the factors: `rest + Σ factor * weight` is 0 wherever the facts hold.
struct Equation {
    context: Context,
    parameters: Vec<Var>,
    rest: Linear,
    weights: Vec<Linear>,
}

impl Equation {
    /// What the factors must meet, to mend the smallest point at which `factors` break the equation.
    fn broken_by(&self, factors: &[i128], unknowns: &[Var]) -> Option<Formula> {
        let total =
            self.weights.iter().zip(factors).fold(self.rest.clone(), |sum, (weight, factor)| sum + weight * *factor);
        let small = self.parameters.iter().map(|var| within(&(*var).into(), Interval::new(-SMALL, SMALL)));
        let point = self.context.sample(&(Formula::ne(total, 0) & Formula::and(small)), &self.parameters).ok()??;
        let mut sum = Linear::constant(self.context.value(&self.rest, &point)?);
        for (weight, unknown) in self.weights.iter().zip(unknowns) {
            sum += *unknown * self.context.value(weight, &point)?;
        }
        Some(Formula::eq(sum, 0))
    }
}

struct Problem<'a> {
    function: &'a Function,
    result: usize,
    dim: usize,
    terms: Vec<Term>,
    equations: Vec<Equation>,
}

/// A guess at the size of a result in one dimension, in the function's calls of itself. `facts` are those at its start,
/// and know nothing of that size.
pub(super) fn guess(function: &Function, result: usize, dim: usize, mut facts: Facts) -> Option<Expression> {
    assume_what_calls_pass(function, &mut facts);
    let mut problem = Problem { function, result, dim, terms: terms(function), equations: Vec::new() };
    problem.add_exits(&function.body, function.body.yields[result], &mut facts, Vec::new())?;
    let factors = problem.solve()?;
    let used = problem.terms.iter().zip(factors).filter(|(_, factor)| *factor != 0);
    Some(used.fold(Expression::Integer(0), |sum, (term, factor)| {
        let product = Expression::binary(BinaryOp::Mul, term.expression(), Expression::Integer(factor as i64));
        Expression::binary(BinaryOp::Add, sum, product)
    }))
}

/// A recursion on slices sees arrays that start at 0, whatever its first call is given.
fn assume_what_calls_pass(function: &Function, facts: &mut Facts) {
    let parameters = function.body.args.iter().enumerate();
    let mut from_zero: Vec<(usize, usize)> = parameters
        .flat_map(|(index, value)| (0..function.values.ty(*value).rank()).map(move |dim| (index, dim)))
        .collect();
    facts.clone().walk(&function.body, &mut |facts, op| {
        if op.kind.callee() == Some(&function.name) {
            from_zero.retain(|(index, dim)| {
                op.operands.get(*index).is_some_and(|array| facts.bounds(*array, *dim).lower.as_constant() == Some(0))
            });
        }
    });
    for (index, dim) in from_zero {
        let lower = facts.bounds(function.body.args[index], dim).lower;
        facts.assume(Formula::eq(lower, 0));
    }
}

impl<'a> Problem<'a> {
    /// Adds an equation for each branch that `array` may come from. `calls` are the recursive ones so far.
    fn add_exits(&mut self, region: &'a Region, array: Value, facts: &mut Facts, mut calls: Vec<&'a Op>) -> Option<()> {
        for op in &region.ops {
            if let (OpKind::If, Some(index)) = (&op.kind, op.results.iter().position(|result| *result == array)) {
                return op.regions.iter().enumerate().try_for_each(|(number, branch)| {
                    facts.enter(op, number);
                    let added = self.add_exits(branch, branch.yields[index], facts, calls.clone());
                    facts.leave();
                    added
                });
            }
            facts.record(op);
            if matches!(&op.kind, OpKind::Call { callee, .. } if *callee == self.function.name) {
                calls.push(op);
            }
        }
        let parameters = &self.function.body.args;
        let mut rest = facts.bounds(array, self.dim).size();
        let mut weights: Vec<Linear> = self.terms.iter().map(|term| -&term.linear(facts, &|own| own)).collect();
        for call in calls {
            let extent = facts.bounds(call.results[self.result], self.dim);
            let times = rest.coefficient(extent.upper.as_var()?);
            rest -= extent.size() * times;
            for (weight, term) in weights.iter_mut().zip(&self.terms) {
                *weight += term.linear(facts, &|own| passed(own, parameters, &call.operands)) * times;
            }
        }
        let parameters = facts.leaves(parameters).iter().filter_map(|(_, linear)| linear.as_var()).collect();
        self.equations.push(Equation { context: facts.context().clone(), parameters, rest, weights });
        (self.equations.len() <= MOST_EXITS).then_some(())
    }

    fn solve(&self) -> Option<Vec<i128>> {
        let mut conditions = Context::new();
        let unknowns: Vec<Var> = self.terms.iter().map(|_| conditions.fresh()).collect();
        let least_wanted: Vec<Var> = unknowns.iter().rev().copied().collect();
        let mut factors = vec![0; unknowns.len()];
        for _ in 0..MOST_ROUNDS {
            let broken: Vec<Formula> =
                self.equations.iter().filter_map(|each| each.broken_by(&factors, &unknowns)).collect();
            if broken.is_empty() {
                return Some(factors);
            }
            broken.into_iter().for_each(|condition| conditions.assume(condition));
            let least = conditions.sample(&Formula::True, &least_wanted).ok()??;
            factors = unknowns.iter().map(|unknown| least.get(*unknown)).collect();
        }
        None
    }
}
