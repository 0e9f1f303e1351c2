//! Flattens functions to instructions on numbered slots.
//!
//! A value leaves its slot at its last use, so an array that is updated there has a sole owner and is not copied.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Function, Level, Loc, Module, Op, OpKind, Region, Role, Symbol, Type, Value};

pub(super) type Slot = usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ProcedureId(usize);

#[derive(Clone, Copy)]
pub(super) struct Use {
    pub slot: Slot,
    pub last: bool,
}

pub(super) struct Instruction<'m> {
    pub action: Action<'m>,
    pub inputs: Vec<Use>,
    pub outputs: Vec<Slot>,
    pub loc: Loc,
}

pub(super) enum Action<'m> {
    /// An operation with no region, and the type of its first result.
    Compute(&'m OpKind, Option<&'m Type>),
    /// Moves the inputs to the outputs, and drops those that are left over.
    Move,
    Jump(usize),
    JumpUnless(usize),
    /// (lo, hi, step) -> the index, the steps left and the step. Jumps if the range is empty.
    EnterRange {
        inclusive: bool,
        exit: usize,
    },
    /// (index, steps left, step) -> the same. Jumps unless the range is used up.
    Advance {
        body: usize,
    },
    /// With no callee, the first input is a closure.
    Call {
        callee: Option<(&'m Symbol, &'m [Type])>,
        tail: bool,
    },
    Return,
    ExpectResult(&'m [crate::PathStep], usize),
    Lookup(crate::Miss),
    /// Starts the nest of an operation, whose results have these types.
    OpenNest(&'m OpKind, Vec<&'m Type>),
    CloseNest,
    /// (subscripts) -> the element that an accumulating `emit` starts from.
    Previous,
    /// (subscripts, element).
    Emit {
        subscripts: usize,
        accumulates: bool,
    },
    /// (subscripts, captures).
    Define {
        target: usize,
        subscripts: usize,
        procedure: ProcedureId,
    },
    /// (captures) -> tables.
    Fields(Vec<ProcedureId>),
}

/// A function, or a region that runs on demand. Its first slots take its captures and then its arguments.
#[derive(Default)]
pub(super) struct Procedure<'m> {
    pub instructions: Vec<Instruction<'m>>,
    pub slots: usize,
    pub is_constant: bool,
}

pub(super) struct Program<'m> {
    pub level: Level,
    module: &'m Module,
    procedures: Vec<Procedure<'m>>,
}

impl<'m> Program<'m> {
    pub fn new(module: &'m Module) -> Self {
        let mut procedures: Vec<_> = module.functions.iter().map(|_| Procedure::default()).collect();
        for (index, function) in module.functions.values().enumerate() {
            procedures[index] = Flattener::procedure(function, &mut procedures, &[], &function.body);
            procedures[index].is_constant =
                function.role == Role::Constant && function.type_parameters == 0 && function.body.args.is_empty();
        }
        Self { level: module.level, module, procedures }
    }

    pub fn find(&self, name: &Symbol) -> super::Outcome<ProcedureId> {
        let index = self.module.functions.get_index_of(name);
        index.map(ProcedureId).ok_or_else(|| super::Stop::expected("a function that exists"))
    }

    pub fn procedure(&self, id: ProcedureId) -> &Procedure<'m> {
        &self.procedures[id.0]
    }
}

struct Flattener<'m, 'p> {
    function: &'m Function,
    procedures: &'p mut Vec<Procedure<'m>>,
    output: Procedure<'m>,
    slots: FxHashMap<Value, Slot>,
    free_slot: Slot,
    loc: Loc,
}

impl<'m, 'p> Flattener<'m, 'p> {
    fn procedure(
        function: &'m Function,
        procedures: &'p mut Vec<Procedure<'m>>,
        captures: &[Value],
        body: &'m Region,
    ) -> Procedure<'m> {
        let (output, slots) = Default::default();
        let mut this = Self { function, procedures, output, slots, free_slot: 0, loc: function.loc };
        this.define(captures);
        this.define(&body.args);
        let yields = this.region(body, captures, true);
        this.push(Action::Return, yields, Vec::new());
        this.output
    }

    fn on_demand(&mut self, captures: &[Value], body: &'m Region) -> ProcedureId {
        let procedure = Flattener::procedure(self.function, self.procedures, captures, body);
        self.procedures.push(procedure);
        ProcedureId(self.procedures.len() - 1)
    }

    fn reserve(&mut self, count: usize) -> Vec<Slot> {
        self.free_slot += count;
        self.output.slots = self.output.slots.max(self.free_slot);
        (self.free_slot - count..self.free_slot).collect()
    }

    fn define(&mut self, values: &[Value]) -> Vec<Slot> {
        let slots = self.reserve(values.len());
        self.slots.extend(values.iter().copied().zip(slots.iter().copied()));
        slots
    }

    /// The last mention of each of `dying` takes it.
    fn uses(&self, values: &[Value], dying: &[Value]) -> Vec<Use> {
        let last = |index: usize, value| dying.contains(value) && !values[index + 1..].contains(value);
        values.iter().enumerate().map(|(index, v)| Use { slot: self.slots[v], last: last(index, v) }).collect()
    }

    fn push(&mut self, action: Action<'m>, inputs: Vec<Use>, outputs: Vec<Slot>) -> usize {
        self.output.instructions.push(Instruction { action, inputs, outputs, loc: self.loc });
        self.here() - 1
    }

    fn here(&self) -> usize {
        self.output.instructions.len()
    }

    /// Makes an earlier jump come to the next instruction.
    fn land(&mut self, jump: usize) {
        let here = self.here();
        if let Action::Jump(target) | Action::JumpUnless(target) | Action::EnterRange { exit: target, .. } =
            &mut self.output.instructions[jump].action
        {
            *target = here;
        }
    }

    fn transfer(&mut self, from: Vec<Use>, to: &[Slot]) {
        if !from.is_empty() {
            self.push(Action::Move, from, to.to_vec());
        }
    }

    fn discard(&mut self, values: &[Value]) {
        let mut values = values.to_vec();
        values.retain(|value| self.function.values.ty(*value).scalar().is_none());
        self.transfer(self.uses(&values, &values), &[]);
    }

    /// Gives the uses of what the region yields. Its arguments already have slots. It may consume them, what it
    /// defines, and what it has `inherited`.
    fn region(&mut self, region: &'m Region, inherited: &[Value], tail: bool) -> Vec<Use> {
        let (free_slot, loc) = (self.free_slot, self.loc);
        let given = [inherited, &region.args].concat();
        // Going backwards, these are the values whose last use is still to be found.
        let mut unseen: FxHashSet<Value> =
            given.iter().chain(region.ops.iter().flat_map(|op| &op.results)).copied().collect();
        let yielded: Vec<Value> = region.yields.iter().copied().filter(|value| unseen.remove(value)).collect();
        let mut deaths = vec![Vec::new(); region.ops.len()];
        for (op, dying) in region.ops.iter().zip(&mut deaths).rev() {
            op.for_each_use(&mut |value| dying.extend(unseen.take(&value)));
        }
        let unused = |values: &[Value]| values.iter().copied().filter(|v| unseen.contains(v)).collect::<Vec<_>>();
        self.discard(&unused(&given));
        for (index, (op, dying)) in region.ops.iter().zip(&deaths).enumerate() {
            self.loc = op.loc;
            super::datum::with_room(|| {
                self.op(op, dying, tail && index + 1 == region.ops.len() && op.results == region.yields);
            });
            self.discard(&unused(&op.results));
        }
        (self.free_slot, self.loc) = (free_slot, loc);
        self.uses(&region.yields, &yielded)
    }

    fn op(&mut self, op: &'m Op, dying: &[Value], tail: bool) {
        let outputs = self.define(&op.results);
        let mut inside = FxHashSet::default();
        op.regions.iter().for_each(|region| region.for_each_use(&mut |value| _ = inside.insert(value)));
        let (late, early): (Vec<Value>, Vec<Value>) = dying.iter().partition(|value| inside.contains(value));
        let inputs = self.uses(&op.operands, &early);
        let types = || op.results.iter().map(|result| self.function.values.ty(*result));
        let action = match &op.kind {
            OpKind::If => return self.branch(op, inputs, &outputs, &late, tail),
            OpKind::For { inclusive, .. } => {
                self.counted_loop(&op.regions[0], *inclusive, inputs, &outputs);
                return self.discard(&late);
            }
            OpKind::While => {
                self.while_loop(op, inputs, &outputs);
                return self.discard(&late);
            }
            kind if kind.owns_nest() => {
                let tables = self.define(&op.regions[0].args);
                self.push(Action::OpenNest(kind, types().collect()), inputs, tables);
                self.region(&op.regions[0], &[], false);
                self.discard(&late);
                self.push(Action::CloseNest, Vec::new(), outputs);
                return;
            }
            OpKind::Emit { subscripts, .. } if !op.regions.is_empty() => {
                let (point, previous) = (self.uses(&op.operands, &[]), self.define(&op.regions[0].args));
                self.push(Action::Previous, point.clone(), previous);
                let element = self.region(&op.regions[0], &[], false);
                self.push(
                    Action::Emit { subscripts: *subscripts, accumulates: true },
                    [point, element].concat(),
                    vec![],
                );
                return self.discard(dying);
            }
            OpKind::Define { target, .. } => {
                let captures = op.regions[0].captures();
                let procedure = self.on_demand(&captures, &op.regions[0]);
                let inputs = self.uses(&[&op.operands[..], &captures].concat(), dying);
                self.push(
                    Action::Define { target: *target, subscripts: op.operands.len(), procedure },
                    inputs,
                    outputs,
                );
                return;
            }
            OpKind::Fields => {
                let mut captures: Vec<Value> = op.regions.iter().flat_map(Region::captures).collect();
                captures.sort();
                captures.dedup();
                let procedures = op.regions.iter().map(|region| self.on_demand(&captures, region)).collect();
                self.push(Action::Fields(procedures), self.uses(&captures, dying), outputs);
                return;
            }
            // A lookup runs a second time once its point has been evaluated.
            OpKind::Lookup { miss } => {
                self.push(Action::Lookup(*miss), self.uses(&op.operands, &[]), outputs);
                return self.discard(dying);
            }
            OpKind::Emit { subscripts, .. } => Action::Emit { subscripts: *subscripts, accumulates: false },
            OpKind::Call { callee, types, .. } => Action::Call { callee: Some((callee, types)), tail },
            OpKind::Apply => Action::Call { callee: None, tail },
            OpKind::ResultShape { path, dim } => Action::ExpectResult(path, *dim),
            kind => Action::Compute(kind, types().next()),
        };
        self.push(action, inputs, outputs);
    }

    fn branch(&mut self, op: &'m Op, condition: Vec<Use>, outputs: &[Slot], dying: &[Value], tail: bool) {
        let mut jump = self.push(Action::JumpUnless(0), condition, Vec::new());
        for (index, region) in op.regions.iter().enumerate() {
            let yields = self.region(region, dying, tail);
            self.transfer(yields, outputs);
            let skip = if index == 0 { self.push(Action::Jump(0), Vec::new(), Vec::new()) } else { jump };
            self.land(jump);
            jump = skip;
        }
    }

    /// The carried values live in the slots of the results.
    fn counted_loop(&mut self, body: &'m Region, inclusive: bool, mut range: Vec<Use>, carried: &[Slot]) {
        let mut initial = range.split_off(3);
        let saved = self.reserve(3);
        range.append(&mut initial);
        self.transfer(range, &[&saved, carried].concat());
        let state = borrow(&saved);
        let enter = self.push(Action::EnterRange { inclusive, exit: 0 }, state.clone(), saved.clone());
        let index = self.define(&body.args[..1]);
        self.transfer(borrow(&saved[..1]), &index);
        self.slots.extend(body.args[1..].iter().copied().zip(carried.iter().copied()));
        let next = self.region(body, &[], false);
        self.transfer(next, carried);
        self.push(Action::Advance { body: enter + 1 }, state, saved);
        self.land(enter);
    }

    fn while_loop(&mut self, op: &'m Op, initial: Vec<Use>, carried: &[Slot]) {
        let (test, body) = (&op.regions[0], &op.regions[1]);
        self.transfer(initial, carried);
        let start = self.here();
        let shared = self.define(&test.args);
        self.transfer(borrow(carried), &shared);
        let condition = self.region(test, &[], false);
        let exit = self.push(Action::JumpUnless(0), condition, Vec::new());
        self.slots.extend(body.args.iter().copied().zip(carried.iter().copied()));
        let next = self.region(body, &[], false);
        self.transfer(next, carried);
        self.push(Action::Jump(start), Vec::new(), Vec::new());
        self.land(exit);
    }
}

fn borrow(slots: &[Slot]) -> Vec<Use> {
    slots.iter().map(|&slot| Use { slot, last: false }).collect()
}
