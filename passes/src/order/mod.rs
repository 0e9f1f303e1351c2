//! Chooses the order of evaluation, so that an array is read before it is overwritten.
//!
//! ```text
//! b = update a { [i] = x }           y = a[i]
//! y = a[i]                     =>    b = update a { [i] = x }
//! update b { [j] = y }               update b { [j] = y }
//! ```
//!
//! `ltr` keeps the order of the source, and `rtl` is made by [`right_to_left`]. `graph` derives an order from the
//! [`interference`] of operations. `egraph` starts from that, and searches for a cheaper program, with [`rebase`],
//! [`row_by_row`], [`invariants`], [`undo`] and [`views`] for what reaches across regions.
//!
//! Only a function that copies is touched. The update analysis judges each step ([`survey`]), and the cheapest form
//! that was seen is kept. Callees come first, since their order decides what they overwrite.

mod egraph;
mod interference;
mod invariants;
mod rebase;
mod right_to_left;
mod row_by_row;
mod schedule;
mod sizes;
mod survey;
mod undo;
mod views;

use rebase::Reach;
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
    let reorder: Step = &|function, survey, _| interference::reorder(function, survey, &effects);
    let by_graph = improve(module, reorder, &[]);
    if context.options.order == Order::Graph || by_graph.copied == 0 {
        return;
    }
    let search: Step = &|function, survey, remarks| {
        reorder(function, survey, remarks)
            || rebase::rebase(function, survey, Reach::Apart, remarks)
            || egraph::search(function, survey, &effects, remarks)
    };
    let ventures: [Step; _] = [
        &row_by_row::hand_over_rows,
        &invariants::save_before_loops,
        &|function, survey, remarks| rebase::rebase(function, survey, Reach::Ahead, remarks),
        &undo::undo_trials,
        &|function, survey, _| views::copy_small_views(function, survey),
    ];
    // A function that no longer copies overwrites its argument, which may cost its callers more. So only the whole
    // programs can be compared.
    let mut searched = module.clone();
    let by_search = improve(&mut searched, search, &ventures);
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

/// A venture may make things worse, so each starts from the best form so far, and `step` and the earlier
/// ventures follow it up.
fn improve<'a>(module: &mut Module, step: Step<'a>, ventures: &[Step<'a>]) -> Outcome {
    let (mut summaries, repeated) = (Summaries::default(), call_graph::repeated(module));
    let mut total = Outcome::default();
    for component in &call_graph::components(module) {
        let (summaries, repeated) = (&mut summaries, &repeated);
        let mut improver =
            Improver { module, component, summaries, repeated, surveys: Vec::new(), best: Outcome::default() };
        improver.best.copied = improver.survey();
        improver.descend(step, step);
        for (index, venture) in ventures.iter().enumerate() {
            improver.descend(venture, &|function, survey, remarks| {
                [step].iter().chain(ventures[..=index].iter().rev()).any(|step| step(function, survey, remarks))
            });
        }
        total.copied = total.copied.saturating_add(improver.best.copied);
        total.remarks.extend(improver.best.remarks);
    }
    total
}

/// Works on functions that call each other.
struct Improver<'a> {
    module: &'a mut Module,
    component: &'a Component,
    summaries: &'a mut Summaries,
    repeated: &'a FxHashSet<Symbol>,
    surveys: Vec<Survey>,
    best: Outcome,
}

impl Improver<'_> {
    /// Takes steps for as long as they change something, and goes back to the cheapest form that it saw.
    fn descend(&mut self, first: Step, later: Step) {
        if self.best.copied == 0 {
            return;
        }
        let mut best_functions = self.snapshot();
        let (mut remarks, mut holds_best) = (self.best.remarks.clone(), true);
        for step in [first].into_iter().chain(std::iter::repeat_n(later, MOST_ROUNDS)) {
            let members = self.component.members.iter().zip(&self.surveys).filter(|(_, survey)| survey.copied > 0);
            let mut changed = false;
            for (name, survey) in members {
                changed |= step(&mut self.module.functions[name], survey, &mut remarks);
            }
            if !changed {
                break;
            }
            let copied = self.survey();
            holds_best = copied < self.best.copied;
            if holds_best {
                (self.best, best_functions) = (Outcome { copied, remarks: remarks.clone() }, self.snapshot());
            }
        }
        best_functions.into_iter().for_each(|function| self.module.add(function));
        if !holds_best {
            self.survey();
        }
    }

    fn snapshot(&self) -> Vec<Function> {
        self.component.members.iter().map(|name| self.module.functions[name].clone()).collect()
    }

    /// Brings the surveys and the summaries up to date, and gives the bytes that all members copy.
    fn survey(&mut self) -> Bytes {
        let members = &self.component.members;
        self.summaries.forget(members);
        if self.component.recursive {
            self.summaries.solve(self.module, members);
        }
        let survey = |name| Survey::of(&self.module.functions[name], self.summaries, self.repeated.contains(name));
        self.surveys = members.iter().map(survey).collect();
        self.surveys.iter().fold(0, |total, survey| total.saturating_add(survey.copied))
    }
}
