//! The behaviour graph of Cheatham, Gao and Stefanescu: where each value of a higher-order program may come from.
//!
//! ```text
//! def p(c) = (|f| f(1))(if c then |x| x + 1 else |y| y * 2)
//!
//! f -> the `if` -> both closures          x -> 1 <- y          f(1) -> x + 1, y * 2
//! ```
//!
//! An arc says that a value may be another one, or is what an operation gives. A function with functions among its
//! parameters or results has one [`Instance`] for each of its [`contexts`], and any other function has one in all.
//! In `fun`, a function has one for each list of [`types`] that it is used at, and closures are not followed.
//! The graph knows no lattice: a client [traces](Graph::trace) it, and gives the operations its own meaning.

mod build;
mod contexts;
mod induction;
mod report;
mod strictness;
mod types;
mod usefulness;

pub use induction::{Binding, induction_parameters, nearest_bindings};
pub use report::{REPORTS, report};
pub use strictness::Strictness;
pub use usefulness::Usefulness;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Op, Symbol, Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct InstanceId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AbstractionId(usize);

impl Node {
    pub fn index(self) -> usize {
        self.0
    }
}

impl InstanceId {
    pub fn index(self) -> usize {
        self.0
    }
}

impl AbstractionId {
    pub fn index(self) -> usize {
        self.0
    }
}

/// What a node stands for.
#[derive(Clone, Copy)]
pub enum Term<'m> {
    /// A number that its function gives to no value.
    Unused,
    /// A parameter of a function, or a value that a loop carries. Its arcs lead to all that it is bound to.
    Parameter(Value),
    /// An argument that the graph does not follow, such as a loop's index or what an entry is given.
    Input(Value),
    /// The arcs lead to the operation, or for an `if`, a loop or a call to the values that it may pass on.
    Result { value: Value, of: Node },
    /// One capture of an abstraction. Its arcs lead to the captured values.
    Capture,
    /// What the outermost operations of an instance are within.
    Body,
    /// It stands in region number `region` of the operation `within`, and has no arcs.
    Operation { op: &'m Op, within: Node, region: usize },
}

struct Vertex<'m> {
    term: Term<'m>,
    instance: InstanceId,
    arcs: Vec<Node>,
}

/// A function in one context. Its nodes are its values, then its body, then its operations as a walk meets them.
pub struct Instance<'m> {
    pub function: &'m Function,
    /// Unique. The first instance of a function has the function's own.
    pub name: Symbol,
    /// What stands for the function's type parameters.
    pub types: Vec<Type>,
    /// Whether it may be called from outside the module.
    pub is_root: bool,
    first: usize,
    end: usize,
}

impl Instance<'_> {
    pub fn node(&self, value: Value) -> Node {
        Node(self.first + value.index())
    }

    pub fn body(&self) -> Node {
        Node(self.first + self.function.values.count())
    }

    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        (self.first..self.end).map(Node)
    }

    pub fn operations(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        (self.body().0 + 1..self.end).map(Node)
    }
}

/// Closures that are alike: they have one callee, and if they capture functions, come from one operation.
pub struct Abstraction<'m> {
    pub callee: &'m Function,
    pub captures: Vec<Node>,
    /// The instance that makes them, if they capture functions.
    maker: Option<InstanceId>,
}

/// What a `call` or a `fun.apply` may run. In `fun`, also what a closure or a declaration names.
#[derive(Clone, Copy)]
pub struct Target {
    pub instance: InstanceId,
    /// The closure that a `fun.apply` is then given.
    pub through: Option<AbstractionId>,
}

#[derive(Default)]
pub struct Graph<'m> {
    vertices: Vec<Vertex<'m>>,
    instances: Vec<Instance<'m>>,
    abstractions: Vec<Abstraction<'m>>,
    /// The control flow, which completing the graph has to find.
    closures: FxHashMap<Node, Vec<AbstractionId>>,
    targets: FxHashMap<Node, Vec<Target>>,
    /// A function whose instances passed the bounds in [`types`]. The graph is then unfinished.
    pub too_generic: Option<&'m Function>,
}

impl<'m> Graph<'m> {
    pub fn node_count(&self) -> usize {
        self.vertices.len()
    }

    pub fn term(&self, node: Node) -> Term<'m> {
        self.vertices[node.0].term
    }

    pub fn arcs(&self, node: Node) -> &[Node] {
        &self.vertices[node.0].arcs
    }

    /// The instance that a node is part of.
    pub fn home(&self, node: Node) -> &Instance<'m> {
        self.instance(self.vertices[node.0].instance)
    }

    pub fn instance(&self, id: InstanceId) -> &Instance<'m> {
        &self.instances[id.0]
    }

    pub fn instances(&self) -> &[Instance<'m>] {
        &self.instances
    }

    pub fn abstraction(&self, id: AbstractionId) -> &Abstraction<'m> {
        &self.abstractions[id.0]
    }

    pub fn abstractions(&self) -> impl Iterator<Item = AbstractionId> + use<> {
        (0..self.abstractions.len()).map(AbstractionId)
    }

    /// The closures that a function value may be, in ascending order.
    pub fn closures(&self, node: Node) -> &[AbstractionId] {
        self.closures.get(&node).map_or(&[], Vec::as_slice)
    }

    pub fn targets(&self, operation: Node) -> &[Target] {
        self.targets.get(&operation).map_or(&[], Vec::as_slice)
    }

    /// Follows every path from `start`, to where it ends or `stop` holds, and gives those nodes.
    pub fn trace(&self, start: &[Node], stop: impl Fn(Node) -> bool) -> Vec<Node> {
        let mut pending: Vec<Node> = start.iter().rev().copied().collect();
        let (mut seen, mut ends) = (FxHashSet::default(), Vec::new());
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            if stop(node) || matches!(self.term(node), Term::Operation { .. } | Term::Input(_)) {
                ends.push(node);
            } else {
                pending.extend(self.arcs(node).iter().rev());
            }
        }
        ends
    }
}

pub fn is_function(ty: &Type) -> bool {
    matches!(ty, Type::Function(..))
}
