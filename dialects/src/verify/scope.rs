//! Each value is defined once, and used only where that definition is visible.

use super::fault;
use crate::{Diagnostic, Function, Loc, Region, Value};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Undefined,
    Visible,
    Ended,
}

pub(super) fn check(function: &Function) -> Result<(), Diagnostic> {
    Scope { function, states: vec![State::Undefined; function.values.count()] }.region(&function.body, function.loc)
}

struct Scope<'a> {
    function: &'a Function,
    states: Vec<State>,
}

impl Scope<'_> {
    fn region(&mut self, region: &Region, loc: Loc) -> Result<(), Diagnostic> {
        self.define(&region.args, loc)?;
        for op in &region.ops {
            self.use_all(&op.operands, op.loc, &format!("`{}`", op.kind.mnemonic()))?;
            op.regions.iter().try_for_each(|inner| crate::with_stack(|| self.region(inner, op.loc)))?;
            self.define(&op.results, op.loc)?;
        }
        self.use_all(&region.yields, loc, "a `yield`")?;
        for value in region.ops.iter().flat_map(|op| &op.results).chain(&region.args) {
            self.states[value.index()] = State::Ended;
        }
        Ok(())
    }

    fn define(&mut self, values: &[Value], loc: Loc) -> Result<(), Diagnostic> {
        for value in values {
            if self.state(*value, loc)? != State::Undefined {
                return Err(fault(self.function, loc, &format!("{} is defined twice", self.describe(*value))));
            }
            self.states[value.index()] = State::Visible;
        }
        Ok(())
    }

    fn use_all(&self, values: &[Value], loc: Loc, user: &str) -> Result<(), Diagnostic> {
        for value in values {
            let problem = match self.state(*value, loc)? {
                State::Visible => continue,
                State::Undefined => "before it is defined",
                State::Ended => "outside the region that defines it",
            };
            return Err(fault(self.function, loc, &format!("{user} uses {} {problem}", self.describe(*value))));
        }
        Ok(())
    }

    fn state(&self, value: Value, loc: Loc) -> Result<State, Diagnostic> {
        let foreign = || fault(self.function, loc, "a value belongs to another function");
        self.states.get(value.index()).copied().ok_or_else(foreign)
    }

    fn describe(&self, value: Value) -> String {
        let values = &self.function.values;
        values.name(value).map_or_else(|| format!("a value of type {}", values.ty(value)), |name| format!("`%{name}`"))
    }
}
