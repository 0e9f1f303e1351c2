//! Loads and stores whose lanes lie a few elements apart, as whole vectors and shuffles.

use tessera_dialects::Comparison;
use tessera_passes::Masks;

use super::array::Array;
use super::code::{Code, Odds};
use super::word::{Kind, Word};

/// The attributes of a `vec.load` or a `vec.store` that say how its lanes go through the array.
#[derive(Clone, Copy)]
pub struct Spacing {
    pub gap: u8,
    pub down: bool,
}

impl Spacing {
    fn distance(self) -> u32 {
        u32::from(self.gap) + 1
    }

    fn dimension(self, array: &Array) -> usize {
        array.dimensions.len() - 1 - usize::from(self.down)
    }
}

impl<'c> Code<'_, 'c> {
    pub fn load_spaced(
        &mut self,
        array: &Array<'c>,
        (subscripts, spacing): (&[Word<'c>], Spacing),
        mask: Word<'c>,
    ) -> Vec<Word<'c>> {
        let gather = |code: &mut Self| {
            let subscripts = code.of_each_lane(array, subscripts, spacing, mask);
            code.load_lanes(array, &subscripts, mask)
        };
        let [(member, _)] = array.element().fields[..] else { return gather(self) };
        let (kind, distance) = (mask.kind.with(member.scalar()), spacing.distance());
        if !mask.is_true() && !self.unit.options.target.has_masks_for(kind.scalar().bytes()) {
            return gather(self);
        }
        let shuffle = |code: &mut Self| {
            let start = code.place(array, subscripts);
            if mask.is_true() {
                return vec![code.load_between_ends(start, kind, distance)];
            }
            let (start, mask) = (code.ssa(start), code.with_gaps(mask, distance));
            let all = code.masked_read("llvm.intr.masked.load", start, mask, mask.kind.with(kind.scalar()));
            vec![code.shuffle(all, all, (0..kind.lanes()).map(|lane| lane * distance))]
        };
        self.if_as_spaced(array, spacing, shuffle, gather)
    }

    pub fn store_spaced(
        &mut self,
        array: &Array<'c>,
        (subscripts, spacing): (&[Word<'c>], Spacing),
        mask: Word<'c>,
        element: &[Word<'c>],
    ) {
        let scatter = |code: &mut Self| {
            let subscripts = code.of_each_lane(array, subscripts, spacing, mask);
            code.store_lanes(array, &subscripts, mask, element);
            Vec::new()
        };
        // Another thread may own the elements in the gaps, so only a mask will do.
        let (&[member], Masks::InRegisters) = (element, self.unit.options.target.masks) else {
            scatter(self);
            return;
        };
        let shuffle = |code: &mut Self| {
            let (start, distance) = (code.place(array, subscripts), spacing.distance());
            let (start, mask, all) = (code.ssa(start), code.with_gaps(mask, distance), code.stretch(member, distance));
            code.masked_write("llvm.intr.masked.store", start, mask, all);
            Vec::new()
        };
        self.if_as_spaced(array, spacing, shuffle, scatter);
    }

    /// Runs `yes` if the array's stride puts the lanes as far apart as `spacing` expects.
    fn if_as_spaced(
        &mut self,
        array: &Array<'c>,
        spacing: Spacing,
        yes: impl FnOnce(&mut Self) -> Vec<Word<'c>>,
        no: impl FnOnce(&mut Self) -> Vec<Word<'c>>,
    ) -> Vec<Word<'c>> {
        let stride = array.dimensions[spacing.dimension(array)].stride;
        let expected = Word::index(if spacing.down { spacing.distance().into() } else { 1 });
        if stride.known().is_some() {
            return if stride.known() == expected.known() { yes(self) } else { no(self) };
        }
        let differs = self.compare(Comparison::Ne, stride, expected);
        let (other, usual) = self.branch(differs, Odds::Rarely);
        self.block = usual;
        let shuffled = yes(self);
        let usual = std::mem::replace(&mut self.block, other);
        let scattered = no(self);
        self.join(&[(usual, shuffled), (self.block, scattered)])
    }

    fn of_each_lane(&mut self, array: &Array, subscripts: &[Word<'c>], spacing: Spacing, mask: Word) -> Vec<Word<'c>> {
        let mut subscripts = subscripts.to_vec();
        let moving = &mut subscripts[spacing.dimension(array)];
        let first = self.splat(*moving, mask.kind.lanes());
        let lanes = self.iota(first.kind);
        let steps = self.mul(lanes, first.kind.integer(if spacing.down { 1 } else { spacing.distance() }));
        *moving = self.add(first, steps);
        subscripts
    }

    /// Reads nothing past the last lane's element: the last vector starts early instead.
    fn load_between_ends(&mut self, start: Word<'c>, kind: Kind, distance: u32) -> Word<'c> {
        let (lanes, span) = (kind.lanes(), (kind.lanes() - 1) * distance + 1);
        let mut chosen = kind.integer(0);
        for from in (0..span).step_by(lanes as usize).map(|from| from.min(span - lanes)) {
            let address = self.offset(start, Word::index((from * kind.scalar().bytes()).into()));
            let part = self.load(address, kind);
            let source = |lane: u32| match (lane * distance).checked_sub(from) {
                Some(at) if at < lanes => lanes + at,
                _ => lane,
            };
            chosen = self.shuffle(chosen, part, (0..lanes).map(source));
        }
        chosen
    }

    /// A mask with each lane followed by lanes that are off.
    fn with_gaps(&mut self, mask: Word<'c>, distance: u32) -> Word<'c> {
        let lanes = mask.kind.lanes();
        let source = |at: u32| if at.is_multiple_of(distance) { at / distance } else { lanes };
        self.shuffle(mask, mask.kind.integer(0), (0..lanes * distance).map(source))
    }
}
