//! Makes a trial update in place, and takes it back where the old array is needed again.
//!
//! ```text
//! b = update a { [i] = x }                saved = a[i]
//! if good(b) then b                 =>    b = update a { [i] = x }
//! else a                                  if good(b) then b else update b { [i] = saved }
//! ```
//!
//! This serves where the old array is needed whole, so that its reads cannot be redirected one by one.

use tessera_dialects::{Build, Builder, Function, Op, OpKind, Region, Substitution, Value, Values};

use super::survey::Survey;
use crate::updates::places::Places;
use crate::{Remark, Topic, liveness};

/// A trial overwrites no more elements than this.
const MOST_ELEMENTS: usize = 16;

/// Updates of single elements, each of which takes the result of the one before.
struct Trial<'a> {
    survey: &'a Survey,
    old: Value,
    new: Value,
    storage: &'a Places,
    first: Op,
    /// The subscripts and the former leaves of each element that is overwritten.
    saved: Vec<(Vec<Value>, Vec<Value>)>,
}

/// Whether anything changed.
pub fn undo_trials(function: &mut Function, survey: &Survey, remarks: &mut Vec<Remark>) -> bool {
    let known = remarks.len();
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    function.body.walk_regions_mut(&mut |region| {
        let is_candidate = |op: &Op| {
            let writes = survey.writes(op);
            places(op, &builder.values).is_some() && writes.iter().any(|write| write.copies && !write.needed_outside)
        };
        // The survey does not know what one change makes, so the next waits for another round.
        let candidates: Vec<usize> = (0..region.ops.len()).filter(|at| is_candidate(&region.ops[*at])).collect();
        for start in candidates.into_iter().take(MOST_ELEMENTS) {
            if let Some(changed) = with_undoing(region, start, survey, &mut builder) {
                let message = "is taken back where the old array is needed again".to_owned();
                remarks.push(Remark { loc: region.ops[start].loc, topic: Topic::Update, message });
                *region = changed;
                break;
            }
        }
    });
    function.values = builder.values;
    remarks.len() > known
}

/// Where an update of scalars writes, if it has no generator.
fn places<'a>(op: &'a Op, values: &Values) -> Option<Vec<&'a [Value]>> {
    let (OpKind::Update { .. }, [nest]) = (&op.kind, &op.regions[..]) else { return None };
    let ty = Some(values.ty(op.result())).filter(|ty| !ty.is_nested())?;
    let place = |emit: &'a Op| matches!(emit.kind, OpKind::Emit { .. }).then(|| &emit.operands[..ty.rank()]);
    let fixed = nest.captures();
    let is_fixed = |place: &&[Value]| place.iter().all(|index| fixed.contains(index));
    nest.ops.iter().filter(|op| op.emits()).map(|emit| place(emit).filter(is_fixed)).collect()
}

fn with_undoing(region: &Region, start: usize, survey: &Survey, builder: &mut Builder) -> Option<Region> {
    let (first, mut changed) = (region.ops[start].clone(), region.clone());
    let (old, mut saved) = (first.operands[0], Vec::new());
    let (mut new, mut position, mut end) = (old, start, start);
    while position < changed.ops.len() && saved.len() < MOST_ELEMENTS {
        let op = changed.ops[position].clone();
        if let Some(places) = places(&op, &builder.values).filter(|_| op.operands[0] == new) {
            builder.loc = op.loc;
            saved.extend(places.into_iter().map(|place| (place.to_vec(), builder.read(new, place, false))));
            let reads = builder.take_ops();
            let count = reads.len();
            changed.ops.splice(position..position, reads);
            position += count;
            (new, end) = (op.result(), position + 1);
        }
        position += 1;
    }
    let trial = Trial { survey, old, new, storage: &survey.storage(new)?.own, first, saved };
    trial.undo(&mut changed, end, builder).then_some(changed)
}

impl Trial<'_> {
    /// Gives the old array back after the last use of the new one. Says whether anything from `start` on needs it.
    fn undo(&self, region: &mut Region, start: usize, builder: &mut Builder) -> bool {
        let last = liveness::last_uses(region, &builder.values);
        let of_new = last.iter().filter(|(value, _)| self.survey.touches(**value, self.storage));
        let free = of_new.map(|(_, used)| used.position + 1).max().unwrap_or(0).max(start);
        let Some(needed) = last.get(&self.old).map(|used| used.position).filter(|needed| *needed >= start) else {
            return false;
        };
        if needed < free {
            let Some(choice) = region.ops.get_mut(needed).filter(|op| op.kind == OpKind::If) else { return false };
            return choice.regions.iter_mut().fold(false, |undone, branch| self.undo(branch, 0, builder) | undone);
        }
        builder.loc = self.first.loc;
        let restored = self.saved.iter().rev().fold(self.new, |array, (place, element)| {
            let nest = builder.region(&[], |builder, _| {
                builder.emit(place, element, false);
                Vec::new()
            });
            let kind = OpKind::Update { strict: false, unique: true, direct: false, aliased: false };
            let ty = builder.type_of(array);
            builder.op(kind, &[array], &[ty], vec![nest])[0]
        });
        let mut to_restored = Substitution::default();
        to_restored.insert(self.old, restored);
        region.ops[free..].iter_mut().for_each(|op| op.substitute(&to_restored));
        to_restored.apply(&mut region.yields);
        region.ops.splice(free..free, builder.take_ops());
        true
    }
}
