//! The elements that an operation reads and writes, as sets of integer points.

use tessera_dialects::{Cut, Op, OpKind, Value};
use tessera_presburger::{Definition, Formula, Linear, Var};

use super::{Extent, Facts, Loop};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessKind {
    Read,
    Lookup,
    /// A slice or a partition. Its subscripts range over all the elements that the view takes.
    View,
    /// An `emit` or a `define`.
    Write,
}

/// All the runs of one operation inside another.
#[derive(Clone, Debug)]
pub struct Access<'a> {
    pub op: &'a Op,
    pub kind: AccessKind,
    /// The array or table that is read; for a write, the result that is made.
    pub array: Value,
    /// The operation whose nest holds a write.
    pub owner: Option<&'a Op>,
    /// The loops between the outer operation, which may be the first, and this one, outermost first.
    pub loops: Vec<Loop>,
    /// Holds of every run. If `exact`, every point where it holds is a run, unless the program fails.
    pub domain: Formula,
    /// More that holds of every run, such as earlier checks and loop invariants.
    pub given: Formula,
    pub subscripts: Vec<Linear>,
    /// Just when the access is in bounds, if that can be said.
    pub in_bounds: Option<Formula>,
    /// The domain and the subscripts are functions of the loops' indices and of what the outer operation leaves fixed.
    pub exact: bool,
    /// It is exact, and uses only the forms that the language calls affine.
    pub affine: bool,
}

/// What a collection has to know of the way down.
struct Descent<'a, 'f> {
    scopes: usize,
    assumed: usize,
    depth: u32,
    nests: Vec<(&'a Op, Vec<Vec<Extent>>)>,
    wanted: &'f mut dyn FnMut(&Op, Option<&Op>) -> bool,
    found: Vec<Access<'a>>,
}

impl Facts {
    /// The accesses in an operation that is about to run, itself included, in program order. All that changes inside
    /// the operation gets new variables each time, so two collections give two independent runs.
    pub fn accesses<'a>(&mut self, op: &'a Op) -> Vec<Access<'a>> {
        self.accesses_where(op, |_, _| true)
    }

    /// The `emit`s or `define`s of the operation's own nest.
    pub fn writes<'a>(&mut self, op: &'a Op) -> Vec<Access<'a>> {
        self.accesses_where(op, |_, owner| owner.is_some_and(|owner| std::ptr::eq(owner, op)))
    }

    /// The accesses that `wanted` picks. It is given the operation, and for a write its owner.
    pub fn accesses_where<'a>(
        &mut self,
        op: &'a Op,
        mut wanted: impl FnMut(&Op, Option<&Op>) -> bool,
    ) -> Vec<Access<'a>> {
        self.suppose();
        let mut descent = Descent {
            scopes: self.enclosing.len(),
            assumed: self.solver.assumed().len(),
            depth: self.depth,
            nests: Vec::new(),
            wanted: &mut wanted,
            found: Vec::new(),
        };
        self.descend(op, &mut descent);
        self.leave();
        descent.found
    }

    fn descend<'a>(&mut self, op: &'a Op, descent: &mut Descent<'a, '_>) {
        let access = self.access(op, descent);
        descent.found.extend(access);
        if op.kind.owns_nest() {
            let targets = self.targets(op);
            descent.nests.push((op, targets));
        }
        for (index, region) in op.regions.iter().enumerate() {
            self.enter(op, index);
            for inner in &region.ops {
                self.descend(inner, descent);
                self.record(inner);
            }
            self.leave();
        }
        if op.kind.owns_nest() {
            descent.nests.pop();
        }
    }

    fn access<'a>(&mut self, op: &'a Op, descent: &mut Descent<'a, '_>) -> Option<Access<'a>> {
        let (kind, places, target) = match op.kind {
            OpKind::Read { .. } => (AccessKind::Read, &op.operands[1..], 0),
            OpKind::Lookup { .. } => (AccessKind::Lookup, &op.operands[1..], 0),
            OpKind::Slice { .. } | OpKind::Partition { .. } => (AccessKind::View, &op.operands[..0], 0),
            OpKind::Emit { subscripts, .. } if subscripts > 0 => (AccessKind::Write, &op.operands[..subscripts], 0),
            OpKind::Define { target, .. } => (AccessKind::Write, &op.operands[..], target),
            _ => return None,
        };
        let nest = if kind == AccessKind::Write { Some(descent.nests.last()?) } else { None };
        let owner = nest.map(|(owner, _)| *owner);
        if !(descent.wanted)(op, owner) {
            return None;
        }
        let in_bounds = self.in_bounds(op, nest.map_or(&[], |(_, targets)| &targets[target]));
        let (subscripts, taken) = match kind {
            AccessKind::View => self.viewed(op),
            _ => (places.iter().map(|place| self.linear(*place)).collect(), Formula::True),
        };
        let scopes = || self.enclosing[descent.scopes..].iter().chain([&self.scope]);
        let loops: Vec<Loop> = scopes().filter_map(|scope| scope.repeats).collect();
        let domain = Formula::and(scopes().filter_map(|scope| scope.guard.clone())) & taken;
        let guards = if let Formula::And(parts) = &domain { &parts[..] } else { std::slice::from_ref(&domain) };
        let given = self.solver.assumed()[descent.assumed..].iter().filter(|fact| !guards.contains(fact));
        let given = Formula::and(given.cloned());
        let varying =
            self.varying(domain.vars().into_iter().chain(subscripts.iter().flat_map(Linear::vars)), descent.depth);
        let definition = |var: &Var| self.context().definition(*var);
        let exact = !scopes().any(|scope| scope.approximate)
            && varying.iter().all(|var| definition(var).is_some() || loops.iter().any(|around| around.index == *var));
        let affine = exact && !varying.iter().any(|var| matches!(definition(var), Some(Definition::IfThenElse(..))));
        let array = owner.map_or_else(|| op.operands[0], |owner| owner.results[target]);
        Some(Access { op, kind, array, owner, loops, domain, given, subscripts, in_bounds, exact, affine })
    }

    /// Of `vars` and all that they are defined from, those that change in the loops beyond the first `depth`.
    pub fn varying(&self, vars: impl IntoIterator<Item = Var>, depth: u32) -> Vec<Var> {
        let mut support = self.context().support(vars);
        support.retain(|var| self.depth_of([*var]) > depth);
        support
    }

    /// The subscripts of any element that a view takes, and the condition on their new variables.
    fn viewed(&mut self, op: &Op) -> (Vec<Linear>, Formula) {
        let extents = self.extents(op.operands[0]);
        let mut places = op.operands[1..].iter().map(|place| self.linear(*place)).collect::<Vec<_>>().into_iter();
        let mut place = || places.next().unwrap_or_default();
        let mut taken = Formula::True;
        let mut subscripts = Vec::new();
        for (dim, whole) in extents.iter().enumerate() {
            let range = match &op.kind {
                OpKind::Slice { cuts, .. } if cuts[dim] == Cut::Index => {
                    subscripts.push(place());
                    continue;
                }
                OpKind::Slice { .. } => Extent { lower: place(), upper: place() },
                _ => whole.clone(),
            };
            let index = Linear::from(self.symbol(super::Interval::default(), self.depth + 1));
            taken = taken & range.contains(&index);
            subscripts.push(index);
        }
        (subscripts, taken)
    }
}
