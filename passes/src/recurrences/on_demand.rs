//! Evaluation on demand: each table becomes a function over a memo table of the runtime.
//!
//! ```text
//! step(point) = match find(point) { new => settle(body, with `step` for each lookup); ready => its value; … }
//! get(point)  = step(point); while a point is suspended { step(that point) }; step(point)
//! ```
//!
//! Both give a status and an element. A recursion that gets deep is suspended, and `get` takes it up again from its
//! innermost point, so a chain of any length needs little stack. That does not hold of a read inside a lambda.

use tessera_dialects::{Build, Code, Comparison, Miss, Op, OpKind, Region, Scalar, Substitution, Symbol, Type, Value};

use super::emitter::Emitter;
use super::group::{Clause, Group};
use super::stops::{READY, SUSPENDED, Stops, UNDEFINED, passes, undefines};
use crate::checks;

/// What `memo_find` says of a point that has not been settled.
const NEW: i64 = 3;
const RUNNING: i64 = 4;
/// How many coordinates the runtime takes at once.
const KEYS: usize = 3;

/// A group that is ready to be asked.
pub struct Memoised {
    pub memo: Value,
    /// For each table, a closure from a point to a status and an element.
    pub getters: Vec<Value>,
}

struct Functions<'g, 'a> {
    group: &'g Group<'a>,
    memo: Value,
    /// What every one of the functions takes first.
    captures: Vec<Value>,
    /// For an array whose subscripts do not tell: which clause defines each element, and at which generators.
    owners: Vec<Option<Value>>,
    steps: Vec<Symbol>,
    getters: Vec<Symbol>,
}

/// The type that a table has once it is a function.
pub fn as_function(ty: Type) -> Type {
    let Type::Table(rank, element) = ty else { return ty };
    Type::function(vec![Type::I64; rank], Type::group([vec![Type::I64], element.leaves()].concat()))
}

/// A message about a point, with a `{}` for each of the details that go with it.
pub fn naming<'p>(name: &str, point: &'p [Value]) -> (String, &'p [Value]) {
    if point.len() > 4 {
        return (format!("a point of `{name}`"), &[]);
    }
    (format!("{name}[{}]", vec!["{}"; point.len()].join(", ")), point)
}

pub fn check_defined(builder: &mut impl Build, status: Value, name: &str, point: &[Value]) {
    let (is_defined, (subject, details)) =
        (builder.compare_with(Comparison::Ne, status, UNDEFINED), naming(name, point));
    builder.check(is_defined, Code::Undefined, &format!("{subject} is undefined"), details);
}

pub fn memoise(emitter: &mut Emitter, group: &Group) -> Memoised {
    emitter.builder.loc = group.op.loc;
    let owners: Vec<Option<Value>> = (0..group.tables.len()).map(|table| owners(emitter, group, table)).collect();
    let coordinates = group.tables.iter().map(|table| table.rank.min(KEYS)).max().unwrap_or(1);
    let words = group.tables.iter().map(|table| table.element.leaves().len()).max().unwrap_or(1);
    let sizes = [coordinates, words].map(|size| emitter.index(size as i64));
    let memo = emitter.runtime("memo_new", &sizes, &[Type::Handle])[0];
    let mut captures = vec![memo];
    let used = group.op.regions.iter().flat_map(Region::captures).chain(group.op.operands.iter().copied());
    for value in used.chain(owners.iter().flatten().copied()) {
        captures.extend((!captures.contains(&value)).then_some(value));
    }
    let mut names = |job: &str| group.tables.iter().map(|t| emitter.fresh_name(&format!("{}.{job}", t.name))).collect();
    let functions = Functions { group, memo, captures, owners, steps: names("step"), getters: names("get") };
    let resume = functions.make_resume(emitter);
    for table in 0..group.tables.len() {
        functions.make_step(emitter, table);
        functions.make_getter(emitter, table, &resume);
    }
    Memoised { memo, getters: functions.closures(emitter) }
}

fn clauses_of<'g, 'a>(group: &'g Group<'a>, table: usize) -> Vec<&'g Clause<'a>> {
    group.clauses.iter().filter(|clause| clause.table == table).collect()
}

/// Building this array also makes the tests for `bounds`, `overlap` and `gap` that the `let rec` needs.
fn owners(emitter: &mut Emitter, group: &Group, table: usize) -> Option<Value> {
    let OpKind::Recur { unique, complete } = group.op.kind else { return None };
    let clauses = clauses_of(group, table);
    if unique && complete && matches!(clauses[..], [only] if only.subscripts == only.generators) {
        return None;
    }
    let width = 1 + clauses.iter().map(|clause| clause.generators.len()).max().unwrap_or(0);
    let nest = group.op.regions[0].twin(&mut Substitution::default(), &mut emitter.builder.values);
    let nest = emit_owners(emitter, Region { args: Vec::new(), ..nest }, (table, width), &[], &mut 0);
    let ty = Type::array(group.tables[table].rank, Type::group(vec![Type::I64; width]));
    Some(emitter.op(OpKind::Build { unique, complete }, &group.tables[table].bounds, &[ty], vec![nest])[0])
}

fn emit_owners(emitter: &mut Emitter, nest: Region, to: (usize, usize), outer: &[Value], count: &mut i64) -> Region {
    let (generators, (table, width)) = ([outer, &nest.args].concat(), to);
    emitter.builder.open();
    for mut op in nest.ops {
        match op.kind {
            OpKind::Define { target, in_bounds } if target == table => {
                emitter.builder.loc = op.loc;
                let mut owner = [&[emitter.index(*count)], &generators[..]].concat();
                owner.resize(width, owner[0]);
                emitter.emit(&op.operands, &owner, in_bounds);
                *count += 1;
            }
            OpKind::Define { .. } => {}
            _ if op.emits() => {
                op.regions =
                    op.regions.into_iter().map(|inner| emit_owners(emitter, inner, to, &generators, count)).collect();
                emitter.builder.push(op);
            }
            _ => emitter.builder.push(op),
        }
    }
    emitter.builder.close(nest.args, Vec::new())
}

/// Runs the `selector`-th of `count` alternatives, from `first` on.
fn switch(
    emitter: &mut Emitter,
    selector: Value,
    (first, count): (usize, usize),
    alternative: &dyn Fn(&mut Emitter, usize) -> Vec<Value>,
) -> Vec<Value> {
    if count <= 1 {
        return alternative(emitter, first);
    }
    let is_early = emitter.compare_with(Comparison::Lt, selector, (first + count / 2) as i64);
    let early = |emitter: &mut Emitter| switch(emitter, selector, (first, count / 2), alternative);
    emitter.if_else(is_early, early, |e| switch(e, selector, (first + count / 2, count - count / 2), alternative))
}

impl Functions<'_, '_> {
    fn outcome_types(&self, table: usize) -> Vec<Type> {
        [vec![Type::I64], self.group.tables[table].element.leaves()].concat()
    }

    fn closures(&self, emitter: &mut Emitter) -> Vec<Value> {
        let each = self.getters.iter().zip(&self.group.tables).map(|(getter, table)| {
            let (kind, ty) = (OpKind::Closure { callee: getter.clone(), types: Vec::new() }, table.element.clone());
            let closure = emitter.value(kind, &self.captures, Type::Table(table.rank, ty.into()));
            emitter.builder.values.suggest_name(closure, &table.name);
            closure
        });
        each.collect()
    }

    fn step(&self, emitter: &mut Emitter, table: usize, point: &[Value]) -> Vec<Value> {
        emitter.call(&self.steps[table], &[&self.captures[..], point].concat(), &self.outcome_types(table))
    }

    /// Three integers that stand for a point.
    fn keys(&self, emitter: &mut Emitter, point: &[Value]) -> Vec<Value> {
        if point.len() <= KEYS {
            return [&vec![emitter.index(0); KEYS - point.len()], point].concat();
        }
        let (head, tail) = point.split_at(point.len() - (KEYS - 1));
        let arguments = [vec![self.memo], self.keys(emitter, head)].concat();
        [&emitter.runtime("memo_prefix", &arguments, &[Type::I64])[..], tail].concat()
    }

    /// The table and the keys of an entry.
    fn describe(&self, emitter: &mut Emitter, entry: Value) -> Vec<Value> {
        emitter.runtime("memo_point", &[self.memo, entry], &[Type::I64; 1 + KEYS])
    }

    fn point(&self, emitter: &mut Emitter, keys: &[Value], rank: usize) -> Vec<Value> {
        if rank <= KEYS {
            return keys[KEYS - rank..].to_vec();
        }
        let head = self.describe(emitter, keys[0]);
        [&self.point(emitter, &head[1..], rank - (KEYS - 1))[..], &keys[1..]].concat()
    }

    fn make_step(&self, emitter: &mut Emitter, table: usize) {
        let about = &self.group.tables[table];
        let body = emitter.region(&vec![Type::I64; about.rank], |emitter, point| {
            let arguments = [vec![self.memo, emitter.index(table as i64)], self.keys(emitter, point)].concat();
            let found = emitter.runtime("memo_find", &arguments, &[Type::I64, Type::I64]);
            let (state, entry) = (found[0], found[1]);
            let is_new = emitter.compare_with(Comparison::Eq, state, NEW);
            let evaluate = |emitter: &mut Emitter| {
                let outcome = self.evaluate(emitter, table, point);
                let is_ready = emitter.compare_with(Comparison::Eq, outcome[0], READY);
                emitter.when(is_ready, |emitter| self.put(emitter, entry, &outcome[1..]));
                emitter.runtime("memo_settle", &[self.memo, entry, outcome[0]], &[]);
                outcome
            };
            emitter.if_else(is_new, evaluate, |emitter| {
                let (is_settled, (subject, details)) =
                    (emitter.compare_with(Comparison::Ne, state, RUNNING), naming(&about.name, point));
                emitter.check(is_settled, Code::Cycle, &format!("{subject} depends on itself"), details);
                let (is_ready, leaves) = (emitter.compare_with(Comparison::Eq, state, READY), about.element.leaves());
                [vec![state], emitter.if_else(is_ready, |e| self.fetch(e, entry, &leaves), |e| e.fillers(&leaves))]
                    .concat()
            })
        });
        emitter.outline(self.steps[table].clone(), &self.captures, body);
    }

    fn evaluate(&self, emitter: &mut Emitter, table: usize, point: &[Value]) -> Vec<Value> {
        let (clauses, closures) = (clauses_of(self.group, table), self.closures(emitter));
        let owner = match self.owners[table] {
            Some(owners) => emitter.read(owners, point, true),
            None => [&[emitter.index(0)], point].concat(),
        };
        let table_of = |op: &Op| closures.iter().position(|closure| op.operands.first() == Some(closure));
        let look_up = |emitter: &mut Emitter, op: &Op| {
            let (table, point) = (table_of(op).unwrap_or(table), &op.operands[1..]);
            let about = &self.group.tables[table];
            if !about.bounds.is_empty() && undefines(op) {
                let inside = passes(emitter, |emitter| checks::subscripts(emitter, &about.bounds, point));
                let undefined =
                    |e: &mut Emitter| [vec![e.index(UNDEFINED)], e.fillers(&about.element.leaves())].concat();
                return emitter.if_else(inside, |emitter| self.step(emitter, table, point), undefined);
            }
            checks::subscripts(emitter, &about.bounds, point);
            let outcome = self.step(emitter, table, point);
            if self.group.are_fields() && op.kind == (OpKind::Lookup { miss: Miss::Fails }) {
                check_defined(emitter, outcome[0], &about.name, point);
            }
            outcome
        };
        let may_suspend = |op: &Op| matches!(op.kind, OpKind::Lookup { .. }) && table_of(op).is_some();
        switch(emitter, owner[0], (0, clauses.len()), &|emitter, index| {
            let (clause, mut map) = (clauses[index], Substitution::default());
            self.group.op.regions.iter().for_each(|region| map.insert_all(&region.args, &closures));
            map.insert_all(&clause.generators, &owner[1..]);
            let ops = clause.ops().map(|op| op.twin(&mut map, &mut emitter.builder.values)).collect();
            Stops { may_suspend: &may_suspend, look_up: &look_up }.run(emitter, ops, &map.get_all(&clause.body.yields))
        })
    }

    fn put(&self, emitter: &mut Emitter, entry: Value, leaves: &[Value]) {
        let mut references = Vec::new();
        for (word, &leaf) in leaves.iter().enumerate() {
            let Some(wide) = word_type(&emitter.type_of(leaf)) else {
                references.push(leaf);
                continue;
            };
            let name = format!("memo_put_{wide}");
            let arguments =
                [self.memo, entry, emitter.index(word as i64), emitter.value(OpKind::Convert, &[leaf], wide)];
            emitter.runtime(&name, &arguments, &[]);
        }
        if !references.is_empty() {
            let packed = emitter.value(OpKind::Pack, &references, Type::Handle);
            emitter.runtime("memo_hold", &[self.memo, entry, packed], &[]);
        }
    }

    fn fetch(&self, emitter: &mut Emitter, entry: Value, leaves: &[Type]) -> Vec<Value> {
        let types: Vec<Type> = leaves.iter().filter(|ty| ty.is_reference()).cloned().collect();
        let mut references = Vec::new();
        if !types.is_empty() {
            let packed = emitter.runtime("memo_held", &[self.memo, entry], &[Type::Handle]);
            references = emitter.op(OpKind::Unpack, &packed, &types, Vec::new());
        }
        let each = leaves.iter().enumerate().map(|(word, ty)| {
            let Some(wide) = word_type(ty) else { return references.remove(0) };
            let arguments = [self.memo, entry, emitter.index(word as i64)];
            let stored = emitter.runtime("memo_get", &arguments, &[wide]);
            emitter.value(OpKind::Convert, &stored, ty.clone())
        });
        each.collect()
    }

    /// A function that finishes all the suspended points above a depth.
    fn make_resume(&self, emitter: &mut Emitter) -> Symbol {
        let body = emitter.region(&[Type::I64], |emitter, floor| {
            let next = |emitter: &mut Emitter| emitter.runtime("memo_resume", &[self.memo, floor[0]], &[Type::I64]);
            let test =
                emitter.region(&[Type::I64], |emitter, entry| vec![emitter.compare_with(Comparison::Ge, entry[0], 0)]);
            let step = emitter.region(&[Type::I64], |emitter, entry| {
                let about = self.describe(emitter, entry[0]);
                switch(emitter, about[0], (0, self.steps.len()), &|emitter, table| {
                    let point = self.point(emitter, &about[1..], self.group.tables[table].rank);
                    self.step(emitter, table, &point);
                    Vec::new()
                });
                next(emitter)
            });
            let first = next(emitter);
            emitter.op(OpKind::While, &first, &[Type::I64], vec![test, step])
        });
        let name = emitter.fresh_name(&format!("{}.resume", self.group.tables[0].name));
        emitter.outline(name.clone(), &self.captures, body);
        name
    }

    fn make_getter(&self, emitter: &mut Emitter, table: usize, resume: &Symbol) {
        let about = &self.group.tables[table];
        let body = emitter.region(&vec![Type::I64; about.rank], |emitter, point| {
            checks::subscripts(emitter, &about.bounds, point);
            let floor = emitter.runtime("memo_depth", &[self.memo], &[Type::I64]);
            let outcome = self.step(emitter, table, point);
            let is_suspended = emitter.compare_with(Comparison::Eq, outcome[0], SUSPENDED);
            let finish = |emitter: &mut Emitter| {
                emitter.call(resume, &[&self.captures[..], &floor].concat(), &[Type::I64]);
                self.step(emitter, table, point)
            };
            emitter.if_else(is_suspended, finish, |_| outcome)
        });
        emitter.outline(self.getters[table].clone(), &self.captures, body);
    }
}

/// The type in which a scalar is stored.
fn word_type(ty: &Type) -> Option<Type> {
    ty.scalar().map(|scalar| Type::Scalar(if scalar.is_float() { Scalar::F64 } else { Scalar::I64 }))
}
