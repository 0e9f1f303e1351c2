//! Moves out of a loop what is the same at every step.
//!
//! ```text
//! for i in lo..hi {                      m = n - 1
//!   emit [i] a[i] * b[n - 1]        =>   x = if lo < hi then b[m] else 0
//! }                                      for i in lo..hi { emit [i] a[i] * x }
//! ```
//!
//! Arithmetic that cannot fail moves freely. Anything else moves only if every step runs it, only under a test that
//! there is a step, and never above something that a proof in it may rest on. An array moves only if the loop does
//! nothing but read its elements, since one that is overwritten would then need a copy.

use rustc_hash::FxHashSet;
use tessera_dialects::{Build, Builder, Comparison, Function, Module, Op, OpKind, Region, Substitution, Value};

use crate::Context;
use crate::effects::{Effects, Literals};
use crate::simplify::dead::Remnants;

/// Moves only arithmetic, which leaves the shape of every nest as it is.
pub fn arithmetic(module: &mut Module, _: &mut Context) {
    module.functions.values_mut().for_each(arithmetic_in);
}

pub fn arithmetic_in(function: &mut Function) {
    hoist(function, None);
}

pub fn run(module: &mut Module, _: &mut Context) {
    let effects = Effects::of(module);
    module.functions.values_mut().for_each(|function| hoist(function, Some(&effects)));
}

fn hoist(function: &mut Function, effects: Option<&Effects>) {
    let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let (literals, remnants) = (Literals::of(&function.body), Remnants::of(&function.body));
    let mut hoister = Hoister { builder, literals, remnants, only_read: only_read(&function.body), effects };
    function.body.walk_regions_mut(&mut |region| {
        for mut op in std::mem::take(&mut region.ops) {
            if op.kind.repeats() || op.kind.owns_nest() || matches!(op.kind, OpKind::Emit { .. }) {
                (0..op.regions.len()).for_each(|index| hoister.empty_out(&mut op, index));
            }
            hoister.builder.push(op);
        }
        region.ops = hoister.builder.take_ops();
    });
    function.values = hoister.builder.values;
}

struct Hoister<'a> {
    builder: Builder,
    literals: Literals,
    remnants: Remnants,
    only_read: FxHashSet<Value>,
    /// `None` if only arithmetic is to move.
    effects: Option<&'a Effects>,
}

/// The results of comprehensions of which nothing is used but elements and bounds.
fn only_read(body: &Region) -> FxHashSet<Value> {
    let mut arrays = FxHashSet::default();
    body.walk(&mut |op| arrays.extend(matches!(op.kind, OpKind::Build { .. }).then(|| op.result())));
    body.walk(&mut |op| {
        let reads = matches!(op.kind, OpKind::Read { .. } | OpKind::Lower { .. } | OpKind::Upper { .. });
        let yields = op.regions.iter().flat_map(|region| &region.yields);
        op.operands.iter().filter(|_| !reads).chain(yields).for_each(|value| _ = arrays.remove(value));
    });
    arrays
}

impl Hoister<'_> {
    /// Appends what can leave one region of `owner`.
    fn empty_out(&mut self, owner: &mut Op, index: usize) {
        let mut region = std::mem::take(&mut owner.regions[index]);
        let mut varying: FxHashSet<Value> = region.args.iter().copied().collect();
        let mut may_move_work = matches!(owner.kind, OpKind::For { fallback: false, .. } | OpKind::Reduce { .. });
        for op in std::mem::take(&mut region.ops) {
            let mut invariant = true;
            op.for_each_use(&mut |value| invariant &= !varying.contains(&value));
            if invariant && self.literals.is_speculatable(&op, &self.builder.values) {
                self.builder.push(op);
            } else if invariant && may_move_work && self.is_pure_work(&op) {
                self.push_if_entered(op, owner);
            } else {
                may_move_work &= !self.remnants.gives_facts(&op);
                varying.extend(&op.results);
                region.ops.push(op);
            }
        }
        owner.regions[index] = region;
    }

    fn is_pure_work(&self, op: &Op) -> bool {
        let may_be_shared = |result: &Value| {
            let ty = self.builder.values.ty(*result);
            ty.scalar().is_some() || self.only_read.contains(result) && !ty.is_nested()
        };
        op.results.iter().all(may_be_shared)
            && !op.emits()
            && self.effects.is_some_and(|effects| !effects.is_stateful(op))
    }

    fn push_if_entered(&mut self, mut op: Op, owner: &Op) {
        let OpKind::For { inclusive, .. } = owner.kind else { return self.builder.push(op) };
        let builder = &mut self.builder;
        builder.loc = op.loc;
        let entered = builder.compare(
            if inclusive { Comparison::Le } else { Comparison::Lt },
            owner.operands[0],
            owner.operands[1],
        );
        let results = op.results.clone();
        op = op.twin(&mut Substitution::default(), &mut builder.values);
        let types = builder.values.types_of(&results);
        let skip = builder.region(&[], |builder, _| types.iter().map(|ty| builder.placeholder(ty)).collect());
        let run = Region { args: Vec::new(), yields: op.results.clone(), ops: vec![op] };
        builder.push(Op {
            kind: OpKind::If,
            operands: vec![entered],
            results,
            regions: vec![run, skip],
            loc: builder.loc,
        });
    }
}
