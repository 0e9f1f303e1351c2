//! The graph and its clients' annotations as text.

use indexmap::IndexSet;
use tessera_dialects::{Function, Module, OpKind, Symbol, Type, Value};

use super::types::parameter_types;
use super::{Binding, Graph, Instance, Node, Strictness, Term, Usefulness, induction_parameters};
use crate::effects::Effects;

/// What [`report`] can write.
pub const REPORTS: [&str; 6] = ["types", "control-flow", "useless", "induction", "strictness", "graph"];

/// One of [`REPORTS`], of a module in `fun` for `types` and on values for the rest: a line for each annotation, or the graph for Graphviz.
pub fn report(module: &Module, name: &str) -> Option<String> {
    let graph = Graph::of(module);
    let lines = match name {
        "types" => types(module, &graph),
        "control-flow" => control_flow(&graph),
        "useless" => useless(&graph, &Effects::of(module)),
        "induction" => induction(&graph),
        "strictness" => strictness(&graph, &Effects::of(module)),
        "graph" => graphviz(&graph),
        _ => return None,
    };
    Some(lines.into_iter().map(|line| line + "\n").collect())
}

fn value_name(function: &Function, value: Value) -> String {
    let name = function.values.name(value);
    name.map_or_else(|| format!("%{}", value.index()), |name| format!("%{name}"))
}

fn label(graph: &Graph, node: Node) -> String {
    match graph.term(node) {
        Term::Parameter(value) | Term::Input(value) | Term::Result { value, .. } => {
            value_name(graph.home(node).function, value)
        }
        Term::Operation { op, .. } => match &op.kind {
            OpKind::Const { value } => value.to_string(),
            OpKind::Unary { op } => op.to_string(),
            OpKind::Binary { op } => op.to_string(),
            OpKind::Compare { op } => op.to_string(),
            OpKind::Closure { callee, .. } => format!("closure @{callee}"),
            kind => kind.mnemonic().to_owned(),
        },
        Term::Capture => "capture".to_owned(),
        Term::Unused | Term::Body => String::new(),
    }
}

fn full_label(graph: &Graph, node: Node) -> String {
    format!("@{} {}", graph.home(node).name, label(graph, node))
}

fn nodes<'g>(graph: &'g Graph) -> impl Iterator<Item = Node> + 'g {
    graph.instances().iter().flat_map(Instance::nodes)
}

fn set(members: impl Iterator<Item = String>) -> String {
    format!("{{{}}}", members.collect::<Vec<_>>().join(", "))
}

fn types(module: &Module, graph: &Graph) -> Vec<String> {
    let line = |((function, parameter), types): ((&Symbol, Value), IndexSet<Type>)| {
        let name = value_name(&module.functions[function], parameter);
        format!("@{function} {name} is one of {}", set(types.iter().map(Type::to_string)))
    };
    parameter_types(graph).into_iter().map(line).collect()
}

fn control_flow(graph: &Graph) -> Vec<String> {
    let line = |node| match graph.term(node) {
        Term::Operation { op, .. } => (op.kind == OpKind::Apply).then(|| {
            let targets = graph.targets(node).iter().map(|target| format!("@{}", graph.instance(target.instance).name));
            format!("{} calls {}", full_label(graph, graph.home(node).node(op.operands[0])), set(targets))
        }),
        _ => (!graph.closures(node).is_empty()).then(|| {
            let callees =
                graph.closures(node).iter().map(|closure| format!("@{}", graph.abstraction(*closure).callee.name));
            format!("{} is one of {}", full_label(graph, node), set(callees))
        }),
    };
    nodes(graph).filter_map(line).collect()
}

fn useless(graph: &Graph, effects: &Effects) -> Vec<String> {
    let (usefulness, mut lines) = (Usefulness::of(graph, effects), Vec::new());
    for instance in graph.instances() {
        let parameters = instance.nodes().filter(|node| matches!(graph.term(*node), Term::Parameter(_)));
        let useless = parameters.filter(|node| !usefulness.is_useful(*node));
        lines.extend(useless.map(|node| format!("{} is useless", full_label(graph, node))));
        let results = usefulness.results(instance).into_iter().enumerate().filter(|(_, useful)| !useful);
        lines.extend(results.map(|(index, _)| format!("@{} result {index} is useless", instance.name)));
    }
    lines
}

fn induction(graph: &Graph) -> Vec<String> {
    let parameters = induction_parameters(graph);
    let describe = |binding: &Binding| match *binding {
        Binding::Constant(n) => n.to_string(),
        Binding::Offset(base, step) => {
            format!("{} {} {}", full_label(graph, base), if step < 0 { '-' } else { '+' }, step.abs())
        }
    };
    let line = |node| {
        Some(format!("{} is one of {}", full_label(graph, node), set(parameters.get(&node)?.iter().map(describe))))
    };
    nodes(graph).filter_map(line).collect()
}

fn strictness(graph: &Graph, effects: &Effects) -> Vec<String> {
    let (strictness, mut lines) = (Strictness::of(graph, effects), Vec::new());
    let lazy = strictness.lazy_parameters();
    for instance in graph.instances() {
        for node in instance.function.body.args.iter().map(|value| instance.node(*value)) {
            lines.push(format!(
                "{} is {}",
                full_label(graph, node),
                if lazy.contains(&node) { "lazy" } else { "strict" }
            ));
        }
        for node in instance.nodes() {
            if matches!(graph.term(node), Term::Result { of, .. } if strictness.deferred_to(of).is_some()) {
                lines.push(format!("{} is deferred", full_label(graph, node)));
            }
        }
    }
    lines
}

/// An operation is a box, with a numbered arc to each operand.
fn graphviz(graph: &Graph) -> Vec<String> {
    let (mut lines, mut arcs) = (vec!["digraph behaviour {".to_owned()], Vec::new());
    let mut draw = |node: Node, lines: &mut Vec<String>| {
        let (id, text) = (node.index(), label(graph, node));
        match graph.term(node) {
            Term::Unused | Term::Body => {}
            Term::Operation { op, .. }
                if op.results.is_empty() || graph.arcs(graph.home(node).node(op.result())) != [node] => {}
            Term::Operation { op, .. } => {
                lines.push(format!("    n{id} [label={text:?}, shape=box]"));
                let operands = op.operands.iter().map(|value| graph.home(node).node(*value).index());
                arcs.extend(operands.zip(1..).map(|(to, number)| format!("  n{id} -> n{to} [label={number}]")));
            }
            Term::Parameter(_) | Term::Input(_) | Term::Result { .. } | Term::Capture => {
                lines.push(format!("    n{id} [label={text:?}]"));
                arcs.extend(graph.arcs(node).iter().map(|to| format!("  n{id} -> n{}", to.index())));
            }
        }
    };
    for (index, instance) in graph.instances().iter().enumerate() {
        lines.push(format!("  subgraph cluster_{index} {{\n    label={:?}", format!("@{}", instance.name)));
        instance.nodes().for_each(|node| draw(node, &mut lines));
        lines.push("  }".to_owned());
    }
    graph
        .abstractions()
        .flat_map(|closure| &graph.abstraction(closure).captures)
        .for_each(|node| draw(*node, &mut lines));
    [lines, arcs, vec!["}".to_owned()]].concat()
}
