//! Turns an independent loop that recurses or forks into a function that halves its range.
//!
//! ```text
//! sum(f(i) for i in lo..hi)   =>   def steps(lo, hi) =
//!                                    if hi - lo <= grain then sum(f(i) for i in lo..hi)
//!                                    else { x, y = fork { steps(lo, middle) } { steps(middle, hi) };  x + y }
//! ```
//!
//! One budget then governs the loop and the calls in it. Where regrouping changes no bit, the sequential clone keeps
//! the loop. A sum or a product of floats is halved in both clones, down to a grain that its length alone decides.

use rustc_hash::FxHashMap;
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Function, Literal, Module, Op, OpKind, Reduction, Region, Role, Scalar,
    Substitution, Symbol, Type, Value, Values,
};

use super::Forking;
use crate::effects::Literals;
use crate::{Context, Topic};

/// A reduction that rounds is cut into about this many parts.
const ROUNDED_PARTS: i64 = 256;

/// Gives the sequential clones of the new functions that are just the loop.
pub fn outline(module: &mut Module, context: &mut Context) -> FxHashMap<Symbol, Function> {
    let mut forking = Forking::of(module);
    let mut plain_loops = FxHashMap::default();
    for index in 0..module.functions.len() {
        let function = &mut module.functions[index];
        let (owner, mut body) = (function.name.clone(), std::mem::take(&mut function.body));
        let literals = Literals::of(&body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        body.walk_regions_mut(&mut |region| {
            for op in std::mem::take(&mut region.ops) {
                if !forking.splits(&op) || literals.integer(op.operands[2]) != Some(1) {
                    builder.push(op);
                    continue;
                }
                context.remark(op.loc, Topic::Parallel, "forks: its range is halved for as long as threads want work");
                let split = Split::of(&op, module.fresh_name(&format!("{owner}.steps")), &builder.values, &literals);
                forking.0.insert(split.name.clone());
                module.add(split.function(&builder.values, Split::halving));
                if !split.rounds {
                    plain_loops.insert(split.name.clone(), split.function(&builder.values, Split::plain));
                }
                split.call(&mut builder);
            }
            region.ops = builder.take_ops();
        });
        (module.functions[index].body, module.functions[index].values) = (body, builder.values);
    }
    plain_loops
}

/// A loop, and the function of `lo, hi, grain` and its captures that stands for it.
struct Split<'a> {
    op: &'a Op,
    name: Symbol,
    captures: Vec<Value>,
    /// The captures that are constants, which the function makes for itself.
    constants: Vec<(Value, Literal)>,
    reductions: &'a [Reduction],
    types: Vec<Type>,
    rounds: bool,
}

/// The function's own parameters, before the captures.
const RANGE_PARAMETERS: usize = 3;

impl<'a> Split<'a> {
    fn of(op: &'a Op, name: Symbol, values: &Values, literals: &Literals) -> Self {
        let reductions = if let OpKind::For { reductions, .. } = &op.kind { &reductions[..] } else { &[] };
        let types = values.types_of(&op.results);
        let rounds = |(reduction, ty): (&Reduction, &Type)| {
            matches!(reduction, Reduction::Sum | Reduction::Prod) && ty.is_float()
        };
        let rounds = reductions.iter().zip(&types).any(rounds);
        let mut captures = op.regions[0].captures();
        let constants = captures.iter().filter_map(|value| Some((*value, literals.get(*value)?))).collect();
        captures.retain(|value| literals.get(*value).is_none());
        Split { op, name, captures, constants, reductions, types, rounds }
    }

    fn function(&self, source: &Values, body: fn(&Self, &mut Builder, &[Value], Region) -> Vec<Value>) -> Function {
        let mut builder = Builder::new(Values::default(), self.op.loc);
        let mut args: Vec<Value> = (0..RANGE_PARAMETERS).map(|_| builder.values.add(Type::I64)).collect();
        args.extend(self.captures.iter().map(|capture| builder.values.import(source, *capture)));
        let mut map = Substitution::default();
        map.insert_all(&self.captures, &args[RANGE_PARAMETERS..]);
        for &(constant, value) in &self.constants {
            map.insert(constant, builder.value(OpKind::Const { value }, &[], source.ty(constant).clone()));
        }
        let step = self.op.regions[0].clone_with(&mut map, &mut |value| builder.values.import(source, value));
        let yields = body(self, &mut builder, &args, step);
        let (name, body) = (self.name.clone(), builder.close(args, yields));
        Function { name, role: Role::Generated, type_parameters: 0, body, values: builder.values, loc: self.op.loc }
    }

    fn plain(&self, builder: &mut Builder, parameters: &[Value], step: Region) -> Vec<Value> {
        let mut operands = vec![parameters[0], parameters[1], builder.index(1)];
        let typed = self.reductions.iter().zip(self.types.iter().filter_map(Type::scalar));
        operands.extend(typed.map(|(reduction, ty)| builder.constant(reduction.identity(ty), ty)));
        builder.op(OpKind::ORDERED_FOR, &operands, &self.types, vec![step])
    }

    fn halving(&self, builder: &mut Builder, parameters: &[Value], step: Region) -> Vec<Value> {
        let (lo, hi, steps) = (parameters[0], parameters[1], steps(builder, parameters));
        let [length, grain] =
            [steps, parameters[2]].map(|count| builder.value(OpKind::Convert, &[count], Type::Scalar(Scalar::U64)));
        let is_fine = builder.compare(Comparison::Le, length, grain);
        let halve = |builder: &mut Builder| {
            let half = builder.binary_with(BinaryOp::Quotient, steps, 2);
            let (middle, fresh) = (builder.binary(BinaryOp::Add, lo, half), builder.index(-1));
            let halves = [[lo, middle], [middle, hi]].map(|range| {
                let arguments = [&range, &parameters[2..]].concat();
                builder.region(&[Type::I64], |builder, _| builder.call(&self.name, &arguments, &self.types))
            });
            let totals = builder.op(OpKind::Fork, &[fresh], &[&self.types[..]; 2].concat(), halves.into());
            let (first, second) = totals.split_at(self.types.len());
            self.merge(builder, first, second)
        };
        builder.if_else(is_fine, |builder| self.plain(builder, parameters, step), halve)
    }

    fn merge(&self, builder: &mut Builder, first: &[Value], second: &[Value]) -> Vec<Value> {
        let each = self.reductions.iter().zip(first).zip(second);
        each.map(|((reduction, first), second)| builder.binary(reduction.operator(), *first, *second)).collect()
    }

    /// Appends what takes the place of the loop.
    fn call(&self, builder: &mut Builder) {
        let Op { operands, results, loc, .. } = self.op;
        builder.loc = *loc;
        let mut grain = builder.index(1);
        if self.rounds {
            let steps = steps(builder, operands);
            let part = builder.binary_with(BinaryOp::Quotient, steps, ROUNDED_PARTS);
            grain = builder.binary(BinaryOp::Add, part, grain);
        }
        let totals = builder.call(&self.name, &[&operands[..2], &[grain], &self.captures].concat(), &self.types);
        for (((reduction, result), initial), total) in
            self.reductions.iter().zip(results).zip(&operands[3..]).zip(totals)
        {
            let (kind, operands) = (OpKind::Binary { op: reduction.operator() }, vec![*initial, total]);
            builder.push(Op { kind, operands, results: vec![*result], regions: Vec::new(), loc: *loc });
        }
    }
}

/// The length of `range[0]..range[1]`, to be read as unsigned.
fn steps(builder: &mut Builder, range: &[Value]) -> Value {
    let end = builder.binary(BinaryOp::Max, range[0], range[1]);
    builder.binary(BinaryOp::Sub, end, range[0])
}
