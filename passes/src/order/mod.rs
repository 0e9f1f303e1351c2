//! Chooses the order of evaluation, so that an array is read before it is overwritten.
//!
//! ```text
//! b = update a { [i] = x }           y = a[i]
//! y = a[i]                     =>    b = update a { [i] = x }
//! update b { [j] = y }               update b { [j] = y }
//! ```
//!
//! `ltr` keeps the order of the source, and `rtl` is made by [`right_to_left`]. `graph` derives an order from the
//! [`interference`] of operations. `egraph` starts from that, and searches for a cheaper program, with [`rebase`] and
//! [`views`] for what reaches across regions.
//!
//! Only a function that copies is touched. The update analysis judges each step ([`survey`]), and the cheapest form
//! that was seen is kept. Callees come first, since their order decides what they overwrite.

mod egraph;
mod interference;
mod rebase;
mod right_to_left;
mod schedule;
mod sizes;
mod survey;
mod views;

pub use right_to_left::right_to_left;
use rustc_hash::FxHashSet;
use survey::{Bytes, Survey};
use tessera_dialects::{Function, Module, Symbol};

use crate::call_graph::{self, Component};
use crate::effects::Effects;
use crate::updates::Summaries;
use crate::{Context, Order, Remark};

/// Ending one conflict can bring out another: in an enclosing loop, or at a recursive call.
const MOST_ROUNDS: usize = 12;

pub fn run(module: &mut Module, context: &mut Context) {
    if matches!(context.options.order, Order::LeftToRight | Order::RightToLeft) {
        return;
    }
    let effects = Effects::of(module);
    let by_graph = improve(module, &|function, survey, _| interference::reorder(function, survey, &effects));
    if context.options.order == Order::Graph || by_graph.copied == 0 {
        return;
    }
    // A function that no longer copies overwrites its argument, which may cost its callers more. So only the whole
    // programs can be compared.
    let mut searched = module.clone();
    let by_search = improve(&mut searched, &|function, survey, remarks| {
        interference::reorder(function, survey, &effects)
            || rebase::rebase(function, survey, remarks)
            || egraph::search(function, survey, &effects, remarks)
            || views::copy_small_views(function, survey)
    });
    if by_search.copied <= by_graph.copied {
        *module = searched;
        context.remarks.extend(by_search.remarks);
    }
}

/// Tries to make a function copy less, and says whether it changed it.
type Step<'a> = &'a dyn Fn(&mut Function, &Survey, &mut Vec<Remark>) -> bool;

#[derive(Default)]
struct Outcome {
    copied: Bytes,
    remarks: Vec<Remark>,
}

fn improve(module: &mut Module, step: Step) -> Outcome {
    let repeated = call_graph::repeated(module);
    let mut improver = Improver { summaries: Summaries::default(), repeated, step };
    let mut total = Outcome::default();
    for component in call_graph::components(module) {
        let outcome = improver.improve(module, &component);
        total.copied = total.copied.saturating_add(outcome.copied);
        total.remarks.extend(outcome.remarks);
    }
    total
}

struct Improver<'a> {
    summaries: Summaries,
    repeated: FxHashSet<Symbol>,
    step: Step<'a>,
}

impl Improver<'_> {
    fn improve(&mut self, module: &mut Module, component: &Component) -> Outcome {
        let (mut surveys, copied) = self.survey(module, component);
        let mut best = Outcome { copied, remarks: Vec::new() };
        if copied == 0 {
            return best;
        }
        let snapshot = |module: &Module| component.members.iter().map(|name| module.functions[name].clone()).collect();
        let mut best_functions: Vec<Function> = snapshot(module);
        let (mut remarks, mut holds_best) = (Vec::new(), true);
        for _ in 0..MOST_ROUNDS {
            let mut changed = false;
            for (name, survey) in component.members.iter().zip(&surveys).filter(|(_, survey)| survey.copied > 0) {
                changed |= (self.step)(&mut module.functions[name], survey, &mut remarks);
            }
            if !changed {
                break;
            }
            let copied;
            (surveys, copied) = self.survey(module, component);
            holds_best = copied < best.copied;
            if holds_best {
                (best, best_functions) = (Outcome { copied, remarks: remarks.clone() }, snapshot(module));
            }
        }
        if !holds_best {
            best_functions.into_iter().for_each(|function| module.add(function));
            self.survey(module, component);
        }
        best
    }

    /// Also brings the summaries up to date, and gives the bytes that all members copy.
    fn survey(&mut self, module: &Module, component: &Component) -> (Vec<Survey>, Bytes) {
        self.summaries.forget(&component.members);
        if component.recursive {
            self.summaries.solve(module, &component.members);
        }
        let (mut surveys, mut copied) = (Vec::new(), Bytes::MIN);
        for name in &component.members {
            let survey = Survey::of(&module.functions[name], &mut self.summaries, self.repeated.contains(name));
            copied = copied.saturating_add(survey.copied);
            surveys.push(survey);
        }
        (surveys, copied)
    }
}
