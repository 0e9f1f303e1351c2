//! Runs instructions: jumps, calls and returns.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::code::{Action, Instruction, ProcedureId, Program, Slot};
use super::datum::{Closure, Datum, Held, indices, with_room};
use super::nests::Nest;
use super::shapes::Expected;
use super::tables::{Found, Tables};
use super::{Outcome, Stop};
use crate::{Code, Loc, Symbol, Type};

/// Beyond any of these, a recursion is `stack`.
const MOST_FRAMES: usize = 4_000_000;
const MOST_SLOTS: usize = 1 << 28;
/// A built-in that calls a function runs the machine again, on the host's stack.
const MOST_REENTRIES: usize = 1_100_000;

/// Where a procedure's result goes.
pub(super) enum Destination {
    /// To the outputs of the caller's last instruction.
    Caller,
    /// The same, and it is kept for later calls.
    Constant(ProcedureId),
    /// Into a table, at this point.
    Table(Box<(Rc<Tables>, usize, Vec<i64>)>),
    /// Out of [`Machine::run`].
    Host,
}

struct Frame<'p> {
    instructions: &'p [Instruction<'p>],
    next: usize,
    /// Its first slot.
    base: usize,
    /// How many nests were open when it began.
    nests: usize,
    types: Rc<[Type]>,
    /// What it, and every call that it has replaced, expects of the result.
    expected: Vec<(Expected<'p>, Loc)>,
    destination: Destination,
}

pub(super) struct Machine<'p> {
    pub program: &'p Program<'p>,
    frames: Vec<Frame<'p>>,
    slots: Vec<Datum>,
    nests: Vec<Nest<'p>>,
    constants: FxHashMap<ProcedureId, Datum>,
    reentries: usize,
    no_types: Rc<[Type]>,
}

impl<'p> Machine<'p> {
    pub fn new(program: &'p Program<'p>) -> Self {
        let (frames, slots, nests, constants, no_types) = Default::default();
        Self { program, frames, slots, nests, constants, reentries: 0, no_types }
    }

    pub fn call_by_name(&mut self, name: &Symbol, arguments: Vec<Datum>) -> Outcome<Datum> {
        let procedure = self.program.find(name)?;
        self.run(Closure { procedure, types: self.no_types.clone(), captures: Held(arguments) }, Destination::Host)
    }

    pub fn apply(&mut self, function: &Datum, arguments: impl IntoIterator<Item = Datum>) -> Outcome<Datum> {
        self.run(saturate(function.clone(), arguments)?, Destination::Host)
    }

    /// Runs a closure that has all its arguments, to its end.
    pub fn run(&mut self, mut call: Closure, destination: Destination) -> Outcome<Datum> {
        if self.reentries >= MOST_REENTRIES {
            return Err(out_of_stack());
        }
        let floor = self.frames.len();
        self.enter(call.procedure, call.types.clone(), &mut call.captures.0, destination)?;
        self.reentries += 1;
        let result = with_room(|| self.run_down_to(floor));
        self.reentries -= 1;
        result
    }

    fn run_down_to(&mut self, floor: usize) -> Outcome<Datum> {
        let mut data = Vec::new();
        while self.frames.len() > floor {
            let frame = self.frame();
            let (instruction, base) = (&frame.instructions[frame.next], frame.base);
            frame.next += 1;
            data.clear();
            for input in &instruction.inputs {
                let slot = &mut self.slots[base + input.slot];
                data.push(if input.last { std::mem::take(slot) } else { slot.clone() });
            }
            match self.execute(instruction, &mut data) {
                Ok(()) => {}
                Err(Stop::Undefined) => self.undefine(floor)?,
                Err(failure) => return Err(failure.at(instruction.loc)),
            }
        }
        Ok(data.pop().unwrap_or_default())
    }

    fn frame(&mut self) -> &mut Frame<'p> {
        let top = self.frames.len() - 1;
        &mut self.frames[top]
    }

    /// The running function's type arguments.
    pub fn types(&self) -> &Rc<[Type]> {
        self.frames.last().map_or(&self.no_types, |frame| &frame.types)
    }

    pub fn instantiate(&self, types: &[Type]) -> Rc<[Type]> {
        if types.is_empty() {
            self.no_types.clone()
        } else {
            types.iter().map(|t| t.instantiate(self.types())).collect()
        }
    }

    /// `data` holds the inputs. A return to the host leaves the result there.
    fn execute(&mut self, instruction: &'p Instruction<'p>, data: &mut Vec<Datum>) -> Outcome<()> {
        let Instruction { action, outputs, loc, .. } = instruction;
        match action {
            Action::Compute(kind, ty) => {
                let result = self.compute(kind, *ty, data)?;
                self.spread(result, outputs);
            }
            Action::Move => self.store(data.drain(..), outputs),
            Action::Jump(target) => self.frame().next = *target,
            Action::JumpUnless(target) => {
                if !data[0].flag()? {
                    self.frame().next = *target;
                }
            }
            Action::EnterRange { inclusive, exit } => {
                let (first, end, step) = (data[0].index()?, data[1].index()?, data[2].index()?);
                if step == 0 {
                    return Err(Stop::new(Code::Assert, "the step of a range is zero"));
                }
                match if *inclusive { Some(end) } else { end.checked_sub(1) } {
                    Some(last) if first <= last => {
                        let steps = (last.abs_diff(first) / step.unsigned_abs()) as i64;
                        self.store([if step > 0 { first } else { last }.into(), steps.into()], outputs);
                    }
                    _ => self.frame().next = *exit,
                }
            }
            Action::Advance { body } => {
                let (index, steps, step) = (data[0].index()?, data[1].index()?, data[2].index()?);
                if steps != 0 {
                    self.store([(index + step).into(), steps.wrapping_sub(1).into()], outputs);
                    self.frame().next = *body;
                }
            }
            Action::Call { callee: Some((name, types)), tail } => {
                let procedure = self.program.find(name)?;
                if !self.program.procedure(procedure).is_constant {
                    self.call(procedure, self.instantiate(types), data, *tail)?;
                } else if let Some(value) = self.constants.get(&procedure) {
                    self.spread(value.clone(), outputs);
                } else {
                    self.enter(procedure, self.no_types.clone(), data, Destination::Constant(procedure))?;
                }
            }
            Action::Call { callee: None, tail } => {
                let mut call = saturate(data.remove(0), data.drain(..))?;
                self.call(call.procedure, call.types.clone(), &mut call.captures.0, *tail)?;
            }
            Action::Return => self.leave(data)?,
            Action::ExpectResult(path, dim) => Expected::new(path, *dim, data)?.join(*loc, &mut self.frame().expected),
            Action::Lookup(miss) => self.lookup(data, *miss, outputs)?,
            Action::Fields(procedures) => {
                let tables = Tables::fields(procedures, self.types(), std::mem::take(data));
                self.store(tables.each(), outputs);
            }
            Action::OpenNest(kind, types) => {
                let nest = Nest::open(kind, types, self.types(), data)?;
                self.store(nest.tables(), outputs);
                self.nests.push(nest);
            }
            Action::CloseNest => {
                let nest = self.nests.pop().ok_or_else(|| Stop::expected("a nest"))?;
                let result = nest.close(self)?;
                self.spread(result, outputs);
            }
            Action::Previous => {
                let element = self.nest()?.previous(&indices(data)?)?;
                self.spread(element, outputs);
            }
            Action::Emit { subscripts, accumulates } => {
                let element = data.split_off(*subscripts);
                self.nest()?.emit(&indices(data)?, element, *accumulates, *loc)?;
            }
            Action::Define { target, subscripts, procedure } => {
                self.define(*target, *subscripts, *procedure, data, *loc)?
            }
        }
        Ok(())
    }

    fn nest(&mut self) -> Outcome<&mut Nest<'p>> {
        self.nests.last_mut().ok_or_else(|| Stop::expected("a nest around it"))
    }

    fn store(&mut self, data: impl IntoIterator<Item = Datum>, outputs: &[Slot]) {
        let base = self.frame().base;
        for (slot, datum) in outputs.iter().zip(data) {
            self.slots[base + slot] = datum;
        }
    }

    /// Several outputs take the members of a tuple.
    fn spread(&mut self, datum: Datum, outputs: &[Slot]) {
        match outputs {
            [] => {}
            [_] => self.store([datum], outputs),
            _ => self.store(datum.leaves(), outputs),
        }
    }

    fn enter(
        &mut self,
        procedure: ProcedureId,
        types: Rc<[Type]>,
        arguments: &mut Vec<Datum>,
        destination: Destination,
    ) -> Outcome<()> {
        let (procedure, base) = (self.program.procedure(procedure), self.slots.len());
        let fits = self.frames.len() < MOST_FRAMES && base < MOST_SLOTS;
        if !fits || self.slots.try_reserve(procedure.slots).is_err() || self.frames.try_reserve(1).is_err() {
            return Err(out_of_stack());
        }
        self.slots.append(arguments);
        self.slots.resize_with(base + procedure.slots, Datum::default);
        let (instructions, nests) = (&procedure.instructions[..], self.nests.len());
        self.frames.push(Frame { instructions, next: 0, base, nests, types, expected: Vec::new(), destination });
        Ok(())
    }

    fn pop(&mut self) -> Frame<'p> {
        let frame = self.frames.swap_remove(self.frames.len() - 1);
        self.slots.truncate(frame.base);
        self.nests.truncate(frame.nests);
        frame
    }

    fn call(&mut self, callee: ProcedureId, types: Rc<[Type]>, arguments: &mut Vec<Datum>, tail: bool) -> Outcome<()> {
        if !tail {
            return self.enter(callee, types, arguments, Destination::Caller);
        }
        let replaced = self.pop();
        self.enter(callee, types, arguments, replaced.destination)?;
        self.frame().expected = replaced.expected;
        Ok(())
    }

    fn leave(&mut self, data: &mut Vec<Datum>) -> Outcome<()> {
        let result = if data.len() == 1 { data.remove(0) } else { Datum::group(std::mem::take(data)) };
        let frame = self.pop();
        for (expected, loc) in &frame.expected {
            expected.check(&result, "the result").map_err(|stop| stop.at(*loc))?;
        }
        if let Destination::Constant(procedure) = frame.destination {
            self.constants.insert(procedure, result.clone());
        }
        match frame.destination {
            Destination::Caller | Destination::Constant(_) => {
                let caller = self.frame();
                let call = &caller.instructions[caller.next - 1];
                self.spread(result, &call.outputs);
            }
            Destination::Table(place) => place.0.settle(place.1, place.2, Some(result)),
            Destination::Host => data.push(result),
        }
        Ok(())
    }

    /// Abandons the innermost point of a field.
    fn undefine(&mut self, floor: usize) -> Outcome<()> {
        while self.frames.len() > floor {
            if let Destination::Table(place) = self.pop().destination
                && place.0.are_fields()
            {
                place.0.settle(place.1, place.2, None);
                return Ok(());
            }
        }
        Err(Stop::Undefined)
    }

    fn lookup(&mut self, data: &[Datum], miss: crate::Miss, outputs: &[Slot]) -> Outcome<()> {
        let Datum::Table(which, tables) = &data[0] else { return Err(Stop::expected("a table")) };
        let (which, point) = (*which as usize, indices(&data[1..])?);
        match tables.find(which, &point)? {
            Found::Element(element) => self.spread(element, outputs),
            Found::Missing(failure) => return Err(failure.on_miss(miss)),
            Found::Pending(mut call) => {
                self.frame().next -= 1;
                let destination = Destination::Table(Box::new((tables.clone(), which, point)));
                self.enter(call.procedure, call.types.clone(), &mut call.captures.0, destination)?;
            }
        }
        Ok(())
    }

    fn define(
        &mut self,
        target: usize,
        subscripts: usize,
        procedure: ProcedureId,
        data: &mut Vec<Datum>,
        loc: Loc,
    ) -> Outcome<()> {
        let call = Closure { procedure, types: self.types().clone(), captures: Held(data.split_off(subscripts)) };
        self.nest()?.define(target, &indices(data)?, call, loc)
    }
}

/// A closure with these arguments added to its captures.
fn saturate(function: Datum, arguments: impl IntoIterator<Item = Datum>) -> Outcome<Closure> {
    let Datum::Closure(closure) = function else { return Err(Stop::expected("a function")) };
    let mut call = Rc::unwrap_or_clone(closure);
    call.captures.0.extend(arguments);
    Ok(call)
}

fn out_of_stack() -> Stop {
    Stop::new(Code::Stack, "the recursion is too deep, and may never end")
}
