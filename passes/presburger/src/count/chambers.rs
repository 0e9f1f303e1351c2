//! Splits the symbols' values into chambers, on each of which a count is one polynomial.

use num_traits::Zero;

use super::summation::TERM_STEPS;
use super::{Chamber, Count};
use crate::context::Reach;
use crate::system::solve_for;
use crate::{Assignment, Budget, Context, Definition, Formula, GaveUp, Linear, Polynomial, Var};

/// The largest divisor whose residues are tried one by one.
const MAX_RESIDUES: i128 = 16;

/// Values of the symbols, with one of them.
#[derive(Clone)]
struct Cell {
    condition: Formula,
    point: Assignment,
}

struct Splitter<'a> {
    context: &'a Context,
    /// Every variable of the count, so that each cell's point satisfies all the facts that matter.
    vars: Vec<Var>,
    budget: &'a mut Budget,
}

impl Count {
    /// Whether the count is shown to be zero wherever the facts hold.
    pub fn is_zero(&self, context: &Context, budget: &mut Budget) -> Result<bool, GaveUp> {
        let mut splitter = Splitter { context, vars: self.vars(), budget };
        for (cell, polynomial) in splitter.cells(self)? {
            if !splitter.vanishes(&cell, &polynomial)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Disjoint chambers that cover what the facts allow. Where the polynomial of one serves for
    /// another, as often happens at small sizes, they are joined.
    pub fn chambers(&self, context: &Context, budget: &mut Budget) -> Result<Vec<Chamber>, GaveUp> {
        let mut splitter = Splitter { context, vars: self.vars(), budget };
        let mut groups: Vec<(Polynomial, Vec<Cell>)> = Vec::new();
        for (cell, polynomial) in splitter.cells(self)? {
            match groups.iter_mut().find(|group| group.0 == polynomial) {
                Some(group) => group.1.push(cell),
                None => groups.push((polynomial, vec![cell])),
            }
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.0.terms().len()));
        for index in (0..groups.len()).rev() {
            let (polynomial, cells) = groups.remove(index);
            match splitter.stand_in(&polynomial, &cells, groups.iter().map(|group| &group.0))? {
                Some(other) => groups[other].1.extend(cells),
                None => groups.insert(index, (polynomial, cells)),
            }
        }
        groups.into_iter().map(|(polynomial, cells)| splitter.chamber(polynomial, cells)).collect()
    }
}

impl Splitter<'_> {
    fn solve(&mut self, condition: Formula) -> Result<Option<Cell>, GaveUp> {
        Ok(self.context.witness(&condition, &self.vars, self.budget)?.map(|point| Cell { condition, point }))
    }

    /// The part of `cell` where `condition` holds, unless that is empty.
    fn restrict(&mut self, cell: &Cell, condition: Formula) -> Result<Option<Cell>, GaveUp> {
        let holds = condition.evaluate(&cell.point) == Some(true);
        let condition = cell.condition.clone() & condition;
        if holds { Ok(Some(Cell { condition, point: cell.point.clone() })) } else { self.solve(condition) }
    }

    /// Cells in which each term is present throughout or absent throughout, with the sums of those present.
    fn cells(&mut self, count: &Count) -> Result<Vec<(Cell, Polynomial)>, GaveUp> {
        let mut cells = Vec::from_iter(self.solve(Formula::True)?.map(|cell| (cell, Polynomial::zero())));
        for (condition, term) in &count.terms {
            for (mut cell, polynomial) in std::mem::take(&mut cells) {
                let Some(Cell { point, .. }) = self.restrict(&cell, condition.clone())? else {
                    cells.push((cell, polynomial));
                    continue;
                };
                for part in condition.conjuncts() {
                    if let Some(outside) = self.restrict(&cell, !part)? {
                        cells.push((outside, polynomial.clone()));
                        cell = Cell { condition: cell.condition & part.clone(), point: point.clone() };
                    }
                }
                self.budget.spend(TERM_STEPS * term.terms().len())?;
                cells.push((cell, &polynomial + term));
            }
        }
        Ok(cells)
    }

    /// Whether `polynomial` is shown to be zero throughout `cell`. Each step replaces a variable by
    /// earlier ones, so this ends.
    fn vanishes(&mut self, cell: &Cell, polynomial: &Polynomial) -> Result<bool, GaveUp> {
        let mut open = vec![(cell.clone(), polynomial.clone())];
        while let Some((cell, polynomial)) = open.pop() {
            self.budget.spend(TERM_STEPS * polynomial.terms().len())?;
            if polynomial.is_zero() {
                continue;
            }
            if !polynomial.evaluate(&cell.point).is_zero() {
                return Ok(false);
            }
            let Some((var, cases)) = self.cases(&cell, &polynomial)? else { return Ok(false) };
            for (condition, equality) in cases {
                if let Some(part) = self.restrict(&cell, condition)? {
                    let (numerator, denominator) = solve_for(var, &equality);
                    let value = Polynomial::try_from(&numerator)?.divided_by(denominator);
                    open.push((part, polynomial.substitute(var, &value)));
                }
            }
        }
        Ok(true)
    }

    /// A variable of `polynomial`, and conditions that cover `cell`, each with an expression that is then
    /// zero and whose last variable it is.
    fn cases(&mut self, cell: &Cell, polynomial: &Polynomial) -> Result<Option<Cases>, GaveUp> {
        let values = |expression: &Linear, count: i128| {
            (0..count).map(|value| (Formula::eq(expression, value), expression - value)).collect()
        };
        let vars = polynomial.vars();
        for &var in vars.iter().rev() {
            let either = |condition: Formula, a, b| vec![(!&condition, var - b), (condition, var - a)];
            let cases = match self.context.definition(var) {
                Some(Definition::FloorDiv(dividend, divisor)) if *divisor <= MAX_RESIDUES => {
                    values(&(dividend - var * *divisor), *divisor)
                }
                Some(Definition::Min(a, b)) => either(Formula::le(a, b), a, b),
                Some(Definition::Max(a, b)) => either(Formula::ge(a, b), a, b),
                Some(Definition::IfThenElse(condition, a, b)) => either(condition.clone(), a, b),
                Some(Definition::FloorDiv(..)) | None => continue,
            };
            return Ok(Some((var, cases)));
        }
        // A polynomial that is not zero can vanish on a cell that is no thicker than its degree.
        let mut slabs: Vec<Linear> = Vec::new();
        for formula in self.context.relevant(vars.clone(), Reach::All).into_iter().chain([&cell.condition]) {
            formula.for_each_constraint(&mut |constraint| slabs.push(constraint.expression.clone()));
        }
        let thickness = polynomial.degree() as i128;
        for slab in slabs.iter().rev() {
            if let Some(var) = slab.vars().last().filter(|var| vars.contains(var))
                && self.restrict(cell, !Formula::in_range(slab, 0, thickness))?.is_none()
            {
                return Ok(Some((var, values(slab, thickness))));
            }
        }
        Ok(None)
    }

    /// The first of `candidates` that equals `polynomial` on all of `cells`.
    fn stand_in<'p>(
        &mut self,
        polynomial: &Polynomial,
        cells: &[Cell],
        candidates: impl Iterator<Item = &'p Polynomial>,
    ) -> Result<Option<usize>, GaveUp> {
        'candidates: for (index, candidate) in candidates.enumerate() {
            let difference = candidate - polynomial;
            for cell in cells {
                if !self.vanishes(cell, &difference)? {
                    continue 'candidates;
                }
            }
            return Ok(Some(index));
        }
        Ok(None)
    }

    /// Joins the cells, and puts in the value of each variable that has only one there.
    fn chamber(&mut self, mut polynomial: Polynomial, cells: Vec<Cell>) -> Result<Chamber, GaveUp> {
        let point = cells[0].point.clone();
        let condition = Formula::or(cells.into_iter().map(|cell| cell.condition));
        let cell = Cell { condition: self.context.simplify_within(&condition, self.budget), point };
        for var in polynomial.vars() {
            if self.restrict(&cell, Formula::ne(var, cell.point.get(var)))?.is_none() {
                polynomial = polynomial.substitute(var, &Polynomial::constant(cell.point.get(var)));
            }
        }
        Ok(Chamber { condition: cell.condition, polynomial })
    }
}

type Cases = (Var, Vec<(Formula, Linear)>);
