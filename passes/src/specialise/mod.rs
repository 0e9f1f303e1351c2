//! Makes one instance of a generic function for each list of types that it is used at.
//!
//! ```text
//! def double<T0>(x: T0) = x + x          def double.1(x: f64) = x + x
//! double<f64>(1.0), double<i64>(2)  =>   def double.2(x: i64) = x + x
//! ```
//!
//! Past [`MOST_ADDED_OPERATIONS`], or [`LARGEST_TYPE`], the program is refused with `limit`.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Code, Diagnostic, Function, Module, OpKind, Role, Symbol, Type, scalar};

use crate::Context;

/// In all instances but the first of each function.
const MOST_ADDED_OPERATIONS: usize = 2_000_000;
/// In nodes of the type's tree.
const LARGEST_TYPE: usize = 10_000;

struct Instances {
    generic: IndexMap<Symbol, Function>,
    names: IndexMap<(Symbol, Vec<Type>), Symbol>,
}

pub fn run(module: &mut Module, context: &mut Context) {
    let mut instances = Instances { generic: std::mem::take(&mut module.functions), names: IndexMap::new() };
    for function in instances.generic.values().filter(|function| function.type_parameters == 0) {
        instances.names.insert((function.name.clone(), Vec::new()), function.name.clone());
    }
    let mut seen = FxHashSet::default();
    let mut added = 0;
    while let Some(((generic, types), name)) = instances.names.get_index(module.functions.len()) {
        let (generic, types, name) = (generic.clone(), types.clone(), name.clone());
        let template = &instances.generic[&generic];
        if !seen.insert(generic.clone()) {
            added += template.body.size();
        }
        if added > MOST_ADDED_OPERATIONS || types.iter().any(|ty| !fits(ty, &mut { LARGEST_TYPE })) {
            let message = format!("`{}` is used at too many types, or at too large a type", generic.source_name());
            context.report(Diagnostic::error(Code::Limit, message).label(template.loc, "defined here"));
            module.functions = instances.generic;
            return;
        }
        module.add(instances.instantiate(&generic, &types, name));
    }
    instances.declare_every_instance(module);
}

fn fits(ty: &Type, room: &mut usize) -> bool {
    let Some(left) = room.checked_sub(1) else { return false };
    *room = left;
    match ty {
        Type::Tuple(members) => members.iter().all(|member| fits(member, room)),
        Type::Array(_, element) | Type::Table(_, element) => fits(element, room),
        Type::Function(parameters, result) => parameters.iter().all(|p| fits(p, room)) && fits(result, room),
        Type::Scalar(_) | Type::Parameter(_) | Type::Handle | Type::Vector(..) => true,
    }
}

impl Instances {
    fn instantiate(&mut self, generic: &Symbol, arguments: &[Type], name: Symbol) -> Function {
        let mut function = Function { name, type_parameters: 0, ..self.generic[generic].clone() };
        if !arguments.is_empty() {
            function.values.map_types(|ty| ty.instantiate(arguments));
        }
        let values = &function.values;
        function.body.walk_mut(&mut |op| {
            if let OpKind::Const { value } = &mut op.kind
                && let Some(ty) = values.ty(op.results[0]).scalar()
            {
                *value = scalar::convert(*value, ty);
            } else if let Some((callee, types)) = op.kind.callee_mut() {
                let types = std::mem::take(types).iter().map(|ty| ty.instantiate(arguments)).collect();
                *callee = self.name_of(callee, types);
            }
        });
        function
    }

    fn name_of(&mut self, generic: &Symbol, types: Vec<Type>) -> Symbol {
        let number = self.names.len();
        self.names
            .entry((generic.clone(), types))
            .or_insert_with(|| Symbol::new(&format!("{generic}.t{number}")))
            .clone()
    }

    /// A generic local function is declared once, but each of its instances needs the facts of that place.
    fn declare_every_instance(&self, module: &mut Module) {
        let mut by_generic: FxHashMap<&Symbol, Vec<(&[Type], &Symbol)>> = FxHashMap::default();
        let mut origins = FxHashMap::default();
        for ((generic, types), name) in &self.names {
            by_generic.entry(generic).or_default().push((types, name));
            origins.insert(name, (generic, types));
        }
        for function in module.functions.values_mut() {
            let enclosing = origins[&function.name].1;
            function.body.walk_regions_mut(&mut |region| {
                for op in std::mem::take(&mut region.ops) {
                    let local = match &op.kind {
                        OpKind::Declare { callee, .. } => Some(origins[callee].0),
                        _ => None,
                    };
                    let Some(local) = local.filter(|local| self.generic[*local].role == Role::Local) else {
                        region.ops.push(op);
                        continue;
                    };
                    for (_, name) in by_generic[local].iter().filter(|(types, _)| types.starts_with(enclosing)) {
                        let kind = OpKind::Declare { callee: (*name).clone(), types: Vec::new() };
                        region.ops.push(tessera_dialects::Op { kind, ..op.clone() });
                    }
                }
            });
        }
    }
}
