//! From `fun` to `arr`: a tuple becomes its leaves, and whole-array operations become nests.
//!
//! ```text
//! t = (a + b, n)        check bounds(a) == bounds(b)
//! t.1              =>   s = build { emit [i] a[i] + b[i] for i in bounds(a) }
//!                       n
//! ```
//!
//! Functions must have been specialised. Closures, `let rec` and fields stay, for passes of their own.

mod folds;
mod whole_arrays;

use rustc_hash::FxHashMap;
use tessera_dialects::{
    Build, Builder, Code, Comparison, Diagnostic, Function, Level, Literal, Module, Op, OpKind, PathStep, Reduction,
    Region, Type, Value, Values,
};

use crate::{Context, checks};

pub fn run(module: &mut Module, context: &mut Context) {
    if let Some(generic) = module.functions.values().find(|function| function.type_parameters > 0) {
        let message = format!("`{}` is still generic: `specialise` must run before `lower`", generic.name);
        return context.report(Diagnostic::error(Code::Type, message).label(generic.loc, ""));
    }
    for function in module.functions.values_mut() {
        lower_function(function, context.options.strict_fp);
    }
    module.level = Level::Values;
}

fn lower_function(function: &mut Function, strict_fp: bool) {
    let source = std::mem::take(&mut function.values);
    let mut lowering = Lowering {
        leaves: vec![Vec::new(); source.count()],
        result_type: source.ty(function.body.yields[0]).clone(),
        source,
        builder: Builder::default(),
        literals: FxHashMap::default(),
        strict_fp,
    };
    function.body = lowering.lower_region(std::mem::take(&mut function.body));
    function.values = lowering.builder.values;
}

struct Lowering {
    source: Values,
    result_type: Type,
    builder: Builder,
    /// What stands for each value of `source`.
    leaves: Vec<Vec<Value>>,
    literals: FxHashMap<Value, Literal>,
    strict_fp: bool,
}

impl Build for Lowering {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

fn leaf_types(ty: &Type) -> Vec<Type> {
    let flat = ty.map(&mut |ty| match ty {
        Type::Tuple(_) => Type::group(ty.leaves()),
        Type::Function(parameters, result) => {
            Type::Function(parameters.iter().flat_map(Type::leaves).collect(), result)
        }
        _ => ty,
    });
    flat.leaves()
}

/// Where member `index` lies among a tuple's leaves, and its type.
fn member(tuple: &Type, index: usize) -> (usize, &Type) {
    let Type::Tuple(members) = tuple else { unreachable!("the verifier lets only a tuple have members") };
    (members[..index].iter().map(|member| member.leaves().len()).sum(), &members[index])
}

/// The path as leaves see it: which leaf, and then again after each `Each`.
fn leaf_path(mut ty: &Type, path: &[PathStep]) -> Vec<PathStep> {
    let mut steps = Vec::new();
    let mut offset = 0;
    for step in path {
        match step {
            PathStep::Member(index) => {
                let (start, inner) = member(ty, *index);
                (offset, ty) = (offset + start, inner);
            }
            PathStep::Each => {
                steps.extend([PathStep::Member(offset), PathStep::Each]);
                (offset, ty) = (0, ty.element().unwrap_or(ty));
            }
        }
    }
    steps.push(PathStep::Member(offset));
    steps
}

impl Lowering {
    fn get(&self, values: &[Value]) -> Vec<Value> {
        values.iter().flat_map(|value| self.leaves[value.index()].iter().copied()).collect()
    }

    fn bind(&mut self, value: Value, leaves: Vec<Value>) {
        if let Some(name) = self.source.name(value) {
            match leaves[..] {
                [only] => self.builder.values.suggest_name(only, name),
                _ => {
                    let arrays: Vec<Value> =
                        leaves.iter().copied().filter(|v| self.builder.values.ty(*v).is_array()).collect();
                    arrays.iter().for_each(|array| self.builder.values.suggest_name(*array, name));
                }
            }
        }
        self.leaves[value.index()] = leaves;
    }

    fn define(&mut self, values: &[Value]) -> Vec<Value> {
        for value in values {
            let types = leaf_types(self.source.ty(*value));
            let leaves = types.into_iter().map(|ty| self.builder.values.add(ty)).collect();
            self.bind(*value, leaves);
        }
        self.get(values)
    }

    fn lower_region(&mut self, region: Region) -> Region {
        let args = self.define(&region.args);
        self.builder.open();
        region.ops.into_iter().for_each(|op| self.lower_op(op));
        let yields = self.get(&region.yields);
        self.builder.close(args, yields)
    }

    /// The same operation, on leaves.
    fn flatten(&mut self, op: Op) -> Op {
        let operands = self.get(&op.operands);
        let regions = op.regions.into_iter().map(|region| self.lower_region(region)).collect();
        self.builder.loc = op.loc;
        Op { kind: op.kind, operands, results: self.define(&op.results), regions, loc: op.loc }
    }

    fn lower_op(&mut self, op: Op) {
        self.builder.loc = op.loc;
        let operands = self.get(&op.operands);
        let gives_array = op.results.first().is_some_and(|result| self.source.ty(*result).is_array());
        let leaves = match &op.kind {
            OpKind::Tuple => operands,
            OpKind::Member { index } => {
                let (start, ty) = member(self.source.ty(op.operands[0]), *index);
                operands[start..start + ty.leaves().len()].to_vec()
            }
            OpKind::Unary { .. } | OpKind::Binary { .. } if gives_array => vec![self.by_element(&op.kind, &operands)],
            OpKind::Builtin { name } => {
                let arguments: Vec<Vec<Value>> = op.operands.iter().map(|operand| self.get(&[*operand])).collect();
                self.builtin(*name, &arguments, leaf_types(self.source.ty(op.result())))
            }
            OpKind::Shape { path, dim, what } => {
                let path = leaf_path(self.source.ty(op.operands[0]), path);
                let range = (operands[operands.len() - 2], operands[operands.len() - 1]);
                let mut check = |this: &mut Self, array| checks::has_bounds(this, array, *dim, range, what);
                return checks::along_path(self, &operands, &path, &mut check);
            }
            _ => {
                let op = self.flatten(op);
                return self.finish(op);
            }
        };
        self.bind(op.result(), leaves);
    }

    /// Appends an operation that keeps its kind, with whatever it needs around it below `fun`.
    fn finish(&mut self, mut op: Op) {
        match &mut op.kind {
            OpKind::Const { value } => _ = self.literals.insert(op.results[0], *value),
            OpKind::ResultShape { path, .. } => *path = leaf_path(&self.result_type, path),
            OpKind::Combine { dim } => self.check_combine(op.operands[0], op.operands[1], *dim),
            OpKind::Literal { sizes } => {
                let elements: Option<Vec<Literal>> =
                    op.operands.iter().map(|v| self.literals.get(v).copied()).collect();
                let scalars = matches!(self.builder.values.ty(op.results[0]).element(), Some(Type::Scalar(_)));
                if let Some(elements) = elements.filter(|elements| scalars && !elements.is_empty()) {
                    op.kind = OpKind::Constants { sizes: std::mem::take(sizes), elements };
                    op.operands.clear();
                }
            }
            // What runs once is done before the update, so that only generators can read an array as it changes.
            OpKind::Update { .. } => {
                let (instances, once) = std::mem::take(&mut op.regions[0].ops).into_iter().partition(Op::emits);
                op.regions[0].ops = instances;
                once.into_iter().for_each(|op: Op| self.builder.push(op));
            }
            OpKind::Reduce { reductions } if matches!(reductions[..], [Reduction::Min | Reduction::Max]) => {
                return self.push_extreme(op);
            }
            _ => {}
        }
        self.builder.push(op);
    }

    fn check_combine(&mut self, first: Value, second: Value, dim: usize) {
        for other in (0..self.type_of(first).rank()).filter(|other| *other != dim) {
            let sizes = [self.size(first, other), self.size(second, other)];
            let equal = self.compare(Comparison::Eq, sizes[0], sizes[1]);
            let message = format!("cannot combine arrays of sizes {{}} and {{}} in dimension {other}");
            self.check(equal, Code::Shape, &message, &sizes);
        }
    }

    /// Whether a nest of one generator and no filter has instances, in a form that can be proved.
    fn is_filled(&mut self, nest: &mut Region) -> Option<Value> {
        let (generator, bounds) = nest.ops.split_last()?;
        let OpKind::For { inclusive, .. } = generator.kind else { return None };
        let is_plain = bounds.iter().all(|op| op.regions.is_empty())
            && generator.regions[0].ops.iter().any(|op| matches!(op.kind, OpKind::Emit { .. }));
        let range = [generator.operands[0], generator.operands[1]];
        is_plain.then(|| {
            nest.ops.drain(..nest.ops.len() - 1).for_each(|op| self.builder.push(op));
            self.compare(if inclusive { Comparison::Le } else { Comparison::Lt }, range[0], range[1])
        })
    }

    /// A `min` or `max` over generators also finds out whether there was anything.
    fn push_extreme(&mut self, mut op: Op) {
        fn mark(region: &mut Region, flag: Value) {
            for op in &mut region.ops {
                match op.kind {
                    OpKind::Emit { .. } => op.operands.push(flag),
                    OpKind::For { .. } | OpKind::If => op.regions.iter_mut().for_each(|inner| mark(inner, flag)),
                    _ => {}
                }
            }
        }
        let OpKind::Reduce { reductions } = &mut op.kind else { return };
        let message = format!("the `{}` of nothing", reductions[0]);
        if let Some(is_filled) = self.is_filled(&mut op.regions[0]) {
            self.builder.push(op);
            return self.check(is_filled, Code::Empty, &message, &[]);
        }
        reductions.push(Reduction::Any);
        mark(&mut op.regions[0], self.boolean(true));
        let found = self.builder.values.add(Type::BOOL);
        op.results.push(found);
        self.builder.push(op);
        self.check(found, Code::Empty, &message, &[]);
    }
}
