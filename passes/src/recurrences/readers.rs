//! The reads of a group of fields from outside: which points they are sure to demand, and how the loops' storage serves
//! them.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Comparison, Op, OpKind, Region, Substitution, Value};
use tessera_presburger::{Formula, Linear, Relation, Var};

use super::defined::Domain;
use super::emitter::Emitter;
use super::group::Group;
use super::prepare::uses_any;
use super::sets::{self, Piece};
use super::stops::passes;
use super::storage::{Plan, Ring, weighted_sum};
use super::survey::{self, Findings, Lookup};
use super::system::System;
use crate::checks;
use crate::facts::{Expression, Facts, Reach};

/// A lookup or a `tabulate` whose points are known before the loops run.
pub struct Root {
    /// Its first result.
    key: Value,
    pub table: usize,
    pub piece: Piece,
    pub loops: Vec<Var>,
}

pub struct Readers<'a> {
    pub findings: Findings<'a>,
    /// The roots are right only where this holds.
    premise: Formula,
    pub reads: Vec<Root>,
    /// The same by table.
    pub roots: Vec<Vec<Piece>>,
    /// For each table, whether some other lookup reads it.
    is_read_freely: Vec<bool>,
}

impl<'a> Readers<'a> {
    /// `domains` are those of the group's fields, or none.
    pub fn of(emitter: &mut Emitter, group: &Group, following: &'a [Op], domains: &[Domain]) -> Self {
        let count = following.iter().rposition(|op| uses_any(op, &group.op.results)).map_or(0, |last| last + 1);
        let facts = &mut emitter.facts;
        let mut findings = survey::findings(facts, &following[..count], &|op| group.looked_up(op), None);
        let mut premise = Formula::True;
        for (place, op) in following[..count].iter().enumerate().filter(|(_, op)| op.kind == OpKind::Tabulate) {
            let is_late = following[..place]
                .iter()
                .any(|earlier| earlier.results.iter().any(|value| op.operands.contains(value)));
            if let Some(table) = group.table_of(op.operands[0]).filter(|_| !is_late) {
                findings.lookups.push(whole_box(facts, op, table, domains.get(table), &mut premise));
            }
        }
        let tables = group.tables.len();
        let mut readers = Readers {
            findings,
            premise,
            reads: Vec::new(),
            roots: vec![Vec::new(); tables],
            is_read_freely: vec![false; tables],
        };
        for lookup in &readers.findings.lookups {
            if !lookup.is_exact(facts, &[]) {
                readers.is_read_freely[lookup.table] = true;
                continue;
            }
            let loops = lookup.reach.loops.clone();
            let set = lookup.reach.path.clone() & sets::blurred(facts, &lookup.reach.given, &loops, true);
            let piece = Piece { set, point: lookup.subscripts.clone() };
            readers.roots[lookup.table].push(piece.clone());
            readers.reads.push(Root { key: lookup.op.result(), table: lookup.table, piece, loops });
        }
        readers
    }

    /// A condition under which the roots are right, and there may be one. `None` if no read is one.
    pub fn is_any_read(&self, facts: &Facts) -> Option<Formula> {
        let each = self.reads.iter().map(|root| sets::shadow(facts, &root.piece.set, &[]).unwrap_or(Formula::True));
        (!self.reads.is_empty()).then(|| self.premise.clone() & Formula::or(each))
    }

    pub fn read_later(&self) -> Vec<Option<Vec<Piece>>> {
        self.roots.iter().zip(&self.is_read_freely).map(|(roots, is_free)| (!is_free).then(|| roots.clone())).collect()
    }
}

/// A `tabulate`, as a lookup of each point of its box. How the ends were computed is too much to carry into every
/// question, so they are new symbols; or else the ends of the domain, on the `premise` that those are the same.
fn whole_box<'a>(
    facts: &mut Facts,
    op: &'a Op,
    table: usize,
    domain: Option<&Domain>,
    premise: &mut Formula,
) -> Lookup<'a> {
    let loops = sets::fresh(facts, op.operands.len() / 2);
    let mut ends: Vec<Linear> = op.operands[1..].iter().map(|end| facts.opaque(*end)).collect();
    if let Some(spans) = domain.and_then(|domain| domain.enclosure(facts)) {
        let known: Vec<Linear> = spans.iter().flat_map(|span| [span.first.clone(), &span.last + 1]).collect();
        *premise = premise.clone() & sets::equal(&ends, &known);
        ends = known;
    }
    let path = Formula::and(
        loops.iter().zip(ends.chunks(2)).map(|(index, ends)| Formula::in_range(*index, &ends[0], &ends[1])),
    );
    Lookup {
        op,
        table,
        subscripts: sets::linears(&loops),
        reach: Reach { loops, path, given: Formula::True, approximate: false },
    }
}

/// `weights · point + rest` is not negative, or is zero.
struct Side {
    weights: Vec<i128>,
    rest: Expression,
    relation: Relation,
}

/// The storage that the loops leave.
pub struct Cache {
    /// An array for each table, and then whether the loops have run.
    pub storage: Vec<Value>,
    rings: Vec<Option<Ring>>,
    /// The keys of the roots.
    roots: FxHashSet<Value>,
    /// For each table that is stored whole, the sides of the set of points that are there, if it is convex.
    sides: Vec<Option<Vec<Side>>>,
}

impl Cache {
    pub fn new(emitter: &Emitter, readers: &Readers, system: &System, plan: &Plan) -> Self {
        let facts = &emitter.facts;
        let sides = system.rules.iter().zip(&plan.rings).map(|(rule, ring)| {
            let each = rule.domain.conjuncts().iter().map(|side| {
                let Formula::Constraint(constraint) = side else { return None };
                let weights = rule.generators.iter().map(|var| constraint.expression.coefficient(*var)).collect();
                let rest = rule.generators.iter().fold(constraint.expression.clone(), |rest, var| rest.without(*var));
                Some(Side { weights, rest: facts.express(&rest, &|_| true)?, relation: constraint.relation })
            });
            each.collect::<Option<Vec<Side>>>().filter(|_| ring.is_none() && readers.is_read_freely[rule.table])
        });
        let roots = readers.reads.iter().map(|root| root.key).collect();
        Cache { storage: Vec::new(), rings: plan.rings.clone(), roots, sides: sides.collect() }
    }

    /// Rewrites the operations to read the storage where it has their points.
    pub fn serve(mut self, emitter: &mut Emitter, group: &Group, following: &mut Vec<Op>) {
        // The rests of the sides are computed here, where the values that they name are sure to be.
        let mut server = Server { rests: Vec::new(), has_one_reader: false, cache: &mut self, group };
        for sides in &server.cache.sides {
            server.rests.push(sides.iter().flatten().map(|side| side.rest.build(emitter)).collect());
        }
        server.has_one_reader = following.iter().filter(|op| uses_any(op, &group.op.results)).count() == 1;
        let mut rest = Region { ops: std::mem::take(following), ..Region::default() };
        server.region(emitter, &mut rest, None);
        *following = rest.ops;
    }
}

struct Server<'s, 'a> {
    cache: &'s mut Cache,
    group: &'s Group<'a>,
    rests: Vec<Vec<Value>>,
    has_one_reader: bool,
}

impl Server<'_, '_> {
    fn has_run(&self) -> Value {
        self.cache.storage[self.group.tables.len()]
    }

    fn is_root(&self, op: &Op) -> bool {
        op.results.first().is_some_and(|key| self.cache.roots.contains(key))
    }

    /// `has_run` says whether the loops have run, if that is known here.
    fn region(&mut self, emitter: &mut Emitter, region: &mut Region, has_run: Option<bool>) {
        emitter.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            emitter.builder.loc = op.loc;
            if !self.group.is_used_by(&op) {
                emitter.builder.push(op);
            } else if has_run.is_none() && op.kind != OpKind::If && op.any(&mut |op| self.is_root(op)) {
                self.choose(emitter, op);
            } else if self.is_root(&op) {
                let results =
                    if has_run == Some(true) { self.read(emitter, &op) } else { self.fall_back(emitter, &op) };
                super::stops::define_as(emitter, &op.results, &results);
            } else if let Some(table) = self.group.looked_up(&op).filter(|table| self.cache.sides[*table].is_some()) {
                self.read_if_there(emitter, op, table);
            } else {
                op.regions.iter_mut().for_each(|inner| self.region(emitter, inner, has_run));
                emitter.builder.push(op);
            }
        }
        region.ops = emitter.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Makes one twin of the operation for when the loops have run, and one for when they have not.
    fn choose(&mut self, emitter: &mut Emitter, op: Op) {
        let regions = [true, false].map(|has_run| {
            let mut map = Substitution::default();
            let twin = op.twin(&mut map, &mut emitter.builder.values);
            self.cache.roots.extend(self.cache.roots.iter().map(|key| map.get(*key)).collect::<Vec<_>>());
            let mut region = Region { args: Vec::new(), yields: twin.results.clone(), ops: vec![twin] };
            self.region(emitter, &mut region, Some(has_run));
            region.walk_mut(&mut |op| {
                if let OpKind::For { fallback, .. } = &mut op.kind {
                    *fallback |= !has_run;
                }
            });
            region
        });
        emitter.builder.push(Op { kind: OpKind::If, operands: vec![self.has_run()], regions: regions.into(), ..op });
    }

    fn element(&self, emitter: &mut Emitter, table: usize, point: &[Value]) -> Vec<Value> {
        let place = self.cache.rings[table].as_ref().map_or_else(|| point.to_vec(), |ring| ring.place(emitter, point));
        emitter.read(self.cache.storage[table], &place, true)
    }

    fn read(&self, emitter: &mut Emitter, op: &Op) -> Vec<Value> {
        let (table, places) = (self.group.table_of(op.operands[0]).unwrap_or_default(), &op.operands[1..]);
        if op.kind != OpKind::Tabulate {
            return self.element(emitter, table, places);
        }
        let filled: Vec<Value> =
            places.chunks(2).map(|range| emitter.compare(Comparison::Lt, range[0], range[1])).collect();
        let (is_filled, zero) = (emitter.all(&filled), emitter.index(0));
        let bounds: Vec<Value> = places.iter().map(|end| emitter.select(is_filled, *end, zero)).collect();
        let (array, ty) = (self.cache.storage[table], self.group.tables[table].array_type());
        let gather = |emitter: &mut Emitter| {
            vec![emitter.comprehension(ty, &bounds, |emitter, point| self.element(emitter, table, point))]
        };
        if !self.has_one_reader || self.cache.rings[table].is_some() {
            return gather(emitter);
        }
        let stored = emitter.bounds(array);
        let same: Vec<Value> =
            stored.iter().zip(&bounds).map(|(a, b)| emitter.compare(Comparison::Eq, *a, *b)).collect();
        let is_same = emitter.all(&same);
        emitter.if_else(is_same, |_| vec![array], gather)
    }

    fn fall_back(&self, emitter: &mut Emitter, op: &Op) -> Vec<Value> {
        let types = emitter.builder.values.types_of(&op.results);
        emitter.as_fallback(&types, |emitter| emitter.op(op.kind.clone(), &op.operands, &types, Vec::new()))
    }

    fn read_if_there(&self, emitter: &mut Emitter, op: Op, table: usize) {
        let (point, types) = (&op.operands[1..], emitter.builder.values.types_of(&op.results));
        // Inside the box nothing wraps.
        let bounds = emitter.bounds(self.cache.storage[table]);
        let mut tests = vec![self.has_run(), passes(emitter, |emitter| checks::subscripts(emitter, &bounds, point))];
        for (side, rest) in self.cache.sides[table].iter().flatten().zip(&self.rests[table]) {
            let sum = weighted_sum(emitter, &side.weights, point);
            let sum = emitter.binary(BinaryOp::Add, sum, *rest);
            tests.push(emitter.compare_with(
                if side.relation == Relation::Zero { Comparison::Eq } else { Comparison::Ge },
                sum,
                0,
            ));
        }
        let is_there = emitter.all(&tests);
        let on_demand = |emitter: &mut Emitter| emitter.op(op.kind.clone(), &op.operands, &types, Vec::new());
        let element = emitter.if_else(is_there, |emitter| self.element(emitter, table, point), on_demand);
        super::stops::define_as(emitter, &op.results, &element);
    }
}
