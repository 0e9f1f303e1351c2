//! Turns closures into plain data, and every call into a direct one.
//!
//! ```text
//! let f = if c then |x| x + k else |x| a[x]        let (tag, k, a) = if c then (0, k, null) else (1, 0, a)
//! f(i)                                        =>   if tag == 0 then add(k, i) else read(a, i)
//! ```
//!
//! Each instance in the behaviour graph becomes a function. A function value that can be only one closure is just what
//! that captures; [`layout`] has the rest. Along a cycle of tail calls all results may be the same closures and so have
//! the same layout, which leaves nothing to convert after such a call.

mod layout;

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use tessera_dialects::{
    Build, Builder, Code, Comparison, Diagnostic, Function, Literal, Module, Op, OpKind, PathStep, Region, Type, Value,
};

use crate::Context;
use crate::behaviour::{AbstractionId, Graph, Instance, Node, Target, Term, is_function};
use layout::{Layouts, has_tag};

pub fn run(module: &mut Module, context: &mut Context) {
    let graph = Graph::of(module);
    if let Some(op) = stored_function(&graph) {
        let error = Diagnostic::error(Code::Type, "a function cannot be an element of an array or of a field");
        return context.report(error.label(op.loc, ""));
    }
    let layouts = Layouts::new(&graph);
    let mut functions: Vec<_> = graph
        .instances()
        .iter()
        .map(|instance| {
            (module.functions.get_index_of(&instance.function.name), Rewriter::function(&graph, &layouts, instance))
        })
        .collect();
    functions.sort_by_key(|(place, _)| *place);
    module.functions = functions.into_iter().map(|(_, function)| (function.name.clone(), function)).collect();
}

/// An operation that puts a function where the graph cannot follow it, or takes one from there.
fn stored_function<'m>(graph: &Graph<'m>) -> Option<&'m Op> {
    use OpKind::{Apply, Call, Closure, Declare, For, If, While};
    graph.instances().iter().flat_map(Instance::operations).find_map(|node| {
        let Term::Operation { op, .. } = graph.term(node) else { return None };
        let followed =
            matches!(op.kind, If | For { .. } | While | Call { .. } | Apply | Closure { .. } | Declare { .. });
        let mut values = op.operands.iter().chain(&op.results).chain(op.regions.iter().flat_map(|inner| &inner.yields));
        (!followed && values.any(|value| is_function(graph.home(node).function.values.ty(*value)))).then_some(op)
    })
}

/// The new values that stand for an old one.
#[derive(Clone)]
struct Parts<'g> {
    values: Vec<Value>,
    /// The closures that they are laid out for, if the old value is a function.
    closures: Option<&'g [AbstractionId]>,
}

struct Rewriter<'g> {
    graph: &'g Graph<'g>,
    layouts: &'g Layouts<'g>,
    instance: &'g Instance<'g>,
    builder: Builder,
    parts: FxHashMap<Value, Parts<'g>>,
    /// The nodes of the operations that are still to come.
    operations: VecDeque<Node>,
}

impl Build for Rewriter<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl<'g> Rewriter<'g> {
    fn function(graph: &'g Graph<'g>, layouts: &'g Layouts<'g>, instance: &'g Instance<'g>) -> Function {
        let old = instance.function;
        let (builder, operations) = (Builder::new(Default::default(), old.loc), instance.operations().collect());
        let mut this = Self { graph, layouts, instance, builder, parts: FxHashMap::default(), operations };
        let body = this.rewrite_region(&old.body, &old.body.yields);
        Function { name: instance.name.clone(), body, values: this.builder.values, ..*old }
    }

    fn closures(&self, instance: &Instance, value: Value) -> Option<&'g [AbstractionId]> {
        is_function(instance.function.values.ty(value)).then(|| self.graph.closures(instance.node(value)))
    }

    fn types(&self, instance: &Instance, value: Value) -> Vec<Type> {
        match self.closures(instance, value) {
            Some(closures) => self.layouts.types(closures),
            None => vec![instance.function.values.ty(value).clone()],
        }
    }

    fn define(&mut self, old: &[Value]) -> Vec<Value> {
        let (source, mut all) = (&self.instance.function.values, Vec::new());
        for &value in old {
            let closures = self.closures(self.instance, value);
            let values = match closures {
                Some(closures) => {
                    self.layouts.types(closures).into_iter().map(|t| self.builder.values.add(t)).collect()
                }
                None => vec![self.builder.values.import(source, value)],
            };
            all.extend(&values);
            self.parts.insert(value, Parts { values, closures });
        }
        all
    }

    fn parts_of(&self, old: &[Value]) -> Vec<Parts<'g>> {
        old.iter().map(|value| self.parts[value].clone()).collect()
    }

    /// Divides new values among the old ones of an instance that they stand for.
    fn divide(&self, new: &[Value], instance: &Instance, old: &[Value]) -> Vec<Parts<'g>> {
        let mut rest = new.iter().copied();
        let parts = |value: &Value| Parts {
            values: rest.by_ref().take(self.types(instance, *value).len()).collect(),
            closures: self.closures(instance, *value),
        };
        old.iter().map(parts).collect()
    }

    /// Lays each of `parts` out like the value of `instance` that it flows into.
    fn pass(&mut self, parts: Vec<Parts<'g>>, instance: &Instance, receivers: &[Value]) -> Vec<Value> {
        let wanted: Vec<_> = receivers.iter().map(|receiver| self.closures(instance, *receiver)).collect();
        parts.into_iter().zip(wanted).flat_map(|(parts, wanted)| self.widen(parts, wanted)).collect()
    }

    fn widen(&mut self, parts: Parts, wanted: Option<&[AbstractionId]>) -> Vec<Value> {
        let Some((closures, wanted)) = parts.closures.zip(wanted).filter(|(from, to)| from != to) else {
            return parts.values;
        };
        let (tag, slots) = parts.values.split_at(has_tag(closures).into());
        let mut values = tag.to_vec();
        if has_tag(wanted) && tag.is_empty() {
            values.push(self.index(closures.first().map_or(0, |only| only.index() as i64)));
        }
        values.extend(self.match_types(slots, &self.layouts.slots(wanted)));
        values
    }

    /// For the k-th of each type in `wanted`, the k-th value of that type, or else a placeholder.
    fn match_types(&mut self, values: &[Value], wanted: &[Type]) -> Vec<Value> {
        let mut by_type: FxHashMap<Type, VecDeque<Value>> = FxHashMap::default();
        values.iter().for_each(|value| by_type.entry(self.type_of(*value)).or_default().push_back(*value));
        let next = |ty| by_type.get_mut(ty).and_then(VecDeque::pop_front).unwrap_or_else(|| self.placeholder(ty));
        wanted.iter().map(next).collect()
    }

    fn placeholder(&mut self, ty: &Type) -> Value {
        match ty {
            Type::Scalar(scalar) => self.constant(Literal::Integer(0), *scalar),
            Type::Handle => self.value(OpKind::Const { value: Literal::Integer(0) }, &[], Type::Handle),
            _ => self.value(OpKind::Null, &[], ty.clone()),
        }
    }

    /// What the region yields flows into `receivers`.
    fn rewrite_region(&mut self, region: &Region, receivers: &[Value]) -> Region {
        self.builder.open();
        let args = self.define(&region.args);
        region.ops.iter().for_each(|op| self.rewrite(op));
        let yields = self.pass(self.parts_of(&region.yields), self.instance, receivers);
        self.builder.close(args, yields)
    }

    fn rewrite(&mut self, op: &Op) {
        let targets = self.operations.pop_front().map_or(&[][..], |node| self.graph.targets(node));
        self.builder.loc = op.loc;
        let results = match op.kind {
            OpKind::Declare { .. } => return,
            OpKind::Closure { .. } => self.closure(op),
            OpKind::Call { .. } | OpKind::Apply => self.dispatch(op, targets),
            _ => return self.copy(op),
        };
        for (old, parts) in op.results.iter().zip(self.divide(&results, self.instance, &op.results)) {
            if let (Some(name), None) = (self.instance.function.values.name(*old), parts.closures) {
                self.builder.values.suggest_name(parts.values[0], name);
            }
            self.parts.insert(*old, parts);
        }
    }

    fn copy(&mut self, op: &Op) {
        let (instance, mut kind) = (self.instance, op.kind.clone());
        if let OpKind::ResultShape { path, .. } = &mut kind
            && let Some(PathStep::Member(index)) = path.first_mut()
        {
            *index = instance.function.body.yields[..*index].iter().map(|v| self.types(instance, *v).len()).sum();
        }
        let mut receivers = op.operands.clone();
        if matches!(kind, OpKind::For { .. } | OpKind::While) {
            receivers.splice(op.operands.len() - op.results.len().., op.results.iter().copied());
        }
        let operands = self.pass(self.parts_of(&op.operands), instance, &receivers);
        let mut regions = Vec::new();
        for (index, region) in op.regions.iter().enumerate() {
            let gives_results = matches!((&kind, index), (OpKind::If | OpKind::For { .. }, _) | (OpKind::While, 1));
            regions.push(self.rewrite_region(region, if gives_results { &op.results } else { &region.yields }));
        }
        let results = self.define(&op.results);
        self.builder.push(Op { kind, operands, results, regions, loc: op.loc });
    }

    fn closure(&mut self, op: &Op) -> Vec<Value> {
        let closures = self.graph.closures(self.instance.node(op.result()));
        let mut payload = Vec::new();
        for (parts, capture) in
            self.parts_of(&op.operands).into_iter().zip(&self.graph.abstraction(closures[0]).captures)
        {
            payload.extend(self.widen(parts, Some(self.graph.closures(*capture))));
        }
        if self.layouts.is_boxed(closures[0]) {
            payload = vec![self.value(OpKind::Pack, &payload, Type::Handle)];
        }
        self.match_types(&payload, &self.layouts.slots(closures))
    }

    /// Calls whichever of the targets the operator's tag names.
    fn dispatch(&mut self, op: &Op, targets: &[Target]) -> Vec<Value> {
        match targets {
            // No closure comes here, so the operator's own evaluation never ends.
            [] => {
                let types: Vec<Type> =
                    op.results.iter().flat_map(|result| self.types(self.instance, *result)).collect();
                self.match_types(&[], &types)
            }
            [only] => self.call_target(op, *only),
            _ => {
                let (lower, upper) = targets.split_at(targets.len() / 2);
                let first_upper = upper[0].through.map_or(0, |closure| closure.index() as i64);
                let is_lower = self.compare_with(Comparison::Lt, self.parts[&op.operands[0]].values[0], first_upper);
                self.if_else(is_lower, |this| this.dispatch(op, lower), |this| this.dispatch(op, upper))
            }
        }
    }

    fn call_target(&mut self, op: &Op, target: Target) -> Vec<Value> {
        let callee = self.graph.instance(target.instance);
        let (body, mut arguments) = (&callee.function.body, self.parts_of(&op.operands));
        if let Some(closure) = target.through {
            let captures = self.open_closure(&arguments[0], closure);
            arguments.splice(..1, captures);
        }
        let operands = self.pass(arguments, callee, &body.args);
        let types: Vec<Type> = body.yields.iter().flat_map(|value| self.types(callee, *value)).collect();
        let call = OpKind::Call { callee: callee.name.clone(), types: Vec::new(), tail: false };
        let results = self.op(call, &operands, &types, Vec::new());
        self.pass(self.divide(&results, callee, &body.yields), self.instance, &op.results)
    }

    /// The captures of a function value that is known to be this closure.
    fn open_closure(&mut self, function: &Parts, closure: AbstractionId) -> Vec<Parts<'g>> {
        let slots = &function.values[function.closures.is_some_and(has_tag).into()..];
        let (mut payload, types) =
            (self.match_types(slots, self.layouts.payload(closure)), self.layouts.captures(closure));
        if self.layouts.is_boxed(closure) {
            payload = self.op(OpKind::Unpack, &payload, &types.concat(), Vec::new());
        }
        let (abstraction, mut rest) = (self.graph.abstraction(closure), payload.into_iter());
        let captures = abstraction.captures.iter().zip(abstraction.callee.parameter_types()).zip(types);
        let parts = |((node, ty), types): ((&Node, Type), Vec<Type>)| Parts {
            values: rest.by_ref().take(types.len()).collect(),
            closures: is_function(&ty).then(|| self.graph.closures(*node)),
        };
        captures.map(parts).collect()
    }
}
