//! A client of the graph: the types that each parameter of a generic function takes. The lattice is sets of types.

use indexmap::{IndexMap, IndexSet};
use tessera_dialects::{Function, Symbol, Type, Value};

use super::Graph;

/// In all instances but the first of each function.
const MOST_ADDED_OPERATIONS: usize = 2_000_000;
/// In nodes of the type's tree.
const LARGEST_TYPE: usize = 10_000;

/// Keeps the instances of generic functions from exploding.
#[derive(Default)]
pub(super) struct Allowance {
    added: usize,
}

impl Allowance {
    pub fn admits(&mut self, function: &Function, types: &[Type], is_copy: bool) -> bool {
        self.added += if is_copy { function.body.size() } else { 0 };
        self.added <= MOST_ADDED_OPERATIONS && types.iter().all(|ty| fits(ty, &mut { LARGEST_TYPE }))
    }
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

/// By function and parameter, joined over all call sites.
pub fn parameter_types<'m>(graph: &Graph<'m>) -> IndexMap<(&'m Symbol, Value), IndexSet<Type>> {
    let mut types: IndexMap<_, IndexSet<Type>> = IndexMap::new();
    for instance in graph.instances().iter().filter(|instance| !instance.types.is_empty()) {
        let function = instance.function;
        for parameter in &function.body.args {
            let ty = function.values.ty(*parameter).instantiate(&instance.types);
            types.entry((&function.name, *parameter)).or_default().insert(ty);
        }
    }
    types
}
