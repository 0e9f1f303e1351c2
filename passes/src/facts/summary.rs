//! What is known of the results of a function, in terms of its parameters.
//!
//! Functions are summarised callees first. A recursive group takes its guesses from the branches that make no
//! recursive call, and keeps those that hold of all branches when the calls are assumed to meet them.

use std::rc::Rc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Module, Op, OpKind, PathStep, Role, Scalar, Symbol, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::{Expression, Extent, Facts, Leaf, Mode, Side, Term};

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
        let mut calls = DiGraph::<(), ()>::new();
        module.functions.keys().for_each(|_| _ = calls.add_node(()));
        let mut is_called = vec![false; module.functions.len()];
        for (caller, function) in module.functions.values().enumerate() {
            function.body.walk(&mut |op| {
                if let OpKind::Call { callee, .. } = &op.kind
                    && let Some(callee) = module.functions.get_index_of(callee)
                {
                    calls.add_edge(NodeIndex::new(caller), NodeIndex::new(callee), ());
                    is_called[callee] = true;
                }
            });
        }
        let mut summaries = Rc::default();
        for group in petgraph::algo::kosaraju_scc(&calls) {
            let is_recursive = group.len() > 1 || calls.contains_edge(group[0], group[0]);
            let called = group.iter().filter(|node| is_called[node.index()]);
            let group: Vec<&Function> =
                called.map(|node| &module.functions[node.index()]).filter(is_followed).collect();
            if is_recursive {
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
            claims.extend(facts.express(&linear, &is_parameter).map(|equals| Claim {
                result,
                subject,
                equals,
                checked,
            }));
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
            let argument = |parameter: Value| {
                summary
                    .parameters
                    .iter()
                    .zip(&op.operands)
                    .find(|pair| *pair.0 == parameter)
                    .map_or(parameter, |p| *p.1)
            };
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
