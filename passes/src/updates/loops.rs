//! A loop is treated as a function that calls itself: a carried value that the body overwrites must be nobody
//! else's when the loop starts, and again at the end of each step.

use std::collections::BTreeMap;

use tessera_dialects::{Op, OpKind, Region, Value};

use super::Demand;
use super::places::{self, Layer, Places, Sharing, Slot, Split, Storage};
use super::walk::{Needed, Walker};

impl Walker<'_> {
    pub(super) fn walk_loop(&mut self, op: &mut Op, after: &Needed) {
        let count = op.results.len();
        let carried = |region: &Region| region.args[region.args.len() - count..].to_vec();
        let during = after.and(self.captured(op));
        let (first_split, first_write) = (self.new_split(), self.open_writes.len());
        let (loc, last) = (op.loc, op.regions.len() - 1);
        let inputs = self.open_frame(&carried(&op.regions[last]));
        if op.kind == OpKind::While {
            let seen_by_test = carried(&op.regions[0]);
            seen_by_test.iter().zip(&inputs).for_each(|(value, storage)| self.bind(*value, storage.clone()));
            self.walk_region(&mut op.regions[0], &during.and(seen_by_test.iter().map(|value| (*value, Some(loc)))));
        }
        let body = &mut op.regions[last];
        self.walk_region(body, &during);
        self.builder.loc = loc;
        let demands = self.claim_next_values(body, &during);
        let Some(frame) = self.frames.pop() else { return };
        // A step overwrites only what is carried, and that is claimed below.
        self.open_writes.truncate(first_write);
        let next = self.storage_of_all(&body.yields);

        let start = op.operands.len() - count;
        let initial = &mut op.operands[start..];
        for (&(index, layer), demand) in &demands {
            initial[index] = self.claim(initial[index], layer, demand, &during.and_others(initial, index, loc));
        }
        let initial = self.storage_of_all(initial);
        let finals = self.final_storage(&inputs, &initial, &next, &demands, first_split);
        let roots = |storage: &Storage| storage.own.roots().chain(storage.rows.roots()).collect::<Vec<_>>();
        let self_contained = next.iter().flat_map(roots).all(|root| root >= frame.first_root);
        if self_contained && places::meeting(&initial).is_empty() && places::meeting(&next).is_empty() {
            self.bind_apart(&op.results, finals, Vec::new());
        } else {
            op.results.iter().zip(finals).for_each(|(result, storage)| self.bind(*result, storage));
        }
    }

    /// Claims what the body yields for each input that is overwritten, which may show that others are too.
    fn claim_next_values(&mut self, body: &mut Region, during: &Needed) -> BTreeMap<Slot, Demand> {
        let mut claimed = BTreeMap::new();
        self.builder.open();
        loop {
            let demands = self.frames.last().into_iter().flat_map(|frame| &frame.demands);
            let mut open = demands.filter(|(slot, demand)| claimed.get(*slot) != Some(*demand));
            let Some((&(index, layer), demand)) = open.next() else { break };
            let (demand, yields): (Demand, &mut [Value]) = (demand.clone(), &mut body.yields);
            yields[index] =
                self.claim(yields[index], layer, &demand, &during.and_others(yields, index, self.builder.loc));
            claimed.insert((index, layer), demand);
        }
        body.ops.extend(self.builder.close(Vec::new(), Vec::new()).ops);
        claimed
    }

    /// Where each carried value may lie after any number of steps.
    fn final_storage(
        &mut self,
        inputs: &[Storage],
        initial: &[Storage],
        next: &[Storage],
        demands: &BTreeMap<Slot, Demand>,
        first_split: Split,
    ) -> Vec<Storage> {
        let frame = self.frames.len();
        let overwritten = |slot: Slot| slot.1 == Layer::Own && demands.contains_key(&slot);
        let mut finals = vec![Storage::default(); inputs.len()];
        for (index, layer) in (0..inputs.len()).flat_map(|index| Layer::BOTH.map(|layer| (index, layer))) {
            if overwritten((index, layer)) {
                finals[index].own = self.new_root(None, false);
                continue;
            }
            let (mut places, mut reached, mut done) = (Places::default(), vec![(index, layer)], 0);
            while let Some(&(from, from_layer)) = reached.get(done) {
                // One split inside the loop may cut at another place in each step.
                let step = next[from].layer(from_layer).before(first_split);
                for (_, slot) in
                    step.roots().filter_map(|root| self.roots[root.0 as usize].input).filter(|(f, _)| *f == frame)
                {
                    if !overwritten(slot) && !reached.contains(&slot) {
                        reached.push(slot);
                    }
                }
                places = places.union(&step).union(initial[from].layer(from_layer));
                done += 1;
            }
            if self.is_counted(inputs[index].layer(layer)) && layer == Layer::Own {
                self.set_counted(&places);
            }
            *finals[index].layer_mut(layer) = places;
            finals[index].sharing = Sharing::when(initial[index].is_shared() || next[index].is_shared());
        }
        for root in inputs.iter().flat_map(|input| input.own.roots().chain(input.rows.roots())) {
            self.roots[root.0 as usize].input = None;
        }
        finals
    }
}
