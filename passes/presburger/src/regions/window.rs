//! Which regions write each element around a counterexample, for drawing it as a grid.

use std::ops::Range;

use super::{Counterexample, Region, RegionSet, linears, same_element};
use crate::{Budget, Context, Formula, GaveUp, Linear, Var};

/// A small box of elements, at the sizes of a counterexample.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Window {
    /// The indices shown in each dimension. They include the counterexample's element.
    pub ranges: Vec<Range<i128>>,
    /// The array's own indices, if the set has bounds.
    pub bounds: Option<Vec<Range<i128>>>,
    /// For each element shown, row by row, the regions that write it. A region that writes it more
    /// than once is there twice.
    pub writers: Vec<Vec<usize>>,
}

impl RegionSet {
    /// A window at most `side` elements wide in each dimension. It needs only the context's definitions,
    /// not its facts. `None` unless the rank is 1 or 2, or if the regions are too hard.
    pub fn window(&self, counterexample: &Counterexample, side: u16, context: &Context) -> Option<Window> {
        let Counterexample { values, element, .. } = counterexample;
        let evaluate =
            |range: &Range<Linear>| Some(context.value(&range.start, values)?..context.value(&range.end, values)?);
        let bounds = match &self.bounds {
            Some(bounds) => Some(bounds.iter().map(evaluate).collect::<Option<Vec<_>>>()?),
            None => None,
        };
        let range = |(dimension, &index)| {
            around(index, side.max(1).into(), bounds.as_ref().and_then(|bounds: &Vec<_>| bounds.get(dimension)))
        };
        let ranges: Vec<Range<i128>> = element.iter().enumerate().map(range).collect::<Option<_>>()?;
        let elements: Vec<Vec<Linear>> = match &ranges[..] {
            [columns] => columns.clone().map(|column| vec![column.into()]).collect(),
            [rows, columns] => rows
                .clone()
                .flat_map(|row| columns.clone().map(move |column| vec![row.into(), column.into()]))
                .collect(),
            _ => return None,
        };
        let symbols = self.all_symbols(context);
        let budget = &mut Budget::default();
        let mut writers = vec![Vec::new(); elements.len()];
        for (index, region) in self.regions.iter().enumerate() {
            let fixed = symbols.iter().filter(|symbol| !region.generators.contains(symbol));
            let sizes = Formula::and(fixed.map(|&symbol| Formula::eq(symbol, values.get(symbol))));
            for (element, writers) in elements.iter().zip(&mut writers) {
                writers.extend(std::iter::repeat_n(index, writes(region, &sizes, element, context, budget).ok()?));
            }
        }
        Some(Window { ranges, bounds, writers })
    }
}

/// Up to `side` indices around `index`, which leave `bounds` no further than it takes to reach it.
fn around(index: i128, side: i128, bounds: Option<&Range<i128>>) -> Option<Range<i128>> {
    let (start, end) = match bounds {
        Some(bounds) => (bounds.start.min(index), bounds.end.max(index.checked_add(1)?)),
        None => (if index < 0 { index.checked_sub(side)? } else { 0 }, index.checked_add(side)?),
    };
    let first = index.checked_sub(side / 2)?.min(end.checked_sub(side)?).max(start);
    Some(first..end.min(first.checked_add(side)?))
}

/// How often `region` writes `element`, counting no further than 2.
fn writes(
    region: &Region,
    sizes: &Formula,
    element: &[Linear],
    context: &Context,
    budget: &mut Budget,
) -> Result<usize, GaveUp> {
    let hit = same_element(&region.subscripts, element) & region.domain.clone() & sizes.clone();
    let Some(first) = context.witness_without_facts(&hit, budget)? else { return Ok(0) };
    let value = |&generator: &Var| Linear::constant(first.get(generator));
    let point: Vec<Linear> = region.generators.iter().map(value).collect();
    let again = hit & !same_element(&linears(&region.generators), &point);
    Ok(1 + usize::from(context.witness_without_facts(&again, budget)?.is_some()))
}
