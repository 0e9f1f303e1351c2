//! Goes through each function, and gives each nest to the first plan that takes it.

use tessera_dialects::{Build, Builder, Module, Op, OpKind, Region, Substitution, Value};

use super::affine::Definitions;
use super::bands::{self, Bands};
use super::blocks::{self, Blocks};
use super::code::Coder;
use super::lines::{self, Group};
use super::mirror::{self, Mirror};
use super::model::Model;
use super::origins::Origins;
use super::pivots::Pivots;
use super::proofs::Dependences;
use super::rotation::Rotation;
use super::stencil::{self, Stencil};
use super::strips::Strips;
use super::walk::{Grain, stores};
use super::{Plan, Tuning};
use crate::products::Kernels;
use crate::{Context, Topic};

/// In operations.
const LARGEST_NEST: usize = 1_200;

#[derive(Clone, Copy)]
pub enum Stage {
    BeforeCounts,
    AfterCounts,
}

pub fn run(module: &mut Module, context: &mut Context, stage: Stage) {
    let mut kernels = Kernels::named("block");
    for function in module.functions.values_mut() {
        if !function.body.any(&mut |op| matches!(op.kind, OpKind::Store { .. })) {
            continue;
        }
        let mut scheduler = Scheduler {
            definitions: Definitions::of(&function.body, &function.values),
            origins: Origins::of(&function.body, &function.values),
            builder: Builder::new(std::mem::take(&mut function.values), function.loc),
            tuning: Tuning::of(&context.options),
            kernels: &mut kernels,
            context,
            stage,
        };
        scheduler.region(&mut function.body);
        function.values = scheduler.builder.values;
    }
    kernels.functions.into_iter().for_each(|kernel| module.add(kernel));
}

/// Whether the operation is a loop around a loop, and stores.
fn is_nest(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { fallback: false, .. })
        && op.regions[0].any(&mut |inner| matches!(inner.kind, OpKind::For { .. }))
        && stores(op)
        && op.regions[0].size() <= LARGEST_NEST
}

/// Whether the operation has been scheduled already, or is not worth it.
fn is_settled(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { fallback: true, .. } | OpKind::Parallel)
        || op.kind == OpKind::If && op.regions[0].ops.iter().any(|op| op.kind == OpKind::Parallel)
}

struct Scheduler<'a> {
    builder: Builder,
    definitions: Definitions,
    origins: Origins,
    tuning: Tuning,
    kernels: &'a mut Kernels,
    context: &'a mut Context,
    stage: Stage,
}

impl Scheduler<'_> {
    fn region(&mut self, region: &mut Region) {
        self.builder.open();
        let mut ops = std::mem::take(&mut region.ops).into_iter();
        while let Some(first) = ops.as_slice().first() {
            self.builder.loc = first.loc;
            if let Some(length) = self.schedule(ops.as_slice()) {
                ops.nth(length - 1);
            } else if let Some(mut op) = ops.next() {
                if !is_settled(&op) {
                    op.regions.iter_mut().for_each(|inner| self.region(inner));
                }
                self.builder.push(op);
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Appends what replaces the first few operations, and gives their number.
    fn schedule(&mut self, ops: &[Op]) -> Option<usize> {
        let op = &ops[0];
        let stage = self.stage;
        match stage {
            Stage::BeforeCounts if is_nest(op) && self.is_sweep(op) => {
                self.builder.push(op.clone());
                Some(1)
            }
            Stage::BeforeCounts => self
                .in_strips(ops)
                .or_else(|| self.in_pairs(ops))
                .or_else(|| is_nest(op).then(|| self.by_pivots(op).or_else(|| self.in_place(op)))?.map(|()| 1)),
            Stage::AfterCounts => is_nest(op).then(|| self.across_steps(op))?.map(|()| 1),
        }
    }

    /// Two names for one buffer would hide dependences.
    fn model(&self, nest: &[Op], rings: Vec<Vec<Value>>, grain: Grain) -> Option<Model> {
        let model = Model::of(nest, rings, grain, &self.definitions, &self.builder.values)?;
        let (arrays, whole) = (model.arrays(), |array: &Value| self.origins.whole(*array));
        let is_shared = |array: &Value| arrays.iter().any(|other| other != array && whole(other) == whole(array));
        (!arrays.iter().any(|array| model.is_written(*array) && is_shared(array))).then_some(model)
    }

    /// Passes on an answer, and says so if the lack of one is owed to a budget.
    fn noting<T>(&mut self, model: &Model, answer: Option<T>) -> Option<T> {
        if answer.is_none() && model.is_out_of_budget() {
            self.context.remark(self.builder.loc, Topic::Schedule, "keeps its order: it is beyond the budget");
        }
        answer
    }

    fn dependences<'m>(&mut self, model: &'m Model) -> Option<Dependences<'m>> {
        self.noting(model, Dependences::of(model))
    }

    /// The model of a loop whose steps all write the same elements.
    fn steps(&mut self, op: &Op) -> Option<(Rotation, Model)> {
        matches!(op.kind, OpKind::For { independent: false, .. }).then_some(())?;
        let rotation = Rotation::of(op, &mut self.builder)?;
        self.definitions.learn(&rotation.steps.regions[0], &self.builder.values);
        let model = self.model(std::slice::from_ref(&rotation.steps), rotation.rings(), Grain::Fine)?;
        (stencil::elements(&model).is_some() && rotation.is_steady(&model)).then_some((rotation, model))
    }

    /// Whether the loop will be tiled across its steps, so that the recurrences in it must stay as they are till then.
    fn is_sweep(&mut self, op: &Op) -> bool {
        let steps = op.regions[0].ops.iter().any(lines::may_recur).then(|| self.steps(op));
        let Some((mut rotation, mut model)) = steps.flatten() else { return false };
        rotation.merge_buffers(&mut model);
        let is_tiled =
            |found: Dependences| Stencil::new(&found, &rotation, self.tuning).is_some_and(|plan| plan.is_tiled());
        Dependences::of(&model).is_some_and(is_tiled)
    }

    fn across_steps(&mut self, op: &Op) -> Option<()> {
        let (mut rotation, mut model) = self.steps(op)?;
        rotation.merge_buffers(&mut model);
        let dependences = self.dependences(&model)?;
        let stencil = self.noting(&model, Stencil::new(&dependences, &rotation, self.tuning))?;
        self.replace(std::slice::from_ref(op), &op.results, &model, &stencil);
        Some(())
    }

    fn by_pivots(&mut self, op: &Op) -> Option<()> {
        op.regions[0].ops.iter().any(|op| matches!(op.kind, OpKind::Alloc { .. })).then_some(())?;
        let (rotation, model) = self.steps(op)?;
        let pivots = Pivots::new(&model, &rotation, self.tuning)?;
        self.replace(std::slice::from_ref(op), &op.results, &model, &pivots);
        Some(())
    }

    fn in_place(&mut self, op: &Op) -> Option<()> {
        let (nest, target) = (std::slice::from_ref(op), self.context.options.target);
        for grain in [Grain::Fine, Grain::Coarse] {
            let Some(model) = self.model(nest, Vec::new(), grain) else { continue };
            let is_ordered = matches!(op.kind, OpKind::For { independent: false, .. });
            let for_blocks = lines::may_recur(op) && grain == Grain::Fine && blocks::is_promising(&model);
            let for_bands = bands::is_promising(&model, is_ordered, self.tuning);
            (for_blocks || for_bands).then_some(())?;
            let Some(dependences) = self.dependences(&model) else { continue };
            let values = &self.builder.values;
            if let Some(blocks) =
                for_blocks.then(|| Blocks::new(&dependences, self.kernels, target, self.tuning, values)).flatten()
            {
                self.replace(nest, &[], &model, &blocks);
            } else {
                let bands = self.noting(&model, for_bands.then(|| Bands::new(&dependences, self.tuning)).flatten())?;
                self.replace(nest, &[], &model, &bands);
            }
            return Some(());
        }
        None
    }

    fn in_strips(&mut self, ops: &[Op]) -> Option<usize> {
        let model_of = |op: &Op| self.model(std::slice::from_ref(op), Vec::new(), Grain::Fine);
        let group = Group::at_start_of(ops, &self.origins, &model_of)?;
        let model = self.model(&group.nests, Vec::new(), Grain::Fine)?;
        self.builder.loc = group.loc;
        let dependences = self.dependences(&model)?;
        let strips = self.noting(&model, Strips::new(&dependences, &group, self.tuning))?;
        group.preamble.iter().for_each(|op| self.builder.push(op.clone()));
        self.replace(&[&group.passing[..], &group.nests].concat(), &[], &model, &strips);
        Some(group.length)
    }

    fn in_pairs(&mut self, ops: &[Op]) -> Option<usize> {
        let (length, update) = mirror::staged_update(ops, &self.origins, &mut self.builder)?;
        self.definitions.learn(&update.regions[0], &self.builder.values);
        let model = self.model(&[update], Vec::new(), Grain::Fine)?;
        let mirror = Mirror::new(&model, &self.origins, &self.builder.values)?;
        let (arithmetic, nest): (Vec<Op>, Vec<Op>) = ops[..length].iter().cloned().partition(mirror::is_arithmetic);
        arithmetic.into_iter().for_each(|op| self.builder.push(op));
        self.replace(&nest, &[], &model, &mirror);
        Some(length)
    }

    /// Appends the choice between the plan and the source's nest.
    fn replace<P: Plan>(&mut self, nest: &[Op], results: &[Value], model: &Model, plan: &P) {
        let (loc, when) = (self.builder.loc, if P::IS_FOR_ALL_SIZES { "" } else { "when it is large: " });
        self.context.remark(loc, Topic::Schedule, format!("{when}{}", plan.describe()));
        let mut coder = Coder::new(model, &mut self.builder);
        let is_exact = coder.is_exact();
        let applies = |coder: &mut Coder| {
            let condition = plan.applies(coder);
            vec![coder.test(&condition)]
        };
        let chosen = coder.if_else(is_exact, applies, |coder| vec![coder.boolean(false)]);
        let scheduled = coder.region(&[], |coder, _| plan.write(coder));
        let mut map = Substitution::default();
        let ops = nest.iter().map(|op| op.twin(&mut map, &mut self.builder.values)).collect();
        let mut source = Region { args: Vec::new(), ops, yields: map.get_all(results) };
        source.walk_mut(&mut |op| {
            if let OpKind::For { fallback, .. } = &mut op.kind {
                *fallback |= P::IS_FOR_ALL_SIZES;
            }
        });
        let regions = vec![scheduled, source];
        self.builder.push(Op { kind: OpKind::If, operands: chosen, results: results.to_vec(), regions, loc });
    }
}
