//! A stack of facts about integers, with a quick test in front of the Omega test.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::Scalar;
use tessera_presburger::{Budget, Context, Definition, Formula, Linear, Relation, Var};

use super::Interval;

/// The Omega test's steps for one question.
const QUESTION_BUDGET: u64 = 30_000;
/// How many of the latest inequalities the quick test tries.
const RECENT: usize = 24;

/// Where the stacks stood when a scope was opened.
#[derive(Clone)]
struct Mark {
    axioms: usize,
    assumed: usize,
    relations: usize,
    narrowed: usize,
}

#[derive(Clone, Default)]
pub(super) struct Solver {
    pub context: Context,
    /// What is true of a variable wherever it exists. These outlive their scope.
    axioms: Vec<Formula>,
    assumed: Vec<Formula>,
    /// Expressions of several variables that are not negative.
    relations: Vec<Linear>,
    /// The variables that have ever been in a fact with another.
    related: FxHashSet<Var>,
    ranges: FxHashMap<Var, Interval>,
    /// The earlier ranges, to go back to.
    narrowed: Vec<(Var, Interval)>,
    marks: Vec<Mark>,
}

impl Solver {
    pub fn push(&mut self) {
        self.context.push();
        self.marks.push(Mark {
            axioms: self.axioms.len(),
            assumed: self.assumed.len(),
            relations: self.relations.len(),
            narrowed: self.narrowed.len(),
        });
    }

    pub fn pop(&mut self) {
        let Some(mark) = self.marks.pop() else { return };
        self.context.pop();
        self.axioms[mark.axioms..].iter().for_each(|axiom| self.context.assume(axiom.clone()));
        self.assumed.truncate(mark.assumed);
        self.relations.truncate(mark.relations);
        self.ranges.extend(self.narrowed.drain(mark.narrowed..).rev());
    }

    /// A new variable that lies in `range`.
    pub fn variable(&mut self, range: Interval) -> Var {
        let var = self.context.fresh();
        if range != Interval::default() {
            self.ranges.insert(var, range);
            self.axiom(within(&var.into(), range));
        }
        var
    }

    /// States a fact about new variables, which must rule out no value of an older one.
    pub fn axiom(&mut self, fact: Formula) {
        self.context.assume(fact.clone());
        self.axioms.push(fact);
    }

    pub fn assume(&mut self, fact: Formula) {
        match &fact {
            Formula::And(parts) => return parts.iter().for_each(|part| self.assume(part.clone())),
            _ if self.is_evident(&fact) => return,
            Formula::Constraint(constraint) => {
                self.note(&constraint.expression);
                if constraint.relation == Relation::Zero {
                    self.note(&-&constraint.expression);
                }
            }
            Formula::Or(_) => self.related.extend(fact.vars()),
            Formula::True | Formula::False => {}
        }
        self.context.assume(fact.clone());
        self.assumed.push(fact);
    }

    /// The facts of the open scopes, oldest first.
    pub fn assumed(&self) -> &[Formula] {
        &self.assumed
    }

    /// Tells the quick test that `expression` is not negative.
    fn note(&mut self, expression: &Linear) {
        for &(var, factor) in expression.terms() {
            let Some(rest) = self.interval(&expression.without(var)).most else { continue };
            let limit = rest.div_euclid(factor.abs());
            let (least, most) = if factor > 0 { (limit.checked_neg(), None) } else { (None, Some(limit)) };
            self.narrow(var, Interval { least, most });
        }
        if expression.terms().len() > 1 {
            self.relations.push(expression.clone());
        }
        if expression.terms().len() > 1 || expression.vars().any(|var| self.context.definition(var).is_some()) {
            self.related.extend(self.context.support(expression.vars()));
        }
    }

    pub fn narrow(&mut self, var: Var, range: Interval) {
        let old = self.range(var);
        if !old.is_within(range) {
            self.narrowed.push((var, old));
            self.ranges.insert(var, old.meet(range));
        }
    }

    fn range(&self, var: Var) -> Interval {
        self.ranges.get(&var).copied().unwrap_or_default()
    }

    pub fn interval(&self, linear: &Linear) -> Interval {
        if linear.is_overflowed() {
            return Interval::default();
        }
        let start = Interval::new(linear.constant_term(), linear.constant_term());
        linear.terms().iter().fold(start, |sum, &(var, factor)| sum.plus(self.range(var).times(factor)))
    }

    pub fn define(&mut self, definition: Definition) -> Linear {
        let defined = self.context.define(definition);
        for var in defined.vars() {
            let range = match self.context.definition(var) {
                None => continue,
                Some(Definition::FloorDiv(dividend, divisor)) => self.interval(dividend).divided(*divisor),
                Some(Definition::Min(a, b)) => self.interval(a).min(self.interval(b)),
                Some(Definition::Max(a, b)) => self.interval(a).max(self.interval(b)),
                Some(Definition::IfThenElse(_, a, b)) => self.interval(a).hull(self.interval(b)),
            };
            self.narrow(var, range);
        }
        defined
    }

    /// Whether the ranges, and at most one other fact for each constraint, show the formula.
    pub fn is_evident(&self, formula: &Formula) -> bool {
        match formula {
            Formula::True => true,
            Formula::False => false,
            Formula::Constraint(constraint) => {
                self.is_non_negative(&constraint.expression)
                    && (constraint.relation == Relation::NonNegative || self.is_non_negative(&-&constraint.expression))
            }
            Formula::And(parts) => parts.iter().all(|part| self.is_evident(part)),
            Formula::Or(parts) => parts.iter().any(|part| self.is_evident(part)),
        }
    }

    fn is_non_negative(&self, expression: &Linear) -> bool {
        let shares_a_term = |known: &&Linear| known.terms().iter().any(|term| expression.terms().contains(term));
        let mut recent = self.relations.iter().rev().take(RECENT).filter(shares_a_term);
        self.interval(expression).is_non_negative()
            || recent.any(|known| self.interval(&(expression - known)).is_non_negative())
    }

    pub fn holds(&self, formula: &Formula) -> bool {
        match formula {
            Formula::And(parts) => parts.iter().all(|part| self.holds(part)),
            _ => self.is_evident(formula) || self.context.implies_within(formula, &mut Budget::new(QUESTION_BUDGET)),
        }
    }

    fn is_tied(&self, var: Var) -> bool {
        self.related.contains(&var) || self.context.definition(var).is_some()
    }

    /// Whether more than its type is known of every variable.
    pub fn is_promising(&self, formula: &Formula) -> bool {
        let is_known = |var| self.is_tied(var) || !Interval::of_type(Scalar::I64).is_within(self.range(var));
        let vars = formula.vars();
        vars.iter().any(|var| self.is_tied(*var)) && vars.into_iter().all(is_known)
    }

    /// As [`Self::holds`], but gives up at once where the Omega test could know no more than the ranges do.
    pub fn is_within(&self, linear: &Linear, range: Interval) -> bool {
        self.interval(linear).is_within(range)
            || (linear.vars().any(|var| self.is_tied(var)) && self.holds(&within(linear, range)))
    }
}

pub fn within(linear: &Linear, range: Interval) -> Formula {
    let above = range.least.map(|least| Formula::ge(linear, least));
    Formula::and(above.into_iter().chain(range.most.map(|most| Formula::le(linear, most))))
}
