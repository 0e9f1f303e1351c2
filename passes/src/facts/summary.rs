//! What is known of the results of a function, in terms of its parameters.
//!
//! Functions are summarised callees first. A recursive group takes its guesses from the branches that make no
//! recursive call, and keeps those that hold of all branches when the calls are assumed to meet them.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Module, Op, OpKind, PathStep, Role, Scalar, Symbol, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::expression::passed;
use super::{Expression, Extent, Facts, Leaf, Mode, Side, Term};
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
}

fn is_followed(function: &&Function) -> bool {
    function.role == Role::Constant || function.result_types().iter().any(Type::is_array)
}

fn set(summaries: &mut Rc<Summaries>, function: &Function, claims: Option<Vec<Claim>>) {
    let summary = Summary { parameters: function.body.args.clone(), claims };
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
    let mut settled = false;
    while !std::mem::replace(&mut settled, true) {
        for function in group {
            let mut claims = summaries.0[&function.name].claims.clone().unwrap_or_default();
            let before = claims.len();
            if claims.iter().any(|claim| !claim.checked) {
                let mut facts = at_end(summaries, function);
                claims.retain(|claim| claim.checked || facts.meets(claim, function.body.yields[claim.result]));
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
        if !claims.iter().any(|claim| (claim.result, claim.subject) == (result, subject)) {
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

    fn meets(&mut self, claim: &Claim, result: Value) -> bool {
        let actual = match claim.subject {
            Subject::Value => self.linear(result),
            Subject::Bound(dim, side) => self.bounds(result, dim).side(side).clone(),
        };
        let claimed = self.claimed(claim, &|parameter| parameter);
        self.holds(&Formula::eq(actual, claimed))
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
