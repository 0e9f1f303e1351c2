//! Makes a function of each instance in the behaviour graph: one for each list of types that a generic one is used at.
//!
//! ```text
//! def double<T0>(x: T0) = x + x          def double(x: f64) = x + x
//! double<f64>(1.0), double<i64>(2)  =>   def double.copy2(x: i64) = x + x
//! ```
//!
//! A program that needs more instances than the graph allows is refused with `limit`.

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Function, Module, Op, OpKind, Role, Symbol, scalar};

use crate::Context;
use crate::behaviour::{Graph, Instance};

pub fn run(module: &mut Module, context: &mut Context) {
    let graph = Graph::of(module);
    if let Some(generic) = graph.too_generic {
        let message = format!("`{}` is used at too many types, or at too large a type", generic.name.source_name());
        return context.report(Diagnostic::error(Code::Limit, message).label(generic.loc, "defined here"));
    }
    let mut locals: FxHashMap<&Symbol, Vec<&Instance>> = FxHashMap::default();
    for instance in graph.instances().iter().filter(|instance| instance.function.role == Role::Local) {
        locals.entry(&instance.function.name).or_default().push(instance);
    }
    let instantiate = |instance| {
        let mut function = instantiate(&graph, instance);
        declare_every_instance(&mut function, instance, &locals);
        (function.name.clone(), function)
    };
    module.functions = graph.instances().iter().map(instantiate).collect();
}

/// Declarations of local functions keep the generic name.
fn instantiate(graph: &Graph, instance: &Instance) -> Function {
    let mut function = Function { name: instance.name.clone(), type_parameters: 0, ..instance.function.clone() };
    if !instance.types.is_empty() {
        function.values.map_types(|ty| ty.instantiate(&instance.types));
    }
    let (values, mut nodes) = (&function.values, instance.operations());
    function.body.walk_mut(&mut |op| {
        let target = nodes.next().and_then(|node| graph.targets(node).first()).map(|to| graph.instance(to.instance));
        let declares = matches!(op.kind, OpKind::Declare { .. });
        if let OpKind::Const { value } = &mut op.kind
            && let Some(ty) = values.ty(op.results[0]).scalar()
        {
            *value = scalar::convert(*value, ty);
        } else if let (Some((callee, types)), Some(target)) = (op.kind.callee_mut(), target) {
            types.clear();
            if !(declares && target.function.role == Role::Local) {
                *callee = target.name.clone();
            }
        }
    });
    function
}

/// A generic local function is declared once, but each of its instances needs the facts of that place.
fn declare_every_instance(function: &mut Function, enclosing: &Instance, locals: &FxHashMap<&Symbol, Vec<&Instance>>) {
    function.body.walk_regions_mut(&mut |region| {
        for op in std::mem::take(&mut region.ops) {
            let declared = op.kind.callee().filter(|_| matches!(op.kind, OpKind::Declare { .. }));
            let Some(instances) = declared.and_then(|local| locals.get(local)) else {
                region.ops.push(op);
                continue;
            };
            for instance in instances.iter().filter(|instance| instance.types.starts_with(&enclosing.types)) {
                let kind = OpKind::Declare { callee: instance.name.clone(), types: Vec::new() };
                region.ops.push(Op { kind, ..op.clone() });
            }
        }
    });
}
