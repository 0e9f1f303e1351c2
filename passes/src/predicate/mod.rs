//! Takes the branch out of a loop that moves elements about according to their order, as sorts and selections do.
//!
//! ```text
//! x = a[i]                                      x = a[i];  c = x < pivot;  k = select(c, j, i)
//! if x < pivot { a[i] = a[j];  a[j] = x }  =>   a[i] = a[k];  a[k] = x
//! ```
//!
//! A processor cannot guess such a test. Where it fails, each access goes to an element of the same array that the step
//! has just read, and each store puts back what was there. So nothing new is touched, and no proof is needed.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Region, UnaryOp, Value, Values};

use crate::effects::Literals;
use crate::{Context, Topic};

/// In operations: more than this costs as much as the wrong guesses.
const LONGEST: usize = 24;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_mut(&mut |op| {
            if let (OpKind::For { fallback: false, .. } | OpKind::While, Some(body)) = (&op.kind, op.regions.last_mut())
            {
                straighten(body, &literals, &mut builder, context);
            }
        });
        function.values = builder.values;
    }
}

fn straighten(body: &mut Region, literals: &Literals, builder: &mut Builder, context: &mut Context) {
    let mut step = Step { literals, loads: Vec::new(), orderings: FxHashSet::default() };
    for op in std::mem::take(&mut body.ops) {
        if let Some(branch) = step.moving_branch(&op, &builder.values) {
            context.remark(op.loc, Topic::Schedule, "moves elements without a branch");
            step.predicate(op, branch, builder);
            step.loads.clear();
        } else {
            step.record(&op, &builder.values);
            builder.push(op);
        }
    }
    body.ops = builder.take_ops();
}

/// What one step of a loop has done so far.
struct Step<'a> {
    literals: &'a Literals,
    /// The loads of scalars since memory was last written.
    loads: Vec<Op>,
    /// The comparisons of such an element with something that is not constant.
    orderings: FxHashSet<Value>,
}

impl Step<'_> {
    fn is_loaded(&self, value: &Value) -> bool {
        self.loads.iter().any(|load| load.results.contains(value))
    }

    fn record(&mut self, op: &Op, values: &Values) {
        match op.kind {
            OpKind::Load { .. } if op.results.iter().all(|result| values.ty(*result).scalar().is_some()) => {
                self.loads.push(op.clone());
            }
            OpKind::Compare { op: Comparison::Lt | Comparison::Le | Comparison::Gt | Comparison::Ge } => {
                let is_open = op.operands.iter().all(|operand| self.literals.get(*operand).is_none());
                if is_open && op.operands.iter().any(|operand| self.is_loaded(operand)) {
                    self.orderings.insert(op.result());
                }
            }
            OpKind::Check { .. } => {}
            _ if self.literals.is_speculatable(op, values) => {}
            _ => self.loads.clear(),
        }
    }

    /// The earlier load that stands in for an access: one of the same element, or else of the same array.
    fn anchor(&self, access: &Op) -> Option<&Op> {
        let same_element = self.loads.iter().find(|load| access.operands.starts_with(&load.operands));
        same_element.or_else(|| self.loads.iter().find(|load| load.operands[0] == access.operands[0]))
    }

    /// The branch of an `if` that stores loaded elements, where the other only computes.
    fn moving_branch(&self, choice: &Op, values: &Values) -> Option<usize> {
        if choice.kind != OpKind::If || !self.orderings.contains(&choice.operands[0]) {
            return None;
        }
        let is_cheap = |op: &Op| match op.kind {
            OpKind::Unary { op: UnaryOp::Not } => true,
            OpKind::Unary { .. }
            | OpKind::Binary { op: BinaryOp::Div | BinaryOp::Mod | BinaryOp::Pow | BinaryOp::Atan2 } => false,
            _ => self.literals.is_speculatable(op, values),
        };
        let branch = 1 - choice.regions.iter().position(|region| region.ops.iter().all(is_cheap))?;
        let ops = &choice.regions[branch].ops;
        let is_element = |value: &Value| {
            self.is_loaded(value)
                || ops.iter().any(|op| matches!(op.kind, OpKind::Load { .. }) && op.results.contains(value))
        };
        let fits = |op: &Op| match op.kind {
            OpKind::Load { .. } => self.anchor(op).is_some(),
            OpKind::Store { .. } => {
                self.anchor(op).is_some_and(|anchor| op.operands[anchor.operands.len()..].iter().all(is_element))
            }
            OpKind::Check { .. } => true,
            _ => is_cheap(op),
        };
        let is_move = ops.iter().any(|op| matches!(op.kind, OpKind::Store { .. }))
            && ops.iter().all(fits)
            && ops.len() + choice.regions[1 - branch].ops.len() <= LONGEST
            && choice.results.iter().all(|result| values.ty(*result).scalar().is_some());
        is_move.then_some(branch)
    }

    fn predicate(&self, choice: Op, branch: usize, builder: &mut Builder) {
        builder.loc = choice.loc;
        let condition = choice.operands[0];
        let negation = builder.unary(UnaryOp::Not, condition);
        let (taken, skipped) = if branch == 0 { (condition, negation) } else { (negation, condition) };
        let yields = [0, 1].map(|side| choice.regions[side].yields.clone());
        // For a pair of values, one that is the first where the branch is taken, and the second elsewhere.
        let mut guarded = FxHashMap::default();
        for mut op in choice.regions.into_iter().flat_map(|region| region.ops) {
            if matches!(op.kind, OpKind::Check { .. }) {
                op.operands[0] = builder.binary(BinaryOp::Or, skipped, op.operands[0]);
            } else if let (OpKind::Load { .. } | OpKind::Store { .. }, Some(anchor)) = (&op.kind, self.anchor(&op)) {
                // Where the branch is skipped, a load gives what its anchor did.
                guarded.extend(op.results.iter().zip(&anchor.results).map(|(own, other)| ((*own, *other), *own)));
                let harmless = anchor.operands.iter().chain(&anchor.results);
                for (operand, harmless) in op.operands.iter_mut().zip(harmless).filter(|(own, other)| **own != **other)
                {
                    let pair = (*operand, *harmless);
                    *operand = *guarded.entry(pair).or_insert_with(|| builder.select(taken, pair.0, pair.1));
                }
            }
            builder.push(op);
        }
        for (slot, result) in choice.results.into_iter().enumerate() {
            let operands = vec![condition, yields[0][slot], yields[1][slot]];
            builder.push(Op {
                kind: OpKind::Select,
                operands,
                results: vec![result],
                regions: Vec::new(),
                loc: choice.loc,
            });
        }
    }
}
