//! Finds how far from its own index each element of an entry's result reads the entry's arrays.
//!
//! ```text
//! b = build { for i in 1..n-1 { emit [i] a[i-1] + a[i+1] } }      # b[p] needs a[p-1 ..= p+1]
//! c = build { for i in 2..n-2 { emit [i] b[i-1] } }               # c[p] needs a[p-2 ..= p]: the halo is 2
//! ```
//!
//! Each value gets a [`Reach`] for each parameter and carried value that it depends on. Reaches add along a chain of
//! arrays or fields, through calls, and over the steps of a loop with a constant count. Whatever is not understood, such as a
//! transpose, a recursion or a reduction to a scalar, reaches anywhere, so a halo that is found is never too small.

mod nests;
mod reach;

use reach::{Needs, Reach};
use rustc_hash::FxHashMap;
use tessera_dialects::{Cut, Entry, Function, Module, Op, OpKind, Region, Symbol, Type, Value};

use crate::call_graph;
use crate::facts::{Facts, Mode};

/// A loop with more steps than this counts as one whose count is unknown.
const MOST_STEPS: i128 = 10_000;

/// For each entry of a first-order module on values, the distance in each dimension, if there is a constant one.
pub fn of_entries(module: &Module) -> Vec<Option<Vec<u64>>> {
    let mut summaries = FxHashMap::default();
    for component in call_graph::components(module).into_iter().filter(|component| !component.recursive) {
        let function = &module.functions[&component.members[0]];
        summaries.insert(function.name.clone(), summarise(function, &summaries));
    }
    module.entries.iter().map(|entry| halo(module, entry, summaries.get(&entry.function)?)).collect()
}

fn halo(module: &Module, entry: &Entry, summary: &Summary) -> Option<Vec<u64>> {
    let function = &module.functions[&entry.function];
    let is_array = |value: &&Value| function.values.ty(**value).is_array();
    let arrays: Vec<&Value> = function.body.args.iter().filter(is_array).collect();
    let results = function.result_types();
    let mut distances = vec![0; results.first()?.rank()];
    if arrays.is_empty() || distances.is_empty() || results.iter().any(|ty: &Type| ty.rank() != distances.len()) {
        return None;
    }
    for reach in summary.results.iter().flat_map(|needs| arrays.iter().filter_map(|array| needs.of(**array))) {
        match reach {
            Reach::Bounds => {}
            Reach::Near(offsets) => {
                for (distance, (least, most)) in distances.iter_mut().zip(offsets) {
                    *distance = least.unsigned_abs().max(most.unsigned_abs()).max(*distance);
                }
            }
            Reach::Anywhere => return None,
        }
    }
    Some(distances)
}

struct Summary {
    parameters: Vec<Value>,
    results: Vec<Needs>,
}

fn summarise(function: &Function, summaries: &FxHashMap<Symbol, Summary>) -> Summary {
    let mut walk = Walk { facts: Facts::new(function, Mode::Sound), summaries, needs: FxHashMap::default() };
    walk.start_from(&function.body.args);
    let mut results = walk.region(&function.body);
    // What the runtime keeps between two operations does not flow through values.
    if function.body.any(&mut |op| matches!(op.kind, OpKind::Runtime { pure: false, .. })) {
        results.fill(walk.all_of(&function.body.args).anywhere());
    }
    Summary { parameters: function.body.args.clone(), results }
}

struct Walk<'a> {
    facts: Facts,
    summaries: &'a FxHashMap<Symbol, Summary>,
    needs: FxHashMap<Value, Needs>,
}

impl Walk<'_> {
    fn start_from(&mut self, inputs: &[Value]) {
        for input in inputs {
            self.needs.insert(*input, Needs::itself(*input, self.facts.values().ty(*input)));
        }
    }

    fn all_of(&self, values: &[Value]) -> Needs {
        values.iter().filter_map(|value| self.needs.get(value)).fold(Needs::default(), |all, needs| all.and(needs))
    }

    /// The needs of what the region yields.
    fn region(&mut self, region: &Region) -> Vec<Needs> {
        for op in &region.ops {
            if !op.results.is_empty() {
                let results = self.results(op);
                self.needs.extend(op.results.iter().copied().zip(results));
            }
            self.facts.record(op);
        }
        region.yields.iter().map(|value| self.all_of(&[*value])).collect()
    }

    fn inside(&mut self, op: &Op, index: usize) -> Vec<Needs> {
        self.facts.enter(op, index);
        let yields = self.region(&op.regions[index]);
        self.facts.leave();
        yields
    }

    fn results(&mut self, op: &Op) -> Vec<Needs> {
        let split = |walk: &Self| (walk.all_of(&op.operands[..1]), walk.all_of(&op.operands[1..]).anywhere());
        let alike = match &op.kind {
            OpKind::Lower { .. } | OpKind::Upper { .. } => self.all_of(&op.operands).through(&Reach::Bounds),
            OpKind::Copy { .. } | OpKind::Own | OpKind::Partition { .. } => {
                let (array, place) = split(self);
                array.and(&place)
            }
            OpKind::Slice { cuts, .. } if !cuts.contains(&Cut::Index) => {
                let (array, places) = split(self);
                let starts = op.operands[1..].iter().step_by(2).map(|from| self.constant(*from)?.try_into().ok());
                let offsets: Option<Vec<_>> = starts.map(|start| start.map(|start| (start, start))).collect();
                array.through(&offsets.map_or(Reach::Anywhere, Reach::Near)).and(&places)
            }
            OpKind::Build { .. } | OpKind::Update { .. } => self.nest(op),
            OpKind::Fields => return self.fields(op),
            OpKind::Tabulate => self.all_of(&op.operands[..1]),
            OpKind::If => {
                let (condition, yes, no) = (split(self).0.anywhere(), self.inside(op, 0), self.inside(op, 1));
                return yes.into_iter().zip(no).map(|(yes, no)| yes.and(&no).and(&condition)).collect();
            }
            OpKind::For { .. } | OpKind::While => return self.repeated(op),
            OpKind::Call { callee, .. } if self.summaries.contains_key(callee) => {
                let Summary { parameters, results } = &self.summaries[callee];
                let arguments: Vec<Needs> = op.operands.iter().map(|value| self.all_of(&[*value])).collect();
                return results.iter().map(|needs| needs.given(parameters, &arguments)).collect();
            }
            _ => {
                let mut used = Vec::new();
                op.for_each_use(&mut |value| used.push(value));
                self.all_of(&used).anywhere()
            }
        };
        vec![alike; op.results.len()]
    }

    fn constant(&mut self, value: Value) -> Option<i128> {
        let linear = self.facts.linear(value);
        self.facts.interval(&linear).as_point()
    }

    fn repeated(&mut self, op: &Op) -> Vec<Needs> {
        let (range, initial) = op.operands.split_at(op.operands.len() - op.results.len());
        let body = op.regions.len() - 1;
        let carried = &op.regions[body].args[op.regions[body].args.len() - initial.len()..];
        self.start_from(carried);
        let mut control = self.all_of(range).anywhere();
        if op.kind == OpKind::While {
            let own: Vec<Needs> = carried.iter().map(|value| self.all_of(&[*value])).collect();
            self.needs.extend(op.regions[0].args.iter().copied().zip(own));
            control = self.inside(op, 0)[0].anywhere();
        }
        let step: Vec<Needs> = self.inside(op, body).into_iter().map(|needs| needs.and(&control)).collect();
        let first = initial.iter().map(|value| self.all_of(&[*value])).collect();
        settle(&step, carried, first, self.most_steps(op))
    }

    fn most_steps(&mut self, op: &Op) -> Option<i128> {
        let OpKind::For { inclusive, .. } = op.kind else { return None };
        let length = self.facts.linear(op.operands[1]) - self.facts.linear(op.operands[0]);
        let length = (self.facts.interval(&length).most? + i128::from(inclusive)).max(0);
        let stride = self.constant(op.operands[2]).map_or(1, |step| step.abs().max(1));
        Some((length + stride - 1) / stride).filter(|steps| *steps <= MOST_STEPS)
    }
}

/// The needs of the `carried` values after at most so many steps, if each step needs `step` of the one before.
fn settle(step: &[Needs], carried: &[Value], mut now: Vec<Needs>, steps: Option<i128>) -> Vec<Needs> {
    for done in 0.. {
        let mut next: Vec<Needs> =
            step.iter().zip(&now).map(|(step, old)| step.given(carried, &now).and(old)).collect();
        if next == now || steps == Some(done) {
            break;
        }
        // By now each carried value has reached all the others, so what still grows would never stop.
        if steps.is_none() && done > now.len() as i128 {
            next.iter_mut().zip(&now).for_each(|(new, old)| new.widen(old));
        }
        now = next;
    }
    now
}
