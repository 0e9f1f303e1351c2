//! What is known of each class of spines. No rule changes which arrays a spine needs from before it.

use std::collections::BTreeSet;
use std::rc::Rc;

use egg::{Analysis, DidMerge, EGraph, Id};
use rustc_hash::FxHashMap;
use tessera_dialects::Value;

use super::edits::{Edit, Editor};
use super::language::{Spine, Statement, StatementId};

/// The statements of one search.
#[derive(Default)]
pub struct Statements {
    pub editor: Editor,
    /// Stands for all that follows the spine.
    pub end: Statement,
    all: Vec<Rc<Statement>>,
    edited: FxHashMap<Edit, Option<Vec<StatementId>>>,
}

impl Statements {
    pub fn new(editor: Editor, end: Statement) -> Self {
        Self { editor, end, ..Self::default() }
    }

    pub fn add(&mut self, statement: Statement) -> StatementId {
        self.all.push(Rc::new(statement));
        self.all.len() - 1
    }

    pub fn get(&self, id: StatementId) -> Rc<Statement> {
        Rc::clone(&self.all[id])
    }

    /// Whether any statement may overwrite one of these.
    pub fn threaten(&self, arrays: &BTreeSet<Value>) -> bool {
        self.all.iter().any(|statement| statement.threatens(arrays))
    }

    /// The same edit always gives the same statements, so that spines can share them.
    pub fn edit(&mut self, edit: Edit) -> Option<Vec<StatementId>> {
        if !self.edited.contains_key(&edit) {
            let made = self.editor.apply(edit, &self.all);
            let ids = made.map(|made| made.into_iter().map(|statement| self.add(statement)).collect());
            self.edited.insert(edit, ids);
        }
        self.edited[&edit].clone()
    }
}

/// A class is known by no more members than this.
const MOST_MEMBERS: usize = 8;

/// A member of a class.
#[derive(Clone, Debug)]
pub struct Member {
    overhead: usize,
    pub statements: Vec<StatementId>,
}

impl Member {
    /// The same for members that differ only in their order.
    fn rank(&self) -> (usize, BTreeSet<StatementId>) {
        (self.overhead, self.statements.iter().copied().collect())
    }
}

#[derive(Debug)]
pub struct Suffix {
    /// Those of least overhead, each with other statements.
    pub members: Vec<Member>,
    /// The arrays whose elements are needed at its start.
    pub live: BTreeSet<Value>,
}

/// The statement that a class holds.
pub fn statement_of(egraph: &EGraph<Spine, Statements>, class: Id) -> StatementId {
    egraph[class].data.members[0].statements[0]
}

impl Suffix {
    /// The arrays from before `first` that are needed after it.
    pub fn live_across(&self, first: &Statement) -> BTreeSet<Value> {
        let mut live = self.live.clone();
        first.gives().for_each(|value| _ = live.remove(&value));
        live
    }
}

impl Analysis<Spine> for Statements {
    type Data = Suffix;

    fn make(egraph: &mut EGraph<Spine, Self>, node: &Spine, _: Id) -> Suffix {
        let only = |statements, live| Suffix { members: vec![Member { overhead: 0, statements }], live };
        match *node {
            Spine::End => only(Vec::new(), egraph.analysis.end.arrays.clone()),
            Spine::Statement(id) => only(vec![id], BTreeSet::new()),
            Spine::Then([first, rest]) => {
                let (id, rest) = (statement_of(egraph, first), &egraph[rest].data);
                let first = egraph.analysis.get(id);
                let mut live = rest.live_across(&first);
                live.extend(&first.arrays);
                let extended = |rest: &Member| Member {
                    overhead: first.overhead + rest.overhead,
                    statements: [&[id], &rest.statements[..]].concat(),
                };
                Suffix { members: rest.members.iter().map(extended).collect(), live }
            }
        }
    }

    fn merge(&mut self, kept: &mut Suffix, other: Suffix) -> DidMerge {
        let ranks = |suffix: &Suffix| suffix.members.iter().map(Member::rank).collect::<BTreeSet<_>>();
        let (before, others) = (ranks(kept), ranks(&other));
        kept.members.extend(other.members.into_iter().filter(|member| !before.contains(&member.rank())));
        kept.members.sort_by_cached_key(Member::rank);
        kept.members.truncate(MOST_MEMBERS);
        let after = ranks(kept);
        DidMerge(after != before, after != others)
    }
}
