//! What is known of the results of a function, in terms of its parameters.
//!
//! Functions are summarised callees first. A recursive group takes its guesses from the branches that make no
//! recursive call, and keeps those that hold of all branches when the calls are assumed to meet them.
//! Where that leaves a bound unknown, a function that calls itself has a second try, with a size solved for.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BOUND_LIMIT, BinaryOp, Comparison, Function, Module, Op, OpKind, PathStep, Role, Scalar, Symbol, Type, Value,
};
use tessera_presburger::{Formula, Linear};

use super::expression::passed;
use super::{Expression, Extent, Facts, Leaf, Mode, Side, Term, sizes};
use crate::call_graph::{self, Component};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Subject {
    /// The value of an integer constant.
    Value,
    Bound(usize, Side),
}

#[derive(Clone, Debug)]
struct Claim {
    result: usize,
    subject: Subject,
    equals: Expression,
    /// The function checks it, so it needs no proof.
    checked: bool,
}

#[derive(Clone, Debug)]
struct Summary {
    parameters: Vec<Value>,
    ranks: Vec<usize>,
    /// `None` while no way for the function to return has been seen.
    claims: Option<Vec<Claim>>,
}

#[derive(Clone, Debug, Default)]
pub struct Summaries(FxHashMap<Symbol, Rc<Summary>>);

impl Summaries {
    pub fn of(module: &Module) -> Rc<Self> {
        let called: FxHashSet<Symbol> = module.functions.values().flat_map(call_graph::callees).collect();
        let mut summaries = Rc::default();
        for Component { members, recursive } in call_graph::components(module) {
            let called = members.iter().filter(|name| called.contains(*name));
            let group: Vec<&Function> = called.map(|name| &module.functions[name]).filter(is_followed).collect();
            if recursive {
                solve(&mut summaries, &group);
            } else if let [function] = group[..] {
                let claims = guess(&summaries, function);
                set(&mut summaries, function, claims);
            }
        }
        summaries
    }

    /// The lower and the upper bound of a result in each dimension, where known, if a call on these arguments returns.
    pub fn result_bounds(&self, callee: &Symbol, result: usize, arguments: &[Value]) -> Vec<[Option<Expression>; 2]> {
        let Some(summary) = self.0.get(callee) else { return Vec::new() };
        let bound = |dim, side| {
            let claim = find(summary.claims.as_ref()?, result, Subject::Bound(dim, side))?;
            Some(claim.equals.renamed(&|parameter| passed(parameter, &summary.parameters, arguments)))
        };
        (0..summary.ranks[result]).map(|dim| Side::BOTH.map(|side| bound(dim, side))).collect()
    }

    /// What the facts learn of a call's arguments once it has returned: that the bounds of its results are possible.
    pub fn returns_only_if(&self, op: &Op) -> Option<Expression> {
        let callee = op.kind.callee()?;
        let at_most = |low: &Expression, high: &Expression| match (low, high) {
            (Expression::Integer(low), Expression::Integer(high)) if low <= high => None,
            (Expression::Leaf(Leaf::Bound(x, d, Side::Lower)), Expression::Leaf(Leaf::Bound(y, e, _)))
                if (x, d) == (y, e) =>
            {
                None
            }
            (Expression::Integer(limit), Expression::Leaf(Leaf::Bound(..))) if *limit == -BOUND_LIMIT => None,
            (Expression::Leaf(Leaf::Bound(..)), Expression::Integer(BOUND_LIMIT)) => None,
            _ => Some(Expression::Compare(Comparison::Le, Box::new([low.clone(), high.clone()]))),
        };
        let mut tests = Vec::new();
        for bounds in (0..op.results.len()).flat_map(|result| self.result_bounds(callee, result, &op.operands)) {
            let [least, most] = [-BOUND_LIMIT, BOUND_LIMIT].map(Expression::Integer);
            let rising: Vec<Expression> =
                [least].into_iter().chain(bounds.into_iter().flatten()).chain([most]).collect();
            tests.extend(rising.windows(2).filter_map(|pair| at_most(&pair[0], &pair[1])));
        }
        tests.into_iter().reduce(|all, test| Expression::binary(BinaryOp::And, all, test))
    }
}

fn find(claims: &[Claim], result: usize, subject: Subject) -> Option<&Claim> {
    claims.iter().find(|claim| (claim.result, claim.subject) == (result, subject))
}

/// Adds those of `more` whose subjects have no claim yet.
fn supplement(claims: &mut Vec<Claim>, more: impl IntoIterator<Item = Claim>) {
    for claim in more {
        if find(claims, claim.result, claim.subject).is_none() {
            claims.push(claim);
        }
    }
}

fn claims_of(summaries: &Summaries, function: &Function) -> Vec<Claim> {
    summaries.0[&function.name].claims.clone().unwrap_or_default()
}

fn is_followed(function: &&Function) -> bool {
    function.role == Role::Constant || function.result_types().iter().any(Type::is_array)
}

fn set(summaries: &mut Rc<Summaries>, function: &Function, claims: Option<Vec<Claim>>) {
    let ranks = function.result_types().iter().map(Type::rank).collect();
    let summary = Summary { parameters: function.body.args.clone(), ranks, claims };
    Rc::make_mut(summaries).0.insert(function.name.clone(), Rc::new(summary));
}

fn solve(summaries: &mut Rc<Summaries>, group: &[&Function]) {
    group.iter().for_each(|function| set(summaries, function, None));
    let mut waiting = group.to_vec();
    loop {
        let before = waiting.len();
        waiting.retain(|function| {
            let claims = guess(summaries, function);
            let is_waiting = claims.is_none();
            set(summaries, function, claims);
            is_waiting
        });
        if waiting.len() == before {
            break;
        }
    }
    waiting.iter().for_each(|function| set(summaries, function, Some(Vec::new())));
    let first_guesses = group.first().map(|function| claims_of(summaries, function));
    keep_inductive(summaries, group, false);
    if let ([function], Some(first_guesses)) = (group, first_guesses) {
        infer_sizes(summaries, function, first_guesses);
    }
}

fn infer_sizes(summaries: &mut Rc<Summaries>, function: &Function, first_guesses: Vec<Claim>) {
    let (proved, ranks) = (claims_of(summaries, function), summaries.0[&function.name].ranks.clone());
    let mut tried = proved.clone();
    supplement(
        &mut tried,
        first_guesses.into_iter().filter(|claim| matches!(claim.subject, Subject::Bound(_, Side::Lower))),
    );
    for (result, dim) in ranks.iter().enumerate().flat_map(|(result, rank)| (0..*rank).map(move |dim| (result, dim))) {
        let [lower, upper] = Side::BOTH.map(|side| find(&tried, result, Subject::Bound(dim, side)));
        let (Some(lower), None) = (lower.map(|claim| claim.equals.clone()), upper) else { continue };
        set(summaries, function, Some(tried.clone()));
        let facts = Facts::with_summaries(function, Mode::Sound, Rc::clone(summaries));
        if let Some(size) = sizes::guess(function, result, dim, facts) {
            let equals = Expression::binary(BinaryOp::Add, lower, size);
            tried.push(Claim { result, subject: Subject::Bound(dim, Side::Upper), equals, checked: false });
        }
    }
    set(summaries, function, Some(tried.clone()));
    if tried.len() == proved.len() {
        return;
    }
    // What holds of the inner calls alone, one more step of the body turns into what holds of any.
    let unrolled = guess(summaries, function).unwrap_or_default();
    keep_inductive(summaries, &[function], true);
    let mut kept = proved;
    supplement(&mut kept, claims_of(summaries, function));
    let known = kept.len();
    supplement(&mut kept, unrolled);
    let is_new = kept.len() > known;
    set(summaries, function, Some(kept));
    if is_new {
        keep_inductive(summaries, &[function], true);
    }
}

/// Drops claims until the rest hold whenever the calls meet them. `follows_overflow` makes that slower and stronger.
fn keep_inductive(summaries: &mut Rc<Summaries>, group: &[&Function], follows_overflow: bool) {
    let mut settled = false;
    while !std::mem::replace(&mut settled, true) {
        for function in group {
            let mut claims = claims_of(summaries, function);
            let before = claims.len();
            if claims.iter().any(|claim| !claim.checked) {
                let mut facts = at_end(summaries, function);
                claims.retain(|claim| {
                    claim.checked || facts.meets(claim, function.body.yields[claim.result], follows_overflow)
                });
            }
            settled &= claims.len() == before;
            set(summaries, function, Some(claims));
        }
    }
}

fn at_end(summaries: &Rc<Summaries>, function: &Function) -> Facts {
    let mut facts = Facts::with_summaries(function, Mode::Sound, Rc::clone(summaries));
    facts.record_all(&function.body);
    facts
}

/// The claims that hold if the summaries do. `None` if by them the function does not return.
fn guess(summaries: &Rc<Summaries>, function: &Function) -> Option<Vec<Claim>> {
    let mut facts = at_end(summaries, function);
    let mut known = Vec::new();
    for op in &function.body.ops {
        if let OpKind::ResultShape { path, dim } = &op.kind
            && let [PathStep::Member(result)] = path[..]
        {
            let extent = facts.required_extent(op);
            known.extend(Side::BOTH.map(|side| (result, Subject::Bound(*dim, side), extent.side(side).clone(), true)));
        }
    }
    for (result, value) in function.body.yields.iter().enumerate() {
        if function.role == Role::Constant && *function.values.ty(*value) == Type::I64 {
            known.push((result, Subject::Value, facts.congruent(*value), false));
        }
        for (dim, extent) in facts.extents(*value).iter().enumerate() {
            known.extend(Side::BOTH.map(|side| (result, Subject::Bound(dim, side), extent.side(side).clone(), false)));
        }
    }
    let is_parameter = |leaf: Leaf| function.body.args.contains(&leaf.value());
    let mut claims: Vec<Claim> = Vec::new();
    for (result, subject, linear, checked) in known {
        if find(&claims, result, subject).is_none() {
            claims.extend(
                facts
                    .express(&facts.settled(&linear), &is_parameter)
                    .or_else(|| facts.equal_parameter(&linear, function))
                    .map(|equals| Claim { result, subject, equals, checked }),
            );
        }
    }
    (!facts.scope.diverges).then_some(claims)
}

impl Facts {
    /// The bounds that a `fun.result_shape` asks for.
    pub fn required_extent(&mut self, op: &Op) -> Extent {
        let (lo, hi) = (self.linear(op.operands[0]), self.linear(op.operands[1]));
        self.extent_over(lo, hi)
    }

    /// An integer parameter or a bound of a parameter that is shown to equal `linear`.
    fn equal_parameter(&mut self, linear: &Linear, function: &Function) -> Option<Expression> {
        let leaves = self.leaves(&function.body.args);
        let is_equal = |(_, other): &(Leaf, Linear)| self.prove_if_promising(&Formula::eq(linear, other)).is_some();
        leaves.into_iter().find(is_equal).map(|(leaf, _)| Expression::Leaf(leaf))
    }

    /// The `i64`s among the values, and the bounds of the arrays.
    pub(super) fn leaves(&mut self, values: &[Value]) -> Vec<(Leaf, Linear)> {
        let mut leaves = Vec::new();
        for &value in values {
            if *self.values.ty(value) == Type::I64 {
                leaves.push((Leaf::Value(value), self.linear(value)));
            }
            for (dim, extent) in self.extents(value).iter().enumerate().filter(|_| self.values.ty(value).is_array()) {
                leaves.extend(Side::BOTH.map(|side| (Leaf::Bound(value, dim, side), extent.side(side).clone())));
            }
        }
        leaves
    }

    fn claimed(&mut self, claim: &Claim, argument: &dyn Fn(Value) -> Value) -> Linear {
        let Term::Integer(congruent) = self.import(&claim.equals, argument) else {
            return self.integer_symbol(Scalar::I64, self.depth).into();
        };
        self.wrap(congruent, Scalar::I64)
    }

    fn meets(&mut self, claim: &Claim, result: Value, follows_overflow: bool) -> bool {
        let actual = match claim.subject {
            Subject::Value => self.linear(result),
            Subject::Bound(dim, side) => self.bounds(result, dim).side(side).clone(),
        };
        let claimed = self.claimed(claim, &|parameter| parameter);
        let is_met = Formula::eq(actual, claimed);
        self.holds(&is_met) || follows_overflow && self.holds(&(!self.overflows_of(&is_met) | is_met))
    }

    pub(super) fn record_call(&mut self, op: &Op, callee: &Symbol) {
        let mut terms = self.unknown_results(op);
        if let Some(summary) = self.summaries.0.get(callee).cloned() {
            self.scope.diverges |= summary.claims.is_none();
            let argument = |parameter| passed(parameter, &summary.parameters, &op.operands);
            for claim in summary.claims.iter().flatten() {
                let claimed = self.claimed(claim, &argument);
                match (claim.subject, &mut terms[claim.result]) {
                    (Subject::Bound(dim, side), Term::Array(_, extents)) => {
                        let mut known = extents.to_vec();
                        *known[dim].side_mut(side) = claimed;
                        *extents = known.into();
                    }
                    (_, term) => *term = Term::Integer(claimed),
                }
            }
        }
        for (result, term) in op.results.iter().zip(terms) {
            if let Term::Array(_, extents) = &term {
                extents.iter().for_each(|extent| self.assume_extent(extent));
            }
            self.bind(*result, term);
        }
    }
}
