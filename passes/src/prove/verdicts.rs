//! The verdicts that decide whether a program compiles.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashSet;
use tessera_dialects::{Code, Diagnostic, Module, Op, OpKind, Region, Symbol};
use tessera_presburger::regions::{Counterexample, Purpose, RegionSet, Verdict};
use tessera_presburger::{Budget, Definition, Linear, Var};

use super::names::{Glossary, Name};
use super::proofs::{BUDGET, is_wanting};
use super::regions::{Nest, accumulates, nests};
use super::report::Report;
use crate::facts::{Facts, Mode, Summaries};
use crate::recurrences::{self, cycles};
use crate::{Context, Topic};

/// Judges the functions in `unproved`.
pub fn judge(module: &Module, summaries: &Rc<Summaries>, unproved: &FxHashSet<Symbol>, context: &mut Context) {
    super::outermost_first(module, &super::declarations(module), |function, start, locals| {
        if unproved.contains(&function.name) {
            let fresh = || (Facts::with_summaries(function, Mode::Exact, Rc::clone(summaries)), Glossary::default());
            let (mut facts, mut glossary) = start.unwrap_or_else(fresh);
            glossary.add_parameters(&mut facts, function);
            Judge { module, unproved, context, facts, glossary, locals }.region(&function.body);
        }
    });
}

struct Judge<'a> {
    module: &'a Module,
    unproved: &'a FxHashSet<Symbol>,
    context: &'a mut Context,
    facts: Facts,
    glossary: Glossary,
    locals: &'a mut VecDeque<(Symbol, (Facts, Glossary))>,
}

/// Why a set has no proof.
enum Setback {
    Refuted(Box<Counterexample>),
    TooHard(Code),
}

impl Judge<'_> {
    fn region(&mut self, region: &Region) {
        for op in &region.ops {
            match &op.kind {
                OpKind::Declare { callee, .. } if self.unproved.contains(callee) => {
                    let facts = self.facts.inside(&self.module.functions[callee], &op.operands);
                    self.locals.push_back((callee.clone(), (facts, self.glossary.clone())));
                }
                _ if is_wanting(op) && !accumulates(op) => self.nest_owner(op),
                _ => {}
            }
            if matches!(op.kind, OpKind::Recur { .. }) && !self.context.has_errors() {
                self.recurrence(op);
            }
            for (index, inner) in op.regions.iter().enumerate() {
                self.facts.enter(op, index);
                self.glossary.add(&mut self.facts, &inner.args, op.loc);
                self.region(inner);
                self.facts.leave();
            }
            self.facts.record(op);
            self.glossary.add(&mut self.facts, &op.results, op.loc);
        }
    }

    fn recurrence(&mut self, op: &Op) {
        match cycles::judge(&mut self.facts, op) {
            cycles::Verdict::Ordered => self.context.remark(op.loc, Topic::Proof, "proved: its reads form no cycle"),
            cycles::Verdict::NotAffine => {}
            cycles::Verdict::Undecided => self.context.report(recurrences::undecided(op)),
            cycles::Verdict::Cyclic(cycle) => {
                let names = self.glossary.clone().resolve(&self.facts);
                let sizes = cycle.symbols.iter().filter_map(|var| match names.of.get(var)? {
                    Name::Given(name) | Name::Asked(name) => Some(format!("{name} = {}", cycle.values.get(*var))),
                    Name::Nameless(_) => None,
                });
                let sizes = sizes.collect::<Vec<_>>().join(", ");
                let when = if sizes.is_empty() { sizes } else { format!(" when {sizes}") };
                let mut error = Diagnostic::error(Code::Cycle, format!("{} depends on itself{when}", cycle.steps[0].0));
                error.labels = cycle.labels();
                self.context
                    .report(error.help("for the values of an earlier step, read the old array and not the new one"));
            }
        }
    }

    fn nest_owner(&mut self, op: &Op) {
        let purpose = if matches!(op.kind, OpKind::Update { .. }) { Purpose::Update } else { Purpose::Define };
        for nest in nests(&mut self.facts, op, purpose) {
            match (nest.writes.iter().find(|write| !write.affine), &nest.set) {
                (None, Some(set)) => self.affine_nest(op, &nest, set),
                (write, _) => {
                    let loc = write.map_or(op.loc, |write| write.op.loc);
                    self.context.remark(loc, Topic::Proof, "this region is not affine, so it gets no verdict");
                }
            }
        }
    }

    fn affine_nest(&mut self, op: &Op, nest: &Nest, set: &RegionSet) {
        let set = self.in_sizes(set);
        match self.decide(&set) {
            Ok(()) if set.purpose == Purpose::Update => {
                self.context.remark(op.loc, Topic::Proof, "proved: no element is written twice");
            }
            Ok(()) => self.context.remark(op.loc, Topic::Proof, "proved: in bounds, unique and complete for all sizes"),
            Err(Setback::Refuted(found)) => {
                let mut glossary = self.glossary.clone();
                op.regions[0].walk(&mut |inner| glossary.add(&mut self.facts, &inner.results, inner.loc));
                let names = glossary.resolve(&self.facts);
                self.context.report(Report { op, nest, set: &set, found: &found, facts: &self.facts, names }.error());
            }
            Err(Setback::TooHard(code)) => {
                self.context.remark(op.loc, Topic::Proof, "not proved: the regions are beyond the prover's budget");
                let warning = Diagnostic::warning(code, "these regions are too hard to prove right");
                self.context.report(warning.label(op.loc, "").note("they are checked when the program runs"));
            }
        }
    }

    /// The set with its symbols listed, and without those that have a known value, such as most lower bounds.
    fn in_sizes(&mut self, set: &RegionSet) -> RegionSet {
        let ends = set.bounds.iter().flatten().flat_map(|range| range.start.vars().chain(range.end.vars()));
        let written = set
            .regions
            .iter()
            .flat_map(|region| region.domain.vars().into_iter().chain(region.subscripts.iter().flat_map(Linear::vars)));
        let mut symbols = self.facts.context().support(ends.chain(written));
        let is_generator = |var: &Var| set.regions.iter().any(|region| region.generators.contains(var));
        symbols.retain(|var| self.facts.context().definition(*var).is_none() && !is_generator(var));
        let values = symbols.iter().map(|var| (*var, self.facts.settled(&(*var).into())));
        let known: Vec<(Var, Linear)> = values.filter(|(_, value)| value.as_constant().is_some()).collect();
        symbols.retain(|var| known.iter().all(|(other, _)| other != var));
        let mut set = RegionSet { symbols, ..set.clone() };
        let context = self.facts.context_mut();
        // `lo..hi` holds the same elements as `lo..max(lo, hi)`, and reads as the source does.
        for range in set.bounds.iter_mut().flatten() {
            if let Some(Definition::Max(a, b)) = range.end.as_var().and_then(|var| context.definition(var))
                && (*a == range.start || *b == range.start)
            {
                range.end = if *a == range.start { b.clone() } else { a.clone() };
            }
        }
        let ends = set.bounds.iter_mut().flatten().flat_map(|range| [&mut range.start, &mut range.end]);
        let subscripts = set.regions.iter_mut().flat_map(|region| &mut region.subscripts);
        ends.chain(subscripts).for_each(|linear| *linear = context.substitute_linear(linear, &known));
        set.regions.iter_mut().for_each(|region| region.domain = context.substitute(&region.domain, &known));
        set
    }

    fn decide(&mut self, set: &RegionSet) -> Result<(), Setback> {
        fn proof<Proof>(verdict: Verdict<Proof>, code: Code) -> Result<Proof, Setback> {
            match verdict {
                Verdict::Proved(proof) => Ok(proof),
                Verdict::Refuted(found) => Err(Setback::Refuted(found)),
                Verdict::Unknown => Err(Setback::TooHard(code)),
            }
        }
        let context = self.facts.context_mut();
        if set.purpose == Purpose::Update {
            return proof(set.unique(context, &mut Budget::new(BUDGET)), Code::Overlap).map(drop);
        }
        let in_bounds = proof(set.in_bounds(context, &mut Budget::new(BUDGET)), Code::Bounds)?;
        let unique = proof(set.unique(context, &mut Budget::new(BUDGET)), Code::Overlap)?;
        proof(set.complete(&in_bounds, &unique, context, &mut Budget::new(BUDGET)), Code::Gap).map(drop)
    }
}
