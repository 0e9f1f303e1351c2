//! Replaces each `let rec` and each group of fields by loops of in-place updates, or by functions over a memo table.
//!
//! ```text
//! field f[i] = if i < 2 then i          if n >= 0 then {
//!   else f[i-1] + f[i-2];         =>      let f = loop (uninitialised [0..4]) for i in 0..=n { f with { [i & 3] = … } };
//! f[n]                                    f[n & 3]
//!                                       } else on_demand(n)
//! ```
//!
//! [`survey`] turns clauses into integer sets, and [`system`] those into statements and dependences. [`schedule`] orders
//! them, [`storage`] decides what is kept, and [`loops`] writes the code. A field first needs its extent, from
//! [`defined`] and [`demanded`]. What gets no order is evaluated [`on_demand`].
//!
//! Inner recurrences go first, so an outer one sees only loops and calls.

mod arrays;
mod boxes;
pub mod cycles;
mod defined;
mod demanded;
mod dense;
mod emitter;
mod group;
mod instances;
mod loops;
mod on_demand;
mod planes;
mod prepare;
mod readers;
mod schedule;
mod sets;
mod stops;
mod storage;
mod survey;
mod system;
mod tables;
mod trial;
mod warnings;
mod wording;

use std::collections::VecDeque;
use std::rc::Rc;

pub use arrays::undecided;
pub use boxes::{for_interpreter, run as add_boxes};
use emitter::Emitter;
use group::Group;
use rustc_hash::FxHashSet;
use tessera_dialects::{Builder, Module, Op, OpKind, Region, Symbol, Value};

use crate::facts::{Facts, Mode, Summaries};
use crate::{Context, call_graph, prove};

fn is_recurrence(op: &Op) -> bool {
    matches!(op.kind, OpKind::Recur { .. } | OpKind::Fields)
}

pub fn run(module: &mut Module, context: &mut Context) {
    let wanted = call_graph::reaching(module, |_, op| is_recurrence(op));
    if wanted.is_empty() {
        return;
    }
    prepare::inline_helpers(module);
    let (summaries, declarations) = (Summaries::of(module), prove::declarations(module));
    // Instances of one function may share a local one, and their facts may differ.
    let heirs = wanted.iter().filter(|name| declarations.get(*name) == Some(&1)).cloned().collect();
    let mut made = Vec::new();
    prove::outermost_first(module, &declarations, |function, facts, locals| {
        if !wanted.contains(&function.name) {
            return;
        }
        let facts = facts.unwrap_or_else(|| Facts::with_summaries(function, Mode::Sound, Rc::clone(&summaries)));
        let emitter = Emitter::new(function, facts, Builder::new(function.values.clone(), function.loc));
        let mut function = function.clone();
        let mut lowering = Lowering { emitter, context, module, heirs: &heirs, locals };
        lowering.region(&mut function.body);
        function.values = lowering.emitter.builder.values;
        made.push(function);
        made.extend(lowering.emitter.generated);
    });
    made.into_iter().for_each(|function| module.add(function));
    tables::as_functions(module);
}

struct Lowering<'a> {
    emitter: Emitter,
    context: &'a mut Context,
    module: &'a Module,
    /// The local functions that start with the facts at their declaration.
    heirs: &'a FxHashSet<Symbol>,
    locals: &'a mut VecDeque<(Symbol, Facts)>,
}

impl Lowering<'_> {
    fn region(&mut self, region: &mut Region) {
        self.emitter.builder.open();
        let mut ops = VecDeque::from(prepare::arranged(std::mem::take(&mut region.ops), &mut self.emitter));
        while let Some(op) = ops.pop_front() {
            self.operation(op, &mut ops, &region.yields);
        }
        region.ops = self.emitter.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// `rest` and `yields` are what follows in the region.
    fn operation(&mut self, mut op: Op, rest: &mut VecDeque<Op>, yields: &[Value]) {
        if let OpKind::Declare { callee, .. } = &op.kind
            && self.heirs.contains(callee)
        {
            let facts = self.emitter.facts.inside(&self.module.functions[callee], &op.operands);
            self.locals.push_back((callee.clone(), facts));
        }
        let holds_work = |op: &Op| is_recurrence(op) || matches!(op.kind, OpKind::Declare { .. });
        for index in 0..op.regions.len() {
            if op.regions[index].any(&mut { holds_work }) {
                self.emitter.facts.enter(&op, index);
                self.emitter.learn_names(&op.regions[index].args);
                self.region(&mut op.regions[index]);
                self.emitter.facts.leave();
            }
        }
        if !is_recurrence(&op) {
            return self.emitter.keep(op);
        }
        self.emitter.builder.loc = op.loc;
        let group = Group::of(&op, &self.emitter.builder.values);
        let mut following = Vec::from(std::mem::take(rest));
        prepare::with_invariants(&mut self.emitter, &op, |emitter| {
            if group.are_fields() {
                dense::lower(emitter, &group, &mut following, self.context);
            } else {
                arrays::lower(emitter, &group, &mut following, yields, self.context);
            }
        });
        *rest = following.into();
        self.emitter.facts.adopt_all(&self.emitter.builder.values);
        self.emitter.facts.record(&op);
    }
}
