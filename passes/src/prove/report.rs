//! Turns a counterexample into an error that teaches.

use tessera_dialects::{Code, Diagnostic, Op};
use tessera_presburger::regions::{Counterexample, Fault, RegionSet, Write};
use tessera_presburger::{Chamber, Formula, Var};

use super::grid;
use super::names::{Name, Names};
use super::regions::Nest;
use crate::facts::Facts;

pub struct Report<'a> {
    pub op: &'a Op,
    pub nest: &'a Nest<'a>,
    pub set: &'a RegionSet,
    pub found: &'a Counterexample,
    pub facts: &'a Facts,
    pub names: Names,
}

impl Report<'_> {
    pub fn error(&self) -> Diagnostic {
        let element = format!("[{}]", join(&self.found.element));
        // A condition on data has no name, and no value that would help the reader.
        let is_named = |var: &&Var| self.names.of.contains_key(var) || self.facts.factors(**var).is_some();
        let named = self.set.symbols.iter().filter(is_named);
        let sizes = join(named.map(|var| format!("{} = {}", self.name(*var), self.found.values.get(*var))));
        let when = if sizes.is_empty() { sizes } else { format!(" when {sizes}") };
        let mut error = match &self.found.fault {
            Fault::OutOfBounds(write) => {
                let message = format!("the element {element} is outside the array's bounds {}{when}", self.bounds());
                self.blame(
                    Diagnostic::error(Code::Bounds, message),
                    write,
                    &format!("writes {element}{}", self.at(write)),
                )
            }
            Fault::Overlap(first, second) => {
                let error = Diagnostic::error(Code::Overlap, format!("the element {element} is written twice{when}"));
                if first.region == second.region {
                    self.blame(error, first, &format!("writes it{} and again{}", self.at(first), self.at(second)))
                } else {
                    let error = self.blame(error, second, &format!("writes it again{}", self.at(second)));
                    self.blame(error, first, &format!("writes it{}", self.at(first)))
                }
            }
            Fault::Gap(missing) => {
                let error = Diagnostic::error(Code::Gap, format!("no region writes the element {element}{when}"));
                let mut error = error.label(self.op.loc, format!("this array has the bounds {}", self.bounds()));
                let regions = self.nest.writes.iter().enumerate();
                error.labels.extend(regions.map(|(index, write)| (write.op.loc, format!("region {}", index + 1))));
                error.notes.extend(missing.iter().map(|chamber| self.missing(chamber)));
                error
            }
        };
        for var in &self.set.symbols {
            if let (Some(Name::Nameless(loc)), None) = (self.names.of.get(var), self.facts.factors(*var)) {
                error = error.label(*loc, format!("call this {}", self.name(*var)));
            }
        }
        error.notes.extend(grid::draw(self.set, self.found, self.facts.context()));
        error.help = self.found.mend.as_ref().map(|mend| self.help(mend));
        error
    }

    fn blame(&self, error: Diagnostic, write: &Write, deed: &str) -> Diagnostic {
        error.label(self.nest.writes[write.region].op.loc, format!("region {} {deed}", write.region + 1))
    }

    /// Such as ` at i = 1, j = 0`.
    fn at(&self, write: &Write) -> String {
        let loops = self.nest.writes[write.region].loops.iter().zip(&write.generators);
        let values =
            loops.filter_map(|(around, value)| Some(format!("{} = {value}", self.facts.values().name(around.value?)?)));
        Some(join(values)).filter(|values| !values.is_empty()).map(|values| format!(" at {values}")).unwrap_or_default()
    }

    fn bounds(&self) -> String {
        let value = |linear| self.facts.context().value(linear, &self.found.values).unwrap_or_default();
        let ranges =
            self.set.bounds.iter().flatten().map(|range| format!("{}..{}", value(&range.start), value(&range.end)));
        format!("[{}]", join(ranges))
    }

    fn missing(&self, chamber: &Chamber) -> String {
        let name = |var| self.symbol_name(var);
        let printer = self.facts.context().printer(&name);
        let count = match printer.polynomial(&chamber.polynomial) {
            one if one == "1" => "1 element is missing".to_owned(),
            count => format!("{count} elements are missing"),
        };
        if chamber.condition == Formula::True {
            count
        } else {
            format!("{count} when {}", printer.formula(&chamber.condition))
        }
    }

    fn help(&self, mend: &Formula) -> String {
        let name = |var| self.symbol_name(var);
        let context = self.facts.context();
        let is_stated = |var: &Var| context.definition(*var).is_some() || self.names.parameters.contains(var);
        let condition = context.printer(&name).formula(mend);
        if context.support(mend.vars()).iter().all(is_stated) {
            format!("the regions are right if the function has `requires {condition}`")
        } else {
            format!("the regions are right after `assert {condition}`")
        }
    }

    fn symbol_name(&self, var: Var) -> Option<String> {
        self.facts.context().definition(var).is_none().then(|| self.name(var))
    }

    fn name(&self, var: Var) -> String {
        match (self.names.of.get(&var), self.facts.factors(var)) {
            (Some(Name::Given(name) | Name::Asked(name)), _) => name.clone(),
            (_, Some((left, right))) => {
                let name = |var| self.symbol_name(var);
                let factors = [left, right].map(|factor| {
                    let factor = self.facts.settled(factor);
                    let text = self.facts.context().printer(&name).linear(&factor);
                    if factor.as_var().is_some() { text } else { format!("({text})") }
                });
                format!("({})", factors.join("*"))
            }
            _ => format!("s{}", self.set.symbols.iter().position(|symbol| *symbol == var).map_or(0, |index| index + 1)),
        }
    }
}

fn join(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
