//! A client of the graph: basic induction parameters, which are only ever bound to a constant, or to such a parameter
//! plus a constant. The lattice is the sets of [`Binding`]s, with `None` above them all.

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Literal, OpKind};

use super::{Graph, Instance, Node, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Binding {
    Constant(i128),
    /// A parameter plus a constant.
    Offset(Node, i128),
}

fn is_parameter(graph: &Graph, node: Node) -> bool {
    matches!(graph.term(node), Term::Parameter(_))
}

/// What a value is in terms of the nearest parameters.
pub fn nearest_bindings(graph: &Graph, value: Node) -> Option<Vec<Binding>> {
    interpret(graph, graph.trace(&[value], |node| is_parameter(graph, node)))
}

/// The bindings of each basic induction parameter.
pub fn induction_parameters(graph: &Graph) -> FxHashMap<Node, Vec<Binding>> {
    let parameters = graph.instances().iter().flat_map(Instance::nodes).filter(|node| is_parameter(graph, *node));
    let bindings = |node| Some((node, interpret(graph, graph.trace(graph.arcs(node), |_| false))?));
    let mut found: FxHashMap<Node, Vec<Binding>> = parameters.filter_map(bindings).collect();
    loop {
        let strays = |binding: &Binding| matches!(binding, Binding::Offset(base, _) if !found.contains_key(base));
        let failed: Vec<Node> = found.iter().filter(|(_, all)| all.iter().any(strays)).map(|(node, _)| *node).collect();
        if failed.is_empty() {
            return found;
        }
        failed.iter().for_each(|node| _ = found.remove(node));
    }
}

fn interpret(graph: &Graph, ends: Vec<Node>) -> Option<Vec<Binding>> {
    let mut bindings = ends.into_iter().map(|end| binding(graph, end)).collect::<Option<Vec<_>>>()?;
    bindings.sort();
    bindings.dedup();
    Some(bindings)
}

fn binding(graph: &Graph, end: Node) -> Option<Binding> {
    let Term::Operation { op, .. } = graph.term(end) else { return leaf(graph, end) };
    let OpKind::Binary { op: operator @ (BinaryOp::Add | BinaryOp::Sub) } = op.kind else { return leaf(graph, end) };
    let operand = |index: usize| {
        let ends = graph.trace(&[graph.home(end).node(op.operands[index])], |node| is_parameter(graph, node));
        if let [only] = ends[..] { leaf(graph, only) } else { None }
    };
    match (operator, operand(0)?, operand(1)?) {
        (BinaryOp::Sub, Binding::Offset(base, _), Binding::Constant(step)) => Some(Binding::Offset(base, -step)),
        (BinaryOp::Add, Binding::Offset(base, _), Binding::Constant(step))
        | (BinaryOp::Add, Binding::Constant(step), Binding::Offset(base, _)) => Some(Binding::Offset(base, step)),
        _ => None,
    }
}

/// A parameter or an integer constant.
fn leaf(graph: &Graph, node: Node) -> Option<Binding> {
    match graph.term(node) {
        Term::Parameter(_) => Some(Binding::Offset(node, 0)),
        Term::Operation { op, .. } => match op.kind {
            OpKind::Const { value: Literal::Integer(n) } => {
                graph.home(node).function.values.ty(op.result()).scalar()?.is_integer().then_some(Binding::Constant(n))
            }
            _ => None,
        },
        Term::Unused | Term::Input(_) | Term::Result { .. } | Term::Capture | Term::Body => None,
    }
}
