//! Collects what the nest of a `build`, `update`, `reduce` or `recur` emits.
//!
//! An overlap is reported only once the nest has ended, so that `bounds` comes first, and `gap` last.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::datum::{Array, Closure, Datum, offset, point, ranges};
use super::machine::Machine;
use super::operations::{binary, scalar_of};
use super::tables::Tables;
use super::{Outcome, Stop};
use crate::{Code, Level, Loc, OpKind, Reduction, Type};

pub(super) struct Nest<'p> {
    target: Target<'p>,
    overlap: Option<Stop>,
}

enum Target<'p> {
    Build(Array),
    Update { old: Datum, patch: Patch },
    Reduce { reductions: &'p [Reduction], totals: Vec<Datum>, is_empty: bool },
    Recur(Rc<Tables>),
}

/// The writes of an update, which wait until nothing reads the old array.
enum Patch {
    Whole(Datum),
    /// By offset.
    Elements(BTreeMap<usize, Patch>),
}

impl Default for Patch {
    fn default() -> Self {
        Patch::Elements(BTreeMap::new())
    }
}

impl Patch {
    fn apply(self, datum: &mut Datum) -> Outcome<()> {
        match self {
            Patch::Whole(new) => *datum = new,
            Patch::Elements(patches) => {
                for (offset, patch) in patches {
                    patch.apply(&mut datum.array_mut()?.elements[offset])?;
                }
            }
        }
        Ok(())
    }

    /// Where the new value at these subscripts goes, and whether something was written there before.
    /// The place holds the value so far.
    fn place<'a>(&'a mut self, old: &Datum, subscripts: &[i64]) -> Outcome<(&'a mut Datum, bool)> {
        let mut written = true;
        if subscripts.is_empty()
            && let Patch::Elements(patches) = self
        {
            written = !patches.is_empty();
            let mut value = old.clone();
            std::mem::take(self).apply(&mut value)?;
            *self = Patch::Whole(value);
        }
        match self {
            Patch::Whole(value) => {
                let (mut value, mut subscripts) = (value, subscripts);
                while !subscripts.is_empty() {
                    let offset = descend(value.array()?, &mut subscripts)?;
                    value = &mut value.array_mut()?.elements[offset];
                }
                Ok((value, written))
            }
            Patch::Elements(patches) => {
                let (array, mut rest) = (old.array()?, subscripts);
                let offset = descend(array, &mut rest)?;
                patches.entry(offset).or_default().place(&array.elements[offset], rest)
            }
        }
    }
}

/// The offset of the element that the leading subscripts name. It takes them off.
fn descend(array: &Array, subscripts: &mut &[i64]) -> Outcome<usize> {
    let point = subscripts.split_off(..array.bounds.len()).ok_or_else(|| Stop::expected("more subscripts"))?;
    offset(&array.bounds, point)
}

/// Gives whether the element was defined before.
fn define(array: &mut Array, point: &[i64], element: Datum) -> Outcome<bool> {
    let place = &mut array.elements[offset(&array.bounds, point)?];
    Ok(!matches!(std::mem::replace(place, element), Datum::Absent))
}

fn check_complete(array: &Array) -> Outcome<()> {
    match array.elements.iter().position(|element| matches!(element, Datum::Absent)) {
        Some(gap) => Err(Stop::new(Code::Gap, format!("no region defines element {:?}", point(&array.bounds, gap)))),
        None => Ok(()),
    }
}

impl<'p> Nest<'p> {
    pub fn open(kind: &'p OpKind, results: &[&Type], arguments: &[Type], data: &mut Vec<Datum>) -> Outcome<Self> {
        let target = match kind {
            OpKind::Build { .. } => Target::Build(Array::filled(ranges(data)?, Datum::Absent)?),
            OpKind::Update { .. } => Target::Update { old: data.remove(0), patch: Patch::default() },
            OpKind::Reduce { reductions } => {
                let start = |(reduction, ty): (&Reduction, &&Type)| {
                    scalar_of(ty, arguments).map(|ty| Datum::scalar(ty, reduction.identity(ty)))
                };
                let totals = reductions.iter().zip(results).map(start).collect::<Outcome<_>>()?;
                Target::Reduce { reductions, totals, is_empty: true }
            }
            _ => {
                let mut bounds = ranges(data)?.into_iter();
                let array = |ty: &&Type| {
                    Array::filled(bounds.by_ref().take(ty.instantiate(arguments).rank()).collect(), Datum::Absent)
                };
                Target::Recur(Tables::recurrences(results.iter().map(array).collect::<Outcome<_>>()?))
            }
        };
        Ok(Self { target, overlap: None })
    }

    /// The arguments of the nest's region.
    pub fn tables(&self) -> Vec<Datum> {
        if let Target::Recur(tables) = &self.target { tables.each() } else { Vec::new() }
    }

    /// Takes out the element that an accumulating `emit` is about to replace.
    pub fn previous(&mut self, subscripts: &[i64]) -> Outcome<Datum> {
        let Target::Update { old, patch } = &mut self.target else { return Err(Stop::expected("an update")) };
        Ok(std::mem::take(patch.place(old, subscripts)?.0))
    }

    pub fn emit(&mut self, subscripts: &[i64], leaves: Vec<Datum>, accumulates: bool, loc: Loc) -> Outcome<()> {
        let repeated = match &mut self.target {
            Target::Build(array) => define(array, subscripts, Datum::group(leaves))?,
            Target::Update { old, patch } => {
                let (place, written) = patch.place(old, subscripts)?;
                *place = Datum::group(leaves);
                written && !accumulates
            }
            Target::Reduce { reductions, totals, is_empty } => {
                *is_empty = false;
                for ((reduction, total), term) in reductions.iter().zip(totals).zip(&leaves) {
                    *total = binary(reduction.operator(), total, term)?;
                }
                false
            }
            Target::Recur(_) => return Err(Stop::expected("a nest that is no `let rec`")),
        };
        self.note(repeated, subscripts, loc);
        Ok(())
    }

    pub fn define(&mut self, target: usize, subscripts: &[i64], rule: Closure, loc: Loc) -> Outcome<()> {
        let Target::Recur(tables) = &self.target else { return Err(Stop::expected("a `let rec`")) };
        let repeated = tables.with_array(target, |array| define(array, subscripts, Datum::Closure(Rc::new(rule))))?;
        self.note(repeated, subscripts, loc);
        Ok(())
    }

    fn note(&mut self, repeated: bool, subscripts: &[i64], loc: Loc) {
        if repeated && self.overlap.is_none() {
            self.overlap = Some(Stop::new(Code::Overlap, format!("element {subscripts:?} is written twice")).at(loc));
        }
    }

    pub fn close(self, machine: &mut Machine) -> Outcome<Datum> {
        if let Some(overlap) = self.overlap {
            return Err(overlap);
        }
        match self.target {
            Target::Build(array) => check_complete(&array).map(|()| array.into()),
            Target::Update { mut old, patch } => patch.apply(&mut old).map(|()| old),
            Target::Reduce { reductions, totals, is_empty } => {
                if is_empty && machine.program.level == Level::Fun {
                    reductions.iter().try_for_each(|reduction| of_nothing(*reduction))?;
                }
                Ok(Datum::group(totals))
            }
            Target::Recur(tables) => {
                (0..tables.each().len())
                    .try_for_each(|which| tables.with_array(which, |array| check_complete(array)))?;
                tables.solve(machine)
            }
        }
    }
}

/// Fails unless the source gives this reduction of nothing a value.
pub(super) fn of_nothing(reduction: Reduction) -> Outcome<()> {
    match reduction {
        Reduction::Min | Reduction::Max => Err(Stop::new(Code::Empty, format!("`{reduction}` of no elements"))),
        Reduction::Sum | Reduction::Prod | Reduction::Any | Reduction::All => Ok(()),
    }
}
