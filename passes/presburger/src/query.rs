//! Questions about a formula under the facts of a context.

use crate::context::Reach;
use crate::search::Problem;
use crate::{Assignment, Budget, Context, Formula, GaveUp, Var};

/// Above this many relevant facts and definitions, a question is first tried with the closest alone.
const MANY_FACTS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    /// The budget was spent, or a number outgrew 128 bits.
    Unknown,
}

impl Context {
    /// Whether some integers satisfy `formula` and the facts connected with it. The other facts are
    /// taken to be consistent.
    pub fn satisfiable(&self, formula: &Formula) -> Answer {
        self.satisfiable_within(formula, &mut Budget::default())
    }

    pub fn satisfiable_within(&self, formula: &Formula, budget: &mut Budget) -> Answer {
        if *formula == Formula::False {
            return Answer::No;
        }
        let known = self.relevant(formula.vars(), Reach::All);
        if known.len() > MANY_FACTS {
            let closest = self.relevant(formula.vars(), Reach::Subjects);
            let attempt = |budget: &mut Budget| Problem::new(formula, &closest).solve(budget);
            if closest.len() * 3 <= known.len() * 2 && budget.share(budget.remaining() / 2, attempt) == Ok(None) {
                return Answer::No;
            }
        }
        match Problem::new(formula, &known).solve(budget) {
            Ok(Some(_)) => Answer::Yes,
            Ok(None) => Answer::No,
            Err(GaveUp) => Answer::Unknown,
        }
    }

    /// Whether the facts are proved to imply `formula`.
    pub fn implies(&self, formula: &Formula) -> bool {
        self.implies_within(formula, &mut Budget::default())
    }

    pub fn implies_within(&self, formula: &Formula, budget: &mut Budget) -> bool {
        self.satisfiable_within(&!formula, budget) == Answer::No
    }

    /// A point that satisfies `formula` and all the facts, if there is one. It is the least in the
    /// absolute values of `order`, compared lexicographically, with `x` before `-x`. If the budget ends
    /// after a point has been found, the result is the least so far.
    pub fn sample(&self, formula: &Formula, order: &[Var]) -> Result<Option<Assignment>, GaveUp> {
        self.sample_within(formula, order, &mut Budget::default())
    }

    pub fn sample_within(
        &self,
        formula: &Formula,
        order: &[Var],
        budget: &mut Budget,
    ) -> Result<Option<Assignment>, GaveUp> {
        if self.satisfiable_within(formula, budget) == Answer::No {
            return Ok(None);
        }
        let vars = formula.vars().into_iter().chain(order.iter().copied()).chain(self.facts().flat_map(Formula::vars));
        let problem = self.problem(formula, vars.collect());
        let Some(mut least) = problem.clone().solve(budget)? else { return Ok(None) };
        match minimise(&problem, order, &mut least, budget) {
            Ok(()) | Err(GaveUp) => Ok(Some(least)),
        }
    }

    /// Any point that satisfies `formula`, and the facts connected with `vars`, which hold all of its own.
    pub(crate) fn witness(
        &self,
        formula: &Formula,
        vars: &[Var],
        budget: &mut Budget,
    ) -> Result<Option<Assignment>, GaveUp> {
        self.problem(formula, vars.to_vec()).solve(budget)
    }

    /// Any point that satisfies `formula`, whatever the facts say.
    pub(crate) fn witness_without_facts(
        &self,
        formula: &Formula,
        budget: &mut Budget,
    ) -> Result<Option<Assignment>, GaveUp> {
        let meanings: Vec<_> = self.support(formula.vars()).into_iter().filter_map(|var| self.meaning(var)).collect();
        Problem::new(formula, &meanings).solve(budget)
    }

    fn problem<'a>(&'a self, formula: &'a Formula, vars: Vec<Var>) -> Problem<'a> {
        Problem::new(formula, &self.relevant(vars, Reach::All))
    }
}

/// Improves `least`, which is a solution of `problem` at every step.
fn minimise(problem: &Problem, order: &[Var], least: &mut Assignment, budget: &mut Budget) -> Result<(), GaveUp> {
    let mut settled = Formula::True;
    for &var in order {
        let mut improve = |least: &mut Assignment, from: i128, to: i128| {
            let limits = settled.clone() & Formula::ge(var, from) & Formula::le(var, to);
            let mut problem = problem.clone();
            problem.add(&limits);
            Ok(problem.solve(budget)?.map(|solution| *least = solution).is_some())
        };
        // Every magnitude below this one is ruled out. Most answers are small, so it grows by doubling.
        let mut floor = 0;
        while floor < least.get(var).abs() {
            let limit = floor + floor.min((least.get(var).abs() - 1 - floor) / 2);
            if !improve(least, -limit, limit)? {
                floor = limit + 1;
            }
        }
        if least.get(var) < 0 {
            improve(least, floor, floor)?;
        }
        settled = settled & Formula::eq(var, least.get(var));
    }
    Ok(())
}
