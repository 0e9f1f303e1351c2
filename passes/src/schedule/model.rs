//! The polyhedral model of a nest: statements, the integer points at which they run, and the elements that they touch.
//!
//! A statement is a store together with all that computes its operands, so it can run anywhere by itself. Stores
//! that must share a scalar are one statement, together with their loops.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashSet;
use tessera_dialects::{Op, OpKind, Value};
use tessera_presburger::{Answer, Budget, Formula, Linear, Var};

use super::affine::Symbols;

/// In the Omega test's steps, for all the questions about one nest.
const BUDGET: u64 = 3_000_000;

#[derive(Clone)]
pub struct Loop {
    pub index: Var,
    /// The index is at least each of these, and below each of `above`.
    pub from: Vec<Linear>,
    pub above: Vec<Linear>,
}

impl Loop {
    pub fn contains_index(&self) -> Formula {
        let from = self.from.iter().map(|bound| Formula::ge(self.index, bound));
        Formula::and(from.chain(self.above.iter().map(|bound| Formula::lt(self.index, bound))))
    }
}

#[derive(Clone)]
pub struct Access {
    pub array: Value,
    pub writes: bool,
    /// `None` may be any index.
    pub subscripts: Vec<Option<Linear>>,
    /// The subscripts as the program computes them.
    pub operands: Vec<Value>,
    /// Variables that take several values in one instance, and what is known of them whenever the access runs.
    pub locals: Vec<Var>,
    pub when: Formula,
    /// When the source runs it, which may be outside some of the statement's loops.
    pub time: Vec<Linear>,
}

impl Access {
    pub fn crosses_rows(&self, index: Var) -> bool {
        self.subscripts.iter().rev().skip(1).flatten().any(|x| x.coefficient(index) != 0)
    }

    pub fn follows_row(&self, index: Var) -> bool {
        !self.crosses_rows(index) && matches!(self.subscripts.last(), Some(Some(x)) if x.coefficient(index) != 0)
    }
}

#[derive(Clone)]
pub struct Statement {
    pub loops: Vec<Loop>,
    pub domain: Formula,
    /// The source's order: places in the text, with the loops' indices between them.
    pub time: Vec<Linear>,
    pub ops: Vec<Op>,
    pub accesses: Vec<Access>,
}

impl Statement {
    pub fn indices(&self) -> impl DoubleEndedIterator<Item = Var> + '_ {
        self.loops.iter().map(|each| each.index)
    }

    /// Its time, padded to `length`, with the loop over `index` moved inside all the others.
    pub fn time_with_innermost(&self, index: Option<Var>, length: usize) -> Vec<Linear> {
        let mut time = self.time.clone();
        time.resize(length, Linear::zero());
        let place = index.and_then(|index| time.iter().position(|part| part.as_var() == Some(index)));
        let moved = place.map(|place| std::mem::take(&mut time[place]));
        time.extend(moved);
        time
    }

    /// How many loops are around its deepest access.
    pub fn depth(&self, model: &Model) -> usize {
        let is_index = |var: &&Var| model.inner_loops.iter().any(|each| each.index == **var);
        self.loops.len() + self.accesses.iter().map(|x| x.locals.iter().filter(is_index).count()).max().unwrap_or(0)
    }

    /// The access that writes, if there is just one.
    pub fn write(&self) -> Option<&Access> {
        let mut writes = self.accesses.iter().filter(|access| access.writes);
        writes.next().filter(|_| writes.next().is_none())
    }

    /// The access that one of its loads or stores makes.
    pub fn access_of(&self, op: &Op) -> Option<&Access> {
        let (OpKind::Load { .. } | OpKind::Store { .. }) = op.kind else { return None };
        self.accesses
            .iter()
            .find(|access| access.array == op.operands[0] && op.operands[1..].starts_with(&access.operands))
    }

    /// The element that an instance writes.
    pub fn element(&self) -> Option<Vec<Linear>> {
        self.write().filter(|write| write.locals.is_empty())?.subscripts.iter().cloned().collect()
    }

    /// For each subscript that is written, -1 if the innermost loop in it makes it fall, and otherwise 1.
    pub fn directions(&self) -> Option<Vec<i128>> {
        let sign = |x: &Linear| self.indices().rev().map(|index| x.coefficient(index).signum()).find(|sign| *sign != 0);
        Some(self.element()?.iter().map(|x| sign(x).unwrap_or(1)).collect())
    }

    /// A limit on an expression over all instances, in terms of the parameters.
    pub fn limit(&self, linear: &Linear, greatest: bool) -> Linear {
        self.loops.iter().rev().fold(linear.clone(), |limit, each| {
            let factor = limit.coefficient(each.index);
            let end = if (factor > 0) == greatest { &each.above[0] - 1 } else { each.from[0].clone() };
            limit.without(each.index) + end * factor
        })
    }
}

pub struct Model {
    pub statements: Vec<Statement>,
    pub parameters: Vec<Var>,
    pub symbols: RefCell<Symbols>,
    /// Arrays that the outermost loop passes round: at step `t`, member `k` is the buffer that began as `k + t`.
    pub rings: Vec<Vec<Value>>,
    /// The loops that a statement holds, such as a sum's, if their bounds are affine.
    pub inner_loops: Vec<Loop>,
    steps_left: Cell<u64>,
    has_given_up: Cell<bool>,
}

impl Model {
    pub fn new(rings: Vec<Vec<Value>>) -> Self {
        let (statements, parameters, symbols, inner_loops, has_given_up) = Default::default();
        Self { statements, parameters, symbols, rings, inner_loops, has_given_up, steps_left: BUDGET.into() }
    }

    /// False only if the Omega test shows that no integers satisfy the formula.
    pub fn may_hold(&self, formula: &Formula) -> bool {
        let mut budget = Budget::new(self.steps_left.get());
        let answer = self.symbols.borrow().omega.satisfiable_within(formula, &mut budget);
        self.steps_left.set(budget.remaining());
        answer != Answer::No
    }

    /// Notes that isl has spent its budget.
    pub fn give_up<T>(&self) -> Option<T> {
        self.has_given_up.set(true);
        None
    }

    pub fn is_out_of_budget(&self) -> bool {
        self.steps_left.get() == 0 || self.has_given_up.get()
    }

    pub fn fresh(&self) -> Var {
        self.symbols.borrow_mut().fresh()
    }

    /// The statement that is likely to do most of the work.
    pub fn deepest(&self) -> &Statement {
        let weight = |statement: &Statement| (statement.loops.len(), statement.ops.len());
        self.statements
            .iter()
            .fold(&self.statements[0], |best, next| if weight(next) > weight(best) { next } else { best })
    }

    pub fn longest_time(&self) -> usize {
        self.statements.iter().map(|statement| statement.time.len()).max().unwrap_or(0)
    }

    pub fn accesses(&self) -> impl Iterator<Item = &Access> {
        self.statements.iter().flat_map(|statement| &statement.accesses)
    }

    /// Each once, in the order of the text.
    pub fn arrays(&self) -> Vec<Value> {
        let mut seen = FxHashSet::default();
        self.accesses().map(|access| access.array).filter(|array| seen.insert(*array)).collect()
    }

    /// The ring that the array is in, and its place there.
    pub fn ring_of(&self, array: Value) -> Option<(usize, usize)> {
        let place = |(ring, members): (usize, &Vec<Value>)| Some((ring, members.iter().position(|m| *m == array)?));
        self.rings.iter().enumerate().find_map(place)
    }

    pub fn is_written(&self, array: Value) -> bool {
        self.ring_of(array).is_some() || self.accesses().any(|access| access.writes && access.array == array)
    }
}
