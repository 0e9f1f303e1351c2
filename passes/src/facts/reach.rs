//! What lies between an earlier place of a walk and the present one, and the means to walk code that is being made.

use tessera_dialects::{Value, Values};
use tessera_presburger::{Formula, Linear, Var};

use super::{Facts, Leaf, Mode};

/// A place of a walk whose scope is still open.
#[derive(Clone, Copy)]
pub struct Mark {
    level: usize,
    assumed: usize,
}

/// The way from a [`Mark`] to a later place.
#[derive(Clone, Debug)]
pub struct Reach {
    /// The indices of the loops that have been entered, outermost first.
    pub loops: Vec<Var>,
    /// Their ranges, and the conditions of the `if`s.
    pub path: Formula,
    /// What else has been learnt on the way.
    pub given: Formula,
    /// The path may hold where the place is not reached.
    pub approximate: bool,
}

impl Reach {
    /// All that holds whenever the place is reached.
    pub fn known(&self) -> Formula {
        self.path.clone() & self.given.clone()
    }
}

impl Facts {
    pub fn mark(&self) -> Mark {
        Mark { level: self.level(), assumed: self.solver.assumed().len() }
    }

    pub fn reach(&self, mark: Mark) -> Reach {
        let (loops, path) = self.path(mark.level);
        let given = self.solver.assumed()[mark.assumed..].iter().filter(|fact| !path.conjuncts().contains(fact));
        let given = Formula::and(given.cloned());
        let approximate = self.enclosing.iter().chain([&self.scope]).skip(mark.level + 1).any(|s| s.approximate);
        Reach { loops: loops.iter().map(|around| around.index).collect(), path, given, approximate }
    }

    /// Says that an `i64` holds a variable that has no home yet, until the scope is left.
    pub fn lodge(&mut self, var: Var, value: Value) {
        self.homes.insert(var, Leaf::Value(value));
        self.scope.housed.push(var);
    }

    /// Forgets how an `i64` came about, until it is recorded again.
    pub fn opaque(&mut self, value: Value) -> Linear {
        if !matches!(self.congruent(value).as_var(), Some(var) if self.context().definition(var).is_none() && self.home(var).is_some())
        {
            self.bind_unknown(&[value], self.depth);
        }
        self.linear(value)
    }

    /// Learns all the values that have been added to the function.
    pub fn adopt_all(&mut self, values: &Values) {
        self.values = values.clone();
    }

    /// Sets how overflow is treated from here on. What is known already stays.
    pub fn switch_mode(&mut self, mode: Mode) {
        self.mode = mode;
    }
}
