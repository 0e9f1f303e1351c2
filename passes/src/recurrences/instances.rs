//! Writes the code for one instance of a statement: its clause, with lookups that read the plan's storage.

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Build, Comparison, Miss, Op, OpKind, Substitution, Value};
use tessera_presburger::{Formula, Linear};

use super::emitter::Emitter;
use super::sets::{self, entails};
use super::stops::{self, READY, Stops, set_harmless};
use super::storage::Plan;
use super::survey::Datum;
use super::system::System;
use crate::checks;

/// What becomes of the reads, divisions and conditions that are not proved to pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hazards {
    /// Every element is needed, so they stay as they are.
    Fail,
    /// The point may not be needed. A scout tries them first, and if one does not pass nothing more is computed.
    Tested,
}

pub struct Instances<'s, 'a> {
    system: &'s System<'a, 's>,
    plan: &'s Plan,
    hazards: Hazards,
    /// For each statement, the operations that are not proved to pass.
    doubts: Vec<Vec<&'a Op>>,
    /// Reversed copies of the arrays that a wavefront reads backwards, since vectors are loaded forwards.
    mirrors: FxHashMap<Value, Value>,
}

fn is_among(ops: &[&Op], op: &Op) -> bool {
    ops.iter().any(|known| std::ptr::eq(*known, op))
}

impl<'s, 'a> Instances<'s, 'a> {
    pub fn new(emitter: &mut Emitter, system: &'s System<'a, 's>, plan: &'s Plan, hazards: Hazards) -> Self {
        let doubts = (0..system.statements.len()).map(|statement| system.doubts(&emitter.facts, statement)).collect();
        let mut this = Instances { system, plan, hazards, doubts, mirrors: FxHashMap::default() };
        let captures: Vec<Value> = system.group.op.regions.iter().flat_map(|region| region.captures()).collect();
        for statement in 0..system.statements.len() {
            for read in &system.rule(statement).findings.data {
                let array = read.op.operands[0];
                if this.runs_backwards(emitter, statement, read) && captures.contains(&array) {
                    this.mirrors.entry(array).or_insert_with(|| mirror(emitter, array));
                }
            }
        }
        this
    }

    fn runs_backwards(&self, emitter: &Emitter, statement: usize, read: &Datum) -> bool {
        let rule = self.system.rule(statement);
        let (Some(ring), [index]) = (&self.plan.rings[rule.table], &read.subscripts[..]) else { return false };
        ring.plane.axis().is_none()
            && rule.element == sets::linears(&rule.generators)
            && ring.step(index, &rule.generators) == -1
            && sets::is_known(&emitter.facts, index.vars(), &rule.generators)
            && !is_among(&self.doubts[statement], read.op)
    }

    pub fn is_doubtful(&self, statement: usize) -> bool {
        self.hazards == Hazards::Tested && !self.doubts[statement].is_empty()
    }

    pub fn has_doubts(&self) -> bool {
        (0..self.doubts.len()).any(|statement| self.is_doubtful(statement))
    }

    /// Emits the element.
    pub fn define(&self, emitter: &mut Emitter, statement: usize) {
        let (rule, loc) = (self.system.rule(statement), emitter.builder.loc);
        let element = self.evaluate(emitter, statement, false);
        emitter.builder.loc = loc;
        let point: Vec<Value> = rule.element.iter().map(|index| emitter.congruent(index)).collect();
        let place = self.place(emitter, rule.table, &rule.element, &point);
        emitter.emit(&place, &element, true);
    }

    /// Emits whether the element can be computed.
    pub fn scout(&self, emitter: &mut Emitter, statement: usize) {
        let code = emitter.region(&[], |emitter, _| self.evaluate(emitter, statement, true));
        let status = Stops { may_suspend: &|_| false, look_up: &|_, _| Vec::new() }.run(emitter, code.ops, &[])[0];
        let passes = emitter.compare_with(Comparison::Eq, status, READY);
        emitter.emit(&[], &[passes], true);
    }

    fn evaluate(&self, emitter: &mut Emitter, statement: usize, is_scouting: bool) -> Vec<Value> {
        let (about, rule) = (&self.system.statements[statement], self.system.rule(statement));
        let (clause, mut map) = (&self.system.group.clauses[about.rule], Substitution::default());
        for (value, var) in clause.generators.iter().zip(&rule.generators) {
            map.insert(*value, emitter.congruent(&(*var).into()));
        }
        let copier = Copier { instances: self, statement, is_scouting };
        clause.ops().for_each(|op| copier.copy(emitter, op, &mut map));
        map.get_all(&clause.body.yields)
    }

    /// Subscripts are written anew where that can be done, in a form that shows how they follow the innermost loop.
    fn place(&self, emitter: &mut Emitter, table: usize, linears: &[Linear], values: &[Value]) -> Vec<Value> {
        let point: Vec<Value> =
            linears.iter().zip(values).map(|(index, value)| emitter.try_congruent(index).unwrap_or(*value)).collect();
        let Some(ring) = &self.plan.rings[table] else { return point };
        match emitter.try_congruent(&ring.plane.time(linears)) {
            Some(moment) => [vec![ring.slot(emitter, moment)], ring.kept(&point)].concat(),
            None => ring.place(emitter, &point),
        }
    }
}

/// `lower + upper - 1`: an index and its mirror image add up to this.
fn axis(emitter: &mut Emitter, array: Value) -> Value {
    let bounds = emitter.bounds(array);
    let sum = emitter.binary(BinaryOp::Add, bounds[0], bounds[1]);
    emitter.binary_with(BinaryOp::Sub, sum, 1)
}

fn mirror(emitter: &mut Emitter, array: Value) -> Value {
    let (ty, bounds, axis) = (emitter.type_of(array), emitter.bounds(array), axis(emitter, array));
    emitter.comprehension(ty, &bounds, |emitter, point| {
        let image = emitter.binary(BinaryOp::Sub, axis, point[0]);
        emitter.read(array, &[image], true)
    })
}

struct Copier<'c, 's, 'a> {
    instances: &'c Instances<'s, 'a>,
    statement: usize,
    is_scouting: bool,
}

impl Copier<'_, '_, '_> {
    fn copy(&self, emitter: &mut Emitter, op: &Op, map: &mut Substitution) {
        let Instances { system, hazards, doubts, .. } = self.instances;
        emitter.builder.loc = op.loc;
        let decided = system.statements[self.statement].decided.iter().find(|(known, _)| std::ptr::eq(*known, op));
        if let Some((_, way)) = decided {
            let branch = &op.regions[usize::from(!way)];
            branch.ops.iter().for_each(|inner| self.copy(emitter, inner, map));
            return map.insert_all(&op.results, &map.get_all(&branch.yields));
        }
        let is_doubted = is_among(&doubts[self.statement], op);
        if let Some(element) = self.read(emitter, op, map, is_doubted) {
            return map.insert_all(&op.results, &element);
        }
        let mut twin = Op { regions: Vec::new(), ..op.clone() }.twin(map, &mut emitter.builder.values);
        for region in &op.regions {
            let args: Vec<Value> = region.args.iter().map(|arg| emitter.builder.values.twin(*arg)).collect();
            map.insert_all(&region.args, &args);
            emitter.builder.open();
            region.ops.iter().for_each(|inner| self.copy(emitter, inner, map));
            twin.regions.push(emitter.builder.close(args, map.get_all(&region.yields)));
        }
        if *hazards == Hazards::Tested {
            if is_doubted && self.is_scouting {
                stops::test_first(emitter, &mut twin);
            } else if matches!(twin.kind, OpKind::Where | OpKind::Check { .. }) {
                return;
            } else {
                set_harmless(&mut twin);
            }
        }
        emitter.builder.push(twin);
    }

    /// The element that a lookup, or a read of a mirrored array, gives.
    fn read(&self, emitter: &mut Emitter, op: &Op, map: &Substitution, is_doubted: bool) -> Option<Vec<Value>> {
        let Instances { system, plan, mirrors, .. } = self.instances;
        let findings = &system.rule(self.statement).findings;
        if let OpKind::Read { .. } = op.kind {
            let mirror = *mirrors.get(&op.operands[0])?;
            let read = findings.data.iter().find(|read| std::ptr::eq(read.op, op))?;
            self.instances.runs_backwards(emitter, self.statement, read).then_some(())?;
            let (axis, opposite) = (axis(emitter, op.operands[0]), emitter.congruent(&-&read.subscripts[0]));
            let image = emitter.binary(BinaryOp::Add, axis, opposite);
            return Some(emitter.read(mirror, &[image], true));
        }
        let OpKind::Lookup { miss } = op.kind else { return None };
        let lookup = findings.lookups.iter().find(|lookup| std::ptr::eq(lookup.op, op))?;
        let (table, point) = (lookup.table, map.get_all(&op.operands[1..]));
        let is_checked = is_doubted && plan.rings[table].is_none();
        if is_doubted && !is_checked {
            checks::subscripts(emitter, &system.group.tables[table].bounds, &point);
        }
        let operands =
            [vec![emitter.carried[table]], self.instances.place(emitter, table, &lookup.subscripts, &point)].concat();
        let kind = OpKind::Read { in_bounds: !is_checked, miss: if is_checked { miss } else { Miss::Fails } };
        Some(emitter.op(kind, &operands, &system.group.tables[table].element.leaves(), Vec::new()))
    }
}

impl<'a> System<'a, '_> {
    /// The hazards of a statement that are not proved to pass.
    pub fn doubts(&self, facts: &crate::facts::Facts, statement: usize) -> Vec<&'a Op> {
        let domain: &Formula = &self.statements[statement].domain;
        let hazards = self.rule(statement).findings.hazards.iter();
        hazards
            .filter(|each| !entails(facts, &(domain.clone() & each.reach.known()), &each.condition))
            .map(|each| each.op)
            .collect()
    }
}
