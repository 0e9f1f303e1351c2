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

#[derive(Debug)]
pub struct Suffix {
    /// One member of the class, with the least overhead.
    pub statements: Vec<StatementId>,
    overhead: usize,
    /// The arrays whose elements are needed at its start.
    pub live: BTreeSet<Value>,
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
        match *node {
            Spine::End => Suffix { statements: Vec::new(), overhead: 0, live: egraph.analysis.end.arrays.clone() },
            Spine::Statement(id) => Suffix { statements: vec![id], overhead: 0, live: BTreeSet::new() },
            Spine::Then([first, rest]) => {
                let (id, rest) = (egraph[first].data.statements[0], &egraph[rest].data);
                let first = egraph.analysis.get(id);
                let mut live = rest.live_across(&first);
                live.extend(&first.arrays);
                let statements = [&[id], &rest.statements[..]].concat();
                Suffix { statements, overhead: first.overhead + rest.overhead, live }
            }
        }
    }

    fn merge(&mut self, kept: &mut Suffix, other: Suffix) -> DidMerge {
        let merged = DidMerge(other.overhead < kept.overhead, other.overhead > kept.overhead);
        if merged.0 {
            *kept = other;
        }
        merged
    }
}
