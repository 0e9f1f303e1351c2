//! Marks the loads and stores of arrays whose last stride is always 1, which is what lets them be vectors.
//!
//! ```text
//! a = alloc ..;  load a[i, j]                =>   load unit a[i, j]
//! c = slice a[.., k];  load c[i]                  load c[i]
//! ```
//!
//! Only a transpose or a slice at one index of the last dimension makes another stride. Those are followed through
//! the whole module; a row stands for all rows of its type.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Cut, Function, Module, Op, OpKind, Type, Value};

use crate::Context;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Node {
    /// A value of the function with this index.
    Value(usize, Value),
    Row(Type),
}

#[derive(Default)]
struct Flow {
    edges: FxHashMap<Node, Vec<Node>>,
    strided: Vec<Node>,
}

pub fn run(module: &mut Module, _: &mut Context) {
    let mut flow = Flow::default();
    for (index, function) in module.functions.values().enumerate() {
        function.body.walk(&mut |op| flow.add(module, index, function, op));
    }
    let mut strided = FxHashSet::default();
    while let Some(node) = flow.strided.pop() {
        flow.strided.extend(flow.edges.remove(&node).unwrap_or_default());
        strided.insert(node);
    }
    for (index, function) in module.functions.values_mut().enumerate() {
        function.body.walk_mut(&mut |op| {
            if let OpKind::Load { unit } | OpKind::Store { unit } = &mut op.kind {
                *unit = !strided.contains(&Node::Value(index, op.operands[0]));
            }
        });
    }
}

impl Flow {
    fn add(&mut self, module: &Module, index: usize, function: &Function, op: &Op) {
        let arrays = |owner: usize, values: &[Value]| -> Vec<Node> {
            let types = &module.functions[owner].values;
            values.iter().filter(|value| types.ty(**value).is_array()).map(|value| Node::Value(owner, *value)).collect()
        };
        let here = |values: &[Value]| arrays(index, values);
        let rows = |values: &[Value]| {
            function.values.types_of(values).into_iter().filter(Type::is_array).map(Node::Row).collect()
        };
        match &op.kind {
            OpKind::Slice { cuts, .. } if cuts.last() == Some(&Cut::Index) => self.strided.extend(here(&op.results)),
            OpKind::Transpose if function.values.ty(op.result()).rank() > 1 => self.strided.extend(here(&op.results)),
            OpKind::Call { callee, .. } => {
                let Some((other, _, callee)) = module.functions.get_full(callee) else { return };
                self.pair(here(&op.operands), arrays(other, &callee.body.args));
                self.pair(arrays(other, &callee.body.yields), here(&op.results));
            }
            OpKind::If => op.regions.iter().for_each(|branch| self.pair(here(&branch.yields), here(&op.results))),
            OpKind::Fork => {
                self.pair(op.regions.iter().flat_map(|branch| here(&branch.yields)).collect(), here(&op.results))
            }
            OpKind::For { .. } | OpKind::While => {
                self.pair(here(&op.operands), here(&op.results));
                for region in &op.regions {
                    self.pair(here(&region.yields), here(&op.results));
                    self.pair(here(&op.results), here(&region.args));
                }
            }
            OpKind::Store { .. } => self.pair(here(&op.operands[1..]), rows(&op.operands[1..])),
            OpKind::Pack => self.pair(here(&op.operands), rows(&op.operands)),
            OpKind::Load { .. } | OpKind::Unpack => self.pair(rows(&op.results), here(&op.results)),
            OpKind::Runtime { name, .. } if name == "copy" || name == "reuse" || name.starts_with("sort_") => {}
            _ => {
                for operand in here(&op.operands) {
                    self.edges.entry(operand).or_default().extend(here(&op.results));
                }
            }
        }
    }

    fn pair(&mut self, from: Vec<Node>, to: Vec<Node>) {
        from.into_iter().zip(to).for_each(|(from, to)| self.edges.entry(from).or_default().push(to));
    }
}
