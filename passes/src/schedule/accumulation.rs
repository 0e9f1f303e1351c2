//! Finds in a statement a sum over an index `k`, and the steps of it that a whole box of elements can take together.
//!
//! ```text
//! f[i, j] = (a[i, j] - sum(f[i, k] * f[k, j] for k in 0..j)) / f[j, j]      carried: the sum is a loop of its own
//! a[i, j] -= a[i, k] * a[k, j]   for k, i > k, j > k                        stored: the element is the total
//! ```
//!
//! Those steps are the ones that every element of the box has, and whose operands lie before the box along an axis.
//! Since no dependence runs backwards along either axis, such operands are final when the box starts.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Op, OpKind, Value, Values};
use tessera_presburger::{Formula, Linear, Relation, Var};

use super::affine::at;
use super::model::{Access, Model, Statement};
use super::proofs::Dependences;
use crate::effects::Literals;
use crate::products::{Operands, Sides, Step};

/// The row, the column and the step.
pub type Axes = [Var; 3];

pub struct Accumulation<'a> {
    pub number: usize,
    pub statement: &'a Statement,
    /// Where the loop of a carried sum stands among the statement's operations.
    pub carrier: Option<usize>,
    pub axes: Axes,
    /// The statement's indices and the sum's, in terms of the axes.
    pub point: Vec<(Var, Linear)>,
    pub step: Step,
    pub operands: Operands,
    /// The operations that the step's operands may come from.
    pub sources: Vec<&'a Op>,
    /// Expressions that are not negative at a step that the box can take, at any of its elements.
    pub needs: Vec<Linear>,
    /// Those that are not negative at the elements which have this statement.
    pub cells: Vec<Linear>,
    /// What the operands load, with subscripts in terms of the axes.
    pub loads: Vec<(Value, Vec<Linear>)>,
    /// Whether the box's steps are always the first ones, so that the sum is not regrouped.
    pub is_prefix: bool,
}

fn inequalities(formula: &Formula) -> Option<Vec<Linear>> {
    let inequality = |part: &Formula| match part {
        Formula::Constraint(each) if each.relation == Relation::NonNegative => Some(each.expression.clone()),
        _ => None,
    };
    formula.conjuncts().iter().map(inequality).collect()
}

/// Solves for the indices, given that the position is the first two axes and the index left over is the third.
fn invert(indices: &[Var], position: &[Linear], axes: Axes) -> Option<Vec<(Var, Linear)>> {
    let mut point: Vec<(Var, Linear)> = indices.iter().map(|index| (*index, (*index).into())).collect();
    let mut free = indices.to_vec();
    for (coordinate, axis) in position.iter().zip(axes) {
        let known = at(&point, coordinate);
        let index = free.remove(free.iter().rposition(|index| known.coefficient(*index).abs() == 1)?);
        let solved = [(index, (axis - known.without(index)) * known.coefficient(index))];
        point.iter_mut().for_each(|(_, value)| *value = at(&solved, value));
    }
    let [last] = free[..] else { return None };
    point.iter_mut().for_each(|(_, value)| *value = at(&[(last, axes[2].into())], value));
    Some(point)
}

/// The part of a statement that one step of its sum runs.
struct Body<'a> {
    carrier: Option<usize>,
    old: Value,
    new: Value,
    sources: Vec<&'a Op>,
    indices: Vec<Var>,
    range: Formula,
}

impl<'a> Body<'a> {
    fn carried(statement: &'a Statement, model: &Model, carrier: usize) -> Option<Self> {
        let op = &statement.ops[carrier];
        let (OpKind::For { .. }, [region]) = (&op.kind, &op.regions[..]) else { return None };
        let (&[index, old], &[new]) = (&region.args[..], &region.yields[..]) else { return None };
        let index = model.symbols.borrow_mut().var(index);
        let range = model.inner_loops.iter().find(|each| each.index == index)?.contains_index();
        let is_computed = |before: &Op| before.results.contains(&op.operands[3]) && !before.operands.is_empty();
        let sources = statement.ops[..carrier].iter().chain(&region.ops).collect();
        let indices = statement.indices().chain([index]).collect();
        let starts_alike = !statement.ops.iter().any(is_computed)
            && statement.indices().all(|index| model.symbols.borrow().value(index) != op.operands[3]);
        starts_alike.then_some(Self { carrier: Some(carrier), old, new, sources, indices, range })
    }

    fn stored(statement: &'a Statement) -> Option<Self> {
        let (store, sources) = statement.ops.split_last()?;
        let (write, &[_, _, _, new]) = (statement.write()?, &store.operands[..]) else { return None };
        let is_total = |op: &&Op| statement.access_of(op).is_some_and(|read| is_same_element(read, write));
        let old = sources.iter().find(is_total)?.result();
        let (sources, indices) = (sources.iter().collect(), statement.indices().collect());
        Some(Self { carrier: None, old, new, sources, indices, range: Formula::True })
    }
}

fn is_same_element(one: &Access, other: &Access) -> bool {
    one.array == other.array && one.subscripts == other.subscripts
}

/// The operations among `sources` that the values are computed from, in order.
pub fn slice<'a>(sources: &[&'a Op], values: &[Value]) -> Vec<&'a Op> {
    let mut needed: FxHashSet<Value> = values.iter().copied().collect();
    let is_needed = |op: &&Op| {
        let is_needed = op.results.iter().any(|result| needed.contains(result));
        op.for_each_use(&mut |value| needed.extend(is_needed.then_some(value)));
        is_needed
    };
    let mut ops: Vec<&Op> = sources.iter().rev().copied().filter(is_needed).collect();
    ops.reverse();
    ops
}

impl<'a> Accumulation<'a> {
    /// The position of an element is its subscripts times `signs`, and both must be cuts.
    pub fn all(dependences: &Dependences<'a>, signs: [i128; 2], values: &Values) -> Vec<Self> {
        let model = dependences.model;
        let find = |(number, statement): (usize, &'a Statement)| {
            let carried = (0..statement.ops.len()).filter_map(|carrier| Body::carried(statement, model, carrier));
            let mut bodies = carried.chain(Body::stored(statement));
            bodies.find_map(|body| Self::of(dependences, number, body, signs, values))
        };
        model.statements.iter().enumerate().filter_map(find).collect()
    }

    fn of(
        dependences: &Dependences<'a>,
        number: usize,
        body: Body<'a>,
        signs: [i128; 2],
        values: &Values,
    ) -> Option<Self> {
        let (model, statement) = (dependences.model, &dependences.model.statements[number]);
        let axes = [(); 3].map(|()| model.fresh());
        let position: Vec<Linear> = statement.element()?.iter().zip(signs).map(|(x, sign)| x * sign).collect();
        let point = invert(&body.indices, &position, axes)?;
        let sides_of = |linear: &Linear| axes.map(|axis| linear.coefficient(axis) != 0);
        let either = |all: Sides, each: Sides| [0, 1, 2].map(|axis| all[axis] || each[axis]);

        let mut sides: FxHashMap<Value, Sides> = FxHashMap::default();
        sides.extend(point.iter().map(|(index, value)| (model.symbols.borrow().value(*index), sides_of(value))));
        let (ops, mut loads) = (slice(&body.sources, &[body.new]), Vec::new());
        for op in &ops {
            let mut depends =
                op.operands.iter().filter_map(|operand| sides.get(operand).copied()).fold([false; 3], either);
            if let Some(read) = statement.access_of(op).filter(|_| op.results != [body.old]) {
                let subscripts: Vec<Linear> =
                    read.subscripts.iter().map(|x| Some(at(&point, x.as_ref()?))).collect::<Option<_>>()?;
                read.locals.iter().all(|local| body.indices.contains(local)).then_some(())?;
                depends = subscripts.iter().map(sides_of).fold([false; 3], either);
                loads.push((read.array, subscripts));
            } else if op.results != [body.old] && !Literals::default().is_speculatable(op, values) {
                return None;
            }
            sides.extend(op.results.iter().map(|result| (*result, depends)));
        }
        let depends = |value: Value| sides.get(&value).copied().unwrap_or_default();
        let (step, operands) = Step::between(&[body.old], &[body.new], &ops, &depends, values)?;

        let limits = inequalities(&(statement.domain.clone() & body.range))?;
        let (mut needs, cells): (Vec<Linear>, Vec<Linear>) =
            limits.iter().map(|limit| at(&point, limit)).partition(|limit| limit.coefficient(axes[2]) != 0);
        let is_start = |need: &Linear| need.coefficient(axes[2]) > 0;
        let mut is_prefix = needs
            .iter()
            .filter(|need| is_start(need))
            .all(|need| axes[..2].iter().all(|axis| need.coefficient(*axis) == 0));
        for (_, subscripts) in loads.iter().filter(|(array, _)| model.is_written(*array)) {
            let dim = subscripts.iter().position(|x| axes.map(|axis| x.coefficient(axis).abs()) == [0, 0, 1])?;
            needs.push(axes[dim] - &subscripts[dim] * signs[dim] - 1);
            is_prefix &= !is_start(&needs[needs.len() - 1]);
        }
        let is_bounded = [1, -1].iter().all(|side| needs.iter().any(|need| need.coefficient(axes[2]) == *side));
        (is_bounded && needs.iter().all(|need| need.coefficient(axes[2]).abs() == 1)).then_some(())?;
        let Body { carrier, sources, .. } = body;
        let found =
            Self { number, statement, carrier, axes, point, step, operands, sources, needs, cells, loads, is_prefix };
        let is_sound = match carrier {
            Some(carrier) => is_prefix || matches!(statement.ops[carrier].kind, OpKind::For { independent: true, .. }),
            None => is_prefix && found.comes_first(dependences, &position),
        };
        (is_sound && !found.operands.left.is_empty() && !found.operands.right.is_empty()).then_some(found)
    }

    /// The index that a stored sum runs over.
    pub fn step_index(&self) -> Option<Var> {
        self.point.iter().find(|(_, value)| value.as_var() == Some(self.axes[2])).map(|(index, _)| *index)
    }

    /// Whether nothing touches an element of a stored sum before the steps that a box takes, but those steps.
    fn comes_first(&self, dependences: &Dependences, position: &[Linear]) -> bool {
        let (Some(write), Some(index)) = (self.statement.write(), self.step_index()) else { return false };
        let in_indices: Vec<(Var, Linear)> = self.axes.into_iter().zip([position, &[index.into()]].concat()).collect();
        let is_early = self
            .statement
            .holds_again(&Formula::and(self.needs.iter().map(|need| Formula::ge(at(&in_indices, need), 0))));
        let is_total = |access: usize| is_same_element(&self.statement.accesses[access], write);
        let mut arriving = dependences.all.iter().filter(|each| each.to == self.number && is_total(each.accesses[1]));
        arriving.all(|each| {
            let is_own = each.from == self.number && is_total(each.accesses[0]);
            let falls = || Formula::le(self.statement.again(&index.into()), index);
            !dependences.allows(each, if is_own { falls() } else { is_early.clone() })
        })
    }

    /// The statement's indices at a row, a column and a step.
    pub fn point_at(&self, place: [Linear; 3]) -> Vec<(Var, Linear)> {
        let place: Vec<(Var, Linear)> = self.axes.into_iter().zip(place).collect();
        self.point.iter().map(|(index, value)| (*index, at(&place, value))).collect()
    }
}
