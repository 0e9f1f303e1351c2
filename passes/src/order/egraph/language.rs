//! The terms: a spine `(then statement (then statement … end))`.

use std::collections::BTreeSet;

use egg::{EGraph, Id, define_language};
use tessera_dialects::{Op, Value};

use super::analysis::Statements;
use crate::Remark;
use crate::order::survey::Bytes;

define_language! {
    pub enum Spine {
        "then" = Then([Id; 2]),
        "end" = End,
        Statement(StatementId),
    }
}

/// An index into [`Statements`]. Two statements are never merged, since each array that one makes has an identity.
pub type StatementId = usize;

/// An operation of the region, or what a rule has made of it. Its last operation is the one that may write.
#[derive(Clone, Default)]
pub struct Statement {
    /// Where the operation stood in the region.
    pub position: usize,
    pub ops: Vec<Op>,
    /// The values that it uses, also by way of operations that are not in the spine.
    pub needs: BTreeSet<Value>,
    /// The arrays whose elements it uses.
    pub arrays: BTreeSet<Value>,
    pub writes: Vec<Overwrite>,
    /// It may be left out on a path that does not use its results.
    pub may_be_skipped: bool,
    /// What it overwrites or what it reads has been saved, which is done only once.
    pub saved: bool,
    /// A measure of the work that rules have added.
    pub overhead: usize,
    pub remarks: Vec<Remark>,
}

#[derive(Clone)]
pub struct Overwrite {
    /// The arrays that may lie in the storage.
    pub rivals: BTreeSet<Value>,
    pub bytes: Bytes,
    pub needed_outside: bool,
}

impl Statement {
    pub fn gives(&self) -> impl Iterator<Item = Value> + '_ {
        self.ops.iter().flat_map(|op| op.results.iter().copied())
    }

    pub fn depends_on(&self, other: &Statement) -> bool {
        other.gives().any(|value| self.needs.contains(&value))
    }

    /// Whether it may overwrite one of these.
    pub fn threatens(&self, arrays: &BTreeSet<Value>) -> bool {
        self.writes.iter().any(|write| !write.rivals.is_disjoint(arrays))
    }
}

pub fn add_spine(egraph: &mut EGraph<Spine, Statements>, statements: &[StatementId]) -> Id {
    let end = egraph.add(Spine::End);
    statements.iter().rev().fold(end, |rest, statement| {
        let first = egraph.add(Spine::Statement(*statement));
        egraph.add(Spine::Then([first, rest]))
    })
}
