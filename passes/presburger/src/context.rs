//! Variables, their definitions, and the facts that are assumed.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::arithmetic::{floor_div, gcd};
use crate::{Assignment, Formula, Linear, Var};

/// Makes a variable a total function of earlier ones. It has exactly one value wherever they have
/// one, so a formula that uses it needs no quantifier and can be negated.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Definition {
    /// The quotient, rounded down. In a definition read back from a context the divisor is at least 2.
    FloorDiv(Linear, i128),
    Min(Linear, Linear),
    Max(Linear, Linear),
    /// The first expression if the condition holds, and otherwise the second.
    IfThenElse(Formula, Linear, Linear),
}

impl Definition {
    /// What holds just where `var` has the defined value.
    fn meaning(&self, var: Var) -> Formula {
        match self {
            Definition::FloorDiv(dividend, divisor) => Formula::in_range(dividend - var * *divisor, 0, *divisor),
            Definition::Min(a, b) => {
                Formula::le(var, a) & Formula::le(var, b) & (Formula::ge(var, a) | Formula::ge(var, b))
            }
            Definition::Max(a, b) => {
                Formula::ge(var, a) & Formula::ge(var, b) & (Formula::le(var, a) | Formula::le(var, b))
            }
            Definition::IfThenElse(condition, a, b) => {
                (condition.clone() & Formula::eq(var, a)) | (!condition & Formula::eq(var, b))
            }
        }
    }

    fn substitute(&self, replacement: &mut impl FnMut(Var) -> Option<Linear>) -> Definition {
        match self {
            Definition::FloorDiv(dividend, divisor) => Definition::FloorDiv(dividend.substitute(replacement), *divisor),
            Definition::Min(a, b) => Definition::Min(a.substitute(replacement), b.substitute(replacement)),
            Definition::Max(a, b) => Definition::Max(a.substitute(replacement), b.substitute(replacement)),
            Definition::IfThenElse(condition, a, b) => Definition::IfThenElse(
                condition.substitute(replacement),
                a.substitute(replacement),
                b.substitute(replacement),
            ),
        }
    }

    fn evaluate(&self, values: &Assignment) -> Option<i128> {
        match self {
            Definition::FloorDiv(dividend, divisor) => Some(floor_div(dividend.evaluate(values)?, *divisor)),
            Definition::Min(a, b) => Some(a.evaluate(values)?.min(b.evaluate(values)?)),
            Definition::Max(a, b) => Some(a.evaluate(values)?.max(b.evaluate(values)?)),
            Definition::IfThenElse(condition, a, b) => if condition.evaluate(values)? { a } else { b }.evaluate(values),
        }
    }
}

#[derive(Clone, Debug)]
struct Defined {
    definition: Definition,
    meaning: Formula,
    operands: Vec<Var>,
}

#[derive(Clone, Debug)]
struct Fact {
    formula: Formula,
    /// Its variables, and all that they are defined from.
    support: Vec<Var>,
    /// The latest of those that has no definition, which is usually the one that the fact describes.
    subject: Option<Var>,
}

/// Which facts a variable brings into a question.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Those whose subject it is: `i < n` comes with a generator `i`, but not with the size `n`.
    Subjects,
    All,
}

/// Variables and definitions, which last, and a stack of facts, which [`Context::pop`] forgets.
#[derive(Clone, Debug, Default)]
pub struct Context {
    next_var: u32,
    defined: FxHashMap<Var, Defined>,
    interned: FxHashMap<Definition, Var>,
    facts: Vec<Fact>,
    /// For each variable, the facts that have it in their support, in order.
    facts_on: FxHashMap<Var, Vec<usize>>,
    /// The facts with no variable, in order. They are false or overflowed.
    ground_facts: Vec<usize>,
    scopes: Vec<usize>,
}

impl Context {
    pub fn new() -> Self {
        Context::default()
    }

    /// A new variable, which may be any integer.
    pub fn fresh(&mut self) -> Var {
        self.next_var += 1;
        Var(self.next_var - 1)
    }

    /// An expression for the defined value. Easy cases fold, and equal definitions share a variable.
    /// The result is overflowed if an operand is, and so is a quotient by zero.
    pub fn define(&mut self, definition: Definition) -> Linear {
        match definition {
            Definition::FloorDiv(dividend, divisor) => self.floor_div(dividend, divisor),
            Definition::Min(a, b) => self.min(a, b),
            Definition::Max(a, b) => self.max(a, b),
            Definition::IfThenElse(condition, a, b) => self.if_then_else(condition, a, b),
        }
    }

    /// `dividend // divisor`, rounded down.
    pub fn floor_div(&mut self, dividend: impl Into<Linear>, divisor: i128) -> Linear {
        let dividend = dividend.into() * divisor.signum();
        let Some(divisor) = divisor.checked_abs().filter(|&divisor| divisor != 0 && !dividend.is_overflowed()) else {
            return Linear::overflowed();
        };
        let (whole, part): (Vec<_>, Vec<_>) = dividend.terms().iter().partition(|term| term.1 % divisor == 0);
        let divided = |terms: Vec<(Var, i128)>, by: i128, constant: i128| {
            Linear::from_sorted(terms.into_iter().map(|(var, factor)| (var, factor / by)).collect(), constant)
        };
        let constant = dividend.constant_term();
        if part.is_empty() {
            return divided(whole, divisor, floor_div(constant, divisor));
        }
        let common = gcd(part.iter().map(|term| term.1).chain([divisor]));
        let rest = divided(part, common, floor_div(constant % divisor, common));
        divided(whole, divisor, constant / divisor) + self.intern(Definition::FloorDiv(rest, divisor / common))
    }

    /// `dividend % divisor`, which has the sign of the divisor.
    pub fn modulo(&mut self, dividend: impl Into<Linear>, divisor: i128) -> Linear {
        let dividend = dividend.into();
        &dividend - self.floor_div(&dividend, divisor) * divisor
    }

    /// That `value` is a multiple of `divisor`, which is how a stride is written.
    pub fn divisible(&mut self, value: impl Into<Linear>, divisor: i128) -> Formula {
        Formula::eq(self.modulo(value, divisor), 0)
    }

    pub fn min(&mut self, a: impl Into<Linear>, b: impl Into<Linear>) -> Linear {
        let [a, b] = sorted(a.into(), b.into());
        if (&a - &b).as_constant().is_some() { a } else { self.intern(Definition::Min(a, b)) }
    }

    pub fn max(&mut self, a: impl Into<Linear>, b: impl Into<Linear>) -> Linear {
        let [a, b] = sorted(a.into(), b.into());
        if (&a - &b).as_constant().is_some() { b } else { self.intern(Definition::Max(a, b)) }
    }

    pub fn if_then_else(
        &mut self,
        condition: Formula,
        then: impl Into<Linear>,
        otherwise: impl Into<Linear>,
    ) -> Linear {
        let (then, otherwise) = (then.into(), otherwise.into());
        if condition == Formula::True || then == otherwise {
            then
        } else if condition == Formula::False {
            otherwise
        } else {
            self.intern(Definition::IfThenElse(condition, then, otherwise))
        }
    }

    fn intern(&mut self, definition: Definition) -> Linear {
        if let Some(&var) = self.interned.get(&definition) {
            return var.into();
        }
        let var = self.fresh();
        let meaning = definition.meaning(var);
        if meaning.is_overflowed() {
            return Linear::overflowed();
        }
        let mut operands = meaning.vars();
        operands.retain(|&operand| operand != var);
        self.interned.insert(definition.clone(), var);
        self.defined.insert(var, Defined { definition, meaning, operands });
        var.into()
    }

    pub fn definition(&self, var: Var) -> Option<&Definition> {
        self.defined.get(&var).map(|defined| &defined.definition)
    }

    pub(crate) fn meaning(&self, var: Var) -> Option<&Formula> {
        self.defined.get(&var).map(|defined| &defined.meaning)
    }

    /// The variables that `var` is directly defined from.
    pub fn operands(&self, var: Var) -> &[Var] {
        self.defined.get(&var).map_or(&[], |defined| &defined.operands)
    }

    /// `vars` and all that they are defined from, in order, so that operands come first.
    pub fn support(&self, vars: impl IntoIterator<Item = Var>) -> Vec<Var> {
        let mut support = BTreeSet::new();
        let mut open: Vec<Var> = vars.into_iter().collect();
        while let Some(var) = open.pop() {
            if support.insert(var) {
                open.extend(self.operands(var));
            }
        }
        support.into_iter().collect()
    }

    /// `sources`, and the variables in the support of `vars` that are defined from any of them.
    pub(crate) fn dependents(&self, sources: &[Var], vars: impl IntoIterator<Item = Var>) -> BTreeSet<Var> {
        let mut dependents: BTreeSet<Var> = sources.iter().copied().collect();
        for var in self.support(vars) {
            if self.operands(var).iter().any(|operand| dependents.contains(operand)) {
                dependents.insert(var);
            }
        }
        dependents
    }

    /// Replaces variables at once in `formula`, and in the definitions that it uses.
    pub fn substitute(&mut self, formula: &Formula, replacements: &[(Var, Linear)]) -> Formula {
        let values = self.extend_replacements(formula.vars(), replacements);
        formula.substitute(&mut |var| values.get(&var).cloned())
    }

    /// Replaces variables at once in `linear`, and in the definitions that it uses.
    pub fn substitute_linear(&mut self, linear: &Linear, replacements: &[(Var, Linear)]) -> Linear {
        let values = self.extend_replacements(linear.vars().collect(), replacements);
        linear.substitute(&mut |var| values.get(&var).cloned())
    }

    fn extend_replacements(&mut self, vars: Vec<Var>, replacements: &[(Var, Linear)]) -> BTreeMap<Var, Linear> {
        let mut values: BTreeMap<Var, Linear> = replacements.iter().cloned().collect();
        for var in self.support(vars) {
            if !values.contains_key(&var)
                && self.operands(var).iter().any(|operand| values.contains_key(operand))
                && let Some(definition) = self.definition(var)
            {
                let definition = definition.substitute(&mut |operand| values.get(&operand).cloned());
                values.insert(var, self.define(definition));
            }
        }
        values
    }

    /// `values`, with the defined variables in the support of `vars` computed from the others.
    /// `None` if a value outgrows 128 bits.
    pub fn complete(&self, values: &Assignment, vars: impl IntoIterator<Item = Var>) -> Option<Assignment> {
        let mut values = values.clone();
        for var in self.support(vars) {
            if let Some(definition) = self.definition(var) {
                values.set(var, definition.evaluate(&values)?);
            }
        }
        Some(values)
    }

    /// The value of `linear`, given the variables that have no definition.
    pub fn value(&self, linear: &Linear, values: &Assignment) -> Option<i128> {
        linear.evaluate(&self.complete(values, linear.vars())?)
    }

    /// Whether `formula` holds, given the variables that have no definition.
    pub fn holds(&self, formula: &Formula, values: &Assignment) -> Option<bool> {
        formula.evaluate(&self.complete(values, formula.vars())?)
    }

    /// Opens a scope of facts.
    pub fn push(&mut self) {
        self.scopes.push(self.facts.len());
    }

    /// Forgets the facts assumed since the matching [`Context::push`], or all if there is none.
    pub fn pop(&mut self) {
        let kept = self.scopes.pop().unwrap_or(0);
        for fact in self.facts.drain(kept..) {
            for var in fact.support {
                self.facts_on.entry(var).or_default().pop();
            }
        }
        self.ground_facts.retain(|&index| index < kept);
    }

    pub fn assume(&mut self, fact: Formula) {
        match fact {
            Formula::True => {}
            // Kept apart, each part is pulled in only where it matters.
            Formula::And(parts) => parts.into_iter().for_each(|part| self.assume(part)),
            Formula::False | Formula::Constraint(_) | Formula::Or(_) => {
                let support = self.support(fact.vars());
                for &var in &support {
                    self.facts_on.entry(var).or_default().push(self.facts.len());
                }
                if support.is_empty() {
                    self.ground_facts.push(self.facts.len());
                }
                let subject = support.iter().copied().rfind(|&var| self.definition(var).is_none());
                self.facts.push(Fact { formula: fact, support, subject });
            }
        }
    }

    pub fn facts(&self) -> impl Iterator<Item = &Formula> {
        self.facts.iter().map(|fact| &fact.formula)
    }

    /// The definitions and facts that are connected with `vars`, nearest first.
    pub(crate) fn relevant(&self, mut vars: Vec<Var>, reach: Reach) -> Vec<&Formula> {
        let mut formulas: Vec<&Formula> = self.ground_facts.iter().map(|&index| &self.facts[index].formula).collect();
        let mut seen_vars = FxHashSet::default();
        let mut seen_facts = FxHashSet::default();
        vars.retain(|&var| seen_vars.insert(var));
        let mut next = 0;
        while let Some(&var) = vars.get(next) {
            next += 1;
            formulas.extend(self.meaning(var));
            vars.extend(self.operands(var).iter().filter(|&&operand| seen_vars.insert(operand)));
            let reached = |index: usize| reach == Reach::All || self.facts[index].subject == Some(var);
            for &index in self
                .facts_on
                .get(&var)
                .into_iter()
                .flatten()
                .filter(|&&index| reached(index) && seen_facts.insert(index))
            {
                formulas.push(&self.facts[index].formula);
                vars.extend(self.facts[index].support.iter().filter(|&&other| seen_vars.insert(other)));
            }
        }
        formulas
    }
}

/// Of two expressions that differ by a constant, the smaller comes first.
fn sorted(a: Linear, b: Linear) -> [Linear; 2] {
    if a <= b { [a, b] } else { [b, a] }
}
