//! Writes the loops of a plan. Each leaf of its tree is an update in place, whose instances need no order.

use std::cell::Cell;

use tessera_dialects::{Build, OpKind, Reduction, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::emitter::{Emitter, Later};
use super::instances::{Hazards, Instances};
use super::planes::Plane;
use super::schedule::{Node, STRIP};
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
            match node {
                Node::Leaf(statement) => self.leaf(emitter, *statement, &sets[*statement]),
                Node::Strips { statement, rows, wave, is_free } => {
                    self.strips(emitter, *statement, &sets[*statement], [rows, wave], *is_free);
                }
                Node::Loop { timing, is_free, body } => {
                    let times: Vec<_> = timing.0.iter().map(|(each, plane)| (*each, self.time(*each, plane))).collect();
                    let pieces: Vec<_> = times.iter().map(|(each, time)| (sets[*each].clone(), time.clone())).collect();
                    let kind = self.kind(*is_free, times.iter().map(|(each, _)| *each));
                    emitter.along(&pieces, 1, &kind, &mut |emitter, moment| {
                        let mut sets = sets.to_vec();
                        times
                            .iter()
                            .for_each(|(each, time)| sets[*each] = sets[*each].clone() & Formula::eq(time, moment));
                        self.nodes(emitter, body, &sets);
                    });
                }
            }
        }
    }

    fn time(&self, statement: usize, plane: &Plane) -> Linear {
        plane.time(&self.system.rule(statement).element)
    }

    /// What calls a function may touch a memo table, and is left for `independence` to judge.
    fn kind(&self, is_free: bool, mut statements: impl Iterator<Item = usize>) -> OpKind {
        let group = self.system.group;
        let is_stateless = statements.all(|each| {
            !group.clauses[self.system.statements[each].rule]
                .ops()
                .any(|op| op.any(&mut |op| group.may_touch_state(op)))
        });
        if is_free && is_stateless { OpKind::INDEPENDENT_FOR } else { OpKind::ORDERED_FOR }
    }

    /// Where a wave crosses all the rows of a strip, they are written out one by one.
    fn strips(&self, emitter: &mut Emitter, statement: usize, set: &Formula, planes: [&Plane; 2], is_free: bool) {
        let [row, wave] = planes.map(|plane| self.time(statement, plane));
        let kind = self.kind(is_free, [statement].into_iter());
        emitter.along(&[(set.clone(), row.clone())], STRIP, &kind, &mut |emitter, first| {
            let strip = set.clone() & Formula::in_range(&row, first, first + STRIP);
            emitter.along(&[(strip.clone(), wave.clone())], 1, &OpKind::ORDERED_FOR, &mut |emitter, moment| {
                let front = strip.clone() & Formula::eq(&wave, moment);
                let rows: Vec<Formula> =
                    (0..STRIP).map(|offset| front.clone() & Formula::eq(&row, first + offset)).collect();
                let crosses = [&rows[0], &rows[rows.len() - 1]].map(|row| sets::shadow(&emitter.facts, row, &[]));
                let is_full = Formula::and(crosses.into_iter().flatten());
                emitter.either(
                    &is_full,
                    &mut |emitter| rows.iter().for_each(|row| self.leaf(emitter, statement, row)),
                    &mut |emitter| self.leaf(emitter, statement, &front),
                );
            });
        });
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
        let kind = self.kind(true, [statement].into_iter());
        emitter.scan(set, &generators, &kind, &wrap, &mut |emitter| {
            if is_scouting.get() {
                self.instances.scout(emitter, statement)
            } else {
                self.instances.define(emitter, statement)
            }
        });
    }
}
