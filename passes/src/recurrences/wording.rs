//! What `explain` says of recurrences.

use tessera_presburger::{Formula, Linear, Var};

use super::defined::Domain;
use super::emitter::Emitter;
use super::group::Group;
use super::planes::Plane;
use super::schedule::Node;
use super::storage::Plan;
use super::system::System;
use crate::prove::names::Name;
use crate::{Remark, Topic};

/// Prints with the source's names, and those of the clause's generators for `point`.
fn spell(
    emitter: &Emitter,
    group: &Group,
    clause: usize,
    point: &[Var],
    print: impl Fn(tessera_presburger::Printer) -> String,
) -> String {
    let (facts, values) = (&emitter.facts, &emitter.builder.values);
    let names = emitter.glossary.clone().resolve(facts);
    let name = |var: Var| match (point.iter().position(|index| *index == var), names.of.get(&var)) {
        (Some(place), _) => values.name(group.clauses[clause].generators[place]).map(str::to_owned),
        (None, Some(Name::Given(name) | Name::Asked(name))) => Some(name.clone()),
        (None, _) => facts.context().definition(var).is_none().then(|| {
            let home = facts.home(var).and_then(|home| values.name(home.value()));
            home.map_or_else(
                || "?".to_owned(),
                |name| {
                    if facts.home(var).is_some_and(|home| matches!(home, crate::facts::Leaf::Bound(..))) {
                        format!("upper({name})")
                    } else {
                        name.to_owned()
                    }
                },
            )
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

/// `is_exact`: but for degenerate sizes, the loops compute only what is demanded.
pub fn demand(emitter: &Emitter, system: &System, is_exact: bool) -> Vec<Remark> {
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
        let statements = (0..orders.len()).filter(|each| system.table(*each) == table);
        let Some(main) = statements.max_by_key(|each| (orders[*each].len(), system.rule(*each).generators.len()))
        else {
            continue;
        };
        let order = if orders[main].is_empty() { "in any order".to_owned() } else { orders[main].join(", then ") };
        remarks.push(Remark {
            loc: group.op.loc,
            topic: Topic::Schedule,
            message: format!("`{}` is computed {order}", about.name),
        });
        let kept = plan.rings[table].as_ref().map_or("is stored whole".to_owned(), |ring| {
            format!("keeps only the last {} values of {}", ring.slots, moment(emitter, system, main, &ring.plane).1)
        });
        remarks.push(Remark { loc: group.op.loc, topic: Topic::Extent, message: format!("`{}` {kept}", about.name) });
    }
    remarks
}

fn collect_orders(emitter: &Emitter, system: &System, nodes: &[Node], orders: &mut [Vec<String>]) {
    for node in nodes {
        let Node::Loop { timing, width, body } = node else { continue };
        for (statement, plane) in &timing.0 {
            let (way, time) = moment(emitter, system, *statement, plane);
            orders[*statement].push(if *width == 1 {
                format!("by {way} {time}")
            } else {
                format!("in strips of {width} by {way} {time}")
            });
        }
        collect_orders(emitter, system, body, orders);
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
