//! Reads a nest into its [`Model`].

use std::borrow::Cow;

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Op, OpKind, Region, Substitution, Type, Value, Values};
use tessera_presburger::{Answer, Constraint, Formula, Linear, Relation, Var};

use super::affine::{DEEPEST_NEST, Definitions, Reader};
use super::model::{Access, Loop, Model, Statement};

const MOST_STATEMENTS: usize = 32;
/// For one store.
const MOST_CASES: usize = 7;

/// Which scalars hold the stores that use them together in one statement.
#[derive(Clone, Copy, PartialEq)]
pub enum Grain {
    /// Those that take a loop or a call to compute.
    Fine,
    /// Also those that are loaded from an array that the nest writes. A check holds together all that follows it.
    Coarse,
}

impl Model {
    /// `None` unless `nest` is loops and conditions around stores and pure work.
    pub fn of(
        nest: &[Op],
        rings: Vec<Vec<Value>>,
        grain: Grain,
        definitions: &Definitions,
        values: &Values,
    ) -> Option<Model> {
        let (mut inner, mut volatile) = (FxHashSet::default(), FxHashSet::default());
        for op in nest {
            inner.extend(&op.results);
            op.regions.iter().for_each(|region| region.for_each_definition(&mut |value| _ = inner.insert(value)));
            let is_volatile = |op: &Op| grain == Grain::Coarse && matches!(op.kind, OpKind::Store { .. });
            op.walk(&mut |op| volatile.extend(is_volatile(op).then(|| op.operands[0])));
        }
        let (reader, model) = (Reader::new(definitions, inner), Model::new(rings));
        let (loops, guards, time, work) = Default::default();
        let mut walk = Walk { reader, values, model, grain, volatile, loops, guards, time, work, place: 0 };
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
}

struct Walk<'a> {
    reader: Reader<'a>,
    values: &'a Values,
    model: Model,
    grain: Grain,
    /// The arrays whose loaded elements hold stores together.
    volatile: FxHashSet<Value>,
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

fn checks(op: &Op) -> bool {
    op.any(&mut |op| matches!(op.kind, OpKind::Check { .. }))
}

fn uses_its_budget(fork: &Op) -> bool {
    let mut is_used = false;
    fork.regions.iter().for_each(|branch| branch.for_each_use(&mut |value| is_used |= branch.args.contains(&value)));
    is_used
}

fn touches_memory(op: &Op) -> bool {
    op.any(&mut |op| op.kind.is_access())
}

fn is_long(op: &Op) -> bool {
    op.any(&mut |op| op.kind.repeats() || op.kind.callee().is_some())
}

impl<'a> Walk<'a> {
    /// How many operations from the first on make one statement, because a loop or a later store needs the first one's value.
    fn run_length(&self, ops: &[Op]) -> Option<usize> {
        if self.grain == Grain::Coarse && checks(&ops[0]) && !stores(&ops[0]) {
            return ops.iter().any(stores).then_some(ops.len());
        }
        let mut is_volatile =
            |op: &Op| matches!(op.kind, OpKind::Load { .. }) && self.volatile.contains(&op.operands[0]);
        let may_be_overwritten = ops[0].any(&mut is_volatile);
        (!stores(&ops[0]) && (is_long(&ops[0]) || may_be_overwritten)).then_some(())?;
        let mut derived: FxHashSet<Value> = ops[0].results.iter().copied().collect();
        let (mut length, mut is_needed) = (1, false);
        loop {
            let before = (length, derived.len());
            for (at, op) in ops.iter().enumerate().skip(1) {
                // What else the run loads cannot be loaded again after it, so the users of that join it too.
                let mut is_user = is_needed && at < length && touches_memory(op);
                op.for_each_use(&mut |value| is_user |= derived.contains(&value));
                if is_user {
                    derived.extend(&op.results);
                    length = length.max(at + 1);
                    is_needed |= stores(op) && is_long(op) || may_be_overwritten && ops[..at].iter().any(stores);
                }
            }
            if before == (length, derived.len()) {
                return is_needed.then_some(length);
            }
        }
    }

    fn ops(&mut self, mut ops: &'a [Op]) -> Option<()> {
        let in_scope = self.work.len();
        while let Some(op) = ops.first() {
            self.place += 1;
            let time = [&self.time[..], &[self.place.into()]].concat();
            let run;
            (run, ops) = ops.split_at(self.run_length(ops).unwrap_or(1));
            match op.kind {
                _ if run.len() > 1 => {
                    run.iter().all(|op| !stores(op) || op.results.is_empty()).then_some(())?;
                    self.add_statement(run, time.clone())?;
                    let arithmetic = run.iter().filter(|op| !touches_memory(op));
                    self.work.extend(arithmetic.map(|op| (Cow::Borrowed(op), time.clone())));
                }
                OpKind::Fork if op.results.is_empty() && !uses_its_budget(op) => {
                    op.regions.iter().try_for_each(|branch| self.ops(&branch.ops))?;
                }
                OpKind::For { .. } if stores(op) => self.enter_loop(op, time)?,
                OpKind::If if stores(op) && op.results.is_empty() => match self.reader.condition(op.operands[0]) {
                    Some(condition) => {
                        for (branch, guard) in op.regions.iter().zip([condition.clone(), !condition]) {
                            self.guards.push(guard);
                            self.ops(&branch.ops)?;
                            self.guards.pop();
                        }
                    }
                    None => self.add_statement(run, time)?,
                },
                OpKind::Store { .. } => {
                    self.add_statement(run, time)?;
                    self.reload(op);
                }
                _ if stores(op) || checks(op) || op.any(&mut |op| !self.is_understood(op)) => return None,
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
            Check { .. } => self.grain == Grain::Coarse,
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
        let count = (from == [Linear::zero()]).then(|| self.reader.step_count(op.operands[1])).flatten();
        let above = count.map(|count| vec![count]).or_else(|| self.reader.extremes(op.operands[1], BinaryOp::Min))?;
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

    fn add_statement(&mut self, run: &[Op], time: Vec<Linear>) -> Option<()> {
        if run.iter().any(|op| op.any(&mut |op| !self.is_understood(op))) {
            return None;
        }
        let mut needed = FxHashSet::default();
        run.iter().for_each(|op| op.for_each_use(&mut |value| _ = needed.insert(value)));
        let mut slice: Vec<_> = run.iter().rev().map(|op| (op.clone(), time.clone())).collect();
        for (op, hoisted_to) in self.work.iter().rev() {
            if op.results.iter().filter(|result| needed.remove(result)).count() > 0 {
                // Long work would be done again for each step of the loops that it is outside of.
                if hoisted_to.len() < time.len() && is_long(op) {
                    return None;
                }
                op.for_each_use(&mut |value| _ = needed.insert(value));
                slice.push((op.clone().into_owned(), hoisted_to.clone()));
            }
        }
        slice.reverse();
        let whole = Formula::and(self.guards.iter().cloned());
        let ops: Vec<&Op> = slice.iter().map(|(op, _)| op).collect();
        let rank = run[run.len() - 1].operands.first().map_or(0, |array| self.values.ty(*array).rank());
        let step = self.loops.first().filter(|_| self.loops.len() > rank).map(|each| each.index);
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
