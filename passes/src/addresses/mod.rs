//! Address propagation: which arrays lie exactly where an earlier one lay, once updates are in place.
//!
//! ```text
//! (l, r) = partition(a, i)
//! combine(update l {..}, f(r))      # is `a` again, if `f` returns its argument
//! ```
//!
//! Such an array needs no descriptor of its own. A `combine` of the two parts of a `partition` vanishes, and a function
//! whose result lies where its argument lay becomes a procedure on a view, which touches no count.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Module, Op, OpKind, Region, Substitution, Symbol, Value};

use crate::call_graph;

/// Where a function's result lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Home {
    /// No run that returns has been found yet.
    Pending,
    Parameter(usize),
    Elsewhere,
}

/// The home of each result of each function.
pub type Homes = FxHashMap<Symbol, Vec<Home>>;

pub fn homes(module: &Module) -> Homes {
    let mut homes = Homes::default();
    for component in call_graph::components(module) {
        let members = || component.members.iter().map(|name| &module.functions[name]);
        homes
            .extend(members().map(|function| (function.name.clone(), vec![Home::Pending; function.body.yields.len()])));
        for give_up in [false, true] {
            while members().fold(false, |changed, function| refine(function, &mut homes, give_up) | changed)
                && component.recursive
            {}
        }
    }
    homes
}

fn refine(function: &Function, homes: &mut Homes, give_up: bool) -> bool {
    let tracker = Tracker::run(function, homes);
    let refined: Vec<Home> = (function.body.yields.iter().zip(&homes[&function.name]))
        .map(|(result, known)| {
            let found = match tracker.find(*result) {
                _ if !function.values.ty(*result).is_array() => Home::Elsewhere,
                None if give_up => Home::Elsewhere,
                None => return *known,
                Some(place) => {
                    function.body.args.iter().position(|p| *p == place).map_or(Home::Elsewhere, Home::Parameter)
                }
            };
            if [Home::Pending, found].contains(known) { found } else { Home::Elsewhere }
        })
        .collect();
    homes.insert(function.name.clone(), refined.clone()) != Some(refined)
}

/// For each array of the function that lies where an earlier one lay, the earliest.
pub fn earliest(function: &Function, homes: &Homes) -> Substitution {
    let tracker = Tracker::run(function, homes);
    let mut substitution = Substitution::default();
    for value in tracker.same.keys() {
        substitution.insert(*value, tracker.find(*value).unwrap_or(*value));
    }
    substitution
}

struct Tracker<'a> {
    function: &'a Function,
    homes: &'a Homes,
    /// `None` for what a pending call gives, which may yet turn out to lie anywhere.
    same: FxHashMap<Value, Option<Value>>,
    /// The `partition` that each first part comes from.
    partitions: FxHashMap<Value, &'a Op>,
}

impl<'a> Tracker<'a> {
    fn run(function: &'a Function, homes: &'a Homes) -> Self {
        let mut tracker = Tracker { function, homes, same: FxHashMap::default(), partitions: FxHashMap::default() };
        tracker.track(&function.body);
        tracker
    }

    fn find(&self, value: Value) -> Option<Value> {
        match self.same.get(&value) {
            Some(earlier) => self.find((*earlier)?),
            None => Some(value),
        }
    }

    fn set(&mut self, value: Value, place: Option<Value>) {
        if self.function.values.ty(value).is_array() {
            self.same.insert(value, place);
        }
    }

    fn track(&mut self, region: &'a Region) {
        for op in &region.ops {
            op.regions.iter().for_each(|inner| self.track(inner));
            match &op.kind {
                OpKind::Update { .. } => self.set(op.result(), self.find(op.operands[0])),
                OpKind::Partition { .. } => _ = self.partitions.insert(op.results[0], op),
                OpKind::Combine { dim } => self.track_combine(op, *dim),
                OpKind::Call { callee, .. } => {
                    for (result, home) in op.results.iter().zip(&self.homes[callee]) {
                        match home {
                            Home::Pending => self.set(*result, None),
                            Home::Parameter(index) => self.set(*result, self.find(op.operands[*index])),
                            Home::Elsewhere => {}
                        }
                    }
                }
                OpKind::If => {
                    for (index, result) in op.results.iter().enumerate() {
                        match [0, 1].map(|branch| self.find(op.regions[branch].yields[index])) {
                            [Some(yes), Some(no)] if yes != no => {}
                            [yes, no] => self.set(*result, yes.or(no)),
                        }
                    }
                }
                OpKind::For { .. } | OpKind::While => self.track_loop(op),
                OpKind::Fork => self.track_fork(op),
                _ => {}
            }
        }
    }

    fn track_combine(&mut self, op: &Op, dim: usize) {
        let (Some(first), Some(second)) = (self.find(op.operands[0]), self.find(op.operands[1])) else {
            return self.set(op.result(), None);
        };
        if let Some(partition) = self.partitions.get(&first)
            && matches!(partition.kind, OpKind::Partition { dim: cut, .. } if cut == dim)
            && partition.results[1] == second
        {
            self.set(op.result(), self.find(partition.operands[0]));
        }
    }

    fn track_fork(&mut self, op: &Op) {
        let mut inside = FxHashSet::default();
        op.regions.iter().for_each(|branch| branch.for_each_definition(&mut |value| _ = inside.insert(value)));
        for (result, yielded) in op.results.iter().zip(op.regions.iter().flat_map(|branch| &branch.yields)) {
            let place = self.find(*yielded);
            if place.is_none_or(|place| !inside.contains(&place)) {
                self.set(*result, place);
            }
        }
    }

    fn track_loop(&mut self, op: &Op) {
        let (count, body) = (op.results.len(), &op.regions[op.regions.len() - 1]);
        for (index, result) in op.results.iter().enumerate() {
            let carried = |region: &Region| region.args[region.args.len() - count + index];
            if self.find(body.yields[index]).is_none_or(|next| next == carried(body)) {
                let initial = self.find(op.operands[op.operands.len() - count + index]);
                op.regions.iter().map(carried).chain([*result]).for_each(|value| self.set(value, initial));
            }
        }
    }
}
