//! Questions about sets of points whose other variables are symbols of the program.

use rustc_hash::FxHashSet;
use tessera_presburger::{Answer, Budget, Constraint, Formula, Linear, Relation, Var};

use crate::facts::{Facts, Mode};

/// The steps for one question or one projection.
const BUDGET: u64 = 100_000;
/// Stands for the end of a part of a set that is empty.
const FAR: i128 = 1 << 60;

fn budget() -> Budget {
    Budget::new(BUDGET)
}

/// Whether the formula is shown to hold nowhere.
pub fn never(facts: &Facts, formula: &Formula) -> bool {
    facts.context().satisfiable_within(formula, &mut budget()) == Answer::No
}

/// Whether `claim` is shown to hold wherever `premise` does.
pub fn entails(facts: &Facts, premise: &Formula, claim: &Formula) -> bool {
    claim.conjuncts().iter().all(|part| facts.is_evident(part) || never(facts, &(premise.clone() & !part)))
}

pub fn simplified(facts: &Facts, formula: &Formula) -> Formula {
    facts.context().simplify_within(formula, &mut budget())
}

/// Whether the program can compute the variable here. For a verdict it is enough that it has one value here.
pub fn is_at_hand(facts: &Facts, var: Var) -> bool {
    match facts.mode() {
        Mode::Exact => facts.depth_of([var]) <= facts.depth(),
        Mode::Sound => facts.express(&var.into(), &|_| true).is_some(),
    }
}

/// The free variables that `vars` rest on and that are not at hand.
pub fn unknowns(facts: &Facts, vars: impl IntoIterator<Item = Var>) -> Vec<Var> {
    let (mut open, mut seen, mut found) = (Vec::from_iter(vars), FxHashSet::default(), Vec::new());
    while let Some(var) = open.pop() {
        if seen.insert(var) && !is_at_hand(facts, var) {
            open.extend(facts.context().operands(var));
            found.extend(facts.context().definition(var).is_none().then_some(var));
        }
    }
    found
}

/// Whether the variables are functions of `indices` and of what is at hand.
pub fn is_known(facts: &Facts, vars: impl IntoIterator<Item = Var>, indices: &[Var]) -> bool {
    unknowns(facts, vars).iter().all(|var| indices.contains(var))
}

/// Replaces each constraint that is not [known](is_known) by `truth`.
pub fn blurred(facts: &Facts, formula: &Formula, indices: &[Var], truth: bool) -> Formula {
    let each = |parts: &[Formula]| parts.iter().map(|part| blurred(facts, part, indices, truth)).collect::<Vec<_>>();
    match formula {
        Formula::And(parts) => Formula::and(each(parts)),
        Formula::Or(parts) => Formula::or(each(parts)),
        _ if is_known(facts, formula.vars(), indices) => formula.clone(),
        _ => truth.into(),
    }
}

/// A formula over `kept` and what is at hand that holds wherever some values of the rest satisfy this one.
pub fn shadow(facts: &Facts, formula: &Formula, kept: &[Var]) -> Option<Formula> {
    let mut hidden = unknowns(facts, formula.vars());
    hidden.retain(|var| !kept.contains(var));
    facts.context().real_shadow_within(formula, &hidden, &mut budget()).ok()
}

/// A condition on what is at hand under which the formula holds nowhere.
pub fn excluding(facts: &Facts, formula: &Formula) -> Option<Formula> {
    if never(facts, formula) {
        return Some(Formula::True);
    }
    Some(Formula::and(parts(facts, &shadow(facts, formula, &[])?).iter().map(|part| !part)))
}

/// The conjunctions of a shadow that are not empty, each without what the facts say.
pub fn parts(facts: &Facts, shadow: &Formula) -> Vec<Formula> {
    let all = if let Formula::Or(parts) = shadow { &parts[..] } else { std::slice::from_ref(shadow) };
    let mut parts = Vec::new();
    for part in all.iter().filter(|part| !never(facts, part)).map(|part| simplified(facts, part)) {
        if !parts.contains(&part) {
            parts.push(part);
        }
    }
    parts
}

/// The formula with other expressions in the place of `vars`.
pub fn moved(facts: &mut Facts, formula: &Formula, vars: &[Var], to: &[Linear]) -> Formula {
    let pairs: Vec<(Var, Linear)> = vars.iter().copied().zip(to.iter().cloned()).collect();
    facts.context_mut().substitute(formula, &pairs)
}

/// Holds just where some values of `vars` satisfy the formula.
pub fn projected(facts: &mut Facts, formula: &Formula, vars: &[Var]) -> Option<Formula> {
    facts.context_mut().project_within(formula, vars, &mut budget()).ok()
}

/// The values that a tuple of expressions takes on a set.
#[derive(Clone)]
pub struct Piece {
    pub set: Formula,
    pub point: Vec<Linear>,
}

/// A set over `vars` that holds the points of the piece.
pub fn image(facts: &mut Facts, piece: &Piece, vars: &[Var]) -> Option<Formula> {
    let place = fresh(facts, vars.len());
    let shadow = shadow(facts, &(piece.set.clone() & equal(&piece.point, &linears(&place))), &place)?;
    Some(moved(facts, &shadow, &place, &linears(vars)))
}

/// The same with no other point.
pub fn exact_image(facts: &mut Facts, piece: &Piece, vars: &[Var]) -> Option<Formula> {
    let place = fresh(facts, vars.len());
    let hidden = unknowns(facts, piece.set.vars().into_iter().chain(piece.point.iter().flat_map(Linear::vars)));
    let image = projected(facts, &(piece.set.clone() & equal(&piece.point, &linears(&place))), &hidden)?;
    Some(moved(facts, &image, &place, &linears(vars)))
}

pub fn constraints(formula: &Formula) -> Vec<Constraint> {
    let mut constraints = Vec::new();
    formula.for_each_constraint(&mut |constraint| constraints.push(constraint.clone()));
    constraints
}

/// The inequalities that the formula is made of, with two for an equality.
pub fn half_spaces(formula: &Formula) -> Vec<Formula> {
    let mut sides = Vec::new();
    for Constraint { expression, relation } in constraints(formula) {
        let opposite = (relation == Relation::Zero).then(|| Formula::le(&expression, 0));
        for side in opposite.into_iter().chain([Formula::ge(expression, 0)]) {
            sides.extend((!sides.contains(&side)).then_some(side));
        }
    }
    sides
}

/// Those of the set's own half-spaces that hold all of it.
pub fn sides_around(facts: &Facts, set: &Formula) -> Formula {
    Formula::and(half_spaces(set).into_iter().filter(|side| entails(facts, set, side)))
}

pub fn linears(vars: &[Var]) -> Vec<Linear> {
    vars.iter().map(|var| (*var).into()).collect()
}

pub fn fresh(facts: &mut Facts, count: usize) -> Vec<Var> {
    (0..count).map(|_| facts.context_mut().fresh()).collect()
}

pub fn equal(left: &[Linear], right: &[Linear]) -> Formula {
    Formula::and(left.iter().zip(right).map(|(left, right)| Formula::eq(left, right)))
}

/// A range that holds every value that an expression takes on a set, in terms of what is at hand.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub first: Linear,
    pub last: Linear,
    /// Where this is false the set is empty, and the ends mean nothing.
    pub when: Formula,
}

/// What a conjunction says of one variable.
struct Limits {
    pub lower: Vec<Linear>,
    pub upper: Vec<Linear>,
    pub rest: Formula,
}

impl Limits {
    pub fn of(facts: &mut Facts, conjunction: &Formula, var: Var) -> Self {
        let mut limits = Limits { lower: Vec::new(), upper: Vec::new(), rest: Formula::True };
        let solved = conjunction.conjuncts().iter().find_map(|part| match part {
            Formula::Constraint(Constraint { expression, relation: Relation::Zero }) => {
                let factor = expression.coefficient(var);
                (factor.abs() == 1).then(|| expression.without(var) * -factor)
            }
            _ => None,
        });
        if let Some(value) = solved {
            let rest = moved(facts, conjunction, &[var], std::slice::from_ref(&value));
            return Limits { lower: vec![value.clone()], upper: vec![value], rest };
        }
        for part in conjunction.conjuncts() {
            match part {
                Formula::Constraint(constraint) if constraint.expression.coefficient(var) != 0 => {
                    let opposite = (constraint.relation == Relation::Zero).then(|| -&constraint.expression);
                    for side in opposite.iter().chain([&constraint.expression]) {
                        let factor = side.coefficient(var);
                        let limit = facts.context_mut().floor_div(side.without(var), factor.abs());
                        if factor > 0 { limits.lower.push(-limit) } else { limits.upper.push(limit) }
                    }
                }
                _ => limits.rest = limits.rest & part.clone(),
            }
        }
        limits
    }

    pub fn span(self, facts: &mut Facts) -> Option<Span> {
        let first = self.lower.into_iter().reduce(|a, b| facts.context_mut().max(a, b))?;
        let last = self.upper.into_iter().reduce(|a, b| facts.context_mut().min(a, b))?;
        Some(Span { first, last, when: self.rest })
    }
}

/// The values that `var` takes where it equals each expression on its set, as conjunctions.
fn images(facts: &Facts, pieces: &[(Formula, Linear)], var: Var) -> Option<Vec<Formula>> {
    let shadows = pieces.iter().map(|(set, value)| shadow(facts, &(set.clone() & Formula::eq(var, value)), &[var]));
    Some(parts(facts, &Formula::or(shadows.collect::<Option<Vec<_>>>()?)))
}

/// The span of each expression on its set, all together. `None` if no end is found on some side.
pub fn span(facts: &mut Facts, pieces: &[(Formula, Linear)]) -> Option<Span> {
    let var = facts.context_mut().fresh();
    let parts = images(facts, pieces, var)?;
    let spans = parts.iter().map(|part| Limits::of(facts, part, var).span(facts)).collect::<Option<Vec<_>>>()?;
    Some(hull(facts, &spans, &parts, var))
}

/// One span around those of the `parts`, which are conjunctions about `var`.
fn hull(facts: &mut Facts, spans: &[Span], parts: &[Formula], var: Var) -> Span {
    if let [only] = spans {
        return only.clone();
    }
    if spans.is_empty() {
        return Span { first: Linear::zero(), last: (-1).into(), when: Formula::False };
    }
    // Negated, the last end is found like the first.
    let [first, last] = [1, -1].map(|sign| {
        let end = |span: &Span| if sign > 0 { span.first.clone() } else { -&span.last };
        let serves_all = |end: &Linear| parts.iter().all(|part| entails(facts, part, &Formula::ge(var * sign, end)));
        let least = spans.iter().map(end).find(serves_all).unwrap_or_else(|| {
            spans.iter().fold(Linear::from(FAR), |least, span| {
                let is_filled = simplified(facts, &(span.when.clone() & Formula::le(&span.first, &span.last)));
                let own = facts.context_mut().if_then_else(is_filled, end(span), FAR);
                facts.context_mut().min(least, own)
            })
        });
        least * sign
    });
    Span { first, last, when: simplified(facts, &Formula::or(spans.iter().map(|span| span.when.clone()))) }
}

/// The span of each coordinate over all the pieces.
pub fn box_around(facts: &mut Facts, pieces: &[Piece], rank: usize) -> Option<Vec<Span>> {
    let along =
        |dim: usize| pieces.iter().map(|piece| (piece.set.clone(), piece.point[dim].clone())).collect::<Vec<_>>();
    (0..rank).map(|dim| span(facts, &along(dim))).collect()
}

/// Whether the expression is shown not to fall for ever on the set.
pub fn has_floor(facts: &mut Facts, set: &Formula, value: &Linear) -> bool {
    let var = facts.context_mut().fresh();
    let parts = images(facts, &[(set.clone(), value.clone())], var);
    parts.is_some_and(|parts| parts.iter().all(|part| !Limits::of(facts, part, var).lower.is_empty()))
}
