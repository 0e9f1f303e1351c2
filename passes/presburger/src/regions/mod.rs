//! Garza and Böhm's proofs that the regions of an array write each element exactly once, for every
//! value of the symbols that the facts allow.
//!
//! ```
//! use tessera_presburger::regions::{Purpose, Region, RegionSet, Verdict};
//! use tessera_presburger::{Budget, Context, Formula};
//!
//! // array [0..n] { [0] = ...; [i] = ... for i in 1..n-1; [n-1] = ... }
//! let mut context = Context::new();
//! let (n, i) = (context.fresh(), context.fresh());
//! context.assume(Formula::ge(n, 1));
//! let interior = Region { generators: vec![i], domain: Formula::in_range(i, 1, n - 1), subscripts: vec![i.into()] };
//! let set = RegionSet {
//!     purpose: Purpose::Define,
//!     symbols: vec![n],
//!     bounds: Some(vec![0.into()..n.into()]),
//!     regions: vec![Region::element(vec![0.into()]), interior, Region::element(vec![n - 1])],
//! };
//! let Verdict::Refuted(overlap) = set.unique(&mut context, &mut Budget::default()) else { panic!() };
//! assert_eq!((overlap.values.get(n), overlap.element), (1, vec![0]));
//! assert_eq!(overlap.mend, Some(Formula::ge(n, 2)));
//! ```

mod explain;
mod faults;
mod window;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use crate::{Answer, Assignment, Budget, Chamber, Context, Count, Formula, GaveUp, Linear, Var};
use faults::Suspect;
pub use window::Window;

/// The steps that counting gets before Omega is tried. Many residues or chambers outgrow them.
const FIRST_COUNT_STEPS: u64 = 3_000;

/// Writes the element `subscripts` once for each value of `generators` that satisfies `domain`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    /// Variables without a definition. Regions may share them, and facts about them play no part.
    pub generators: Vec<Var>,
    /// Ranges, steps (see [`Context::divisible`]) and filters.
    pub domain: Formula,
    pub subscripts: Vec<Linear>,
}

impl Region {
    /// A region with no generator.
    pub fn element(subscripts: Vec<Linear>) -> Region {
        Region { generators: Vec::new(), domain: Formula::True, subscripts }
    }
}

/// Says what a condition must achieve to mend a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// An `array`: all three properties.
    Define,
    /// A `with`, or reads: only the property that was refuted.
    Update,
    /// Only a proof is of use, so no counterexample is sought: what is not proved is `Unknown`.
    Optimise,
}

/// The regions of one array. If their ranks differ, every verdict is `Unknown`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RegionSet {
    pub purpose: Purpose,
    /// The variables that a counterexample makes small, the most important first. Any others follow.
    pub symbols: Vec<Var>,
    /// The array's indices in each dimension. Without them only uniqueness can be decided.
    pub bounds: Option<Vec<Range<Linear>>>,
    pub regions: Vec<Region>,
}

#[derive(Clone, Debug)]
pub enum Verdict<Proof> {
    Proved(Proof),
    Refuted(Box<Counterexample>),
    /// The budget was spent, or a number outgrew 128 bits.
    Unknown,
}

/// Identifies the set that a proof is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Fingerprint(u64);

/// Proof that every element written lies within the bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InBounds(Fingerprint);

/// Proof that no element is written twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Unique(Fingerprint);

/// Proof that the elements within the bounds, and no others, are written once each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Complete(Method);

/// How completeness was proved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    /// The regions have as many points as the array, in every chamber.
    Counting,
    /// The array less the regions is empty.
    Omega,
}

impl Complete {
    pub fn method(self) -> Method {
        self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counterexample {
    /// The smallest values of the symbols that show the fault. They satisfy the facts.
    pub values: Assignment,
    pub element: Vec<i128>,
    pub fault: Fault,
    /// The weakest condition on the symbols under which the set is right, less what the facts say.
    /// `None` if it is too hard to find, or if it would leave nothing to write.
    pub mend: Option<Formula>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    OutOfBounds(Write),
    /// The regions are in order, and may be the same.
    Overlap(Write, Write),
    /// How many elements are missing, in the chamber of the counterexample, if counting could tell.
    Gap(Option<Chamber>),
}

/// One point of one region.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    /// An index into [`RegionSet::regions`].
    pub region: usize,
    /// The values of its generators.
    pub generators: Vec<i128>,
}

/// `budget` pays for the verdict. Explaining a counterexample has a fixed budget of its own.
impl RegionSet {
    /// The paper's algorithm 1.
    pub fn in_bounds(&self, context: &mut Context, budget: &mut Budget) -> Verdict<InBounds> {
        let suspects = self.escapes(context);
        self.judge(InBounds(self.fingerprint()), suspects, context, budget)
    }

    /// The paper's algorithms 2 and 3: within each region, and between each pair.
    pub fn unique(&self, context: &mut Context, budget: &mut Budget) -> Verdict<Unique> {
        let suspects = self.overlaps(context, budget);
        self.judge(Unique(self.fingerprint()), suspects, context, budget)
    }

    /// The paper's algorithm 4. Equal counts prove nothing without the other two proofs, which must be
    /// of this set, under these facts.
    pub fn complete(
        &self,
        in_bounds: &InBounds,
        unique: &Unique,
        context: &mut Context,
        budget: &mut Budget,
    ) -> Verdict<Complete> {
        if [in_bounds.0, unique.0] != [self.fingerprint(); 2] {
            return Verdict::Unknown;
        }
        let counts_agree = |context: &mut Context, budget: &mut Budget| {
            self.missing(context, budget).and_then(|missing| missing.is_zero(context, budget))
        };
        let counted = budget.share(FIRST_COUNT_STEPS, |budget| counts_agree(context, budget));
        if counted == Ok(true) {
            return Verdict::Proved(Complete(Method::Counting));
        }
        let reserve = if counted.is_err() { budget.remaining() / 4 } else { 0 };
        let verdict = budget.share(budget.remaining() - reserve, |budget| {
            let suspects = self.gaps(context, budget);
            self.judge(Complete(Method::Omega), suspects, context, budget)
        });
        match verdict {
            Verdict::Unknown if counts_agree(context, budget) == Ok(true) => {
                Verdict::Proved(Complete(Method::Counting))
            }
            Verdict::Proved(_) | Verdict::Refuted(_) | Verdict::Unknown => verdict,
        }
    }

    /// The size of the array less the sizes of the regions.
    pub fn missing(&self, context: &mut Context, budget: &mut Budget) -> Result<Count, GaveUp> {
        let element = self.fresh_element(context)?;
        let mut missing = context.count(&self.contains(&linears(&element))?, &element, budget)?;
        for region in &self.regions {
            missing = missing - context.count(&region.domain, &region.generators, budget)?;
        }
        Ok(missing)
    }

    fn judge<Proof>(
        &self,
        proof: Proof,
        suspects: Result<Vec<Suspect>, GaveUp>,
        context: &mut Context,
        budget: &mut Budget,
    ) -> Verdict<Proof> {
        let Ok(suspects) = suspects else { return Verdict::Unknown };
        if self.purpose == Purpose::Optimise {
            let is_cleared = |suspect: &Suspect| context.satisfiable_within(&suspect.condition, budget) == Answer::No;
            return if suspects.iter().all(is_cleared) { Verdict::Proved(proof) } else { Verdict::Unknown };
        }
        match self.smallest_fault(&suspects, context, budget) {
            Ok(None) => Verdict::Proved(proof),
            Ok(Some(found)) => Verdict::Refuted(Box::new(self.explain(found, &suspects, context))),
            Err(GaveUp) => Verdict::Unknown,
        }
    }

    fn fingerprint(&self) -> Fingerprint {
        Fingerprint(BuildHasherDefault::<DefaultHasher>::new().hash_one((&self.bounds, &self.regions)))
    }

    fn rank(&self) -> Result<usize, GaveUp> {
        let mut ranks =
            self.bounds.iter().map(Vec::len).chain(self.regions.iter().map(|region| region.subscripts.len()));
        let rank = ranks.next().unwrap_or(0);
        if ranks.all(|other| other == rank) { Ok(rank) } else { Err(GaveUp) }
    }

    fn fresh_element(&self, context: &mut Context) -> Result<Vec<Var>, GaveUp> {
        Ok((0..self.rank()?).map(|_| context.fresh()).collect())
    }

    /// That `element` lies within the bounds.
    fn contains(&self, element: &[Linear]) -> Result<Formula, GaveUp> {
        let bounds = self.bounds.as_ref().ok_or(GaveUp)?;
        Ok(Formula::and(
            element.iter().zip(bounds).map(|(index, range)| Formula::in_range(index, &range.start, &range.end)),
        ))
    }

    /// The listed symbols, and then every other free variable that is not a generator.
    fn all_symbols(&self, context: &Context) -> Vec<Var> {
        let ends = self.bounds.iter().flatten().flat_map(|range| [&range.start, &range.end]);
        let mut used = context.support(ends.flat_map(Linear::vars));
        for region in &self.regions {
            let vars = region.domain.vars().into_iter().chain(region.subscripts.iter().flat_map(Linear::vars));
            used.extend(context.support(vars).into_iter().filter(|var| !region.generators.contains(var)));
        }
        used.sort_unstable();
        used.dedup();
        used.retain(|&var| context.definition(var).is_none() && !self.symbols.contains(&var));
        [&self.symbols[..], &used].concat()
    }
}

fn linears(vars: &[Var]) -> Vec<Linear> {
    vars.iter().map(|&var| var.into()).collect()
}

fn same_element(a: &[Linear], b: &[Linear]) -> Formula {
    Formula::and(a.iter().zip(b).map(|(a, b)| Formula::eq(a, b)))
}
