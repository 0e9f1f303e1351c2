//! Warnings for reads, sizes and requirements that fail whenever they run.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Function, Loc, Miss, Module, Op, OpKind, Symbol};
use tessera_presburger::Formula;

use crate::facts::{Expression, Facts, Leaf, Mode, Site, Summaries};

/// A check that a function always makes, in terms of its parameters.
struct Requirement {
    condition: Expression,
    code: Code,
    loc: Loc,
}

/// The requirements of the functions that have been asked about.
pub struct Requirements {
    summaries: Rc<Summaries>,
    known: FxHashMap<Symbol, Vec<Requirement>>,
}

impl Requirements {
    pub fn new(summaries: Rc<Summaries>) -> Self {
        Self { summaries, known: FxHashMap::default() }
    }

    fn of(&mut self, function: &Function) -> &[Requirement] {
        self.known.entry(function.name.clone()).or_insert_with(|| {
            let ops = &function.body.ops;
            let Some(last) = ops.iter().rposition(|op| matches!(op.kind, OpKind::Check { .. })) else {
                return Vec::new();
            };
            let mut facts = Facts::with_summaries(function, Mode::Sound, Rc::clone(&self.summaries));
            let is_parameter = |leaf: Leaf| function.body.args.contains(&leaf.value());
            let mut requirements = Vec::new();
            for op in &ops[..=last] {
                if let OpKind::Check { code, .. } = op.kind {
                    let condition = facts.condition(op.operands[0]);
                    // One that fails for all arguments is reported where it stands.
                    let condition =
                        facts.express_condition(&condition, &is_parameter).filter(|_| condition != Formula::False);
                    requirements.extend(condition.map(|condition| Requirement { condition, code, loc: op.loc }));
                }
                facts.record(op);
            }
            requirements
        })
    }
}

pub fn warning(site: &mut Site, op: &Op, module: &Module, requirements: &mut Requirements) -> Option<Diagnostic> {
    let (code, needed, what) = match &op.kind {
        OpKind::Read { in_bounds: false, miss: Miss::Fails } | OpKind::Lookup { miss: Miss::Fails } => {
            (Code::Bounds, site.in_bounds(op)?, "this read is out of bounds")
        }
        OpKind::Slice { in_bounds: false, miss: Miss::Fails, .. } | OpKind::Partition { in_bounds: false, .. } => {
            (Code::Bounds, site.in_bounds(op)?, "this cut is out of bounds")
        }
        OpKind::Emit { in_bounds: false, .. } => (Code::Bounds, site.in_bounds(op)?, "this write is out of bounds"),
        OpKind::Check { code, .. } => {
            let what = if *code == Code::Shape { "this size is wrong" } else { "this condition is false" };
            (*code, site.facts.condition(op.operands[0]), what)
        }
        OpKind::Call { callee, .. } => {
            return doomed_call(&mut site.facts, op, &module.functions[callee], requirements);
        }
        _ => return None,
    };
    is_doomed(&site.facts, &needed)
        .then(|| Diagnostic::warning(code, format!("{what} whenever it is reached")).label(op.loc, ""))
}

fn doomed_call(facts: &mut Facts, call: &Op, callee: &Function, requirements: &mut Requirements) -> Option<Diagnostic> {
    let unmet = requirements.of(callee).iter().find(|requirement| {
        let needed = facts.at_call(&requirement.condition, &callee.body.args, &call.operands);
        needed.is_some_and(|needed| is_doomed(facts, &needed))
    })?;
    let message = format!("this call of `{}` fails whenever it is reached", callee.name.source_name());
    Some(Diagnostic::warning(unmet.code, message).label(call.loc, "").label(unmet.loc, "its arguments never meet this"))
}

/// Where the facts contradict each other both a formula and its negation hold, and nothing is reached.
fn is_doomed(facts: &Facts, needed: &Formula) -> bool {
    !facts.is_evident(needed)
        && facts.prove_if_promising(&!needed).is_some()
        && facts.context().sample(&Formula::True, &[]).is_ok_and(|point| point.is_some())
}
