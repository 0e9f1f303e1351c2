//! The bounds of arrays.

use std::rc::Rc;

use tessera_dialects::{BOUND_LIMIT, Cut, Op, OpKind, Value};
use tessera_presburger::{Formula, Linear};

use super::{Facts, Interval, Mode, Term};

/// The bounds of an array in one dimension. `upper` is excluded, and never below `lower`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    pub lower: Linear,
    pub upper: Linear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Lower,
    Upper,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Lower, Side::Upper];
}

impl Extent {
    fn from_zero(size: Linear) -> Self {
        Self { lower: Linear::zero(), upper: size }
    }

    pub fn side(&self, side: Side) -> &Linear {
        if side == Side::Lower { &self.lower } else { &self.upper }
    }

    pub(super) fn side_mut(&mut self, side: Side) -> &mut Linear {
        if side == Side::Lower { &mut self.lower } else { &mut self.upper }
    }

    pub fn size(&self) -> Linear {
        &self.upper - &self.lower
    }

    pub fn contains(&self, index: &Linear) -> Formula {
        Formula::in_range(index, &self.lower, &self.upper)
    }
}

impl Facts {
    /// The bounds of an array, or of the table of a `let rec`, in each dimension. Anything else has none.
    pub fn extents(&mut self, array: Value) -> Rc<[Extent]> {
        if let Term::Array(_, extents) = self.term(array) { extents } else { Rc::default() }
    }

    pub fn bounds(&mut self, array: Value, dim: usize) -> Extent {
        self.extents(array).get(dim).cloned().unwrap_or_else(|| self.unknown_extent(self.depth))
    }

    fn bound_range(&self) -> Interval {
        match self.mode {
            Mode::Exact => Interval::default(),
            Mode::Sound => Interval::new((-BOUND_LIMIT).into(), BOUND_LIMIT.into()),
        }
    }

    pub(super) fn unknown_extent(&mut self, depth: u32) -> Extent {
        if self.mode == Mode::Exact {
            // A counterexample is told in sizes.
            let lower = Linear::from(self.symbol(Interval::default(), depth));
            let size = self.symbol(Interval { least: Some(0), most: None }, depth);
            return Extent { upper: &lower + size, lower };
        }
        let [lower, upper] = Side::BOTH.map(|_| Linear::from(self.symbol(self.bound_range(), depth)));
        self.solver.axiom(Formula::le(&lower, &upper));
        Extent { lower, upper }
    }

    /// Assumes what is true of the bounds of any array.
    pub(super) fn assume_extent(&mut self, extent: &Extent) {
        let range = self.bound_range();
        self.assume(super::within(&extent.lower, range) & super::within(&extent.upper, range));
        self.assume(Formula::le(&extent.lower, &extent.upper));
    }

    /// The bounds of an array that is made over `lo..hi`.
    pub(super) fn extent_over(&mut self, lower: Linear, hi: Linear) -> Extent {
        if self.holds(&Formula::le(&lower, &hi)) {
            return Extent { lower, upper: hi };
        }
        Extent { upper: self.max(lower.clone(), hi), lower }
    }

    /// The bounds of an array that is made over this box, which is then known to be within the limits.
    pub fn box_of(&mut self, bounds: &[Value]) -> Vec<Extent> {
        let extents = bounds.chunks_exact(2).map(|pair| {
            let (lo, hi) = (self.linear(pair[0]), self.linear(pair[1]));
            let most = Interval { least: None, ..self.bound_range() };
            self.assume(super::within(&lo, self.bound_range()) & super::within(&hi, most));
            self.extent_over(lo, hi)
        });
        extents.collect()
    }

    /// Binds the tables or the arrays of a `let rec`.
    pub(super) fn bind_recurrence(&mut self, arrays: &[Value], mut bounds: &[Value]) {
        for &array in arrays {
            let Some((own, rest)) = bounds.split_at_checked(2 * self.values.ty(array).rank()) else { return };
            bounds = rest;
            let term = Term::Array(self.symbol(Interval::default(), self.depth), self.box_of(own).into());
            self.bind(array, term);
        }
    }

    pub(super) fn record_other(&mut self, op: &Op) {
        let known = self.result_extents(op);
        if matches!(op.kind, OpKind::Slice { .. } | OpKind::Partition { .. } | OpKind::Combine { .. }) {
            if self.mode == Mode::Sound {
                let in_bounds = self.in_bounds(op, &[]);
                in_bounds.into_iter().for_each(|fact| self.assume(fact));
            }
            known.iter().flatten().for_each(|extent| self.assume_extent(extent));
        }
        let mut known = known.into_iter();
        for (result, unknown) in op.results.iter().zip(self.unknown_results(op)) {
            let term = match (unknown, known.next()) {
                (Term::Array(identity, _), Some(extents)) => Term::Array(identity, extents.into()),
                (unknown, _) => unknown,
            };
            self.bind(*result, term);
        }
    }

    /// The bounds of each result, or nothing if the operation does not determine them.
    fn result_extents(&mut self, op: &Op) -> Vec<Vec<Extent>> {
        let operands = &op.operands[..];
        let extents = match &op.kind {
            // In `fun`, an operand may have a type parameter for its type.
            OpKind::Partition { .. } | OpKind::Combine { .. } if !self.values.ty(operands[0]).is_array() => {
                return Vec::new();
            }
            OpKind::Build { .. } | OpKind::Uninitialised => self.box_of(operands),
            OpKind::Update { .. } | OpKind::Copy { .. } | OpKind::Own => self.extents(operands[0]).to_vec(),
            OpKind::Transpose => self.extents(operands[0]).iter().rev().cloned().collect(),
            OpKind::Literal { sizes } | OpKind::Constants { sizes, .. } => {
                sizes.iter().map(|&size| Extent::from_zero((size as i128).into())).collect()
            }
            OpKind::Slice { cuts, .. } => {
                let mut places = operands[1..].iter();
                let mut extents = Vec::new();
                for cut in cuts {
                    let from = places.next();
                    if *cut == Cut::Range
                        && let (Some(from), Some(to)) = (from, places.next())
                    {
                        extents.push(Extent::from_zero(self.linear(*to) - self.linear(*from)));
                    }
                }
                extents
            }
            OpKind::Partition { dim, .. } => {
                let (mut below, mut above) = (self.extents(operands[0]).to_vec(), self.extents(operands[0]).to_vec());
                below[*dim].upper = self.linear(operands[1]);
                above[*dim].lower = below[*dim].upper.clone();
                return vec![below, above];
            }
            OpKind::Combine { dim } => {
                let mut extents = self.extents(operands[0]).to_vec();
                extents[*dim].upper += self.bounds(operands[1], *dim).size();
                extents
            }
            _ => return Vec::new(),
        };
        vec![extents]
    }

    /// Just when a read, a lookup, a slice or a partition is in bounds; or an `emit` or a `define` whose array has the
    /// extents `target`. `None` for any other operation, and where the bounds are not to be had.
    pub fn in_bounds(&mut self, op: &Op, target: &[Extent]) -> Option<Formula> {
        let point = |facts: &mut Self, extents: &[Extent], subscripts: &[Value]| {
            let each = extents.iter().zip(subscripts).map(|(extent, index)| extent.contains(&facts.linear(*index)));
            (extents.len() == subscripts.len()).then(|| Formula::and(each))
        };
        match &op.kind {
            OpKind::Read { .. } | OpKind::Lookup { .. } => {
                let extents = self.extents(op.operands[0]);
                point(self, &extents, &op.operands[1..])
            }
            OpKind::Emit { subscripts, .. } => point(self, target, &op.operands[..*subscripts]),
            OpKind::Define { .. } => point(self, target, &op.operands),
            OpKind::Partition { dim, .. } => {
                let (extent, index) = (self.bounds(op.operands[0], *dim), self.linear(op.operands[1]));
                Some(Formula::in_range(index, extent.lower, extent.upper + 1))
            }
            OpKind::Slice { cuts, .. } => {
                let mut places = op.operands[1..].iter();
                let mut all = Vec::new();
                for (cut, extent) in cuts.iter().zip(self.extents(op.operands[0]).iter()) {
                    let from = self.linear(*places.next()?);
                    all.push(match cut {
                        Cut::Index => extent.contains(&from),
                        Cut::Range => {
                            let to = self.linear(*places.next()?);
                            Formula::le(&extent.lower, &from) & Formula::le(from, &to) & Formula::le(to, &extent.upper)
                        }
                    });
                }
                Some(Formula::and(all))
            }
            _ => None,
        }
    }

    /// The extents of each array that the nest of this operation emits to.
    pub fn targets(&mut self, op: &Op) -> Vec<Vec<Extent>> {
        match op.kind {
            OpKind::Build { .. } => vec![self.box_of(&op.operands)],
            OpKind::Update { .. } => vec![self.extents(op.operands[0]).to_vec()],
            OpKind::Recur { .. } => {
                let mut extents = self.box_of(&op.operands).into_iter();
                op.results.iter().map(|array| extents.by_ref().take(self.values.ty(*array).rank()).collect()).collect()
            }
            _ => vec![Vec::new()],
        }
    }
}
