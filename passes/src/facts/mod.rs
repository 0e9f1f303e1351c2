//! What is known of the integers, conditions and array bounds at a place in a function.
//!
//! ```text
//! for i in 1..upper(a) {      # 1 <= i < upper(a)
//!   if i % 2 == 0 {           # i = 2 * (i // 2)
//!     … a[i - 1] …            # so `holds` shows 1 <= i - 1 < upper(a)
//! ```
//!
//! The facts follow a walk in program order. For each operation: [`Facts::enter`] a region, treat all its operations
//! likewise, and [`Facts::leave`] it; then [`Facts::record`] the operation. A region may be left out. [`Facts::walk`]
//! does all this.
//!
//! Whatever is not understood is a *symbol*: a variable of which only its type's range is known. Equal expressions
//! get the same symbol.

mod accesses;
mod arithmetic;
mod arrays;
mod callers;
mod expression;
mod interval;
mod loops;
mod reach;
mod rewrite;
mod sizes;
mod solver;
mod summary;
mod symbols;

use std::rc::Rc;

pub use accesses::{Access, AccessKind};
pub use arithmetic::compare;
pub use arrays::{Extent, Side};
pub use callers::Callers;
pub use expression::{Expression, Leaf};
pub use interval::Interval;
pub use loops::{Direction, Loop};
pub use reach::{Mark, Reach};
pub use rewrite::{Rewrite, Site};
use rustc_hash::FxHashMap;
pub use solver::within;
pub use summary::Summaries;
use tessera_dialects::{Function, Op, OpKind, Region, Scalar, Type, Value, Values};
use tessera_presburger::{Context, Formula, Linear, Var};

/// How the facts treat overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Arithmetic on `i64` is exact, and only the facts that the language lists are used. For verdicts, and never for
    /// removing a check.
    Exact,
    /// Integers wrap, and all that is shown is true of every run. Besides the IR's own rule for proofs, this rests on
    /// the tests of bounds that builds, views and calls make: one that is dropped as unused must leave them behind.
    Sound,
}

/// Shows that a formula is true in every run that reaches a place. Only [`Facts::prove`] makes one.
pub struct Implied(());

/// What a value stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Term {
    /// Equal to the value, modulo the size of its type.
    Integer(Linear),
    Truth(Formula),
    /// An array or the table of a `let rec`. The variable only tells it from others.
    Array(Var, Rc<[Extent]>),
    Other(Var),
}

#[derive(Clone, Default)]
struct Scope {
    /// The operation, by its first result, and the region that this scope is.
    place: Option<(Value, usize)>,
    /// The regions of the operation at hand that have been walked.
    walked: Vec<(Value, usize)>,
    /// What every step of the loop at hand keeps.
    invariants: Option<(Value, Vec<loops::Invariant>)>,
    /// Just when the region runs, given the loop's index; or a weaker condition, if `approximate`.
    guard: Option<Formula>,
    approximate: bool,
    repeats: Option<Loop>,
    /// The variables that were given a home here.
    housed: Vec<Var>,
    /// The region makes a call that does not return.
    diverges: bool,
}

#[derive(Clone)]
pub struct Facts {
    mode: Mode,
    values: Values,
    summaries: Rc<Summaries>,
    solver: solver::Solver,
    symbols: symbols::Symbols,
    terms: FxHashMap<Value, Term>,
    /// For a variable, something in scope that holds its value.
    homes: FxHashMap<Var, Leaf>,
    scope: Scope,
    enclosing: Vec<Scope>,
    /// The number of loops around this place.
    depth: u32,
    /// The number of loops around this place whose invariants are on trial.
    trials: u32,
    /// The regions whose last walk found that they do not return.
    diverging: Vec<(Value, usize)>,
}

impl Facts {
    /// The facts at the start of a function. Nothing is known of what calls return.
    pub fn new(function: &Function, mode: Mode) -> Self {
        Self::with_summaries(function, mode, Rc::default())
    }

    pub fn with_summaries(function: &Function, mode: Mode, summaries: Rc<Summaries>) -> Self {
        let mut facts = Self {
            mode,
            values: function.values.clone(),
            summaries,
            solver: solver::Solver::default(),
            symbols: symbols::Symbols::default(),
            terms: FxHashMap::default(),
            homes: FxHashMap::default(),
            scope: Scope::default(),
            enclosing: Vec::new(),
            depth: 0,
            trials: 0,
            diverging: Vec::new(),
        };
        facts.bind_unknown(&function.body.args, 0);
        facts
    }

    /// The facts at the start of a local function that is declared here, with these captures.
    pub fn inside(&mut self, local: &Function, captures: &[Value]) -> Self {
        let captured: Vec<Term> = captures.iter().map(|value| self.term(*value)).collect();
        let mut facts = self.clone();
        facts.values = local.values.clone();
        facts.terms.clear();
        facts.homes.clear();
        facts.diverging.clear();
        facts.scope = Scope::default();
        let (captures, parameters) = local.body.args.split_at(captured.len().min(local.body.args.len()));
        captures.iter().zip(captured).for_each(|(value, term)| facts.bind(*value, term));
        facts.bind_unknown(parameters, facts.depth);
        facts
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn values(&self) -> &Values {
        &self.values
    }

    /// Learns the types of the values that have been added to the function.
    pub fn adopt(&mut self, values: &Values, op: &Op) {
        let mut adopt = |value: Value| {
            while self.values.count() <= value.index() {
                self.values.add(Type::Handle);
            }
            self.values.set_type(value, values.ty(value).clone());
        };
        op.regions.iter().for_each(|region| region.for_each_definition(&mut adopt));
        op.results.iter().copied().for_each(adopt);
    }

    /// The variables, and the facts that hold here.
    pub fn context(&self) -> &Context {
        &self.solver.context
    }

    /// For new variables and definitions. Scopes that are opened in it must be closed before the walk goes on.
    pub fn context_mut(&mut self) -> &mut Context {
        &mut self.solver.context
    }

    /// Whether the facts are shown to imply the formula.
    pub fn holds(&self, formula: &Formula) -> bool {
        self.solver.holds(formula)
    }

    /// Exact facts prove nothing about a run.
    pub fn prove(&self, formula: &Formula) -> Option<Implied> {
        (self.mode == Mode::Sound && self.holds(formula)).then_some(Implied(()))
    }

    /// As [`Self::prove`], but gives up early on a formula about variables of which little is known.
    pub fn prove_if_promising(&self, formula: &Formula) -> Option<Implied> {
        (self.is_evident(formula) || self.solver.is_promising(formula)).then(|| self.prove(formula))?
    }

    /// The expression, with each variable that has only one possible value replaced by it.
    pub fn settled(&self, linear: &Linear) -> Linear {
        linear.substitute(&mut |var| self.interval(&var.into()).as_point().map(Linear::constant))
    }

    /// The number of scopes that are open.
    pub fn level(&self) -> usize {
        self.enclosing.len()
    }

    /// The loops that have been entered since `level`, and a condition that holds whenever this place is reached.
    pub fn path(&self, level: usize) -> (Vec<Loop>, Formula) {
        let scopes = || self.enclosing.iter().chain([&self.scope]).skip(level + 1);
        (scopes().filter_map(|scope| scope.repeats).collect(), Formula::and(scopes().filter_map(|s| s.guard.clone())))
    }

    /// A cheap test that shows less than [`Self::holds`].
    pub fn is_evident(&self, formula: &Formula) -> bool {
        self.solver.is_evident(formula)
    }

    /// Limits that the expression is known to keep.
    pub fn interval(&self, linear: &Linear) -> Interval {
        self.solver.interval(linear)
    }

    /// Adds a fact, until the scope is left.
    pub fn assume(&mut self, fact: Formula) {
        self.solver.assume(fact);
    }

    /// Opens a scope for assumptions, which [`Self::leave`] closes.
    pub fn suppose(&mut self) {
        self.solver.push();
        self.enclosing.push(std::mem::take(&mut self.scope));
    }

    /// Goes to the start of one of the operation's regions.
    pub fn enter(&mut self, op: &Op, region: usize) {
        let invariants = self.invariants(op);
        self.suppose();
        self.scope.place = op.results.first().map(|result| (*result, region));
        let args = &op.regions[region].args;
        match op.kind {
            OpKind::If => {
                let condition = self.condition(op.operands[0]);
                self.guard(if region == 0 { condition } else { !condition });
            }
            OpKind::For { .. } | OpKind::While => self.enter_loop(op, region, &invariants),
            OpKind::Build { .. } => _ = self.box_of(&op.operands),
            OpKind::Recur { .. } => self.bind_recurrence(args, &op.operands),
            OpKind::Fields | OpKind::Parallel => {
                self.repeat(None, Direction::Unknown);
                self.scope.approximate = true;
                self.bind_unknown(args, self.depth);
            }
            _ => self.bind_unknown(args, self.depth),
        }
    }

    fn guard(&mut self, condition: Formula) {
        self.scope.guard = Some(condition.clone());
        self.assume(condition);
    }

    pub fn leave(&mut self) {
        let Some(outer) = self.enclosing.pop() else { return };
        let left = std::mem::replace(&mut self.scope, outer);
        self.solver.pop();
        self.depth -= u32::from(left.repeats.is_some());
        left.housed.iter().for_each(|var| _ = self.homes.remove(var));
        self.scope.walked.extend(left.place);
        self.diverging.retain(|place| Some(*place) != left.place);
        self.diverging.extend(left.place.filter(|_| left.diverges));
        if left.place.is_none() {
            // A walk under an assumption may have replaced the terms of the regions that were walked before it.
            self.scope.walked.clear();
        }
    }

    /// Goes past an operation.
    pub fn record(&mut self, op: &Op) {
        match &op.kind {
            OpKind::Check { .. } => {
                let condition = self.condition(op.operands[0]);
                self.assume(condition);
            }
            OpKind::Where if self.mode != Mode::Exact => {
                let condition = self.condition(op.operands[0]);
                self.assume(condition);
            }
            _ if op.results.is_empty() => {}
            OpKind::If => self.record_if(op),
            OpKind::For { .. } | OpKind::While => self.record_loop(op),
            OpKind::Call { callee, .. } => self.record_call(op, callee),
            OpKind::Recur { .. } => self.bind_recurrence(&op.results, &op.operands),
            _ => match self.scalar_term(op) {
                Some(term) => self.bind(op.result(), term),
                None => self.record_other(op),
            },
        }
        self.scope.walked.clear();
        self.scope.invariants = None;
    }

    /// Visits every operation in the region, at any depth, with the facts that hold just before it.
    pub fn walk<'a>(&mut self, region: &'a Region, visit: &mut impl FnMut(&mut Self, &'a Op)) {
        for op in &region.ops {
            visit(self, op);
            for (index, inner) in op.regions.iter().enumerate() {
                self.enter(op, index);
                self.walk(inner, visit);
                self.leave();
            }
            self.record(op);
        }
    }

    /// Goes past all the operations of a region.
    pub fn record_all(&mut self, region: &Region) {
        region.ops.iter().for_each(|op| self.record(op));
    }

    fn record_if(&mut self, op: &Op) {
        let is_followed = |value: &Value| {
            let ty = self.values.ty(*value);
            ty.is_array() || ty.scalar().is_some_and(|scalar| !scalar.is_float())
        };
        if !op.results.iter().any(is_followed) {
            return self.record_other(op);
        }
        for (index, region) in op.regions.iter().enumerate() {
            if !self.scope.walked.contains(&(op.result(), index)) {
                self.enter(op, index);
                self.record_all(region);
                self.leave();
            }
        }
        let diverges = [0, 1].map(|index| self.diverging.contains(&(op.result(), index)));
        self.scope.diverges |= diverges == [true, true];
        let condition = match diverges {
            [true, false] => Formula::False,
            [false, true] => Formula::True,
            _ => self.condition(op.operands[0]),
        };
        let unknown = self.unknown_results(op);
        for (index, unknown) in unknown.into_iter().enumerate() {
            let [yes, no] = [0, 1].map(|region| self.term(op.regions[region].yields[index]));
            let term = self.choose(&condition, yes, no, Some(&unknown));
            self.bind(op.results[index], term.unwrap_or(unknown));
        }
    }

    /// An expression that equals the integer, modulo the size of its type. That is enough for a subscript: if the
    /// expression is in bounds, it is the value.
    pub fn congruent(&mut self, value: Value) -> Linear {
        match self.term(value) {
            Term::Integer(linear) => linear,
            Term::Truth(truth) => self.if_then_else(truth, 1.into(), 0.into()),
            Term::Array(var, _) | Term::Other(var) => var.into(),
        }
    }

    /// An expression that equals the integer. Where it may have wrapped, that is a variable of its own.
    pub fn linear(&mut self, value: Value) -> Linear {
        let congruent = self.congruent(value);
        let linear = self.wrap(congruent, self.scalar_type(value));
        self.house(&linear, Leaf::Value(value));
        linear
    }

    /// A formula that holds just when the `bool` is true.
    pub fn condition(&mut self, value: Value) -> Formula {
        match self.term(value) {
            Term::Truth(truth) => truth,
            Term::Integer(linear) => Formula::ne(linear, 0),
            Term::Array(var, _) | Term::Other(var) => Formula::ge(var, 1),
        }
    }

    fn scalar_type(&self, value: Value) -> Scalar {
        self.values.ty(value).scalar().unwrap_or(Scalar::I64)
    }

    fn term(&mut self, value: Value) -> Term {
        if !self.terms.contains_key(&value) {
            self.bind_unknown(&[value], self.depth);
        }
        self.terms[&value].clone()
    }

    fn bind(&mut self, value: Value, term: Term) {
        match &term {
            Term::Integer(linear) => self.house(linear, Leaf::Value(value)),
            Term::Array(_, extents) if self.values.ty(value).is_array() => {
                for (dim, extent) in extents.iter().enumerate() {
                    Side::BOTH.iter().for_each(|&side| self.house(extent.side(side), Leaf::Bound(value, dim, side)));
                }
            }
            Term::Truth(_) | Term::Array(..) | Term::Other(_) => {}
        }
        self.terms.insert(value, term);
    }

    fn bind_unknown(&mut self, values: &[Value], depth: u32) {
        for &value in values {
            let term = self.unknown(&self.values.ty(value).clone(), depth);
            self.bind(value, term);
        }
    }

    /// Notes where the value of a lone variable can be had.
    fn house(&mut self, linear: &Linear, leaf: Leaf) {
        let Some(var) = linear.as_var().filter(|var| !self.homes.contains_key(var)) else { return };
        let is_faithful = match leaf {
            Leaf::Bound(..) => true,
            Leaf::Value(value) => match self.scalar_type(value) {
                Scalar::I64 | Scalar::U64 => true,
                narrow => self.interval(linear).is_within(Interval::of_type(narrow)),
            },
        };
        if is_faithful {
            self.homes.insert(var, leaf);
            self.scope.housed.push(var);
        }
    }

    /// Something in scope that holds the variable's value, modulo 2^64.
    pub fn home(&self, var: Var) -> Option<Leaf> {
        self.homes.get(&var).copied()
    }
}
