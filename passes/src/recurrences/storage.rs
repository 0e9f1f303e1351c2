//! Chooses an order together with what is stored.
//!
//! If all of a table is made in one loop, and no element is read more than a few moments after its own, a *ring* of
//! those moments is enough. The moment takes the place of one subscript:
//!
//! ```text
//! d[i, j], made by rising i + j and read up to 2 moments later   =>   d[(i + j) & 3, i]
//! ```

use tessera_dialects::{BinaryOp, Build, OpKind, Value};
use tessera_presburger::Linear;

use super::planes::{Plane, Timing, ceiling, timings};
use super::schedule::{MOST_COMPARED, Node, Scheduler, among, is_acyclic};
use super::sets::{self, Piece, Span};
use super::system::{Dependence, System, components};
use crate::facts::Facts;

const LONGEST_WINDOW: i128 = 1 << 16;

#[derive(Clone)]
pub struct Ring {
    pub plane: Plane,
    /// The subscript that the moment stands for.
    pub dropped: usize,
    /// A power of two.
    pub slots: i64,
}

pub struct Plan {
    pub nodes: Vec<Node>,
    /// For each table, a box around its elements.
    pub boxes: Vec<Vec<Span>>,
    /// A table without one is stored whole.
    pub rings: Vec<Option<Ring>>,
}

impl Ring {
    pub fn slot(&self, builder: &mut impl Build, moment: Value) -> Value {
        builder.binary_with(BinaryOp::And, moment, self.slots - 1)
    }

    pub fn kept<T: Clone>(&self, point: &[T]) -> Vec<T> {
        [&point[..self.dropped], &point[self.dropped + 1..]].concat()
    }

    /// Where an element is stored.
    pub fn place(&self, builder: &mut impl Build, point: &[Value]) -> Vec<Value> {
        let moment = weighted_sum(builder, &self.plane.weights, point);
        [vec![self.slot(builder, moment)], self.kept(point)].concat()
    }

    /// How much an expression changes from one element of a moment to the next in storage, on a wavefront.
    pub fn step(&self, linear: &Linear, generators: &[tessera_presburger::Var]) -> i128 {
        let (Some(&along), Some(&weight)) = (self.kept(generators).last(), self.kept(&self.plane.weights).last())
        else {
            return 0;
        };
        linear.coefficient(along)
            - linear.coefficient(generators[self.dropped]) * weight * self.plane.weights[self.dropped]
    }
}

pub fn weighted_sum(builder: &mut impl Build, weights: &[i128], point: &[Value]) -> Value {
    let zero = builder.index(0);
    weights.iter().zip(point).filter(|(weight, _)| **weight != 0).fold(zero, |sum, (weight, index)| {
        let term = builder.binary_with(BinaryOp::Mul, *index, *weight as i64);
        builder.binary(BinaryOp::Add, sum, term)
    })
}

impl Plan {
    /// `read_later` has, for each table that is not needed whole, the elements that others read.
    pub fn of(
        facts: &Facts,
        system: &System,
        boxes: Vec<Vec<Span>>,
        read_later: &[Option<Vec<Piece>>],
    ) -> Option<Plan> {
        let scheduler = Scheduler { facts, system };
        let mut plan = Plan { nodes: Vec::new(), rings: vec![None; boxes.len()], boxes };
        let tables: Vec<usize> = (0..plan.boxes.len()).collect();
        let edges = system.dependences.iter().map(|each| (system.table(each.writer), system.table(each.reader)));
        for knot in components(&tables, edges) {
            let members: Vec<usize> =
                (0..system.statements.len()).filter(|s| knot.contains(&system.table(*s))).collect();
            let dependences = among(&system.dependences, &members);
            let rolling = Rolling { scheduler: &scheduler, members: &members, dependences: &dependences, read_later };
            let may_roll = !dependences.is_empty() && knot.iter().any(|table| read_later[*table].is_some());
            match may_roll.then(|| rolling.best()).flatten() {
                Some((node, rings)) => {
                    plan.nodes.push(node);
                    rings.into_iter().for_each(|(table, ring)| plan.rings[table] = Some(ring));
                }
                None => plan.nodes.extend(scheduler.order(&members, &dependences, 0)?),
            }
        }
        Some(plan)
    }
}

/// Looks for one loop around the statements of tables that need each other.
struct Rolling<'r, 's, 'a> {
    scheduler: &'r Scheduler<'s, 'a>,
    members: &'r [usize],
    dependences: &'r [Dependence],
    read_later: &'r [Option<Vec<Piece>>],
}

impl Rolling<'_, '_, '_> {
    /// Best is a loop whose moments have no order inside, so that they can fill vectors.
    fn best(&self) -> Option<(Node, Vec<(usize, Ring)>)> {
        let Scheduler { facts, system } = *self.scheduler;
        let classes = self.scheduler.by_table(self.members);
        let mut chosen = None;
        for timing in timings(facts, system, &classes, self.dependences).take(MOST_COMPARED) {
            let ring = |class: &Vec<usize>| Some((system.table(class[0]), self.ring(&timing, class)?));
            let rings: Vec<(usize, Ring)> = classes.iter().filter_map(ring).collect();
            if rings.is_empty() {
                continue;
            }
            let leftovers = timing.leftovers(facts, system, self.dependences);
            let is_free = is_acyclic(self.members, &leftovers)
                && (timing.is_along_axes() || (rings.len() == classes.len() && self.suits_wavefronts(&rings)));
            if is_free || chosen.is_none() {
                chosen = Some((timing, rings, leftovers));
            }
            if is_free {
                break;
            }
        }
        let (timing, rings, leftovers) = chosen?;
        let body = self.scheduler.order(self.members, &leftovers, 1)?;
        Some((Node::Loop { timing, is_free: false, body }, rings))
    }

    fn ring(&self, timing: &Timing, class: &[usize]) -> Option<Ring> {
        let Scheduler { facts, system } = *self.scheduler;
        let (table, plane) = (system.table(class[0]), timing.plane(class[0]));
        let dropped = plane.weights.iter().rposition(|weight| weight.abs() == 1)?;
        let mut later = self.read_later[table].clone()?;
        let mut window = 0;
        for each in system.dependences.iter().filter(|each| class.contains(&each.writer)) {
            if self.members.contains(&each.reader) {
                window = window.max(ceiling(facts, &each.instances, &timing.distance(system, each))?);
            } else {
                later.push(Piece { set: each.instances.clone(), point: each.source.clone() });
            }
        }
        for (piece, statement) in later.iter().flat_map(|piece| class.iter().map(move |each| (piece, *each))) {
            let age = plane.time(&system.rule(statement).element) - plane.time(&piece.point);
            window =
                window.max(ceiling(facts, &(piece.set.clone() & system.statements[statement].domain.clone()), &age)?);
        }
        let slots = (window as u64 + 1).next_power_of_two() as i64;
        (window < LONGEST_WINDOW).then(|| Ring {
            plane: Plane { offset: Linear::zero(), ..plane.clone() },
            dropped,
            slots,
        })
    }

    /// Whether neighbours on a wavefront read neighbouring elements of other arrays, in one direction or the other.
    fn suits_wavefronts(&self, rings: &[(usize, Ring)]) -> bool {
        let system = self.scheduler.system;
        self.members.iter().all(|statement| {
            let (rule, ring) =
                (system.rule(*statement), rings.iter().find(|(table, _)| *table == system.table(*statement)));
            let Some((_, ring)) = ring.filter(|_| rule.element == sets::linears(&rule.generators)) else {
                return rule.generators.len() < rule.element.len();
            };
            let reads = rule.findings.data.iter().filter(|datum| matches!(datum.op.kind, OpKind::Read { .. }));
            let steps =
                reads.map(|read| read.subscripts.iter().map(|index| ring.step(index, &rule.generators)).collect());
            let is_near = |steps: Vec<i128>| matches!(steps[..], [-1..=1]) || steps.iter().all(|step| *step == 0);
            !system.is_heavy(*statement) && { steps }.all(is_near)
        })
    }
}
