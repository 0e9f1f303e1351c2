//! What `explain` says of recurrences.

use tessera_presburger::{Formula, Linear, Printer, Var};

use super::defined::Domain;
use super::emitter::Emitter;
use super::group::Group;
use super::planes::Plane;
use super::schedule::{Node, STRIP};
use super::sets::never;
use super::storage::Plan;
use super::system::System;
use crate::facts::{Leaf, Side};
use crate::prove::names::Name;
use crate::{Remark, Topic};

/// Prints with the source's names, and those of the clause's generators for `point`.
fn spell(emitter: &Emitter, group: &Group, clause: usize, point: &[Var], print: impl Fn(Printer) -> String) -> String {
    let (facts, values) = (&emitter.facts, &emitter.builder.values);
    let names = emitter.glossary.clone().resolve(facts);
    let name = |var: Var| match (point.iter().position(|index| *index == var), names.of.get(&var)) {
        (Some(place), _) => values.name(group.clauses[clause].generators[place]).map(str::to_owned),
        (None, Some(Name::Given(name) | Name::Asked(name))) => Some(name.clone()),
        (None, _) if facts.context().definition(var).is_some() => None,
        (None, _) => Some(match facts.home(var) {
            Some(Leaf::Bound(array, dim, side)) => {
                let end = if side == Side::Lower { "lower" } else { "upper" };
                format!("{end}({}, {dim})", values.name(array).unwrap_or("…"))
            }
            home => home.and_then(|home| values.name(home.value())).unwrap_or("…").to_owned(),
        }),
    };
    print(facts.context().printer(&name))
}

fn formula(emitter: &Emitter, group: &Group, clause: usize, point: &[Var], set: &Formula) -> String {
    let set = set.substitute(&mut |var| Some(emitter.facts.settled(&var.into())));
    spell(emitter, group, clause, point, |printer| printer.formula(&set))
}

pub fn defined(emitter: &Emitter, group: &Group, table: usize, domain: &Domain) -> String {
    let name = &group.tables[table].name;
    match &domain.set {
        Formula::True => format!("`{name}` may be defined everywhere"),
        Formula::False => format!("`{name}` is defined nowhere"),
        set => format!("`{name}` is defined at most where {}", formula(emitter, group, table, &domain.point, set)),
    }
}

/// Under `is_exact` the loops compute only what is demanded. That is worth saying if it can hold at ordinary sizes.
pub fn demand(emitter: &Emitter, system: &System, plan: &Plan, is_exact: Option<&Formula>) -> Vec<Remark> {
    const ORDINARY: i128 = 32;
    let is_possible = |formula: &Formula| !never(&emitter.facts, formula);
    let large = plan.boxes.iter().flatten().map(|span| Formula::ge(&span.last - &span.first, ORDINARY));
    let is_ordinary = Formula::and(large.filter(is_possible));
    let is_exact = is_exact.is_some_and(|is_exact| is_possible(&(is_exact.clone() & is_ordinary)));
    let each = system.rules.iter().filter(|rule| rule.domain != Formula::False).map(|rule| {
        let set = formula(emitter, system.group, rule.table, &rule.generators, &rule.domain);
        let (name, loc) = (&system.group.tables[rule.table].name, system.group.op.loc);
        let message = if is_exact {
            format!("`{name}` is demanded where {set}")
        } else {
            format!("`{name}` is demanded at most where {set}; a short trial on demand finds whether much less is")
        };
        Remark { loc, topic: Topic::Extent, message }
    });
    each.collect()
}

/// The order of each statement that has one, and the storage of each table.
pub fn plan(emitter: &Emitter, system: &System, plan: &Plan) -> Vec<Remark> {
    let (group, mut orders) = (system.group, vec![Vec::new(); system.statements.len()]);
    collect_orders(emitter, system, &plan.nodes, &mut orders);
    let mut remarks = Vec::new();
    for (table, about) in group.tables.iter().enumerate() {
        let statements: Vec<usize> = (0..orders.len()).filter(|each| system.table(*each) == table).collect();
        let Some(&main) =
            statements.iter().max_by_key(|each| (orders[**each].len(), system.rule(**each).generators.len()))
        else {
            continue;
        };
        let mut remark = |topic, text: &str| {
            remarks.push(Remark { loc: group.op.loc, topic, message: format!("`{}` {text}", about.name) })
        };
        let mut ways: Vec<String> = Vec::new();
        for &each in statements.iter().filter(|each| orders[**each].len() == orders[main].len()) {
            let way = if orders[each].is_empty() { "in any order".to_owned() } else { orders[each].join(", then ") };
            let is_main = system.rule(each).generators.len() == system.rule(main).generators.len();
            ways.extend((is_main && !ways.contains(&way)).then_some(way));
        }
        remark(Topic::Schedule, &format!("is computed {}", ways.join("; and in another part ")));
        let kept = plan.rings[table].as_ref().map(|ring| (ring.slots, moment(emitter, system, main, &ring.plane).1));
        match kept {
            None => remark(Topic::Extent, "is stored whole"),
            Some((1, time)) => remark(Topic::Extent, &format!("is kept only for the present value of {time}")),
            Some((slots, time)) => {
                remark(Topic::Extent, &format!("is kept only for the last {slots} values of {time}"))
            }
        }
    }
    remarks
}

fn collect_orders(emitter: &Emitter, system: &System, nodes: &[Node], orders: &mut [Vec<String>]) {
    let by = |statement: usize, plane: &Plane, is_free: bool| match moment(emitter, system, statement, plane) {
        (_, time) if is_free => format!("for each {time} apart"),
        (way, time) => format!("by {way} {time}"),
    };
    for node in nodes {
        match node {
            Node::Leaf(_) => {}
            Node::Strips { statement, rows, wave, is_free } => orders[*statement].extend([
                format!("{}, {STRIP} at a time", by(*statement, rows, *is_free)),
                by(*statement, wave, false),
            ]),
            Node::Loop { timing, is_free, body } => {
                timing.0.iter().for_each(|(statement, plane)| orders[*statement].push(by(*statement, plane, *is_free)));
                collect_orders(emitter, system, body, orders);
            }
        }
    }
}

/// Such as `falling` and `i`.
fn moment(emitter: &Emitter, system: &System, statement: usize, plane: &Plane) -> (&'static str, String) {
    let rule = system.rule(statement);
    let time = Plane { offset: Linear::zero(), ..plane.clone() }.time(&rule.element);
    let (way, time) =
        if time.terms().iter().all(|(_, weight)| *weight < 0) { ("falling", -time) } else { ("rising", time) };
    let clause = system.statements[statement].rule;
    (way, spell(emitter, system.group, clause, &rule.generators, |printer| printer.linear(&time)))
}
