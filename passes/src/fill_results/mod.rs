//! Allocates the result of a recursion over `combine` once, and has each call fill its own part.
//!
//! ```text
//! def double(a) =                                     def double(a) = fill(a, uninitialised(2 * len(a)))
//!   if len(a) == 0 then a                        =>   def fill(a, out) = if len(a) == 0 then out else
//!   else combine([a[0], a[0]], double(a[1..]))          (x, y) = partition(out, lower(out) + 2)
//!                                                       combine(x with { .. }, fill(a[1..], y))
//! ```
//!
//! The size comes from the function's summary. The new `combine` joins parts that lie side by side, and so vanishes.
//! A summary holds only of a call that returns, so no write relies on it: where a part has the wrong size the call is
//! going to fail, and writes what fits until then.
//!
//! Left alone: mutual recursion, several results, nested arrays, and what may already be combined in place.

mod from_zero;

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BinaryOp, Build, Builder, Code, Comparison, Function, Module, Op, OpKind, Region, Role, Symbol, Value,
};

use crate::addresses::{self, Home};
use crate::effects::Literals;
use crate::facts::{Expression, Summaries};
use crate::{Context, Topic, call_graph};

/// A longer literal is copied by a loop.
const MOST_UNROLLED: usize = 16;

pub fn run(module: &mut Module, context: &mut Context) {
    let combines = |function: &&Function| {
        matches!(&function.result_types()[..], [ty] if ty.is_array() && !ty.is_nested())
            && function.body.any(&mut |op| matches!(op.kind, OpKind::Combine { .. }))
    };
    let alone = call_graph::components(module).into_iter().filter(|each| each.recursive && each.members.len() == 1);
    let candidates: Vec<Function> =
        alone.map(|each| &module.functions[&each.members[0]]).filter(combines).cloned().collect();
    if candidates.is_empty() {
        return;
    }
    let (summaries, homes) = (Summaries::of(module), addresses::homes(module));
    let updating = call_graph::reaching(module, |_, op| matches!(op.kind, OpKind::Update { .. }));
    for function in candidates.into_iter().filter(|function| homes[&function.name] == [Home::Elsewhere]) {
        let (name, loc) = (module.fresh_name(&format!("{}.fill", function.name)), function.loc);
        let solved = |summaries: Rc<Summaries>| {
            let bounds = summaries.result_bounds(&function.name, 0, &function.body.args);
            Some((bounds.into_iter().flatten().collect::<Option<Vec<Expression>>>()?, summaries))
        };
        let general = solved(Rc::clone(&summaries));
        let is_general = general.is_some();
        let Some((bounds, summaries)) = general.or_else(|| solved(from_zero::summaries(module, &function)?)) else {
            context.remark(loc, Topic::Extent, "the size of the result is not a linear function of the arguments");
            continue;
        };
        let mut filler = Filler::new(&function, name, &summaries);
        let fill = filler.function();
        if filler.combines_a_call && (filler.has_new_part || !updating.contains(&function.name)) {
            context.remark(
                loc,
                Topic::Extent,
                "the size of the result is inferred, so it is allocated once and filled",
            );
            let replacement = allocating(function.clone(), &bounds, &fill.name);
            module.add(if is_general { replacement } else { from_zero::choose(replacement, &function) });
            module.add(fill);
        }
    }
}

/// What takes the place of the function. It makes the checks that the body starts with before it allocates.
fn allocating(mut function: Function, bounds: &[Expression], fill: &Symbol) -> Function {
    let (ty, literals) = (function.result_types(), Literals::of(&function.body));
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    for op in std::mem::take(&mut function.body.ops) {
        if !matches!(op.kind, OpKind::Check { .. }) && !literals.is_speculatable(&op, &builder.values) {
            break;
        }
        builder.push(op);
    }
    let bounds: Vec<Value> = bounds.iter().map(|bound| bound.build(&mut builder)).collect();
    let room = builder.value(OpKind::Uninitialised, &bounds, ty[0].clone());
    function.body.yields = builder.call(fill, &[&function.body.args[..], &[room]].concat(), &ty);
    function.body.ops = builder.take_ops();
    Function { values: builder.values, ..function }
}

struct Filler<'a> {
    original: &'a Function,
    name: Symbol,
    summaries: &'a Summaries,
    builder: Builder,
    definitions: FxHashMap<Value, &'a Op>,
    uses: FxHashMap<Value, usize>,
    combines_a_call: bool,
    has_new_part: bool,
}

impl<'a> Filler<'a> {
    fn new(original: &'a Function, name: Symbol, summaries: &'a Summaries) -> Self {
        let mut definitions = FxHashMap::default();
        original.body.walk(&mut |op| definitions.extend(op.results.first().map(|result| (*result, op))));
        let (builder, uses) = (Builder::new(original.values.clone(), original.loc), original.body.use_counts());
        Filler { original, name, summaries, builder, definitions, uses, combines_a_call: false, has_new_part: false }
    }

    fn function(&mut self) -> Function {
        let mut body = self.original.body.clone();
        let room = self.builder.values.add(self.original.result_types().remove(0));
        body.args.push(room);
        self.fill_region(&mut body, room);
        let (name, values) = (self.name.clone(), self.builder.values.clone());
        Function { name, role: Role::Generated, type_parameters: 0, body, values, loc: self.original.loc }
    }

    /// Has the region yield `room`, filled with what it used to yield.
    fn fill_region(&mut self, region: &mut Region, room: Value) {
        let array = region.yields[0];
        let is_choice = |op: &&mut Op| op.kind == OpKind::If && op.results == [array] && self.uses[&array] == 1;
        if let Some(choice) = region.ops.iter_mut().find(is_choice) {
            return choice.regions.iter_mut().for_each(|branch| self.fill_region(branch, room));
        }
        let mut dissolved = FxHashSet::default();
        self.dissolve(array, &region.ops.iter().flat_map(|op| &op.results).copied().collect(), &mut dissolved);
        let last_nest = region.ops.iter().rposition(|op| op.any(&mut |op| op.kind.owns_nest()));
        self.builder.open();
        for (position, op) in std::mem::take(&mut region.ops).into_iter().enumerate() {
            self.builder.loc = op.loc;
            if !op.results.first().is_some_and(|result| dissolved.contains(result)) {
                self.builder.push(op);
            } else if let Some(possible) = self.summaries.returns_only_if(&op).filter(|_| Some(position) < last_nest) {
                // The call moves below a nest whose proofs may rest on its having returned.
                let possible = possible.build(&mut self.builder);
                self.builder.check(possible, Code::Memory, "no array can have the bounds of this result", &[]);
            }
        }
        region.yields = vec![self.fill(array, room, &dissolved)];
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Finds the `combine`s and the recursive calls among `here` that are used for nothing but `array`.
    fn dissolve(&self, array: Value, here: &FxHashSet<Value>, found: &mut FxHashSet<Value>) {
        let Some(op) = self.definitions.get(&array).filter(|_| here.contains(&array) && self.uses[&array] == 1) else {
            return;
        };
        if matches!(op.kind, OpKind::Combine { .. }) {
            found.insert(array);
            op.operands.iter().for_each(|part| self.dissolve(*part, here, found));
        } else if op.kind.callee() == Some(&self.original.name) {
            found.insert(array);
        }
    }

    fn size(&mut self, array: Value, dim: usize, dissolved: &FxHashSet<Value>) -> Value {
        let Some(op) = self.definitions.get(&array).copied().filter(|_| dissolved.contains(&array)) else {
            return self.builder.size(array, dim);
        };
        if let OpKind::Combine { dim: along } = op.kind {
            let first = self.size(op.operands[0], dim, dissolved);
            let second = if along == dim { self.size(op.operands[1], dim, dissolved) } else { self.builder.index(0) };
            return self.builder.binary(BinaryOp::Add, first, second);
        }
        let bounds = self.summaries.result_bounds(&self.original.name, 0, &op.operands).swap_remove(dim);
        let [lower, upper] = bounds.map(|bound| bound.expect("every bound is known").build(&mut self.builder));
        self.builder.binary(BinaryOp::Sub, upper, lower)
    }

    /// `room` with the elements of `array`.
    fn fill(&mut self, array: Value, room: Value, dissolved: &FxHashSet<Value>) -> Value {
        let ty = self.builder.type_of(room);
        let Some(op) = self.definitions.get(&array).copied().filter(|_| dissolved.contains(&array)) else {
            return self.write(array, room);
        };
        let OpKind::Combine { dim } = op.kind else {
            self.builder.loc = op.loc;
            return self.builder.call(&self.name, &[&op.operands[..], &[room]].concat(), &[ty])[0];
        };
        let is_call = |part: &Value| dissolved.contains(part) && self.definitions[part].kind.callee().is_some();
        self.combines_a_call |= op.operands.iter().any(is_call);
        let size = self.size(op.operands[0], dim, dissolved);
        let builder = &mut self.builder;
        let (lower, available, size) =
            (builder.lower(room, dim), builder.size(room, dim), builder.binary_with(BinaryOp::Max, size, 0));
        let size = builder.binary(BinaryOp::Min, size, available);
        let cut = builder.binary(BinaryOp::Add, lower, size);
        let parts =
            builder.op(OpKind::Partition { dim, in_bounds: true }, &[room, cut], &[ty.clone(), ty.clone()], Vec::new());
        let filled = [0, 1].map(|side| self.fill(op.operands[side], parts[side], dissolved));
        self.builder.loc = op.loc;
        self.builder.value(op.kind.clone(), &filled, ty)
    }

    fn write(&mut self, array: Value, room: Value) -> Value {
        let (definition, ty) = (self.definitions.get(&array).copied(), self.builder.type_of(room));
        self.has_new_part |= definition.is_some_and(|op| match op.kind {
            OpKind::Literal { .. } => !op.operands.is_empty(),
            _ => matches!(op.kind, OpKind::Constants { .. } | OpKind::Build { .. }),
        });
        let builder = &mut self.builder;
        let sizes = definition.and_then(|op| match &op.kind {
            OpKind::Literal { sizes } | OpKind::Constants { sizes, .. } => Some(&sizes[..]),
            _ => None,
        });
        let starts: Vec<[Value; 2]> =
            (0..ty.rank()).map(|dim| [array, room].map(|each| builder.lower(each, dim))).collect();
        let mut extent = Vec::new();
        for dim in 0..ty.rank() {
            let [wanted, available] = [array, room].map(|each| builder.size(each, dim));
            extent.extend([builder.index(0), builder.binary(BinaryOp::Min, wanted, available)]);
        }
        let mut copy = |builder: &mut Builder, point: &[Value]| {
            let [from, to] = [0, 1].map(|side| {
                let each = starts.iter().zip(point);
                each.map(|(start, offset)| builder.binary(BinaryOp::Add, start[side], *offset)).collect::<Vec<_>>()
            });
            let element = builder.read(array, &from, true);
            builder.emit(&to, &element, true);
        };
        let nest = builder.region(&[], |builder, _| {
            if let Some(&[size @ ..=MOST_UNROLLED]) = sizes {
                // With constant subscripts, `simplify` needs no array for the literal.
                let fits = builder.compare_with(Comparison::Eq, extent[1], size as i64);
                builder.when(fits, |builder| {
                    for offset in 0..size {
                        let offset = builder.index(offset as i64);
                        copy(builder, &[offset]);
                    }
                });
            } else {
                builder.for_each_point(&extent, &mut copy);
            }
            Vec::new()
        });
        let kind = OpKind::Update { strict: false, unique: true, direct: false, aliased: false };
        builder.op(kind, &[room], &[ty], vec![nest])[0]
    }
}
