//! Sees a nest as a matrix product, and says what must hold for it to run as one.

use tessera_dialects::{Builder, Op, OpKind, Value, Values};

use super::nest::{Level, Levels, Nest, accesses, bits};
use super::spans::{Spans, has_span, subscripts};
use super::step::{Operands, Step, factors};
use super::sums::Sum;
use crate::effects::is_pure;

/// Any further sums of an element stay plain loops.
const MOST_SUMS: usize = 4;

pub struct Product<'a> {
    /// The loops that both sides depend on.
    pub batch: Vec<Level>,
    pub rows: Vec<Level>,
    pub columns: Vec<Level>,
    pub sums: Vec<Blocked>,
    /// What each element does with its sums.
    pub epilogue: Vec<&'a Op>,
    /// Loads that packing also runs where the nest does not, beyond a triangle.
    speculated: Vec<&'a Op>,
    /// For each load that might see a store, pairs of subscripts of which one must tell the two apart.
    hazards: Vec<Vec<[Value; 2]>>,
}

pub struct Blocked {
    pub sum: Sum,
    pub step: Step,
    pub operands: Operands,
}

impl<'a> Product<'a> {
    pub fn of(nest: &mut Nest<'a>, values: &Values) -> Option<Self> {
        let mut product = Self::accumulated(nest, values).or_else(|| Self::by_element(nest, values))?;
        product.has_plain_bounds(nest, values).then_some(())?;
        if product.is_ragged(nest) {
            product.speculated = product.speculated_loads(nest, values)?;
        }
        Some(product)
    }

    /// `c[i, j] += a[i, k] * b[k, j]`, with the loops in any order.
    fn accumulated(nest: &Nest<'a>, values: &Values) -> Option<Self> {
        let (sum, store) = (Sum::stored_by(nest, values)?, *nest.stores().first()?);
        let (outputs, old) = (sum.outputs(nest), sum.totals[0].old);
        let last = nest.depends(&[*subscripts(store, values).last()?]);
        let mut product = Self::around(&sum, &outputs, last, nest)?;
        let mut loads = nest.loads(&store.operands);
        loads.retain(|load| load.result() != old);
        product.hazards = hazards(&loads, nest, values)?;
        product.epilogue.push(store);
        product.add(sum, nest, values).then_some(product)
    }

    /// `c[i, j] = f(sum(a[i, k] * b[k, j]))`. Independence says that only element `i, j` can write what it reads.
    fn by_element(nest: &mut Nest<'a>, values: &Values) -> Option<Self> {
        let (outputs, element) = (nest.chain.clone(), nest.element);
        let [_, .., last] = outputs[..] else { return None };
        outputs.iter().all(|level| level.independent).then_some(())?;
        let leading = element.ops.iter().take_while(|op| is_pure(op));
        let sums: Vec<Sum> = leading.filter_map(|op| Sum::carried_by(op, nest)).take(MOST_SUMS).collect();
        let mut product = sums.iter().find_map(|sum| Self::around(sum, &outputs, last.bit, nest))?;
        sums.into_iter().for_each(|sum| _ = product.add(sum, nest, values));
        let is_blocked = |op: &Op| product.sums.iter().any(|each| op.results.contains(&each.sum.totals[0].result));
        product.epilogue = element.ops.iter().filter(|op| !is_blocked(op)).collect();
        let between = accesses(nest.between.iter().copied(), |kind| matches!(kind, OpKind::Load { .. }));
        product.hazards = hazards(&between, nest, values)?;
        product.sums.iter().any(|each| !each.step.left.is_empty() && !each.step.right.is_empty()).then_some(product)
    }

    /// Deals out the loops so that the factors that depend on `last`, the loop along a row, are on the right.
    fn around(sum: &Sum, outputs: &[Level], last: Levels, nest: &Nest) -> Option<Self> {
        let (mut left, mut right) = (0, 0);
        for levels in factors(sum, nest) {
            *(if levels & last == 0 { &mut left } else { &mut right }) |= levels;
        }
        let among = |set: Levels| outputs.iter().copied().filter(|level| level.bit & set != 0).collect::<Vec<_>>();
        let mut columns = among(right & !left);
        columns.sort_by_key(|level| level.bit == last);
        let reuses_both = !columns.is_empty() && !among(left & !right).is_empty();
        let (sums, epilogue, speculated, hazards) = Default::default();
        let (batch, rows) = (among(left & right), among(!right));
        reuses_both.then_some(Product { batch, rows, columns, sums, epilogue, speculated, hazards })
    }

    /// Whether the sum fits.
    fn add(&mut self, sum: Sum, nest: &Nest, values: &Values) -> bool {
        let found = Step::of(&sum, nest, [bits(&self.rows), bits(&self.columns)], values);
        found.map(|(step, operands)| self.sums.push(Blocked { sum, step, operands })).is_some()
    }

    pub fn axes(&self) -> impl Iterator<Item = &[Level]> {
        [&self.rows[..], &self.columns].into_iter().chain(self.sums.iter().map(|each| &each.sum.depth[..]))
    }

    /// Whether some bounds vary, as those of a triangle do.
    pub fn is_ragged(&self, nest: &Nest) -> bool {
        self.axes().any(|axis| nest.bounds_depend(axis) != 0)
    }

    /// The columns may vary with the rows, and the depth with both, where each is a single loop.
    fn has_plain_bounds(&self, nest: &Nest, values: &Values) -> bool {
        let single = |axis: &[Level]| if let [only] = axis { only.bit } else { 0 };
        let is_plain = |axis: &[Level], allowed: Levels| {
            nest.bounds_depend(axis) & !(if axis.len() == 1 { allowed } else { 0 }) == 0
                && axis.iter().all(|level| has_span(nest, level.lo, values) && has_span(nest, level.hi, values))
        };
        let (row, column) = (single(&self.rows), single(&self.columns));
        is_plain(&self.batch, 0)
            && is_plain(&self.rows, 0)
            && is_plain(&self.columns, row)
            && self.sums.iter().all(|each| is_plain(&each.sum.depth, row | column))
    }

    /// `None` if anything but a load could go wrong outside the nest's own points.
    fn speculated_loads(&self, nest: &Nest<'a>, values: &Values) -> Option<Vec<&'a Op>> {
        let mut early = Vec::new();
        for Blocked { sum, operands, .. } in &self.sums {
            early.extend(
                [&sum.of_totals(|total| total.initial)[..], &operands.left, &operands.right, &operands.fixed].concat(),
            );
        }
        let mut is_unsafe = |op: &Op| match op.kind {
            OpKind::Load { .. } => {
                nest.holds(op.operands[0]) || !subscripts(op, values).iter().all(|x| has_span(nest, *x, values))
            }
            OpKind::If => false,
            _ => !nest.literals.is_speculatable(op, values),
        };
        (!nest.slice(&early).into_iter().any(|op| op.any(&mut is_unsafe))).then(|| nest.loads(&early))
    }

    /// Adds the conditions under which the product may be blocked.
    pub fn require(&self, builder: &mut Builder, spans: &mut Spans) {
        self.speculated.iter().for_each(|load| spans.require_in_bounds(builder, load));
        self.hazards.iter().for_each(|pairs| spans.require_apart(builder, pairs));
    }
}

/// What keeps the loads from seeing the nest's stores, or `None` if nothing can be seen to.
///
/// An array that is live while another is written shares no element with it, so only the stored arrays themselves
/// matter, as long as the nest takes no view of them.
pub fn hazards(loads: &[&Op], nest: &Nest, values: &Values) -> Option<Vec<Vec<[Value; 2]>>> {
    let mut found = Vec::new();
    for store in nest.stores() {
        let array = store.operands[0];
        let mut hides_use = |op: &Op| {
            use OpKind::{Load, Lower, Store, Upper};
            !matches!(op.kind, Load { .. } | Store { .. } | Lower { .. } | Upper { .. }) && op.operands.contains(&array)
                || op.regions.iter().any(|region| region.yields.contains(&array))
        };
        let mut ops = nest.between.iter().copied().chain(&nest.element.ops);
        if nest.holds(array) || values.ty(array).is_nested() || ops.any(|op| op.any(&mut hides_use)) {
            return None;
        }
        for load in loads.iter().filter(|load| load.operands[0] == array) {
            let start = |subscript: Value| nest.level(subscript).map_or(subscript, |level| level.lo);
            let is_known = |subscript: &Value| has_span(nest, *subscript, values);
            let pairs = subscripts(load, values).iter().zip(subscripts(store, values)).map(|(x, y)| [*x, *y]);
            let pairs: Vec<_> =
                pairs.filter(|pair| start(pair[0]) != start(pair[1]) && pair.iter().all(is_known)).collect();
            found.push(Some(pairs).filter(|pairs| !pairs.is_empty())?);
        }
    }
    Some(found)
}
