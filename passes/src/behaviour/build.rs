//! Builds the graph. Phase IA installs the arcs that an instance's text shows. Phase IB carries each closure along
//! each arc once, and where it reaches the operator of a `fun.apply`, installs the arcs of that call.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Level, Module, Op, OpKind, Region, Symbol, Value};

use super::contexts::{CallContext, Contexts, is_higher_order};
use super::types::Allowance;
use super::{Abstraction, AbstractionId, Graph, Instance, InstanceId, Node, Target, Term, Vertex, is_function};

impl<'m> Graph<'m> {
    /// Covers what the entries may run. In a module without entries, each first-order function counts as one.
    /// In `fun` it covers every function that is not generic, since those are judged even if nothing calls them.
    pub fn of(module: &'m Module) -> Self {
        let _span = tracing::info_span!("behaviour-graph").entered();
        let mut builder = GraphBuilder {
            module,
            graph: Graph::default(),
            contexts: Contexts::new(module),
            allowance: Allowance::default(),
            copies: FxHashMap::default(),
            abstractions: FxHashMap::default(),
            readers: FxHashMap::default(),
            applications: FxHashMap::default(),
            known: FxHashSet::default(),
            news: VecDeque::new(),
        };
        // Most functions have one instance, and growing to that size would move every vertex several times.
        builder.graph.vertices.reserve(module.functions.values().map(|function| 2 * function.values.count()).sum());
        if module.level == Level::Fun {
            for function in module.functions.values().filter(|function| function.type_parameters == 0) {
                builder.instance(function, CallContext::Types(Vec::new()), None);
            }
            return builder.complete();
        }
        let mut roots: Vec<&Function> = module.entries.iter().map(|entry| &module.functions[&entry.function]).collect();
        if roots.is_empty() {
            roots.extend(module.functions.values().filter(|function| !is_higher_order(function)));
        }
        for root in roots {
            let id = builder.instance(root, CallContext::Shared, None);
            builder.graph.instances[id.0].is_root = true;
        }
        builder.complete()
    }
}

struct GraphBuilder<'m> {
    module: &'m Module,
    graph: Graph<'m>,
    contexts: Contexts,
    allowance: Allowance,
    /// The last number that was tried in the name of an instance of each function.
    copies: FxHashMap<Symbol, usize>,
    /// By callee, number of captures and, if they hold functions, operation.
    abstractions: FxHashMap<(Symbol, usize, Option<Node>), AbstractionId>,
    /// The arcs between function values, backwards.
    readers: FxHashMap<Node, Vec<Node>>,
    /// The paper's α constraints: the applications of each operator.
    applications: FxHashMap<Node, Vec<(Node, &'m Op)>>,
    known: FxHashSet<(Node, AbstractionId)>,
    /// Closures that have reached a node, and are still to go on from it.
    news: VecDeque<(Node, AbstractionId)>,
}

impl<'m> GraphBuilder<'m> {
    fn complete(mut self) -> Graph<'m> {
        let mut installed = 0;
        loop {
            // No closure reaches an instance's operators before the instance has been installed.
            if installed < self.graph.instances.len() && self.graph.too_generic.is_none() {
                self.install(InstanceId(installed));
                installed += 1;
            } else if let Some((node, closure)) = self.news.pop_front() {
                self.graph.closures.entry(node).or_default().push(closure);
                self.readers.get(&node).cloned().into_iter().flatten().for_each(|reader| self.reach(reader, closure));
                for (site, op) in self.applications.get(&node).cloned().into_iter().flatten() {
                    let context = self.contexts.of_apply(&self.graph, site, closure);
                    self.connect(site, op, self.graph.abstraction(closure).callee, context, Some(closure));
                }
            } else {
                self.graph.closures.values_mut().for_each(|closures| closures.sort());
                self.graph.targets.values_mut().for_each(|targets| targets.sort_by_key(|target| target.through));
                return self.graph;
            }
        }
    }

    fn instance(&mut self, function: &'m Function, context: CallContext, caller: Option<InstanceId>) -> InstanceId {
        let types = if let CallContext::Types(types) = &context { types.clone() } else { Vec::new() };
        let id = self.contexts.instance(function, context, caller);
        if id.0 == self.graph.instances.len() {
            if !types.is_empty() && !self.allowance.admits(function, &types, self.copies.contains_key(&function.name)) {
                self.graph.too_generic.get_or_insert(function);
            }
            let first = self.graph.vertices.len();
            let end = first + function.values.count() + 1 + function.body.size();
            self.graph.vertices.resize_with(end, || Vertex { term: Term::Unused, instance: id, arcs: Vec::new() });
            let name = self.name(&function.name);
            self.graph.instances.push(Instance { function, name, types, is_root: false, first, end });
        }
        id
    }

    fn name(&mut self, function: &Symbol) -> Symbol {
        let number = self.copies.entry(function.clone()).or_default();
        loop {
            *number += 1;
            let name = Symbol::new(&format!("{function}.copy{number}"));
            if *number == 1 {
                return function.clone();
            } else if !self.module.functions.contains_key(&name) {
                return name;
            }
        }
    }

    fn reach(&mut self, node: Node, closure: AbstractionId) {
        if self.known.insert((node, closure)) {
            self.news.push_back((node, closure));
        }
    }

    fn arc(&mut self, from: Node, to: Node, carries_functions: bool) {
        self.graph.vertices[from.0].arcs.push(to);
        if carries_functions {
            self.readers.entry(to).or_default().push(from);
            self.graph.closures(to).to_vec().into_iter().for_each(|closure| self.reach(from, closure));
        }
    }

    /// Each of `values` may be the one at its place in `sources`.
    fn bind(&mut self, id: InstanceId, values: &[Value], sources: &[Node]) {
        for (value, source) in values.iter().zip(sources) {
            let instance = self.graph.instance(id);
            self.arc(instance.node(*value), *source, is_function(instance.function.values.ty(*value)));
        }
    }

    fn nodes(&self, id: InstanceId, values: &[Value]) -> Vec<Node> {
        values.iter().map(|value| self.graph.instance(id).node(*value)).collect()
    }

    fn bind_locally(&mut self, id: InstanceId, values: &[Value], sources: &[Value]) {
        self.bind(id, values, &self.nodes(id, sources));
    }

    fn set_terms(&mut self, id: InstanceId, values: &[Value], term: impl Fn(Value) -> Term<'m>) {
        for value in values {
            let node = self.graph.instance(id).node(*value);
            self.graph.vertices[node.0].term = term(*value);
        }
    }

    fn install(&mut self, id: InstanceId) {
        let instance = self.graph.instance(id);
        let (body, region) = (instance.body(), &instance.function.body);
        self.set_terms(id, &region.args, if instance.is_root { Term::Input } else { Term::Parameter });
        self.graph.vertices[body.0].term = Term::Body;
        self.install_region(id, region, (body, 0), &mut { body });
    }

    /// `last` is the operation that was numbered last.
    fn install_region(&mut self, id: InstanceId, region: &'m Region, place: (Node, usize), last: &mut Node) {
        for op in &region.ops {
            last.0 += 1;
            let node = *last;
            self.graph.vertices[node.0].term = Term::Operation { op, within: place.0, region: place.1 };
            self.set_terms(id, &op.results, |value| Term::Result { value, of: node });
            for (index, inner) in op.regions.iter().enumerate() {
                self.set_terms(id, &inner.args, Term::Input);
                self.install_region(id, inner, (node, index), last);
            }
            self.install_operation(id, node, op);
        }
    }

    fn install_operation(&mut self, id: InstanceId, node: Node, op: &'m Op) {
        let values = &self.graph.instance(id).function.values;
        let functions = || op.operands.iter().copied().filter(|v| is_function(values.ty(*v))).collect::<Vec<_>>();
        match &op.kind {
            OpKind::If => op.regions.iter().for_each(|branch| self.bind_locally(id, &op.results, &branch.yields)),
            OpKind::Select => op.operands[1..].iter().for_each(|side| self.bind_locally(id, &op.results, &[*side])),
            OpKind::For { .. } | OpKind::While => {
                let last_ones = |values: &'m [Value]| &values[values.len() - op.results.len()..];
                let (carried, body) = (last_ones(&op.regions[0].args), &op.regions[op.regions.len() - 1]);
                self.set_terms(id, carried, Term::Parameter);
                self.bind_locally(id, carried, last_ones(&op.operands));
                self.bind_locally(id, carried, &body.yields);
                self.bind_locally(id, &op.results, carried);
                if op.kind == OpKind::While {
                    self.set_terms(id, &body.args, Term::Parameter);
                    self.bind_locally(id, &body.args, carried);
                }
            }
            OpKind::Call { callee, types, .. }
            | OpKind::Closure { callee, types }
            | OpKind::Declare { callee, types }
                if self.module.level == Level::Fun =>
            {
                let types = types.iter().map(|ty| ty.instantiate(&self.graph.instance(id).types)).collect();
                let (callee, context) = (&self.module.functions[callee], CallContext::Types(types));
                if matches!(op.kind, OpKind::Call { .. }) {
                    return self.connect(node, op, callee, context, None);
                }
                let instance = self.instance(callee, context, Some(id));
                self.graph.targets.insert(node, vec![Target { instance, through: None }]);
                self.nodes(id, &op.results).into_iter().for_each(|result| self.arc(result, node, false));
            }
            OpKind::Call { callee, .. } => {
                let callee = &self.module.functions[callee];
                let context = self.contexts.of_call(&self.graph, node, callee, self.nodes(id, &functions()));
                self.connect(node, op, callee, context, None);
            }
            OpKind::Apply if self.module.level != Level::Fun => {
                let operator = self.graph.instance(id).node(op.operands[0]);
                self.applications.entry(operator).or_default().push((node, op));
            }
            OpKind::Closure { callee, .. } => {
                let closure =
                    self.abstraction(id, callee, op.operands.len(), (!functions().is_empty()).then_some(node));
                for (capture, value) in self.graph.abstraction(closure).captures.clone().into_iter().zip(&op.operands) {
                    self.arc(capture, self.graph.instance(id).node(*value), is_function(values.ty(*value)));
                }
                let result = self.graph.instance(id).node(op.result());
                self.arc(result, node, false);
                self.reach(result, closure);
            }
            _ => self.nodes(id, &op.results).into_iter().for_each(|result| self.arc(result, node, false)),
        }
    }

    fn abstraction(&mut self, id: InstanceId, callee: &Symbol, captures: usize, site: Option<Node>) -> AbstractionId {
        let graph = &mut self.graph;
        *self.abstractions.entry((callee.clone(), captures, site)).or_insert_with(|| {
            let first = graph.vertices.len();
            graph.vertices.resize_with(first + captures, || Vertex { term: Term::Capture, instance: id, arcs: vec![] });
            let (callee, captures) = (&self.module.functions[callee], (first..first + captures).map(Node).collect());
            graph.abstractions.push(Abstraction { callee, captures, maker: site.map(|_| id) });
            AbstractionId(graph.abstractions.len() - 1)
        })
    }

    /// Installs the arcs from the callee's parameters to the arguments, and from the results to what it yields.
    fn connect(
        &mut self,
        site: Node,
        op: &Op,
        callee: &'m Function,
        context: CallContext,
        through: Option<AbstractionId>,
    ) {
        let caller = self.graph.vertices[site.0].instance;
        let instance = self.instance(callee, context, Some(caller));
        let arguments = match through {
            Some(closure) => {
                [&self.graph.abstraction(closure).captures[..], &self.nodes(caller, &op.operands[1..])].concat()
            }
            None => self.nodes(caller, &op.operands),
        };
        self.bind(instance, &callee.body.args, &arguments);
        self.bind(caller, &op.results, &self.nodes(instance, &callee.body.yields));
        self.graph.targets.entry(site).or_default().push(Target { instance, through });
    }
}
