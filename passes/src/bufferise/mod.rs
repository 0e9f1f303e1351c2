//! From values to buffers: nests become loops that store, and every remaining test becomes a `check`.
//!
//! ```text
//! b = update a { for i in 0..n { emit [i] c[k] } }   =>   for i in 0..n { check k in c; store a[i], load c[k] }
//! f(b)                                                    f(a)
//! ```
//!
//! `updates` must have made each update's operand free to overwrite, and `stage` each update direct.
//! Counts are left to the pass `counts`.

mod loops;
mod nests;
mod overlaps;

use rustc_hash::FxHashSet;
use tessera_dialects::{
    BinaryOp, Build, Builder, Code, Comparison, Diagnostic, Function, Level, Literal, Module, Op, OpKind, Region,
    Substitution, Symbol, Type, Value,
};

use crate::addresses::{self, Home, Homes};
use crate::effects::Literals;
use crate::{Context, Topic, checks};

pub fn run(module: &mut Module, context: &mut Context) {
    if let Some(error) = module.functions.values().find_map(leftover) {
        return context.report(error);
    }
    let mut homes = addresses::homes(module);
    let earliest: Vec<Substitution> = module.functions.values().map(|f| addresses::earliest(f, &homes)).collect();
    // The outside world needs every result of an entry.
    let entries: FxHashSet<&Symbol> = module.entries.iter().map(|entry| &entry.function).collect();
    entries.into_iter().for_each(|entry| homes.entry(entry.clone()).or_default().fill(Home::Elsewhere));
    for (function, earliest) in module.functions.values_mut().zip(earliest) {
        function.body.substitute(&earliest);
        let mut lowering = Lowering {
            builder: Builder::new(std::mem::take(&mut function.values), function.loc),
            literals: Literals::of(&function.body),
            earliest,
            homes: &homes,
            sinks: Vec::new(),
            totals: Vec::new(),
            context,
        };
        function.body = lowering.lower_region(std::mem::take(&mut function.body));
        keep_homeless(&mut function.body.yields, &homes[&function.name]);
        function.values = lowering.builder.values;
    }
    module.level = Level::Buffers;
}

/// An operation that an earlier pass should have removed.
fn leftover(function: &Function) -> Option<Diagnostic> {
    let mut found = None;
    function.body.walk(&mut |op| {
        if op.kind.mnemonic().starts_with("fun.") || matches!(op.kind, OpKind::Update { direct: false, .. }) {
            let message = format!("`{}` must be removed by an earlier pass", op.kind.mnemonic());
            found.get_or_insert(Diagnostic::error(Code::Limit, message).label(op.loc, ""));
        }
    });
    found
}

/// Drops the results that lie where an argument lay.
fn keep_homeless(results: &mut Vec<Value>, homes: &[Home]) {
    let mut homes = homes.iter();
    results.retain(|_| !matches!(homes.next(), Some(Home::Parameter(_))));
}

struct Lowering<'a> {
    builder: Builder,
    literals: Literals,
    earliest: Substitution,
    homes: &'a Homes,
    /// Where the emits of each open nest go.
    sinks: Vec<nests::Sink>,
    /// What the innermost open nest has accumulated so far, if it is a reduction.
    totals: Vec<Value>,
    context: &'a mut Context,
}

impl Build for Lowering<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Lowering<'_> {
    fn lower_region(&mut self, region: Region) -> Region {
        self.builder.open();
        self.lower_ops(region.ops);
        self.builder.close(region.args, region.yields)
    }

    fn lower_ops(&mut self, ops: Vec<Op>) {
        ops.into_iter().for_each(|op| self.lower_op(op));
    }

    fn lower_op(&mut self, mut op: Op) {
        self.builder.loc = op.loc;
        match &op.kind {
            OpKind::Build { .. } => return self.lower_build(op),
            OpKind::Update { .. } => return self.lower_update(op),
            OpKind::Reduce { .. } => return self.lower_reduce(op),
            OpKind::Emit { .. } => return self.lower_emit(op),
            OpKind::For { .. } => return self.lower_for(op),
            OpKind::If => return self.lower_if(op),
            OpKind::Literal { sizes } => return self.lower_literal(sizes, &op),
            OpKind::Read { in_bounds, .. } => {
                self.check_subscripts(op.operands[0], &op.operands[1..], *in_bounds);
                op.kind = OpKind::Load { unit: false };
            }
            OpKind::Slice { .. } | OpKind::Partition { .. } => checks::view(self, &mut op),
            OpKind::Binary { op: operator } if !self.literals.is_speculatable(&op, &self.builder.values) => {
                self.check_right_operand(*operator, op.operands[1]);
            }
            OpKind::Uninitialised => op.kind = OpKind::Alloc { zeroed: false },
            OpKind::Copy { deep } => {
                op.operands.extend([self.boolean(*deep), self.boolean(false)]);
                op.kind = OpKind::Runtime { name: "copy".to_owned(), pure: true };
            }
            OpKind::Combine { .. } if self.earliest.get(op.result()) != op.result() => {
                return self.context.remark(
                    op.loc,
                    Topic::Update,
                    "`combine` costs nothing: its parts lie where they were cut",
                );
            }
            OpKind::Combine { dim } => {
                self.context.remark(
                    op.loc,
                    Topic::Copy,
                    "`combine` copies its parts, unless they turn out to lie side by side",
                );
                op.operands.push(self.index(*dim as i64));
                op.kind = OpKind::Runtime { name: "combine".to_owned(), pure: true };
            }
            OpKind::Call { callee, .. } => keep_homeless(&mut op.results, &self.homes[callee]),
            OpKind::Fork => {
                let mut results = op.results.iter();
                let is_new = |result: &Value| self.earliest.get(*result) == *result;
                op.regions.iter_mut().for_each(|branch| branch.yields.retain(|_| results.next().is_some_and(is_new)));
                op.results.retain(is_new);
            }
            _ => {}
        }
        op.regions = std::mem::take(&mut op.regions).into_iter().map(|region| self.lower_region(region)).collect();
        self.builder.push(op);
    }

    fn check_subscripts(&mut self, array: Value, subscripts: &[Value], in_bounds: bool) {
        if !in_bounds {
            checks::own_subscripts(self, array, subscripts);
        }
    }

    fn check_right_operand(&mut self, operator: BinaryOp, right: Value) {
        let (test, message) = match operator {
            BinaryOp::FloorDiv | BinaryOp::Mod => (Comparison::Ne, "integer division by zero"),
            BinaryOp::Pow => (Comparison::Ge, "an integer to a negative power"),
            _ => return,
        };
        let ty = self.type_of(right);
        let zero = self.value(OpKind::Const { value: Literal::Integer(0) }, &[], ty);
        let valid = self.compare(test, right, zero);
        self.check(valid, Code::Divide, message, &[]);
    }

    fn allocate(&mut self, array: Value, bounds: &[Value]) {
        let (kind, loc) = (OpKind::Alloc { zeroed: false }, self.builder.loc);
        self.builder.push(Op { kind, operands: bounds.to_vec(), results: vec![array], regions: Vec::new(), loc });
    }

    fn lower_literal(&mut self, sizes: &[usize], op: &Op) {
        let bounds: Vec<Value> = sizes.iter().flat_map(|size| [self.index(0), self.index(*size as i64)]).collect();
        self.allocate(op.result(), &bounds);
        let leaves = self.type_of(op.result()).element_leaves().len();
        for (place, element) in op.operands.chunks(leaves).enumerate() {
            let index = |dim: usize| place / sizes[dim + 1..].iter().product::<usize>() % sizes[dim];
            let subscripts: Vec<Value> = (0..sizes.len()).map(|dim| self.index(index(dim) as i64)).collect();
            self.store(op.result(), &subscripts, element);
        }
    }

    fn runtime(&mut self, name: &str, arguments: &[Value], result: Type) -> Value {
        self.value(OpKind::Runtime { name: name.to_owned(), pure: false }, arguments, result)
    }
}
