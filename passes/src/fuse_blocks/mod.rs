//! Runs neighbouring loops over the same rows a block of rows at a time, so that each finds its data in the cache, and
//! puts a new array where an old one dies.
//!
//! ```text
//! e = alloc;  for i { e[i, ..] = exp(x[i, ..]) };  release x        y = x, if nothing else holds it
//! t = alloc;  for i { t[i] = sum(e[i, ..]) }                   =>   for each block of rows {
//! y = alloc;  for i { y[i, ..] = e[i, ..] / t[i] }                    the three loops, with room for just these rows
//! release e, t                                                        of e and of t }
//! ```
//!
//! Each loop keeps its body, and so its own way of using vectors. The blocks depend on the sizes alone.

mod group;
mod sweep;

use rustc_hash::FxHashSet;
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Cut, Miss, Module, Op, OpKind, Region, Substitution, Value,
};

use self::group::{Group, Planner, Storage, is_sweep};
use crate::counts::ownership::dependence;
use crate::effects::Literals;
use crate::terms::{Range, Terms, term};
use crate::{Context, Topic, checks};

const BLOCK_ELEMENTS: i64 = 4096;
/// A share is some blocks in a row. It has room of its own for each array that is kept in blocks.
const MOST_SHARES: i64 = 64;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let (mut viewed, mut measured) = (FxHashSet::default(), FxHashSet::default());
        function.body.walk(&mut |op| {
            measured.extend(matches!(op.kind, OpKind::Lower { .. } | OpKind::Upper { .. }).then(|| op.operands[0]));
            if dependence(op).is_some() && op.results.iter().any(|view| function.values.ty(*view).is_reference()) {
                viewed.extend(op.results.iter().chain(&op.operands[..1]));
            }
        });
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut fuser = Fuser { builder, literals: Literals::of(&function.body), viewed, measured, context };
        fuser.fuse_in(&mut function.body);
        function.values = fuser.builder.values;
    }
}

struct Fuser<'a> {
    builder: Builder,
    literals: Literals,
    viewed: FxHashSet<Value>,
    measured: FxHashSet<Value>,
    context: &'a mut Context,
}

/// How a range is cut.
#[derive(Clone, Copy)]
struct Blocks {
    all: Range,
    rows: Value,
    numbers: Range,
    in_share: Value,
    shares: Range,
}

impl Fuser<'_> {
    fn fuse_in(&mut self, region: &mut Region) {
        let ops = std::mem::take(&mut region.ops);
        let mut rest = ops.into_iter();
        self.builder.open();
        while let Some(first) = rest.as_slice().first() {
            let Fuser { literals, viewed, measured, .. } = &*self;
            let planner = Planner { literals, values: &self.builder.values, viewed, measured };
            if let Some(group) =
                matches!(first.kind, OpKind::Alloc { .. }).then(|| planner.plan(rest.as_slice())).flatten()
            {
                self.fuse(rest.by_ref().take(group.length).collect(), &group);
            } else if let Some(mut op) = rest.next() {
                // What one step of an independent loop works on is small, and in the cache already.
                if !matches!(
                    op.kind,
                    OpKind::For { independent: true, .. } | OpKind::For { fallback: true, .. } | OpKind::Parallel
                ) {
                    op.regions.iter_mut().for_each(|inner| self.fuse_in(inner));
                }
                self.builder.push(op);
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn fuse(&mut self, ops: Vec<Op>, group: &Group) {
        let (mut sweeps, mut releases, mut passing) = (Vec::new(), Vec::new(), Vec::new());
        for op in ops {
            self.builder.loc = op.loc;
            match op.results.first().and_then(|array| group.storage.get(array)) {
                Some(Storage::Blocks) => passing.push(op),
                Some(Storage::Over(old)) => self.reuse(op, *old),
                _ if is_sweep(&op) => sweeps.push(op),
                _ if op.kind == OpKind::Release => releases.push(op),
                None => self.builder.push(op),
            }
        }
        match group.widest {
            Some(widest) => self.run_in_blocks(sweeps, passing, widest),
            None => sweeps.into_iter().for_each(|op| self.builder.push(op)),
        }
        releases.into_iter().for_each(|op| self.builder.push(op));
    }

    fn reuse(&mut self, allocation: Op, old: Value) {
        self.context.remark(
            allocation.loc,
            Topic::Update,
            "takes the place of an array that dies, if nothing else holds it",
        );
        let builder = &mut self.builder;
        let (bounds, ty) = (builder.bounds(old), builder.type_of(old));
        let equal = bounds.iter().zip(&allocation.operands).map(|(x, y)| builder.compare(Comparison::Eq, *x, *y));
        let equal: Vec<Value> = equal.collect();
        let fits = builder.all(&equal);
        let reuse = OpKind::Runtime { name: "reuse".to_owned(), pure: true };
        let regions = vec![
            builder.region(&[], |builder, _| vec![builder.value(reuse, &[old], ty.clone())]),
            builder.region(&[], |builder, _| {
                vec![builder.value(allocation.kind.clone(), &allocation.operands, ty.clone())]
            }),
        ];
        builder.push(Op { kind: OpKind::If, operands: vec![fits], regions, ..allocation });
    }

    fn run_in_blocks(&mut self, sweeps: Vec<Op>, mut passing: Vec<Op>, widest: Value) {
        let first = sweeps[0].loc;
        for sweep in &sweeps[1..] {
            let message = format!("runs with the loop of line {}, a block of rows at a time", first.line);
            self.context.remark(sweep.loc, Topic::Schedule, message);
        }
        let builder = &mut self.builder;
        builder.loc = first;
        passing.iter().for_each(|allocation| checks::bound_limits(builder, &allocation.operands));
        let allocated = passing.iter().find(|allocation| allocation.result() == widest);
        let bounds = allocated.map_or_else(|| builder.bounds(widest), |allocation| allocation.operands.clone());
        let blocks = Blocks::new(builder, [sweeps[0].operands[0], sweeps[0].operands[1]], &bounds[2..]);
        for allocation in &mut passing {
            self.context.remark(allocation.loc, Topic::Schedule, "is kept only a block of rows at a time");
            let room = builder.range(0, term(blocks.shares.to) * blocks.rows);
            allocation.operands[..2].copy_from_slice(&[room.from, room.to]);
            builder.push(allocation.clone());
        }

        let reductions = sweeps.iter().flat_map(|op| match &op.kind {
            OpKind::For { reductions, .. } => reductions.clone(),
            _ => Vec::new(),
        });
        let kind =
            OpKind::For { inclusive: false, independent: true, reductions: reductions.collect(), fallback: false };
        let initial: Vec<Value> = sweeps.iter().flat_map(|op| &op.operands[3..]).copied().collect();
        let totals =
            builder.for_loop(kind, (blocks.shares.from, blocks.shares.to), &initial, |builder, share, totals| {
                let own = builder.part(blocks.numbers, share, blocks.in_share);
                builder.for_loop(OpKind::ORDERED_FOR, (own.from, own.to), totals, |builder, block, mut totals| {
                    let rows = builder.part(blocks.all, block, blocks.rows);
                    let mut renamed = Substitution::default();
                    for array in passing.iter().map(Op::result) {
                        renamed.insert(array, blocks.room(builder, array, share, rows));
                    }
                    let mut next = Vec::new();
                    for sweep in &sweeps {
                        let (mut part, own);
                        part = sweep.twin(&mut renamed, &mut builder.values);
                        (own, totals) = totals.split_at(part.results.len());
                        part.operands = [&[rows.from, rows.to, part.operands[2]], own].concat();
                        next.extend(&part.results);
                        builder.push(part);
                    }
                    next
                })
            });
        for (result, total) in sweeps.iter().flat_map(|op| &op.results).zip(totals) {
            let (operands, results) = (vec![total], vec![*result]);
            builder.push(Op { kind: OpKind::Convert, operands, results, regions: Vec::new(), loc: first });
        }
    }
}

impl Blocks {
    /// `lo..hi` are bounds of an array, and `row` has those of one row.
    fn new(builder: &mut Builder, [lo, hi]: [Value; 2], row: &[Value]) -> Self {
        let all = builder.range(lo, term(hi).max(lo));
        let size = |range: &[Value]| (term(range[1]).max(range[0]) - range[0]).max(1);
        let rows = row.chunks(2).fold(term(BLOCK_ELEMENTS), |rows, range| rows / size(range));
        let rows = builder.compute(rows.min(all.length()).max(1));
        let numbers = builder.range(0, all.length().div_ceil(rows));
        let in_share = builder.compute(term(numbers.to).div_ceil(MOST_SHARES).with(BinaryOp::Max, 1));
        Blocks { all, rows, numbers, in_share, shares: builder.range(0, term(numbers.to).div_ceil(in_share)) }
    }

    /// A share's part of `array`, indexed by these rows.
    fn room(self, builder: &mut Builder, array: Value, share: Value, rows: Range) -> Value {
        let (mut bounds, ty) = (builder.bounds(array), builder.type_of(array));
        let own = builder.part(Range { from: bounds[0], to: bounds[1] }, share, self.rows);
        bounds[..2].copy_from_slice(&[own.from, own.to]);
        let slice = OpKind::Slice { cuts: vec![Cut::Range; ty.rank()], in_bounds: true, miss: Miss::Fails };
        let part = builder.value(slice, &[&[array], &bounds[..]].concat(), ty.clone());
        bounds[..2].copy_from_slice(&[rows.from, rows.to]);
        builder.value(OpKind::Rebound, &[&[part], &bounds[..]].concat(), ty)
    }
}
