//! The dependences of a nest, and the Omega test's verdicts on proposed schedules.
//!
//! Only this file can make a [`Cut`] or an [`Order`], which are what the code that reorders instances takes.

use tessera_presburger::{Formula, Linear, Var};

use super::affine::primed;
use super::model::{Access, Model, Statement};

/// Beyond this many pairs of accesses to a written array, a nest is left alone.
const MOST_PAIRS: usize = 2_000;

/// Instances of the statement `to`, whose variables are primed, that must stay after instances of `from`.
pub struct Dependence {
    pub from: usize,
    pub to: usize,
    /// The number of loops in which both are at the same step.
    pub depth: usize,
    pub holds: Formula,
    pub accesses: [usize; 2],
}

/// A function of each statement's instances that no dependence makes smaller. Any such functions can bound tiles.
#[derive(Clone)]
pub struct Cut(Vec<Linear>);

impl Cut {
    pub fn of(&self, statement: usize) -> &Linear {
        &self.0[statement]
    }
}

/// A time for each statement's instances, all of one length, that every dependence makes later.
pub struct Order(Vec<Vec<Linear>>);

impl Order {
    pub fn of(&self, statement: usize) -> &[Linear] {
        &self.0[statement]
    }
}

pub struct Dependences<'a> {
    pub model: &'a Model,
    pub all: Vec<Dependence>,
}

/// The ways in which one time can be before another, each with the place where they first differ.
fn ways_before<'t>(early: &'t [Linear], late: &'t [Linear]) -> impl Iterator<Item = (usize, Formula)> + 't {
    let mut same = Formula::True;
    let way = move |(place, (x, y)): (usize, (&Linear, &Linear))| {
        let way = same.clone() & Formula::lt(x, y);
        same = same.clone() & Formula::eq(x, y);
        (way != Formula::False).then_some((place, way))
    };
    early.iter().zip(late).enumerate().filter_map(way)
}

pub fn before(early: &[Linear], late: &[Linear]) -> Formula {
    Formula::or(ways_before(early, late).map(|(_, way)| way))
}

impl Statement {
    /// The expression in a second instance.
    pub fn again(&self, linear: &Linear) -> Linear {
        linear.substitute(&mut |var| self.second(var))
    }

    pub fn again_all(&self, linears: &[Linear]) -> Vec<Linear> {
        linears.iter().map(|linear| self.again(linear)).collect()
    }

    pub fn holds_again(&self, formula: &Formula) -> Formula {
        formula.substitute(&mut |var| self.second(var))
    }

    fn second(&self, var: Var) -> Option<Linear> {
        let is_own = self.indices().any(|index| index == var) || self.accesses.iter().any(|a| a.locals.contains(&var));
        is_own.then(|| primed(var).into())
    }
}

impl Model {
    /// When an access of one instance and one of a second touch the same element, if they were of the same array.
    pub fn same_place(&self, (first, x): (&Statement, &Access), (second, y): (&Statement, &Access)) -> Formula {
        let pairs = x.subscripts.iter().zip(&y.subscripts).filter_map(|(i, j)| i.as_ref().zip(j.as_ref()));
        let runs =
            first.domain.clone() & x.when.clone() & second.holds_again(&(second.domain.clone() & y.when.clone()));
        runs & Formula::and(pairs.map(|(i, j)| Formula::eq(i, second.again(j))))
    }

    fn same_element(&self, first: (&Statement, &Access), second: (&Statement, &Access)) -> Option<Formula> {
        let same_buffer = match (self.ring_of(first.1.array), self.ring_of(second.1.array)) {
            (Some((ring, x)), Some((other, y))) if ring == other => {
                let (step, turns) = (first.0.loops[0].index, self.fresh());
                Formula::eq(step + x as i128, primed(step) + y as i128 + turns * self.rings[ring].len() as i128)
            }
            _ if first.1.array == second.1.array => Formula::True,
            _ => return None,
        };
        Some(same_buffer & self.same_place(first, second))
    }
}

impl<'a> Dependences<'a> {
    /// `None` if there are too many, or if a statement's loads cannot all wait until it stores.
    pub fn of(model: &'a Model) -> Option<Self> {
        let (mut all, mut pairs) = (Vec::new(), 0);
        let accesses = || {
            let numbered = model.statements.iter().enumerate();
            numbered.flat_map(|(s, statement)| {
                statement.accesses.iter().enumerate().map(move |(a, x)| (s, statement, a, x))
            })
        };
        for (from, first, a, x) in accesses() {
            for (to, second, b, y) in accesses().filter(|(.., y)| x.writes || y.writes) {
                let Some(same) = model.same_element((first, x), (second, y)) else { continue };
                pairs += 1;
                let later = second.again_all(&second.time);
                let overtakes = same.clone() & before(&x.time, &later) & before(&later, &first.time);
                let is_hoisted = x.time.len() < first.time.len() || from != to;
                if pairs > MOST_PAIRS || !x.writes && is_hoisted && model.may_hold(&overtakes) {
                    return None;
                }
                for (place, way) in ways_before(&first.time, &later) {
                    let holds = same.clone() & way;
                    if model.may_hold(&holds) {
                        all.push(Dependence { from, to, depth: place / 2, holds, accesses: [a, b] });
                    }
                }
            }
        }
        (!model.is_out_of_budget()).then_some(Self { model, all })
    }

    /// How much a function of the statements grows along a dependence.
    pub fn growth(&self, dependence: &Dependence, function: &[Linear]) -> Linear {
        self.model.statements[dependence.to].again(&function[dependence.to]) - &function[dependence.from]
    }

    pub fn allows(&self, dependence: &Dependence, condition: Formula) -> bool {
        self.model.may_hold(&(dependence.holds.clone() & condition))
    }

    pub fn cut(&self, function: Vec<Linear>) -> Option<Cut> {
        let shrinks = |each: &Dependence| self.allows(each, Formula::lt(self.growth(each, &function), 0));
        (!self.all.iter().any(shrinks)).then_some(Cut(function))
    }

    /// Whether every dependence keeps the function as it is.
    pub fn is_level(&self, function: &[Linear]) -> bool {
        !self.all.iter().any(|each| self.allows(each, Formula::ne(self.growth(each, function), 0)))
    }

    pub fn source_order(&self) -> Order {
        padded(self.model.statements.iter().map(|statement| statement.time.clone()).collect())
    }

    pub fn order(&self, times: Vec<Vec<Linear>>) -> Option<Order> {
        let order = padded(times);
        let is_broken = |each: &Dependence| {
            let later = self.model.statements[each.to].again_all(order.of(each.to));
            self.allows(each, !before(order.of(each.from), &later))
        };
        (!self.all.iter().any(is_broken)).then_some(order)
    }

    /// Whether a loop over one dimension of the order, around just these statements, carries no dependence.
    pub fn is_independent(&self, order: &Order, dimension: usize, statements: &[usize]) -> bool {
        let is_carried = |each: &Dependence| {
            let later = self.model.statements[each.to].again_all(order.of(each.to));
            let way = ways_before(order.of(each.from), &later).find(|(place, _)| *place == dimension);
            way.is_some_and(|(_, way)| self.allows(each, way))
        };
        !self.all.iter().filter(|each| statements.contains(&each.from) && statements.contains(&each.to)).any(is_carried)
    }
}

fn padded(mut times: Vec<Vec<Linear>>) -> Order {
    let length = times.iter().map(Vec::len).max().unwrap_or(0);
    times.iter_mut().for_each(|time| time.resize(length, Linear::zero()));
    Order(times)
}
