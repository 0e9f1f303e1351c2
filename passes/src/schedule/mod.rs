//! Polyhedral scheduling: runs the instances of a loop nest in an order that suits caches, vectors and threads.
//!
//! ```text
//! for t { for i { .. } }   =>   if large { for block { for phase { parallel tile { for t { for i in tile { .. } } } } } }
//!                               else { for t { for i { .. } } }
//! ```
//!
//! [`model`] reads a nest, and a plan proposes cuts and an order for it. [`proofs`] has the Omega test check them, and
//! [`scan`] has isl generate the loops over a tile. The source's nest stays, for small sizes.
//!
//! The pass runs after `counts`, because it reuses buffers, and after `arithmetic`, so both nests round alike.
//! It leaves alone a nest with a check, a view, a nested array or a bound that is not affine.

mod accumulation;
mod affine;
mod blocks;
mod code;
mod model;
mod notation;
mod panels;
mod proofs;
mod rotation;
mod scan;
mod skew;
mod slopes;
mod stencil;

use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Module, Op, OpKind, Region, Substitution, Value};
use tessera_presburger::{Formula, Linear};

use self::affine::Definitions;
use self::blocks::Blocks;
use self::code::Coder;
use self::model::Model;
use self::proofs::Dependences;
use self::rotation::Rotation;
use self::stencil::Stencil;
use crate::products::Kernels;
use crate::{Context, Options, Topic};

/// In operations.
const LARGEST_NEST: usize = 1_200;

pub fn run(module: &mut Module, context: &mut Context) {
    let mut kernels = Kernels::named("block");
    for function in module.functions.values_mut() {
        if !function.body.any(&mut |op| is_nest(op)) {
            continue;
        }
        let mut scheduler = Scheduler {
            definitions: Definitions::of(&function.body, &function.values),
            viewed: viewed_arrays(&function.body),
            builder: Builder::new(std::mem::take(&mut function.values), function.loc),
            tuning: Tuning::of(&context.options),
            kernels: &mut kernels,
            context,
        };
        scheduler.region(&mut function.body);
        function.values = scheduler.builder.values;
    }
    kernels.functions.into_iter().for_each(|kernel| module.add(kernel));
}

/// A new schedule for a nest, whose proofs are in hand.
trait Plan {
    /// For `explain`.
    fn describe(&self) -> String;
    /// When the schedule can run and is likely to gain.
    fn applies(&self, coder: &mut Coder) -> Formula;
    /// Gives the nest's results.
    fn write(&self, coder: &mut Coder) -> Vec<Value>;
}

/// What tile sizes are made from. No result depends on the caches or the cores.
#[derive(Clone, Copy)]
struct Tuning {
    first_cache: i128,
    second_cache: i128,
    cores: i128,
    forced_size: Option<u32>,
}

impl Tuning {
    fn of(options: &Options) -> Self {
        let target = options.target;
        Self {
            first_cache: target.capacity.first_cache.into(),
            second_cache: target.capacity.second_cache.into(),
            cores: target.capacity.cores.into(),
            forced_size: options.tile_size,
        }
    }

    /// Whether `--tile-size` asks for tiles however small the nest is.
    fn is_forced(self) -> bool {
        self.forced_size.is_some()
    }

    fn size(self, usual: impl Into<Linear>) -> Linear {
        self.forced_size.map_or_else(|| usual.into(), |size| i128::from(size).into())
    }
}

/// Whether the operation is a loop around a loop, and stores.
fn is_nest(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { fallback: false, .. })
        && op.regions[0].any(&mut |inner| matches!(inner.kind, OpKind::For { .. }))
        && model::stores(op)
}

/// The array that each view is ultimately a view of.
fn viewed_arrays(body: &Region) -> FxHashMap<Value, Value> {
    let mut viewed = FxHashMap::default();
    body.walk(&mut |op| {
        if matches!(op.kind, OpKind::Slice { .. } | OpKind::Transpose | OpKind::Partition { .. } | OpKind::Rebound) {
            let whole = viewed.get(&op.operands[0]).copied().unwrap_or(op.operands[0]);
            viewed.extend(op.results.iter().map(|view| (*view, whole)));
        }
    });
    viewed
}

struct Scheduler<'a> {
    builder: Builder,
    definitions: Definitions,
    viewed: FxHashMap<Value, Value>,
    tuning: Tuning,
    kernels: &'a mut Kernels,
    context: &'a mut Context,
}

impl Scheduler<'_> {
    fn region(&mut self, region: &mut Region) {
        self.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            self.builder.loc = op.loc;
            if is_nest(&op)
                && op.regions[0].size() <= LARGEST_NEST
                && self.across_steps(&op).or_else(|| self.in_blocks(&op)).is_some()
            {
                continue;
            }
            let is_scheduled = op.kind == OpKind::If && op.regions[0].ops.iter().any(|op| op.kind == OpKind::Parallel);
            if !is_scheduled && !matches!(op.kind, OpKind::For { fallback: true, .. }) {
                op.regions.iter_mut().for_each(|inner| self.region(inner));
            }
            self.builder.push(op);
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Two names for one buffer would hide dependences.
    fn model(&self, nest: &[Op], rings: Vec<Vec<Value>>) -> Option<Model> {
        let model = Model::of(nest, rings, &self.definitions, &self.builder.values)?;
        let (arrays, whole) = (model.arrays(), |array: &Value| self.viewed.get(array).copied().unwrap_or(*array));
        let is_shared = |array: &Value| arrays.iter().any(|other| other != array && whole(other) == whole(array));
        (!arrays.iter().any(|array| model.is_written(*array) && is_shared(array))).then_some(model)
    }

    fn dependences<'m>(&mut self, model: &'m Model) -> Option<Dependences<'m>> {
        let dependences = Dependences::of(model);
        if model.is_out_of_budget() {
            self.context.remark(
                self.builder.loc,
                Topic::Schedule,
                "keeps its order: its dependences are beyond the budget",
            );
        }
        dependences
    }

    fn across_steps(&mut self, op: &Op) -> Option<()> {
        if matches!(op.kind, OpKind::For { independent: true, .. }) {
            return None;
        }
        let mut rotation = Rotation::of(op, &mut self.builder)?;
        self.definitions.learn(&rotation.steps.regions[0], &self.builder.values);
        let mut model = self.model(std::slice::from_ref(&rotation.steps), rotation.rings())?;
        stencil::elements(&model).filter(|_| rotation.is_steady(&model))?;
        rotation.merge_buffers(&mut model);
        let dependences = self.dependences(&model)?;
        let stencil = Stencil::new(&dependences, &rotation, self.tuning)?;
        self.replace(std::slice::from_ref(op), &op.results, &model, &stencil);
        Some(())
    }

    fn in_blocks(&mut self, op: &Op) -> Option<()> {
        let nest = std::slice::from_ref(op);
        let model = self.model(nest, Vec::new()).filter(blocks::is_promising)?;
        let (dependences, target) = (self.dependences(&model)?, self.context.options.target);
        let blocks = Blocks::new(&dependences, self.kernels, target, self.tuning, &self.builder.values)?;
        self.replace(nest, &[], &model, &blocks);
        Some(())
    }

    /// Appends the choice between the plan and the source's nest.
    fn replace(&mut self, nest: &[Op], results: &[Value], model: &Model, plan: &impl Plan) {
        let loc = self.builder.loc;
        self.context.remark(loc, Topic::Schedule, format!("when it is large: {}", plan.describe()));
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
        let regions = vec![scheduled, Region { args: Vec::new(), ops, yields: map.get_all(results) }];
        self.builder.push(Op { kind: OpKind::If, operands: chosen, results: results.to_vec(), regions, loc });
    }
}
