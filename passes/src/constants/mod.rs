//! Gives each `const` its value once.
//!
//! ```text
//! const n = 2 * 3                     def f(i, table) = table[i] + 6
//! const table = [..]             =>   def main(i, table) = f(i, table)
//! def f(i) = table[i] + n             def main.entry(i) = main(i, table())
//! entry main(i) = f(i)
//! ```
//!
//! [`fold`] puts small scalar constants where they are used, as facts for the prover. [`share`] has each entry
//! compute the rest before it starts and hand them down, so the update analysis sees them as ordinary arguments.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use tessera_dialects::{
    Build, Builder, Function, Module, Op, OpKind, Region, Role, Substitution, Symbol, Value, Values,
};

use crate::effects::Effects;
use crate::{Context, call_graph, inline, simplify};

/// In operations, after folding.
const LARGEST_FOLDED: usize = 64;

pub fn fold(module: &mut Module, _: &mut Context) {
    let mut small: FxHashMap<Symbol, Function> = FxHashMap::default();
    for name in call_graph::components(module).into_iter().flat_map(|component| component.members) {
        let function = &mut module.functions[&name];
        if function.role == Role::Constant {
            inline::expand(function, &|callee| small.get(callee));
            if !function.body.any(&mut |op| !is_scalar_work(op)) {
                simplify::function(function, &Effects::unknown());
                if function.body.size() <= LARGEST_FOLDED {
                    small.insert(name, function.clone());
                }
            }
        }
    }
    if !small.is_empty() {
        module.functions.values_mut().for_each(|function| inline::expand(function, &|callee| small.get(callee)));
    }
}

fn is_scalar_work(op: &Op) -> bool {
    use OpKind::{Binary, Check, Compare, Const, Convert, If, Select, Unary};
    matches!(
        op.kind,
        Const { .. } | Unary { .. } | Binary { .. } | Compare { .. } | Convert | Select | If | Check { .. }
    )
}

/// The constants that each function needs, each after those that it needs itself.
type Needs = FxHashMap<Symbol, IndexSet<Symbol>>;

/// Closures must be gone. Afterwards nothing calls an entry's function.
pub fn share(module: &mut Module, _: &mut Context) {
    call_graph::remove_unreachable(module);
    let needs = find_needs(module);
    let constants = module.functions.values().filter(|function| function.role == Role::Constant);
    let types: FxHashMap<Symbol, _> =
        constants.map(|constant| (constant.name.clone(), constant.result_types())).collect();
    for index in 0..module.entries.len() {
        let wrapper = entry_wrapper(module, &module.entries[index].function, &needs);
        module.entries[index].function = wrapper.name.clone();
        module.add(wrapper);
    }
    for function in module.functions.values_mut() {
        let Some(own) = needs.get(&function.name).filter(|own| !own.is_empty()) else { continue };
        let mut given = FxHashMap::default();
        for constant in own {
            let leaves: Vec<Value> = types[constant].iter().map(|ty| function.values.add(ty.clone())).collect();
            leaves.iter().for_each(|leaf| function.values.suggest_name(*leaf, constant.source_name()));
            function.body.args.extend(&leaves);
            given.insert(constant, leaves);
        }
        let mut substitution = Substitution::default();
        function.body.walk_regions_mut(&mut |region| {
            region.ops.retain_mut(|op| {
                let Some(callee) = op.kind.callee() else { return true };
                if let Some(leaves) = given.get(callee) {
                    substitution.insert_all(&op.results, leaves);
                    return false;
                }
                op.operands.extend(needs[callee].iter().flat_map(|constant| &given[constant]));
                true
            });
        });
        function.body.substitute(&substitution);
    }
    module.functions.values_mut().filter(|f| f.role == Role::Constant).for_each(|f| f.role = Role::Generated);
}

fn find_needs(module: &mut Module) -> Needs {
    let mut needs = Needs::default();
    for component in call_graph::components(module) {
        let mut all = IndexSet::new();
        for name in &component.members {
            // A constant that may need itself, through a function, is computed where it is used.
            if component.recursive && module.functions[name].role == Role::Constant {
                module.functions[name].role = Role::Generated;
            }
        }
        for callee in component.members.iter().flat_map(|name| call_graph::callees(&module.functions[name])) {
            all.extend(needs.get(&callee).into_iter().flatten().cloned());
            if module.functions[&callee].role == Role::Constant {
                all.insert(callee);
            }
        }
        needs.extend(component.members.into_iter().map(|name| (name, all.clone())));
    }
    needs
}

fn entry_wrapper(module: &Module, entry: &Symbol, needs: &Needs) -> Function {
    let inner = &module.functions[entry];
    let mut builder = Builder::new(Values::default(), inner.loc);
    let args: Vec<Value> = inner.body.args.iter().map(|arg| builder.values.import(&inner.values, *arg)).collect();
    let mut computed: FxHashMap<&Symbol, Vec<Value>> = FxHashMap::default();
    let mut call = |callee: &Symbol, leading: &[Value], computed: &FxHashMap<&Symbol, Vec<Value>>| {
        let constants = needs[callee].iter().flat_map(|constant| &computed[constant]);
        let arguments: Vec<Value> = leading.iter().chain(constants).copied().collect();
        builder.call(callee, &arguments, &module.functions[callee].result_types())
    };
    for constant in &needs[entry] {
        let leaves = call(constant, &[], &computed);
        computed.insert(constant, leaves);
    }
    let yields = call(entry, &args, &computed);
    Function {
        name: module.fresh_name(&format!("{entry}.entry")),
        role: Role::Generated,
        type_parameters: 0,
        body: Region { args, ops: builder.take_ops(), yields },
        values: builder.values,
        loc: inner.loc,
    }
}
