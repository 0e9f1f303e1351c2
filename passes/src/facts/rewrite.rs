//! A walk that rewrites a function while the facts follow it.

use tessera_dialects::{Builder, Function, Op, OpKind, Region, Substitution, Value};
use tessera_presburger::Formula;

use super::{Extent, Facts};

pub trait Rewrite: Sized {
    /// Ends with [`Site::keep`] or [`Site::replace`], or drops an operation that has no results.
    fn rewrite(&mut self, site: &mut Site, op: Op);

    /// Rewrites the body, and gives the facts at its end.
    fn rewrite_function(&mut self, function: &mut Function, facts: Facts) -> Facts {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut site = Site { facts, builder, replaced: Substitution::default(), nests: Vec::new() };
        site.region(&mut function.body, self);
        function.values = site.builder.values;
        site.facts
    }
}

/// The place of the operation at hand.
pub struct Site {
    pub facts: Facts,
    pub builder: Builder,
    replaced: Substitution,
    /// For each enclosing nest, the extents of the arrays that it writes.
    nests: Vec<Vec<Vec<Extent>>>,
}

impl Site {
    /// Rewrites a region that the facts have entered.
    pub fn region(&mut self, region: &mut Region, pass: &mut impl Rewrite) {
        self.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            self.replaced.apply(&mut op.operands);
            self.builder.loc = op.loc;
            pass.rewrite(self, op);
        }
        self.replaced.apply(&mut region.yields);
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Calls `visit` with the facts at the start of each region of the operation.
    pub fn each_region(&mut self, op: &Op, mut visit: impl FnMut(&mut Self, usize)) {
        self.open_nest(op);
        for index in 0..op.regions.len() {
            self.facts.enter(op, index);
            visit(self, index);
            self.facts.leave();
        }
        self.close_nest(op);
    }

    fn open_nest(&mut self, op: &Op) {
        if op.kind.owns_nest() {
            self.nests.push(self.facts.targets(op));
        }
    }

    fn close_nest(&mut self, op: &Op) {
        if op.kind.owns_nest() {
            self.nests.pop();
        }
    }

    /// Rewrites the regions of the operation, and keeps it.
    pub fn descend(&mut self, mut op: Op, pass: &mut impl Rewrite) {
        self.open_nest(&op);
        for index in 0..op.regions.len() {
            self.facts.enter(&op, index);
            self.region(&mut op.regions[index], pass);
            self.facts.leave();
        }
        self.close_nest(&op);
        self.facts.record(&op);
        self.builder.push(op);
    }

    /// Keeps an operation, which may be new, as it is.
    pub fn keep(&mut self, mut op: Op) {
        op.substitute(&self.replaced);
        self.facts.adopt(&self.builder.values, &op);
        self.facts.record(&op);
        self.builder.push(op);
    }

    /// Puts the value that `build` makes in the place of the operation's result.
    pub fn replace(&mut self, op: &Op, build: impl FnOnce(&mut Builder) -> Value) {
        let (ops, value) = self.draft(build);
        ops.into_iter().for_each(|new| self.keep(new));
        // Loops that are still to be rewritten name the old result.
        self.facts.record(op);
        self.replaced.insert(op.result(), self.replaced.get(value));
    }

    /// The operations that `build` makes, which are not yet part of the function.
    pub fn draft<T>(&mut self, build: impl FnOnce(&mut Builder) -> T) -> (Vec<Op>, T) {
        self.builder.open();
        let made = build(&mut self.builder);
        (self.builder.close(Vec::new(), Vec::new()).ops, made)
    }

    /// As [`Facts::in_bounds`], for an operation at this place.
    pub fn in_bounds(&mut self, op: &Op) -> Option<Formula> {
        let target = if let OpKind::Define { target, .. } = op.kind { target } else { 0 };
        self.facts.in_bounds(op, self.nests.last().and_then(|nest| nest.get(target)).map_or(&[], Vec::as_slice))
    }
}
