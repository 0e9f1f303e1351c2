//! Which calls of a higher-order function share an instance of it.
//!
//! Each call site has its own, with these exceptions, which keep their number small: a recursion stays within the
//! instances that its first call made; calls that pass the same functions and get none back share; and once the copies
//! have used up their budget, every further call of a function shares one.
//!
//! In `fun`, where functions are still generic, the context of a call is its list of types.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Level, Module, Symbol, Type, Value};

use super::{AbstractionId, Graph, InstanceId, Node, is_function};
use crate::call_graph;

/// In operations: copies may add this much, and `GROWTH` times the size of the module.
const FREE_COPIES: usize = 20_000;
const GROWTH: usize = 4;
/// How far back a closure's call looks for an instance that is already running it.
const MOST_ANCESTORS: usize = 64;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum CallContext {
    Shared,
    /// Part of the recursion that began with this instance.
    Recursion(InstanceId),
    /// Given these functions, by one caller.
    Given(Vec<Node>),
    Closure(AbstractionId),
    Site(Node, Option<AbstractionId>),
    Types(Vec<Type>),
}

/// How an instance came about.
struct Origin {
    context: CallContext,
    caller: Option<InstanceId>,
    /// The instance with which its recursion began, or itself.
    head: InstanceId,
}

#[derive(Default)]
pub(super) struct Contexts {
    /// Functions that name each other in a cycle have the same number.
    cycles: FxHashMap<Symbol, usize>,
    instances: FxHashMap<(Symbol, CallContext), InstanceId>,
    origins: Vec<Origin>,
    budget: usize,
}

fn any_function(function: &Function, values: &[Value]) -> bool {
    values.iter().any(|value| is_function(function.values.ty(*value)))
}

pub(super) fn is_higher_order(function: &Function) -> bool {
    any_function(function, &function.body.args) || any_function(function, &function.body.yields)
}

impl Contexts {
    pub fn new(module: &Module) -> Self {
        // Neither cycles nor a budget matter where no function can have a second instance of one type.
        if module.level == Level::Fun || !module.functions.values().any(is_higher_order) {
            return Self::default();
        }
        let components = call_graph::components(module).into_iter().enumerate();
        let cycles = components.flat_map(|(index, each)| each.members.into_iter().map(move |name| (name, index)));
        let size: usize = module.functions.values().map(|function| function.body.size()).sum();
        let budget = FREE_COPIES + GROWTH * size;
        Self { cycles: cycles.collect(), instances: FxHashMap::default(), origins: Vec::new(), budget }
    }

    fn recursion(&self, graph: &Graph, from: InstanceId, callee: &Function) -> Option<CallContext> {
        let recursive = self.cycles[&graph.instance(from).function.name] == self.cycles[&callee.name];
        recursive.then(|| CallContext::Recursion(self.origins[from.0].head))
    }

    /// `functions` are those among the arguments.
    pub fn of_call(&self, graph: &Graph, site: Node, callee: &Function, functions: Vec<Node>) -> CallContext {
        if !is_higher_order(callee) {
            return CallContext::Shared;
        }
        self.recursion(graph, graph.vertices[site.0].instance, callee).unwrap_or_else(|| {
            if any_function(callee, &callee.body.yields) {
                CallContext::Site(site, None)
            } else {
                CallContext::Given(functions)
            }
        })
    }

    pub fn of_apply(&self, graph: &Graph, site: Node, closure: AbstractionId) -> CallContext {
        let abstraction = graph.abstraction(closure);
        let (callee, body) = (abstraction.callee, &abstraction.callee.body);
        if let Some(recursion) = abstraction.maker.and_then(|maker| self.recursion(graph, maker, callee)) {
            return recursion;
        }
        if !any_function(callee, &body.args[abstraction.captures.len()..]) && !any_function(callee, &body.yields) {
            return CallContext::Closure(closure);
        }
        let ancestors = std::iter::successors(Some(graph.vertices[site.0].instance), |id| self.origins[id.0].caller);
        let mut contexts = ancestors.take(MOST_ANCESTORS).map(|id| &self.origins[id.0].context);
        let running =
            contexts.find(|context| matches!(context, CallContext::Site(_, Some(other)) if *other == closure));
        running.cloned().unwrap_or(CallContext::Site(site, Some(closure)))
    }

    /// The instance for a call in this context. If it is new, it has the next number, and the caller must add it.
    pub fn instance(&mut self, callee: &Function, context: CallContext, caller: Option<InstanceId>) -> InstanceId {
        let is_typed = matches!(context, CallContext::Types(_));
        let context = if is_typed || is_higher_order(callee) { context } else { CallContext::Shared };
        let mut key = (callee.name.clone(), context);
        if !is_typed && key.1 != CallContext::Shared && !self.instances.contains_key(&key) {
            match self.budget.checked_sub(callee.body.size() + 1) {
                Some(left) => self.budget = left,
                None => (self.budget, key.1) = (0, CallContext::Shared),
            }
        }
        if let Some(known) = self.instances.get(&key) {
            return *known;
        }
        let id = InstanceId(self.origins.len());
        let head = if let CallContext::Recursion(head) = key.1 { head } else { id };
        self.instances.insert((key.0.clone(), CallContext::Recursion(head)), id);
        self.instances.insert(key.clone(), id);
        self.origins.push(Origin { context: key.1, caller, head });
        id
    }
}
