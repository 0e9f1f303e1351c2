//! The bounds that type annotations demand.

use std::ops::Range;

use super::datum::{Datum, in_dimension};
use super::{Outcome, Stop};
use crate::{Code, Loc, PathStep};

pub(super) struct Expected<'p> {
    path: &'p [PathStep],
    dim: usize,
    bounds: Range<i64>,
}

impl<'p> Expected<'p> {
    pub fn new(path: &'p [PathStep], dim: usize, bounds: &[Datum]) -> Outcome<Self> {
        let (lo, hi) = (bounds[0].index()?, bounds[1].index()?);
        Ok(Self { path, dim, bounds: lo..hi.max(lo) })
    }

    /// Keeps the list short along any chain of tail calls: an array that exists fails one of two different demands.
    pub fn join(self, loc: Loc, pending: &mut Vec<(Self, Loc)>) {
        let rivals =
            || pending.iter().map(|(other, _)| other).filter(|other| other.path == self.path && other.dim == self.dim);
        if rivals().count() < 2 && rivals().all(|other| other.bounds != self.bounds) {
            pending.push((self, loc));
        }
    }

    pub fn check(&self, datum: &Datum, what: &str) -> Outcome<()> {
        self.check_along(self.path, datum, what)
    }

    fn check_along(&self, path: &[PathStep], datum: &Datum, what: &str) -> Outcome<()> {
        match (path.split_first(), datum) {
            (Some((PathStep::Member(index), rest)), Datum::Tuple(members)) => {
                self.check_along(rest, members.get(*index).ok_or_else(|| Stop::expected("a longer tuple"))?, what)
            }
            // Below `fun`, a path names even an only leaf.
            (Some((PathStep::Member(_), rest)), _) => self.check_along(rest, datum, what),
            (Some((PathStep::Each, rest)), _) => {
                datum.array()?.elements.iter().try_for_each(|element| self.check_along(rest, element, what))
            }
            (None, _) => {
                let bounds = &datum.array()?.bounds;
                let actual = bounds.get(self.dim).ok_or_else(|| Stop::expected("an array of higher rank"))?;
                if *actual == self.bounds {
                    return Ok(());
                }
                let part = if self.path.contains(&PathStep::Each) { "an element of " } else { "" };
                let (place, wanted) = (in_dimension(self.dim, bounds.len()), &self.bounds);
                let message = format!("{part}{what} has bounds {actual:?}{place}, but its type says {wanted:?}");
                Err(Stop::new(Code::Shape, message))
            }
        }
    }
}
