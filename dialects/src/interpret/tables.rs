//! Elements that are evaluated on demand, at most once: those of fields, and of the arrays of a `let rec`.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::code::ProcedureId;
use super::datum::{Array, Closure, Datum, Held, offset, point, volume};
use super::machine::{Destination, Machine};
use super::{Outcome, Stop};
use crate::{Code, Type};

/// A field that is evaluated at more points is `memory`.
const MOST_POINTS: usize = 1 << 26;

/// Tables that may read each other.
pub struct Tables(Vec<RefCell<Table>>);

enum Table {
    /// `None` while a point is being evaluated, and [`Datum::Absent`] where it is undefined.
    Field { rule: Closure, points: FxHashMap<Vec<i64>, Option<Datum>> },
    /// An element is absent until it is defined, and then a closure until it is read.
    Recurrence { elements: Array, running: Vec<bool> },
}

pub(super) enum Found {
    Element(Datum),
    Missing(Stop),
    /// The reader must run this, and [settle](Tables::settle) the point.
    Pending(Closure),
}

impl Tables {
    pub(super) fn fields(procedures: &[ProcedureId], types: &Rc<[Type]>, captures: Vec<Datum>) -> Rc<Self> {
        let table = |&procedure| {
            let rule = Closure { procedure, types: types.clone(), captures: Held(captures.clone()) };
            RefCell::new(Table::Field { rule, points: FxHashMap::default() })
        };
        Rc::new(Tables(procedures.iter().map(table).collect()))
    }

    pub(super) fn recurrences(arrays: Vec<Array>) -> Rc<Self> {
        let table = |elements: Array| Table::Recurrence { running: vec![false; elements.elements.len()], elements };
        Rc::new(Tables(arrays.into_iter().map(table).map(RefCell::new).collect()))
    }

    pub(super) fn each(self: &Rc<Self>) -> Vec<Datum> {
        (0..self.0.len() as u32).map(|which| Datum::Table(which, self.clone())).collect()
    }

    pub(super) fn are_fields(&self) -> bool {
        self.0.iter().any(|table| matches!(*table.borrow(), Table::Field { .. }))
    }

    /// Gives access to an array of a `let rec`.
    pub(super) fn with_array<T>(&self, which: usize, act: impl FnOnce(&mut Array) -> Outcome<T>) -> Outcome<T> {
        match self.0.get(which).map(RefCell::borrow_mut).as_deref_mut() {
            Some(Table::Recurrence { elements, .. }) => act(elements),
            Some(Table::Field { .. }) | None => Err(Stop::expected("an array of a `let rec`")),
        }
    }

    pub(super) fn find(self: &Rc<Self>, which: usize, point: &[i64]) -> Outcome<Found> {
        let cycle = || Stop::new(Code::Cycle, format!("the value at {point:?} depends on itself"));
        match &mut *self.0[which].borrow_mut() {
            Table::Field { rule, points } => match points.get(point) {
                Some(Some(Datum::Absent)) => {
                    Ok(Found::Missing(Stop::new(Code::Undefined, format!("the field is undefined at {point:?}"))))
                }
                Some(Some(element)) => Ok(Found::Element(element.clone())),
                Some(None) => Err(cycle()),
                None => {
                    if points.len() >= MOST_POINTS || points.try_reserve(1).is_err() {
                        return Err(Stop::new(Code::Memory, "the field is needed at too many points to hold"));
                    }
                    points.insert(point.to_vec(), None);
                    let mut call = rule.clone();
                    call.captures.0.extend(self.each().into_iter().chain(point.iter().map(|&index| index.into())));
                    Ok(Found::Pending(call))
                }
            },
            Table::Recurrence { elements, running } => {
                let offset = match offset(&elements.bounds, point) {
                    Ok(offset) => offset,
                    Err(failure) => return Ok(Found::Missing(failure)),
                };
                match &mut elements.elements[offset] {
                    Datum::Absent => Err(cycle()),
                    Datum::Closure(_) if running[offset] => Err(cycle()),
                    Datum::Closure(rule) => {
                        running[offset] = true;
                        Ok(Found::Pending(Closure::clone(rule)))
                    }
                    element => Ok(Found::Element(element.clone())),
                }
            }
        }
    }

    /// Records the value at a point that was pending, or that it has none.
    pub(super) fn settle(&self, which: usize, point: Vec<i64>, element: Option<Datum>) {
        let element = element.unwrap_or_default();
        match &mut *self.0[which].borrow_mut() {
            Table::Field { points, .. } => _ = points.insert(point, Some(element)),
            Table::Recurrence { elements, .. } => {
                if let Ok(offset) = offset(&elements.bounds, &point) {
                    elements.elements[offset] = element;
                }
            }
        }
    }

    /// The element at a point, if there is one.
    fn demand(self: &Rc<Self>, machine: &mut Machine, which: usize, point: &[i64]) -> Outcome<Option<Datum>> {
        loop {
            match self.find(which, point)? {
                Found::Element(element) => return Ok(Some(element)),
                Found::Missing(_) => return Ok(None),
                Found::Pending(call) => {
                    machine.run(call, Destination::Table(Box::new((self.clone(), which, point.to_vec()))))?;
                }
            }
        }
    }

    /// The arrays of a `let rec` whose elements are all defined.
    pub(super) fn solve(self: &Rc<Self>, machine: &mut Machine) -> Outcome<Datum> {
        let solve = |which| {
            let bounds = self.with_array(which, |array| Ok(array.bounds.clone()))?;
            Ok(Array::generate(bounds, |point| Ok(self.demand(machine, which, point)?.unwrap_or_default()))?.into())
        };
        Ok(Datum::group((0..self.0.len()).map(solve).collect::<Outcome<_>>()?))
    }

    /// The array over the smallest box that holds the points of `search` at which a field is defined.
    pub(super) fn tabulate(
        self: &Rc<Self>,
        machine: &mut Machine,
        which: usize,
        search: &[Range<i64>],
    ) -> Outcome<Datum> {
        let mut hull: Option<Vec<Range<i64>>> = None;
        for offset in 0..if search.iter().any(Range::is_empty) { 0 } else { volume(search)? } {
            let point = point(search, offset);
            if self.demand(machine, which, &point)?.is_some() {
                let hull = hull.get_or_insert_with(|| point.iter().map(|&index| index..index).collect());
                for (range, &index) in hull.iter_mut().zip(&point) {
                    *range = range.start.min(index)..range.end.max(index + 1);
                }
            }
        }
        let bounds = hull.unwrap_or_else(|| vec![0..0; search.len()]);
        let array = Array::generate(bounds.clone(), |point| {
            let hole = || format!("the field is undefined at {point:?}, inside its extent {bounds:?}");
            self.demand(machine, which, point)?.ok_or_else(|| Stop::new(Code::Gap, hole()))
        });
        Ok(array?.into())
    }
}
