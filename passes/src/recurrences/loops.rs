//! Writes the loops of a plan. Each leaf of its tree is an update in place, whose instances need no order.

use std::cell::Cell;

use tessera_dialects::{Build, OpKind, Reduction, Type, Value};
use tessera_presburger::Formula;

use super::emitter::{Emitter, Later};
use super::instances::{Hazards, Instances};
use super::schedule::Node;
use super::sets;
use super::storage::Plan;
use super::system::System;

/// Gives the storage of each table; and after that, if hazards are tested, whether all the tests passed.
pub fn run(emitter: &mut Emitter, system: &System, plan: &Plan, hazards: Hazards) -> Vec<Value> {
    let mut carried = Vec::new();
    for ((table, spans), ring) in system.group.tables.iter().zip(&plan.boxes).zip(&plan.rings) {
        let bounds = match ring {
            Some(ring) => {
                [vec![emitter.index(0), emitter.index(ring.slots)], emitter.box_bounds(&ring.kept(spans))].concat()
            }
            None if table.bounds.is_empty() => emitter.box_bounds(spans),
            None => table.bounds.clone(),
        };
        let array = emitter.value(OpKind::Uninitialised, &bounds, table.array_type());
        emitter.builder.values.suggest_name(array, &table.name);
        carried.push(array);
    }
    carried.extend((hazards == Hazards::Tested).then(|| emitter.boolean(true)));
    let outer = std::mem::replace(&mut emitter.carried, carried);
    let loops = Loops { system, plan, instances: Instances::new(emitter, system, plan, hazards) };
    let domains: Vec<Formula> = system.statements.iter().map(|statement| statement.domain.clone()).collect();
    loops.nodes(emitter, &plan.nodes, &domains);
    std::mem::replace(&mut emitter.carried, outer)
}

struct Loops<'s, 'a> {
    system: &'s System<'a, 's>,
    plan: &'s Plan,
    instances: Instances<'s, 'a>,
}

impl Loops<'_, '_> {
    /// `sets` has the instances of each statement that the enclosing loops have come to.
    fn nodes(&self, emitter: &mut Emitter, nodes: &[Node], sets: &[Formula]) {
        for node in nodes {
            let (timing, width, body) = match node {
                Node::Leaf(statement) => {
                    self.leaf(emitter, *statement, &sets[*statement]);
                    continue;
                }
                Node::Loop { timing, width, body } => (timing, *width, body),
            };
            let times = || timing.0.iter().map(|(each, plane)| (*each, plane.time(&self.system.rule(*each).element)));
            let pieces: Vec<_> = times().map(|(each, time)| (sets[each].clone(), time)).collect();
            let Some(span) = sets::span(&mut emitter.facts, &pieces) else { return emitter.failed = true };
            let (moment, mut sets) = (emitter.facts.context_mut().fresh(), sets.to_vec());
            for (each, time) in times() {
                let is_now = if width == 1 {
                    Formula::eq(time, moment)
                } else {
                    Formula::in_range(time, moment, moment + width)
                };
                sets[each] = sets[each].clone() & is_now;
            }
            emitter.under(&span.when, &mut |emitter| {
                emitter.across(moment, &span, width, &OpKind::ORDERED_FOR, &mut |emitter| {
                    self.nodes(emitter, body, &sets)
                });
            });
        }
    }

    fn leaf(&self, emitter: &mut Emitter, statement: usize, set: &Formula) {
        let (rule, table) = (self.system.rule(statement), self.system.table(statement));
        let clause = &self.system.group.clauses[self.system.statements[statement].rule];
        emitter.builder.loc = clause.loc;
        // The subscript that a ring drops follows from the others, which are scanned in the order of storage.
        let mut generators = rule.generators.clone();
        if let Some(dropped) = self.plan.rings[table].as_ref().and_then(|ring| rule.element[ring.dropped].as_var()) {
            generators.sort_by_key(|generator| *generator == dropped);
        }
        let (is_scouting, is_doubtful) = (Cell::new(false), self.instances.is_doubtful(statement));
        let update = |emitter: &mut Emitter, instances: Later| {
            let (nest, array) = (emitter.nest(instances), emitter.carried[table]);
            let (kind, ty) =
                (OpKind::Update { strict: false, unique: true, direct: true, aliased: false }, emitter.type_of(array));
            emitter.carried[table] = emitter.op(kind, &[array], &[ty], vec![nest])[0];
        };
        let flag = self.system.group.tables.len();
        let wrap = |emitter: &mut Emitter, instances: Later| {
            if is_doubtful {
                emitter.provided(emitter.carried[flag], &mut |emitter| {
                    is_scouting.set(true);
                    let (kind, nest) = (OpKind::Reduce { reductions: vec![Reduction::All] }, emitter.nest(instances));
                    is_scouting.set(false);
                    emitter.carried[flag] = emitter.op(kind, &[], &[Type::BOOL], vec![nest])[0];
                });
            }
            if self.instances.has_doubts() {
                emitter.provided(emitter.carried[flag], &mut |emitter| update(emitter, instances));
            } else {
                update(emitter, instances);
            }
        };
        // What calls a function may touch a memo table, and is left for `independence` to judge.
        let is_stateless = !clause.ops().any(|op| op.any(&mut |op| self.system.group.may_touch_state(op)));
        let kind = if is_stateless && !is_doubtful { OpKind::INDEPENDENT_FOR } else { OpKind::ORDERED_FOR };
        emitter.scan(set, &generators, &kind, &wrap, &mut |emitter| {
            if is_scouting.get() {
                self.instances.scout(emitter, statement)
            } else {
                self.instances.define(emitter, statement)
            }
        });
    }
}
