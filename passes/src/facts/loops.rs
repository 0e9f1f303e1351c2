//! Loop indices, and what stays true of the values that a loop carries.
//!
//! Invariants are guessed, assumed at the start of a step and tested at its end. Those that fail are dropped, and the
//! rest are tried again.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Op, OpKind, Region, Type, Value};
use tessera_presburger::{Definition, Formula, Linear, Var};

use super::{Facts, Interval, Mode, Side, Term};

/// Each level of trials inside trials multiplies the work.
const MAX_TRIALS: u32 = 3;

/// A loop around a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loop {
    /// The index of a `for`, or else a count of the steps.
    pub index: Var,
    /// The index of a `for`.
    pub value: Option<Value>,
    pub direction: Direction,
}

/// How the index changes from one step to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
    Unknown,
}

/// A claim about the carried value at a position, against its initial value.
#[derive(Clone, Copy)]
pub(super) struct Invariant {
    slot: usize,
    claim: Claim,
}

#[derive(Clone, Copy)]
enum Claim {
    SameBound(usize, Side),
    NoLess,
    NoGreater,
    /// It has grown by no more than the index has.
    KeepsBehindIndex,
}

/// The initial values of a loop, and its region that yields the next ones.
fn carried(op: &Op) -> (&[Value], usize) {
    if op.kind == OpKind::While { (&op.operands, 1) } else { (&op.operands[3..], 0) }
}

impl Facts {
    /// Makes the new scope a loop.
    pub(super) fn repeat(&mut self, value: Option<Value>, direction: Direction) -> Var {
        self.depth += 1;
        let index = self.symbol(Interval::default(), self.depth);
        self.scope.repeats = Some(Loop { index, value, direction });
        index
    }

    pub(super) fn enter_loop(&mut self, op: &Op, region: usize, invariants: &[Invariant]) {
        let args = &op.regions[region].args;
        let OpKind::For { inclusive, .. } = op.kind else {
            let count = self.repeat(None, Direction::Up);
            self.scope.approximate = true;
            self.bind_carried(op, args, invariants, self.depth, None);
            let mut guard = Formula::ge(count, 0);
            if region == 1 {
                for (tested, arg) in op.regions[0].args.iter().zip(args) {
                    let term = self.term(*arg);
                    self.terms.insert(*tested, term);
                }
                let housed = self.scope.housed.len();
                self.record_all(&op.regions[0]);
                guard = guard & self.condition(op.regions[0].yields[0]);
                // The body cannot see the values of the other region.
                self.scope.housed.drain(housed..).for_each(|var| _ = self.homes.remove(&var));
            }
            return self.guard(guard);
        };
        let [lo, hi, step] = [0, 1, 2].map(|position| self.linear(op.operands[position]));
        let last = hi - i128::from(!inclusive);
        let direction = match () {
            () if self.is_evident(&Formula::ge(&step, 0)) => Direction::Up,
            () if self.is_evident(&Formula::le(&step, 0)) => Direction::Down,
            () => Direction::Unknown,
        };
        let index = self.repeat(Some(args[0]), direction);
        let mut guard = Formula::ge(index, &lo) & Formula::le(index, &last);
        match step.as_constant().map(i128::abs) {
            Some(1) => {}
            Some(0) => guard = Formula::False,
            Some(stride) => {
                let distance = if direction == Direction::Up { index - &lo } else { &last - index };
                let steps = self.define(Definition::FloorDiv(distance.clone(), stride));
                guard = guard & Formula::eq(distance, steps * stride);
            }
            None => self.scope.approximate = true,
        }
        self.guard(guard);
        self.bind(args[0], Term::Integer(index.into()));
        self.bind_carried(op, &args[1..], invariants, self.depth, Some(index - lo));
    }

    pub(super) fn record_loop(&mut self, op: &Op) {
        let invariants = self.invariants(op);
        let steps = matches!(op.kind, OpKind::For { .. }).then(|| {
            let inclusive = matches!(op.kind, OpKind::For { inclusive: true, .. });
            let length = self.linear(op.operands[1]) - self.linear(op.operands[0]) + i128::from(inclusive);
            self.max(length, Linear::zero())
        });
        let unknown = self.unknown_results(op);
        self.bind_with_invariants(op, &op.results, unknown, &invariants, steps);
    }

    fn bind_carried(&mut self, op: &Op, args: &[Value], invariants: &[Invariant], depth: u32, steps: Option<Linear>) {
        let unknown = self.values.types_of(args).iter().map(|ty| self.unknown(ty, depth)).collect();
        self.bind_with_invariants(op, args, unknown, invariants, steps);
    }

    /// `steps` is how far the index is from its start.
    fn bind_with_invariants(
        &mut self,
        op: &Op,
        values: &[Value],
        mut terms: Vec<Term>,
        invariants: &[Invariant],
        steps: Option<Linear>,
    ) {
        let initial = carried(op).0;
        for &Invariant { slot, claim } in invariants {
            match (claim, &mut terms[slot]) {
                (Claim::SameBound(dim, side), Term::Array(_, extents)) => {
                    let mut known = extents.to_vec();
                    *known[dim].side_mut(side) = self.bounds(initial[slot], dim).side(side).clone();
                    *extents = known.into();
                }
                (_, Term::Integer(now)) => {
                    let fact = self.integer_claim(claim, now, initial[slot], steps.as_ref());
                    self.assume(fact);
                }
                _ => {}
            }
        }
        for (slot, (value, term)) in values.iter().zip(terms).enumerate() {
            if let Term::Array(_, extents) = &term {
                for (extent, before) in extents.iter().zip(self.extents(initial[slot]).iter()) {
                    if (extent.lower == before.lower) != (extent.upper == before.upper) {
                        self.assume(Formula::le(&extent.lower, &extent.upper));
                    }
                }
            }
            self.bind(*value, term);
        }
    }

    fn integer_claim(&mut self, claim: Claim, now: &Linear, initial: Value, steps: Option<&Linear>) -> Formula {
        let initial = self.linear(initial);
        match (claim, steps) {
            (Claim::NoLess, _) => Formula::ge(now, initial),
            (Claim::NoGreater, _) => Formula::le(now, initial),
            (Claim::KeepsBehindIndex, Some(steps)) => Formula::le(now, initial + steps),
            (Claim::KeepsBehindIndex | Claim::SameBound(..), _) => Formula::True,
        }
    }

    /// What holds before every step of a loop, and after the last. Any other operation has none.
    pub(super) fn invariants(&mut self, op: &Op) -> Vec<Invariant> {
        let (OpKind::For { .. } | OpKind::While, Some(&key)) = (&op.kind, op.results.first()) else {
            return Vec::new();
        };
        if let Some((_, known)) = self.scope.invariants.as_ref().filter(|(of, _)| *of == key) {
            return known.clone();
        }
        let (mut invariants, mut guesses) = self.guess(op);
        while !guesses.is_empty() {
            let assumed = [&invariants[..], &guesses].concat();
            let before = guesses.len();
            self.try_step(op, &assumed, &mut guesses);
            if guesses.len() == before {
                break;
            }
        }
        invariants.extend(guesses);
        self.scope.invariants = Some((key, invariants.clone()));
        invariants
    }

    /// The invariants that are plain to see, and those that are worth a trial.
    fn guess(&mut self, op: &Op) -> (Vec<Invariant>, Vec<Invariant>) {
        let (initial, body) = carried(op);
        let body = &op.regions[body];
        let args = &body.args[body.args.len() - initial.len()..];
        let mut sources = FxHashMap::default();
        trace_updates(body, &mut sources);
        let counts_up = op.kind != OpKind::While && self.congruent(op.operands[2]).as_constant().is_some_and(|s| s > 0);
        let (mut plain, mut guesses) = (Vec::new(), Vec::new());
        for (slot, (arg, next)) in args.iter().zip(&body.yields).enumerate() {
            let invariant = |claim| Invariant { slot, claim };
            match self.values.ty(*arg) {
                Type::Array(rank, _) => {
                    let claims = (0..*rank).flat_map(|dim| Side::BOTH.map(|side| Claim::SameBound(dim, side)));
                    let list = if sources.get(next).unwrap_or(next) == arg { &mut plain } else { &mut guesses };
                    list.extend(claims.map(invariant));
                }
                &Type::I64 if self.mode != Mode::Exact && (op.kind == OpKind::While || is_subscript(body, *arg)) => {
                    guesses.extend([Claim::NoLess, Claim::NoGreater].map(invariant));
                    guesses.extend(counts_up.then_some(invariant(Claim::KeepsBehindIndex)));
                }
                _ => {}
            }
        }
        guesses.retain(|_| self.trials < MAX_TRIALS);
        (plain, guesses)
    }

    /// Keeps the guesses that hold after a step, given `assumed` before it.
    fn try_step(&mut self, op: &Op, assumed: &[Invariant], guesses: &mut Vec<Invariant>) {
        let (initial, region) = carried(op);
        let body = &op.regions[region];
        self.trials += 1;
        self.suppose();
        self.enter_loop(op, region, assumed);
        self.record_all(body);
        let index = self.scope.repeats.filter(|repeats| repeats.value.is_some());
        let steps = index.map(|repeats| repeats.index - self.linear(op.operands[0]) + 1);
        guesses.retain(|&Invariant { slot, claim }| {
            let claim = if let Claim::SameBound(dim, side) = claim {
                let [now, before] = [body.yields[slot], initial[slot]].map(|array| self.bounds(array, dim));
                Formula::eq(now.side(side), before.side(side))
            } else {
                let now = self.linear(body.yields[slot]);
                self.integer_claim(claim, &now, initial[slot], steps.as_ref())
            };
            self.scope.diverges || self.holds(&claim)
        });
        self.leave();
        self.trials -= 1;
    }
}

/// Maps each array that is only an updated form of another to that one.
fn trace_updates(region: &Region, sources: &mut FxHashMap<Value, Value>) {
    for op in &region.ops {
        if matches!(op.kind, OpKind::If | OpKind::For { .. } | OpKind::While) && !op.results.is_empty() {
            op.regions.iter().for_each(|inner| trace_updates(inner, sources));
        }
        for (slot, result) in op.results.iter().enumerate() {
            let source = |value: Value| sources.get(&value).copied().unwrap_or(value);
            let found = match op.kind {
                OpKind::Update { .. } | OpKind::Copy { .. } | OpKind::Own => Some(source(op.operands[0])),
                OpKind::If => {
                    let [yes, no] = [0, 1].map(|index| source(op.regions[index].yields[slot]));
                    (yes == no).then_some(yes)
                }
                OpKind::For { .. } | OpKind::While => {
                    let (initial, body) = carried(op);
                    let body = &op.regions[body];
                    let arg = body.args[body.args.len() - initial.len() + slot];
                    (source(body.yields[slot]) == arg).then(|| source(initial[slot]))
                }
                _ => None,
            };
            sources.extend(found.map(|found| (*result, found)));
        }
    }
}

/// Whether a subscript or a range in the region is computed from the value.
fn is_subscript(region: &Region, value: Value) -> bool {
    let mut derived = FxHashSet::from_iter([value]);
    region.any(&mut |op| {
        let places = match op.kind {
            OpKind::Emit { subscripts, .. } => &op.operands[..subscripts],
            _ => &op.operands[..],
        };
        let uses = places.iter().any(|operand| derived.contains(operand));
        match op.kind {
            OpKind::Unary { .. } | OpKind::Binary { .. } | OpKind::Select if uses => derived.extend(&op.results),
            OpKind::Read { .. } | OpKind::Slice { .. } | OpKind::Partition { .. } => return uses,
            OpKind::Emit { .. } | OpKind::While => return uses,
            OpKind::For { .. } if uses => {
                derived.extend(op.regions[0].args.iter().chain(&op.results));
            }
            _ => {}
        }
        false
    })
}
