//! Gives each function that forks a sequential clone, which runs once the budget is spent.
//!
//! ```text
//! def f(n) = fork { f(n - 1) } { f(n - 2) }   =>   def f(n) = f(n - 1), f(n - 2)
//!                                                  def f.forking(n, b) = fork(b) {
//!                                                    |b| if b == 0 then f(n - 1) else f.forking(n - 1, b)
//!                                                  } { .. }
//! ```
//!
//! An entry starts with a fresh budget, and the runtime decides what each branch gets. Independent loops that recurse
//! or fork are first turned into forks ([`ranges`]). This is the last pass to change the shape of a computation before
//! it is cloned, so both clones give the same bits.

mod ranges;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Function, Module, Op, OpKind, Region, Substitution, Symbol, Type, Value,
};

use crate::{Context, call_graph, inline, tail_calls};

/// The functions that may fork, here or in what they call.
pub struct Forking(FxHashSet<Symbol>);

impl Forking {
    pub fn of(module: &Module) -> Self {
        let components = call_graph::components(module).into_iter().enumerate();
        let cycles: FxHashMap<Symbol, usize> =
            components.flat_map(|(number, each)| each.members.into_iter().map(move |name| (name, number))).collect();
        Forking(call_graph::reaching(module, |function, op| {
            let mut recurses =
                |op: &Op| op.kind.callee().is_some_and(|callee| cycles[callee] == cycles[&function.name]);
            op.kind == OpKind::Fork || is_divisible(op) && op.any(&mut recurses)
        }))
    }

    /// Whether this is a loop whose steps are shared out by forks, and not as a `buf.parallel`.
    pub fn splits(&self, op: &Op) -> bool {
        let mut forks = |op: &Op| op.kind == OpKind::Fork || op.kind.callee().is_some_and(|f| self.0.contains(f));
        !self.0.is_empty() && is_divisible(op) && op.any(&mut forks)
    }
}

fn is_divisible(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { independent: true, fallback: false, .. })
}

struct Clones {
    sequential: Symbol,
    forking: Symbol,
}

pub fn run(module: &mut Module, context: &mut Context) {
    let plain_loops = ranges::outline(module, context);
    let Forking(forking) = Forking::of(module);
    let entries: FxHashSet<Symbol> = module.entries.iter().map(|entry| entry.function.clone()).collect();
    let names: Vec<Symbol> = module.functions.keys().filter(|name| forking.contains(*name)).cloned().collect();
    let name_clones = |name: &Symbol| {
        let named = |role| module.fresh_name(&format!("{name}.{role}"));
        let sequential = if entries.contains(name) { named("sequential") } else { name.clone() };
        (name.clone(), Clones { sequential, forking: named("forking") })
    };
    let clones: FxHashMap<Symbol, Clones> = names.iter().map(name_clones).collect();
    for name in &names {
        let original = module.functions[name].clone();
        if entries.contains(name) {
            module.add(forking_clone(original.clone(), &clones, |builder, _| builder.index(-1)));
        }
        let forking = Function { name: clones[name].forking.clone(), ..original.clone() };
        module.add(forking_clone(forking, &clones, |builder, parameters| {
            parameters.push(builder.values.add(Type::I64));
            builder.values.suggest_name(parameters[parameters.len() - 1], "budget");
            parameters[parameters.len() - 1]
        }));
        let mut sequential = plain_loops.get(name).cloned().unwrap_or(original);
        sequential.name = clones[name].sequential.clone();
        inline::expand(&mut sequential, &|callee| plain_loops.get(callee));
        remove_forks(&mut sequential, &clones);
        module.add(sequential);
    }
    call_graph::remove_unreachable(module);
}

fn remove_forks(function: &mut Function, clones: &FxHashMap<Symbol, Clones>) {
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut replaced = Substitution::default();
    function.body.walk_regions_mut(&mut |region| {
        for mut op in std::mem::take(&mut region.ops) {
            if let Some((callee, _)) = op.kind.callee_mut()
                && let Some(clones) = clones.get(callee)
            {
                *callee = clones.sequential.clone();
            }
            if op.kind != OpKind::Fork {
                builder.push(op);
                continue;
            }
            let yields: Vec<Value> = op.regions.iter().flat_map(|branch| replaced.get_all(&branch.yields)).collect();
            replaced.insert_all(&op.results, &yields);
            let spent = builder.index(0);
            for branch in op.regions {
                replaced.insert(branch.args[0], spent);
                branch.ops.into_iter().for_each(|op| builder.push(op));
            }
        }
        region.ops = builder.take_ops();
    });
    function.body.substitute(&replaced);
    function.values = builder.values;
    tail_calls::mark_repeats(function);
}

/// `budget` gives the function's budget, which is not 0, and may add it to the parameters.
fn forking_clone(
    mut function: Function,
    clones: &FxHashMap<Symbol, Clones>,
    budget: impl FnOnce(&mut Builder, &mut Vec<Value>) -> Value,
) -> Function {
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let budget = budget(&mut builder, &mut function.body.args);
    hand_down(&mut function.body, (budget, false), clones, &mut builder);
    function.body.ops.splice(0..0, builder.take_ops());
    Function { values: builder.values, ..function }
}

fn hand_down(
    region: &mut Region,
    (budget, may_be_spent): (Value, bool),
    clones: &FxHashMap<Symbol, Clones>,
    builder: &mut Builder,
) {
    builder.open();
    for mut op in std::mem::take(&mut region.ops) {
        builder.loc = op.loc;
        let is_fork = op.kind == OpKind::Fork;
        if is_fork {
            // The fork's own operand has all bits set, or none.
            op.operands[0] = builder.binary(BinaryOp::And, op.operands[0], budget);
        }
        for inner in &mut op.regions {
            let budget = if is_fork { (inner.args[0], true) } else { (budget, may_be_spent) };
            hand_down(inner, budget, clones, builder);
        }
        if let Some((callee, _)) = op.kind.callee_mut()
            && let Some(Clones { sequential, forking }) = clones.get(callee)
        {
            *callee = forking.clone();
            op.operands.push(budget);
            if may_be_spent {
                let (arguments, types) = (&op.operands, builder.values.types_of(&op.results));
                let regions = [(sequential, &arguments[..arguments.len() - 1]), (forking, arguments)].map(
                    |(callee, arguments)| builder.region(&[], |builder, _| builder.call(callee, arguments, &types)),
                );
                let is_spent = builder.compare_with(Comparison::Eq, budget, 0);
                op = Op { kind: OpKind::If, operands: vec![is_spent], regions: regions.into(), ..op };
            }
        }
        builder.push(op);
    }
    region.ops = builder.close(Vec::new(), Vec::new()).ops;
}
