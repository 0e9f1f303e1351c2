//! What an operation does besides giving its results, and so whether it may be dropped or moved.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Level, Literal, Miss, Module, Op, OpKind, Region, Symbol, Type, Value, Values};

use crate::call_graph;

/// The effects of a module's functions.
pub struct Effects {
    /// Those whose call must stay even if its results are unused. `None` says all.
    needed: Option<FxHashSet<Symbol>>,
    /// Those that may use a table of the runtime, with the places of the parameters that may bring one.
    stateful: Option<FxHashMap<Symbol, Vec<usize>>>,
}

impl Effects {
    pub fn of(module: &Module) -> Self {
        let carriers = |name: Symbol| {
            let types = module.functions[&name].parameter_types();
            let may_carry =
                |place: &usize| matches!(types[*place], Type::Handle | Type::Function(..) | Type::Table(..));
            (name, (0..types.len()).filter(may_carry).collect())
        };
        let stateful = call_graph::reaching(module, |_, op| touches_state(op)).into_iter().map(carriers).collect();
        // Callers may rest on what these test about the bounds of a result.
        let tests_bounds = |op: &Op| {
            matches!(op.kind, OpKind::Check { .. } | OpKind::Build { .. } | OpKind::ResultShape { .. })
                || matches!(
                    op.kind,
                    OpKind::Slice { in_bounds: false, .. } | OpKind::Partition { in_bounds: false, .. }
                )
        };
        let on_values = module.level == Level::Values;
        let needed = on_values.then(|| call_graph::reaching(module, |_, op| touches_state(op) || tests_bounds(op)));
        Self { needed, stateful: Some(stateful) }
    }

    /// Takes any call to do anything.
    pub fn unknown() -> Self {
        Self { needed: None, stateful: None }
    }

    /// Whether the operation itself, apart from its regions, must run though no result of it is used.
    pub fn is_needed(&self, op: &Op) -> bool {
        match &op.kind {
            OpKind::Call { callee, .. } => self.needed.as_ref().is_none_or(|needed| needed.contains(callee)),
            OpKind::Runtime { pure, .. } => !pure,
            OpKind::Read { miss, .. } | OpKind::Slice { miss, .. } | OpKind::Lookup { miss } => {
                *miss == Miss::Undefines
            }
            OpKind::Check { .. }
            | OpKind::Apply
            | OpKind::Emit { .. }
            | OpKind::Define { .. }
            | OpKind::Where
            | OpKind::Declare { .. }
            | OpKind::Shape { .. }
            | OpKind::ResultShape { .. } => true,
            OpKind::Alloc { .. } | OpKind::Store { .. } | OpKind::Retain | OpKind::Release | OpKind::CheckStack => true,
            _ => op.results.is_empty() && op.regions.is_empty(),
        }
    }

    /// Whether an equal call gives the same results. On buffers an argument may have changed in between.
    pub fn depends_on_arguments_alone(&self, call: &Op) -> bool {
        self.needed.is_some() && !self.is_stateful(call)
    }

    /// Whether the operation, its regions or what they call may use a table of the runtime that is older than it, which
    /// allows neither another order nor a second thread.
    pub fn is_stateful(&self, op: &Op) -> bool {
        let mut own: Vec<Value> = Vec::new();
        op.any(&mut |op| match &op.kind {
            OpKind::Call { callee, .. } => self.stateful.as_ref().is_none_or(|stateful| {
                stateful
                    .get(callee)
                    .is_some_and(|places| places.iter().any(|place| !own.contains(&op.operands[*place])))
            }),
            OpKind::Runtime { name, .. } if name == "memo_new" => {
                own.extend(&op.results);
                false
            }
            OpKind::Runtime { pure: false, .. } => op.operands.first().is_none_or(|table| !own.contains(table)),
            _ => touches_state(op),
        })
    }
}

/// Whether the operation may write to an array that is older than it.
pub fn may_overwrite(op: &Op, values: &Values) -> bool {
    op.any(&mut |op| match op.kind {
        OpKind::Update { .. } => true,
        OpKind::Call { .. } => op.operands.iter().any(|operand| values.ty(*operand).is_reference()),
        _ => false,
    })
}

/// Whether the operation only computes and reads. On buffers that cannot fail.
pub fn is_pure(op: &Op) -> bool {
    use OpKind::{Binary, Compare, Const, Convert, Fma, For, If, Load, Lower, Select, Slice, Transpose, Unary, Upper};
    !op.any(&mut |op| {
        let computes = matches!(op.kind, Const { .. } | Unary { .. } | Binary { .. } | Compare { .. } | Convert | Fma);
        let reads = matches!(op.kind, Load { .. } | Lower { .. } | Upper { .. } | Slice { .. } | Transpose);
        !(computes || reads || matches!(op.kind, Select | If | For { .. }))
    })
}

fn touches_state(op: &Op) -> bool {
    matches!(op.kind, OpKind::Runtime { pure: false, .. } | OpKind::Apply | OpKind::Lookup { .. })
}

/// The value of each `const` operation in a region.
#[derive(Default)]
pub struct Literals(FxHashMap<Value, Literal>);

impl Literals {
    pub fn of(region: &Region) -> Self {
        let mut literals = Self::default();
        region.walk(&mut |op| literals.record(op));
        literals
    }

    pub fn record(&mut self, op: &Op) {
        if let OpKind::Const { value } = op.kind {
            self.0.insert(op.result(), value);
        }
    }

    pub fn get(&self, value: Value) -> Option<Literal> {
        self.0.get(&value).copied()
    }

    pub fn integer(&self, value: Value) -> Option<i128> {
        if let Some(Literal::Integer(n)) = self.get(value) { Some(n) } else { None }
    }

    /// Whether the operation is arithmetic that cannot fail, and so may run anywhere that its operands are known.
    pub fn is_speculatable(&self, op: &Op, values: &Values) -> bool {
        match op.kind {
            OpKind::Binary { op: operator } if !values.ty(op.result()).is_float() => match operator {
                BinaryOp::FloorDiv | BinaryOp::Mod | BinaryOp::Quotient | BinaryOp::Remainder => {
                    self.integer(op.operands[1]).is_some_and(|divisor| divisor != 0)
                }
                BinaryOp::Pow => self.integer(op.operands[1]).is_some_and(|exponent| exponent >= 0),
                _ => true,
            },
            OpKind::Const { .. } | OpKind::Unary { .. } | OpKind::Binary { .. } | OpKind::Compare { .. } => true,
            OpKind::Convert | OpKind::Select | OpKind::Fma | OpKind::Lower { .. } | OpKind::Upper { .. } => true,
            _ => false,
        }
    }
}
