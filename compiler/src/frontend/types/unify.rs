//! Making two types one.

use super::{Class, Mismatch, Node, Ty, Types, Variable};
use crate::frontend::limits;

impl Types {
    /// Unifies the types, and solves the constraints that this decides.
    pub fn unify(&mut self, expected: Ty, found: Ty) -> Result<(), Mismatch> {
        let unified = self.equate(expected, found, 0);
        unified.and(self.solve())
    }

    /// Parts are unified before the whole, so that after a failure the types can still be shown as they differ.
    pub(super) fn equate(&mut self, expected: Ty, found: Ty, depth: usize) -> Result<(), Mismatch> {
        let (expected, found) = (self.find(expected), self.find(found));
        if expected == found {
            return Ok(());
        }
        if depth > limits::TYPE_SIZE {
            return Err(Mismatch::TooLarge);
        }
        let parts: Vec<(Ty, Ty)> = match (&self.nodes[expected.0 as usize], &self.nodes[found.0 as usize]) {
            (Node::Open(_), Node::Open(_)) => return self.merge(expected, found, depth),
            (Node::Open(_), _) => return self.bind(expected, found, true, depth),
            (_, Node::Open(_)) => return self.bind(found, expected, false, depth),
            (Node::Error, _) | (_, Node::Error) => return Ok(()),
            (Node::Tuple(a), Node::Tuple(b)) if a.len() == b.len() => {
                a.iter().copied().zip(b.iter().copied()).collect()
            }
            (Node::Array(m, a), Node::Array(n, b)) if m == n => vec![(*a, *b)],
            (Node::Function(a, x), Node::Function(b, y)) if a.len() == b.len() => {
                a.iter().copied().zip(b.iter().copied()).chain([(*x, *y)]).collect()
            }
            _ => return Err(Mismatch::Differ { expected, found, origin: None }),
        };
        parts.into_iter().try_for_each(|(expected, found)| self.equate(expected, found, depth + 1))?;
        // Types that share their parts are then compared once, and not once for each path.
        let (expected, found) = (self.find(expected), self.find(found));
        if expected != found {
            self.nodes[found.0 as usize] = Node::Link(expected);
        }
        Ok(())
    }

    /// What a variable demands, without its watchers, of which there may be many.
    fn demands(&mut self, variable: Ty) -> Variable {
        let variable = self.variable(variable).expect("only a variable has demands");
        let watchers = std::mem::take(&mut variable.watchers);
        let demands = variable.clone();
        variable.watchers = watchers;
        demands
    }

    /// Replaces a variable by `target`, and returns its watchers.
    fn link(&mut self, variable: Ty, target: Ty) -> Vec<usize> {
        match std::mem::replace(self.node(variable), Node::Link(target)) {
            Node::Open(variable) => variable.watchers,
            _ => Vec::new(),
        }
    }

    /// Prepares `part` to be a part of `whole`: it must not hold `whole`, and is visible wherever that is.
    fn adopt(&mut self, whole: Ty, level: usize, part: Ty) -> Result<(), Mismatch> {
        let mut holds_whole = false;
        self.for_each_variable(part, |ty, variable| {
            holds_whole |= ty == whole;
            variable.level = variable.level.min(level);
        })?;
        if holds_whole { Err(Mismatch::Infinite) } else { Ok(()) }
    }

    /// Makes a variable the type `known`, which is not a variable.
    fn bind(&mut self, variable: Ty, known: Ty, is_expected: bool, depth: usize) -> Result<(), Mismatch> {
        let demands = self.demands(variable);
        let oriented = |own: Ty, other: Ty| if is_expected { (own, other) } else { (other, own) };
        let (expected, found) = oriented(variable, known);
        let differ = Mismatch::Differ { expected, found, origin: demands.origin };
        if !demands.class.meets(self.class(known)) {
            return Err(differ);
        }
        let mut parts = Vec::new();
        match self.node(known).clone() {
            Node::Scalar(ty) => {
                let fits = |value: &i128| ty.range().is_none_or(|(least, most)| (least..=most).contains(value));
                if let Some((value, loc)) = demands.literals.into_iter().flatten().find(|(value, _)| !fits(value)) {
                    return Err(Mismatch::Literal { value, loc, ty });
                }
                parts.extend(demands.element.map(|own| (own, known)));
            }
            Node::Array(rank, _) if rank < demands.least_rank => return Err(differ),
            Node::Array(_, element) => {
                self.adopt(variable, demands.level, known)?;
                parts.extend(demands.element.map(|own| (own, element)));
            }
            Node::Tuple(members) => {
                self.adopt(variable, demands.level, known)?;
                for (index, own) in &demands.members {
                    parts.push((*own, *members.get(*index).ok_or(differ)?));
                }
                if demands.class.within(Class::DATA) {
                    parts
                        .extend(members.iter().map(|member| (self.open(Class::DATA, demands.origin, |_| {}), *member)));
                }
            }
            Node::Error => parts.extend(demands.parts().map(|own| (own, known))),
            Node::Function(..) | Node::Table(..) | Node::Link(_) | Node::Open(_) => {
                self.adopt(variable, demands.level, known)?;
            }
        }
        for (own, other) in parts {
            let (expected, found) = oriented(own, other);
            self.equate(expected, found, depth + 1)?;
        }
        let watchers = self.link(variable, known);
        self.woken.extend(watchers);
        Ok(())
    }

    /// Makes two variables one, with the demands of both.
    fn merge(&mut self, expected: Ty, found: Ty, depth: usize) -> Result<(), Mismatch> {
        let (first, second) = (self.demands(expected), self.demands(found));
        let class = first.class.and(second.class);
        if !class.meets(Class::ANY) {
            return Err(Mismatch::Differ { expected, found, origin: first.origin });
        }
        let level = first.level.min(second.level);
        let is_scalar = class.within(Class::SCALAR);
        let mut members = first.members.clone();
        if !is_scalar {
            first.parts().try_for_each(|part| self.adopt(found, level, part))?;
            second.parts().try_for_each(|part| self.adopt(expected, level, part))?;
            if let (Some(first), Some(second)) = (first.element, second.element) {
                self.equate(first, second, depth + 1)?;
            }
            for (index, member) in &second.members {
                self.equate(*members.entry(*index).or_insert(*member), *member, depth + 1)?;
            }
            if class.within(Class::DATA) {
                for member in members.values() {
                    let data = self.open(Class::DATA, first.origin.or(second.origin), |_| {});
                    self.equate(data, *member, depth + 1)?;
                }
            }
        }
        let demands_more = second.class != first.class && second.class == class
            || second.least_rank > first.least_rank
            || second.members.keys().last() > first.members.keys().last();
        let merged = Variable {
            level,
            class,
            element: first.element.or(second.element).filter(|_| !is_scalar),
            least_rank: first.least_rank.max(second.least_rank),
            members,
            literals: (first.literals.into_iter().chain(second.literals))
                .reduce(|[least, most], [other_least, other_most]| [least.min(other_least), most.max(other_most)]),
            origin: if demands_more { second.origin } else { first.origin.or(second.origin) },
            watchers: self.join_watchers(expected, found, class),
            generic: first.generic || second.generic,
        };
        *self.node(expected) = Node::Open(Box::new(merged));
        self.link(found, expected);
        let mut elements = first.element.into_iter().chain(second.element).filter(|_| is_scalar);
        elements.try_for_each(|element| self.equate(expected, element, depth + 1))
    }

    /// Takes the watchers of two variables that become one of this class, and wakes those that learn from it.
    fn join_watchers(&mut self, first: Ty, second: Ty, class: Class) -> Vec<usize> {
        let mut lists = [first, second].map(|ty| match self.variable(ty) {
            Some(variable) => (std::mem::take(&mut variable.watchers), variable.class),
            None => (Vec::new(), class),
        });
        lists.sort_by_key(|(watchers, _)| watchers.len());
        let [(shorter, _), (mut longer, old_class)] = lists;
        // A constraint on both variables is in the shorter list too.
        self.woken.extend(&shorter);
        if old_class != class {
            self.woken.extend(&longer);
        }
        longer.extend(shorter);
        longer
    }
}
