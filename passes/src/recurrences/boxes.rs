//! Gives each `tabulate` a box that holds every defined point of its field, or reports that there is none.
//!
//! ```text
//! field slope[i] = a[i+1] - a[i];
//! tabulate(slope)                   =>   tabulate(slope, lower(a), upper(a) - 1)
//! ```
//!
//! Inside a field, arithmetic is taken as exact. A function that captures a field also captures its box.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    Build, Builder, Code, Diagnostic, Function, Loc, Module, Op, OpKind, Region, Symbol, Type, Value,
};
use tessera_presburger::Formula;

use super::defined::{self, Domain, Induction};
use super::emitter::Emitter;
use super::group::Group;
use super::sets;
use super::{prepare, survey, warnings, wording};
use crate::facts::{Facts, Mode};
use crate::{Context, Topic, constants};

/// The same for a module in `fun`, which is otherwise left for the interpreter as it is.
pub fn for_interpreter(module: &mut Module) -> Result<(), Vec<Diagnostic>> {
    if !module.functions.values().any(|function| function.body.any(&mut |op| op.kind == OpKind::Tabulate)) {
        return Ok(());
    }
    let mut context = Context::default();
    constants::fold(module, &mut context);
    run(module, &mut context);
    if context.has_errors() { Err(context.diagnostics) } else { Ok(()) }
}

pub fn run(module: &mut Module, context: &mut Context) {
    let boxed = boxed_parameters(module);
    let concerns = |op: &Op| {
        matches!(op.kind, OpKind::Fields | OpKind::Tabulate) || op.kind.callee().is_some_and(|f| boxed.contains_key(f))
    };
    for function in module.functions.values_mut().filter(|function| function.body.any(&mut { concerns })) {
        let parameters = add_parameters(function, boxed.get(&function.name).map_or(&[], Vec::as_slice));
        let emitter = Emitter::new(
            function,
            Facts::new(function, Mode::Sound),
            Builder::new(function.values.clone(), function.loc),
        );
        let mut wanted = FxHashSet::default();
        function
            .body
            .walk(&mut |op| wanted.extend(boxed_operands(op, &boxed).into_iter().map(|place| op.operands[place])));
        let mut boxer =
            Boxer { emitter, context, boxed: &boxed, wanted, domains: Vec::new(), boxes: FxHashMap::default() };
        parameters.into_iter().for_each(|(table, bounds)| boxer.take_box(table, bounds));
        boxer.region(&mut function.body);
        function.values = boxer.emitter.builder.values;
    }
}

/// For each function, the places of the captured fields whose boxes it needs, in order.
type Boxed = FxHashMap<Symbol, Vec<usize>>;

/// The places of the operands whose boxes the operation needs.
fn boxed_operands(op: &Op, boxed: &Boxed) -> Vec<usize> {
    match op.kind.callee() {
        Some(callee) => boxed.get(callee).cloned().unwrap_or_default(),
        None if op.kind == OpKind::Tabulate && op.operands.len() == 1 => vec![0],
        None => Vec::new(),
    }
}

fn boxed_parameters(module: &Module) -> Boxed {
    let mut boxed = Boxed::default();
    loop {
        let mut has_grown = false;
        for function in module.functions.values() {
            let mut places = Vec::new();
            function.body.walk(&mut |op| {
                let tables = boxed_operands(op, &boxed).into_iter().map(|place| op.operands[place]);
                places.extend(tables.filter_map(|table| function.body.args.iter().position(|arg| *arg == table)));
            });
            places.sort_unstable();
            places.dedup();
            has_grown |= !places.is_empty() && boxed.insert(function.name.clone(), places.clone()) != Some(places);
        }
        if !has_grown {
            return boxed;
        }
    }
}

/// Each box follows its field.
fn add_parameters(function: &mut Function, places: &[usize]) -> Vec<(Value, Vec<Value>)> {
    let each = places.iter().rev().map(|&place| {
        let table = function.body.args[place];
        let bounds: Vec<Value> =
            (0..2 * function.values.ty(table).rank()).map(|_| function.values.add(Type::I64)).collect();
        function.body.args.splice(place + 1..place + 1, bounds.iter().copied());
        (table, bounds)
    });
    each.collect()
}

struct Boxer<'b> {
    emitter: Emitter,
    context: &'b mut Context,
    boxed: &'b Boxed,
    /// The fields whose boxes are needed.
    wanted: FxHashSet<Value>,
    /// The fields in scope.
    domains: Vec<(Value, Domain)>,
    boxes: FxHashMap<Value, Vec<Value>>,
}

impl Boxer<'_> {
    fn take_box(&mut self, table: Value, bounds: Vec<Value>) {
        let facts = &mut self.emitter.facts;
        let point = sets::fresh(facts, bounds.len() / 2);
        let each = point.iter().zip(bounds.chunks(2));
        let set = Formula::and(
            each.map(|(index, range)| Formula::in_range(*index, facts.linear(range[0]), facts.linear(range[1]))),
        );
        self.domains.push((table, Domain { point, set, has_converged: false }));
        self.boxes.insert(table, bounds);
    }

    fn region(&mut self, region: &mut Region) {
        let in_scope = self.domains.len();
        self.emitter.builder.open();
        let ops = std::mem::take(&mut region.ops);
        for (place, op) in ops.iter().enumerate() {
            let mut op = op.clone();
            self.emitter.builder.loc = op.loc;
            if op.kind == OpKind::Fields {
                self.analyse(&op, &ops[place + 1..]);
            }
            for place in boxed_operands(&op, self.boxed).into_iter().rev() {
                let bounds = self.box_of(op.operands[place], op.loc);
                op.operands.splice(place + 1..place + 1, bounds);
            }
            for index in 0..op.regions.len() {
                self.emitter.facts.enter(&op, index);
                self.emitter.learn_names(&op.regions[index].args);
                self.region(&mut op.regions[index]);
                self.emitter.facts.leave();
            }
            self.emitter.keep(op);
        }
        region.ops = self.emitter.builder.close(Vec::new(), Vec::new()).ops;
        self.domains.truncate(in_scope);
    }

    fn analyse(&mut self, op: &Op, following: &[Op]) {
        let group = Group::of(op, &self.emitter.builder.values);
        let Self { emitter, context, wanted, domains, boxes, .. } = self;
        emitter.facts.switch_mode(Mode::Exact);
        prepare::with_invariants(emitter, op, |emitter| {
            let outer = |op: &Op| {
                domains
                    .iter()
                    .position(|(table, _)| matches!(op.kind, OpKind::Lookup { .. }) && op.operands[0] == *table)
            };
            let looked_up = |op: &Op| group.looked_up(op).or_else(|| Some(group.tables.len() + outer(op)?));
            let rules = survey::rules(&mut emitter.facts, &group, &looked_up, None);
            emitter.facts.switch_mode(Mode::Sound);
            let others: Vec<Domain> = domains.iter().map(|(_, domain)| domain.clone()).collect();
            let found = defined::domains(&mut emitter.facts, &rules, &others, Induction::WellFounded);
            let is_wanted = |table: usize| group.tables[table].aliases.iter().any(|alias| wanted.contains(alias));
            context.diagnostics.extend(warnings::certain(emitter, &group, &rules, &found, following));
            for (table, domain) in found.into_iter().enumerate() {
                context.remark(op.loc, Topic::Extent, wording::defined(emitter, &group, table, &domain));
                let bounds = is_wanted(table).then(|| write_box(emitter, &domain)).flatten();
                for alias in &group.tables[table].aliases {
                    boxes.extend(bounds.clone().map(|bounds| (*alias, bounds)));
                    domains.push((*alias, domain.clone()));
                }
            }
        });
    }

    /// What is known here may show a field to be finite that was not so where it was defined.
    fn box_of(&mut self, table: Value, loc: Loc) -> Vec<Value> {
        let domain = self.domains.iter().find(|(known, _)| *known == table).map(|(_, domain)| domain);
        if let Some(bounds) = self.boxes.get(&table).cloned().or_else(|| write_box(&mut self.emitter, domain?)) {
            return bounds;
        }
        let name = self.emitter.builder.values.name(table).unwrap_or("field").to_owned();
        let mut error =
            Diagnostic::error(Code::Extent, format!("`{name}` is not shown to be finite, so no array can hold it"));
        let remarks = self.context.remarks.iter().rev();
        error.notes.extend(
            remarks.map(|remark| remark.message.clone()).find(|message| message.starts_with(&format!("`{name}`"))),
        );
        self.context.report(
            error.label(loc, "").help("bound each of its indices with `where`, or read only the points that you need"),
        );
        vec![self.emitter.index(0); 2 * self.emitter.builder.values.ty(table).rank()]
    }
}

fn write_box(emitter: &mut Emitter, domain: &Domain) -> Option<Vec<Value>> {
    let code = emitter.attempt(|emitter| {
        let spans = domain.enclosure(&mut emitter.facts)?;
        emitter.facts.switch_mode(Mode::Exact);
        let bounds = emitter.box_bounds(&spans);
        emitter.facts.switch_mode(Mode::Sound);
        Some(bounds)
    })?;
    let bounds = emitter.splice(code);
    emitter.facts.adopt_all(&emitter.builder.values);
    Some(bounds)
}
