//! The polyhedral model of a nest: statements, the integer points at which they run, and the elements that they touch.
//!
//! A statement is a store together with all that computes its operands, so it can run anywhere by itself.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Op, OpKind, Region, Substitution, Type, Value, Values};
use tessera_presburger::{Answer, Budget, Constraint, Formula, Linear, Relation, Var};

use super::affine::{DEEPEST_NEST, Definitions, Reader, Symbols};

const MOST_STATEMENTS: usize = 32;
/// For one store.
const MOST_CASES: usize = 7;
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

#[derive(Clone)]
pub struct Statement {
    pub loops: Vec<Loop>,
    pub domain: Formula,
    /// The source's order: places in the text, with the loops' indices between them.
    pub time: Vec<Linear>,
    /// The last one stores.
    pub ops: Vec<Op>,
    pub accesses: Vec<Access>,
}

impl Statement {
    pub fn indices(&self) -> impl DoubleEndedIterator<Item = Var> + '_ {
        self.loops.iter().map(|each| each.index)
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
}

impl Model {
    /// `None` unless `nest` is loops and conditions around stores and pure work. It may allocate, but then the caller
    /// must do so in its place.
    pub fn of(nest: &[Op], rings: Vec<Vec<Value>>, definitions: &Definitions, values: &Values) -> Option<Model> {
        let mut inner = FxHashSet::default();
        for op in nest {
            op.regions.iter().for_each(|region| region.for_each_definition(&mut |value| _ = inner.insert(value)));
            inner.extend(&op.results);
        }
        let model = Model {
            statements: Vec::new(),
            parameters: Vec::new(),
            symbols: RefCell::default(),
            rings,
            inner_loops: Vec::new(),
            steps_left: BUDGET.into(),
        };
        let reader = Reader::new(definitions, inner);
        let mut walk =
            Walk { reader, values, model, loops: vec![], guards: vec![], time: vec![], work: vec![], place: 0 };
        walk.ops(nest)?;
        let Walk { reader, mut model, .. } = walk;
        for statement in &model.statements {
            model.parameters.extend(statement.domain.vars());
            for access in &statement.accesses {
                model.parameters.extend(access.when.vars());
                model.parameters.extend(access.subscripts.iter().flatten().flat_map(Linear::vars));
            }
        }
        model.parameters.retain(|var| !reader.is_inner(reader.symbols.value(*var)));
        model.parameters.sort();
        model.parameters.dedup();
        model.symbols = reader.symbols.into();
        (!model.statements.is_empty()).then_some(model)
    }

    /// False only if the Omega test shows that no integers satisfy the formula.
    pub fn may_hold(&self, formula: &Formula) -> bool {
        let mut budget = Budget::new(self.steps_left.get());
        let answer = self.symbols.borrow().omega.satisfiable_within(formula, &mut budget);
        self.steps_left.set(budget.remaining());
        answer != Answer::No
    }

    pub fn is_out_of_budget(&self) -> bool {
        self.steps_left.get() == 0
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

struct Walk<'a> {
    reader: Reader<'a>,
    values: &'a Values,
    model: Model,
    loops: Vec<Loop>,
    guards: Vec<Formula>,
    time: Vec<Linear>,
    /// The pure operations in scope, each with its time.
    work: Vec<(Cow<'a, Op>, Vec<Linear>)>,
    place: i128,
}

pub fn stores(op: &Op) -> bool {
    op.any(&mut |op| matches!(op.kind, OpKind::Store { .. }))
}

impl<'a> Walk<'a> {
    fn ops(&mut self, ops: &'a [Op]) -> Option<()> {
        let in_scope = self.work.len();
        for op in ops {
            self.place += 1;
            let time = [&self.time[..], &[self.place.into()]].concat();
            match op.kind {
                OpKind::Alloc { zeroed: false } | OpKind::Release if self.loops.is_empty() => {}
                OpKind::For { .. } if stores(op) => self.enter_loop(op, time)?,
                OpKind::If if stores(op) && op.results.is_empty() => match self.reader.condition(op.operands[0]) {
                    Some(condition) => {
                        for (branch, guard) in op.regions.iter().zip([condition.clone(), !condition]) {
                            self.guards.push(guard);
                            self.ops(&branch.ops)?;
                            self.guards.pop();
                        }
                    }
                    None => self.add_statement(op, time)?,
                },
                OpKind::Store { .. } => {
                    self.add_statement(op, time)?;
                    self.reload(op);
                }
                _ if stores(op) || op.any(&mut |op| !self.is_understood(op)) => return None,
                _ => self.work.push((Cow::Borrowed(op), time)),
            }
        }
        self.work.truncate(in_scope);
        Some(())
    }

    /// Of the operation without its regions. A call that has only scalars cannot touch an array of the nest.
    fn is_understood(&self, op: &Op) -> bool {
        use OpKind::*;
        let are_scalars = |values: &[Value]| values.iter().all(|value| self.values.ty(*value).scalar().is_some());
        match op.kind {
            Load { .. } | Store { .. } => !self.values.ty(op.operands[0]).is_nested() && are_scalars(&op.results),
            Lower { .. } | Upper { .. } => !self.reader.is_inner(op.operands[0]),
            Const { .. }
            | Unary { .. }
            | Binary { .. }
            | Compare { .. }
            | Convert
            | Select
            | Fma
            | If
            | While
            | For { fallback: false, .. }
            | Call { tail: false, .. } => are_scalars(&op.operands) && are_scalars(&op.results),
            _ => false,
        }
    }

    fn read_loop(&mut self, op: &Op) -> Option<Loop> {
        self.reader.linear(op.operands[2])?.as_constant().filter(|step| *step == 1)?;
        let from = self.reader.extremes(op.operands[0], BinaryOp::Max)?;
        let above = self.reader.extremes(op.operands[1], BinaryOp::Min)?;
        self.reader.indices.insert(op.regions[0].args[0]);
        Some(Loop { index: self.reader.symbols.var(op.regions[0].args[0]), from, above })
    }

    fn enter_loop(&mut self, op: &'a Op, time: Vec<Linear>) -> Option<()> {
        let passes_rings = op.regions[0].args[1..].iter().all(|carried| self.model.ring_of(*carried).is_some());
        if !passes_rings || self.loops.len() == DEEPEST_NEST || matches!(op.kind, OpKind::For { fallback: true, .. }) {
            return None;
        }
        let each = self.read_loop(op)?;
        let outer_time = std::mem::replace(&mut self.time, [time, vec![each.index.into()]].concat());
        self.guards.push(each.contains_index());
        self.loops.push(each);
        self.ops(&op.regions[0].ops)?;
        self.loops.pop();
        self.guards.pop();
        self.time = outer_time;
        Some(())
    }

    /// Later statements load a value that has been stored, since what it was computed from may be gone.
    fn reload(&mut self, store: &Op) {
        let (place, &[value]) = store.operands.split_at(1 + self.values.ty(store.operands[0]).rank()) else { return };
        let is_computed = |(op, time): &(Cow<Op>, Vec<Linear>)| op.results == [value] && time.len() > self.time.len();
        if *self.values.ty(value) != Type::I64 && self.work.iter().any(is_computed) {
            self.place += 1;
            let load = Op {
                kind: OpKind::Load { unit: false },
                operands: place.to_vec(),
                results: vec![value],
                ..store.clone()
            };
            self.work.push((Cow::Owned(load), [&self.time[..], &[self.place.into()]].concat()));
        }
    }

    fn add_statement(&mut self, store: &Op, time: Vec<Linear>) -> Option<()> {
        if store.any(&mut |op| !self.is_understood(op)) {
            return None;
        }
        let mut needed = FxHashSet::default();
        store.for_each_use(&mut |value| _ = needed.insert(value));
        let mut slice = vec![(store.clone(), time.clone())];
        for (op, hoisted_to) in self.work.iter().rev() {
            if op.results.iter().filter(|result| needed.remove(result)).count() > 0 {
                // Long work would be done again for each step of the loops that it is outside of.
                if hoisted_to.len() < time.len() && op.any(&mut |op| op.kind.repeats() || op.kind.callee().is_some()) {
                    return None;
                }
                op.for_each_use(&mut |value| _ = needed.insert(value));
                slice.push((op.clone().into_owned(), hoisted_to.clone()));
            }
        }
        slice.reverse();
        let whole = Formula::and(self.guards.iter().cloned());
        let ops: Vec<&Op> = slice.iter().map(|(op, _)| op).collect();
        let step = self
            .loops
            .first()
            .filter(|_| self.loops.len() > self.values.ty(store.operands[0]).rank())
            .map(|each| each.index);
        for domain in self.cases(whole.clone(), &ops, step, MOST_CASES).unwrap_or(vec![whole]) {
            let mut statement =
                Statement { loops: self.loops.clone(), domain, time: time.clone(), ops: vec![], accesses: vec![] };
            let mut resolved = Substitution::default();
            slice.iter().for_each(|(op, time)| self.append(op.clone(), time, &mut resolved, &mut statement));
            self.model.statements.push(statement);
        }
        (self.model.statements.len() <= MOST_STATEMENTS).then_some(())
    }

    fn is_empty(&self, set: Formula) -> bool {
        self.reader.symbols.omega.satisfiable(&set) == Answer::No
    }

    /// The branch of an `if` that all the instances take.
    fn branch_taken(&mut self, op: &Op, domain: &Formula) -> Option<usize> {
        let condition = (op.kind == OpKind::If).then(|| self.reader.condition(op.operands[0]))??;
        [!&condition, condition].into_iter().position(|other| self.is_empty(domain.clone() & other))
    }

    /// Splits a domain until the affine conditions in the operations are settled, so that the inside of a grid does not
    /// test for its edges. Conditions on `step` are left, since they would make the steps differ.
    fn cases(&mut self, domain: Formula, ops: &[&Op], step: Option<Var>, most: usize) -> Option<Vec<Formula>> {
        let Some(test) = ops.iter().find_map(|op| self.open_test(op, &domain, step)) else { return Some(vec![domain]) };
        let mut sides = vec![Formula::lt(&test.expression, 0)];
        match test.relation {
            Relation::Zero => sides.extend([Formula::eq(&test.expression, 0), Formula::gt(&test.expression, 0)]),
            Relation::NonNegative => sides.push(Formula::ge(&test.expression, 0)),
        }
        sides.retain(|side| !self.is_empty(domain.clone() & side.clone()));
        let mut cases = Vec::new();
        for (done, side) in sides.iter().enumerate() {
            let room =
                most.checked_sub(cases.len() + sides.len() - done - 1).filter(|room| *room > 0 && sides.len() > 1)?;
            cases.extend(self.cases(domain.clone() & side.clone(), ops, step, room)?);
        }
        Some(cases)
    }

    /// A constraint that some instances meet and some do not, in a condition that they do not all agree on.
    fn open_test(&mut self, op: &Op, domain: &Formula, step: Option<Var>) -> Option<Constraint> {
        if let Some(branch) = self.branch_taken(op, domain) {
            return op.regions[branch].ops.iter().find_map(|inner| self.open_test(inner, domain, step));
        }
        let condition = (op.kind == OpKind::If).then(|| self.reader.condition(op.operands[0]))??;
        let mut tests = Vec::new();
        condition.for_each_constraint(&mut |test| tests.push(test.clone()));
        tests.retain(|test| {
            let holds = Formula::Constraint(test.clone());
            !self.is_empty(domain.clone() & !&holds) && !self.is_empty(domain.clone() & holds)
        });
        let varies = |test: &Constraint| self.loops.iter().any(|each| test.expression.coefficient(each.index) != 0);
        let is_steady = step.is_none_or(|step| !condition.vars().contains(&step));
        tests.first().cloned().filter(|_| is_steady && tests.iter().any(varies))
    }

    /// A condition that is the same at every instance, as one around a hoisted load is, gives way to its branch.
    fn append(&mut self, mut op: Op, time: &[Linear], resolved: &mut Substitution, statement: &mut Statement) {
        op.substitute(resolved);
        if let Some(branch) = self.branch_taken(&op, &statement.domain) {
            let Region { ops, yields, .. } = op.regions.swap_remove(branch);
            ops.into_iter().for_each(|inner| self.append(inner, time, resolved, statement));
            return resolved.insert_all(&op.results, &resolved.get_all(&yields));
        }
        self.collect(&op, time, &[], &Formula::True, &mut statement.accesses);
        statement.ops.push(op);
    }

    fn collect(&mut self, op: &Op, time: &[Linear], locals: &[Var], when: &Formula, found: &mut Vec<Access>) {
        let (mut locals, mut when) = (locals.to_vec(), when.clone());
        let mut conditions = [Formula::True, Formula::True];
        match op.kind {
            OpKind::Load { .. } | OpKind::Store { .. } => {
                let (array, writes) = (op.operands[0], matches!(op.kind, OpKind::Store { .. }));
                let operands = op.operands[1..=self.values.ty(array).rank()].to_vec();
                let subscript = |value: &Value| {
                    self.reader.linear(*value).or_else(|| {
                        let (var, meaning) = self.reader.clamped(*value)?;
                        locals.push(var);
                        when = when.clone() & meaning;
                        Some(var.into())
                    })
                };
                let subscripts = operands.iter().map(subscript).collect();
                return found.push(Access { array, writes, subscripts, operands, locals, when, time: time.to_vec() });
            }
            OpKind::For { .. } if self.loops.len() + locals.len() < DEEPEST_NEST => {
                if let Some(each) = self.read_loop(op) {
                    locals.push(each.index);
                    conditions[0] = each.contains_index();
                    self.model.inner_loops.push(each);
                }
            }
            OpKind::If => {
                if let Some(condition) = self.reader.condition(op.operands[0]) {
                    conditions = [condition.clone(), !condition];
                }
            }
            _ => {}
        }
        for (region, condition) in op.regions.iter().zip(conditions) {
            let when = when.clone() & condition;
            region.ops.iter().for_each(|inner| self.collect(inner, time, &locals, &when, found));
        }
    }
}
