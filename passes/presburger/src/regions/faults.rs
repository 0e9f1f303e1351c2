//! States each way in which a region set can be wrong as a formula, and finds the smallest solution.

use super::{Counterexample, Fault, Region, RegionSet, Write, linears, same_element};
use crate::{Answer, Assignment, Budget, Context, Formula, GaveUp, Linear, Var};

/// A fault that exists wherever `condition` has a solution.
pub struct Suspect {
    pub condition: Formula,
    element: Vec<Linear>,
    /// Regions by index, with their generators: none for a gap, one out of bounds, two for an overlap.
    writers: Vec<(usize, Vec<Var>)>,
    /// The variables of `condition` that are not symbols.
    pub unknowns: Vec<Var>,
}

impl Suspect {
    fn of_writes(condition: Formula, writers: &[(usize, &Region)]) -> Suspect {
        Suspect {
            condition: Formula::and(writers.iter().map(|(_, region)| region.domain.clone())) & condition,
            element: writers[0].1.subscripts.clone(),
            writers: writers.iter().map(|&(index, region)| (index, region.generators.clone())).collect(),
            unknowns: writers.iter().flat_map(|(_, region)| region.generators.clone()).collect(),
        }
    }

    fn counterexample(&self, values: Assignment, element: &[Var]) -> Counterexample {
        let read = |vars: &[Var]| vars.iter().map(|&var| values.get(var)).collect();
        let mut writes = self.writers.iter().map(|(region, vars)| Write { region: *region, generators: read(vars) });
        let fault = match (writes.next(), writes.next()) {
            (None, _) => Fault::Gap(None),
            (Some(write), None) => Fault::OutOfBounds(write),
            (Some(first), Some(second)) => Fault::Overlap(first, second),
        };
        Counterexample { element: read(element), fault, values, mend: None }
    }
}

impl RegionSet {
    /// The regions, with generators that nothing else mentions.
    pub(super) fn instances(&self, context: &mut Context) -> Result<Vec<Region>, GaveUp> {
        self.rank()?;
        let instance = |region: &Region| {
            let generators: Vec<Var> = region.generators.iter().map(|_| context.fresh()).collect();
            let renaming: Vec<_> = region.generators.iter().copied().zip(linears(&generators)).collect();
            let subscripts =
                region.subscripts.iter().map(|index| context.substitute_linear(index, &renaming)).collect();
            Region { generators, subscripts, domain: context.substitute(&region.domain, &renaming) }
        };
        Ok(self.regions.iter().map(instance).collect())
    }

    pub(super) fn escapes(&self, context: &mut Context) -> Result<Vec<Suspect>, GaveUp> {
        let escape = |(index, region): (usize, &Region)| {
            Ok(Suspect::of_writes(!self.contains(&region.subscripts)?, &[(index, region)]))
        };
        self.instances(context)?.iter().enumerate().map(escape).collect()
    }

    pub(super) fn overlaps(&self, context: &mut Context, budget: &mut Budget) -> Result<Vec<Suspect>, GaveUp> {
        let (firsts, seconds) = (self.instances(context)?, self.instances(context)?);
        let mut suspects = Vec::new();
        for (i, first) in firsts.iter().enumerate() {
            budget.spend(seconds.len() - i)?;
            for (j, second) in seconds.iter().enumerate().skip(i) {
                let distinct = if i == j { precedes(&first.generators, &second.generators) } else { Formula::True };
                let condition = same_element(&first.subscripts, &second.subscripts) & distinct;
                if condition != Formula::False {
                    suspects.push(Suspect::of_writes(condition, &[(i, first), (j, second)]));
                }
            }
        }
        Ok(suspects)
    }

    pub(super) fn gaps(&self, context: &mut Context, budget: &mut Budget) -> Result<Vec<Suspect>, GaveUp> {
        let unknowns = self.fresh_element(context)?;
        let element = linears(&unknowns);
        let mut condition = self.contains(&element)?;
        for region in self.instances(context)? {
            let writes = region.domain & same_element(&region.subscripts, &element);
            condition = condition & !context.project_within(&writes, &region.generators, budget)?;
        }
        Ok(vec![Suspect { condition, element, writers: Vec::new(), unknowns }])
    }

    /// The fault with the smallest symbols, then the smallest element, then the earliest regions.
    pub(super) fn smallest_fault(
        &self,
        suspects: &[Suspect],
        context: &mut Context,
        budget: &mut Budget,
    ) -> Result<Option<Counterexample>, GaveUp> {
        let element = self.fresh_element(context)?;
        let mut undecided = false;
        let mut found = Vec::new();
        for suspect in suspects {
            if context.satisfiable_within(&suspect.condition, budget) == Answer::No {
                continue;
            }
            let compared = [&self.all_symbols(context)[..], &element].concat();
            let condition = suspect.condition.clone() & same_element(&suspect.element, &linears(&element));
            match context.sample_within(&condition, &[&compared[..], &suspect.unknowns].concat(), budget) {
                Ok(Some(values)) => {
                    let size: Vec<_> =
                        compared.iter().map(|&var| (values.get(var).abs(), values.get(var) < 0)).collect();
                    found.push((size, suspect.counterexample(values, &element)));
                }
                Ok(None) => {}
                Err(GaveUp) => undecided = true,
            }
        }
        match found.into_iter().min_by(|a, b| a.0.cmp(&b.0)) {
            None if undecided => Err(GaveUp),
            smallest => Ok(smallest.map(|(_, counterexample)| counterexample)),
        }
    }
}

/// That `a` comes before `b` in lexicographic order.
fn precedes(a: &[Var], b: &[Var]) -> Formula {
    let decided_at = |k: usize| same_element(&linears(&a[..k]), &linears(&b[..k])) & Formula::lt(a[k], b[k]);
    Formula::or((0..a.len()).map(decided_at))
}
