//! Adds to a counterexample what teaches: how much is missing, and the condition that would mend it.

use super::faults::Suspect;
use super::{Counterexample, Fault, Purpose, RegionSet};
use crate::{Answer, Assignment, Budget, Chamber, Context, Formula, GaveUp};

impl RegionSet {
    pub(super) fn explain(
        &self,
        mut found: Counterexample,
        suspects: &[Suspect],
        context: &mut Context,
    ) -> Counterexample {
        if let Fault::Gap(missing) = &mut found.fault {
            *missing = suspects.first().and_then(|gap| self.missing_around(gap, &found.values, context));
        }
        found.mend = self.mend(suspects, context, &mut Budget::default()).ok().flatten();
        found
    }

    /// The chamber that holds `values`, less the sizes at which nothing is missing.
    fn missing_around(&self, gap: &Suspect, values: &Assignment, context: &mut Context) -> Option<Chamber> {
        let budget = &mut Budget::default();
        let wrong = budget.share(budget.remaining() / 4, |budget| {
            let wrong = context.project_within(&gap.condition, &gap.unknowns, budget);
            wrong.map_or(Formula::True, |wrong| context.simplify_within(&wrong, budget))
        });
        let missing = self.missing(context, budget).ok()?;
        context.push();
        context.assume(wrong.clone());
        let chambers = missing.chambers(context, budget);
        context.pop();
        let chamber =
            chambers.ok()?.into_iter().find(|chamber| context.holds(&chamber.condition, values) == Some(true))?;
        Some(Chamber { condition: context.simplify_within(&(chamber.condition & wrong), budget), ..chamber })
    }

    fn mend(&self, refuted: &[Suspect], context: &mut Context, budget: &mut Budget) -> Result<Option<Formula>, GaveUp> {
        let all: Vec<Suspect>;
        let suspects = if self.purpose == Purpose::Define && self.bounds.is_some() {
            let kinds = [self.escapes(context)?, self.overlaps(context, budget)?, self.gaps(context, budget)?];
            all = kinds.into_iter().flatten().collect();
            &all
        } else {
            refuted
        };
        let mut mend = Formula::True;
        for suspect in suspects {
            if context.satisfiable_within(&(suspect.condition.clone() & mend.clone()), budget) != Answer::No {
                let wrong = context.project_within(&suspect.condition, &suspect.unknowns, budget)?;
                mend = context.simplify_within(&(mend & !wrong), budget);
            }
        }
        let writes = Formula::or(self.instances(context)?.into_iter().map(|region| region.domain));
        Ok((context.satisfiable_within(&(mend.clone() & writes), budget) == Answer::Yes).then_some(mend))
    }
}
