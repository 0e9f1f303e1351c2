//! A set of keys that costs as much as the keys put in it: a hash set, until a bit for each key would be smaller.

use std::collections::{HashSet, TryReserveError};
use std::hash::{BuildHasherDefault, Hasher};

pub(crate) struct Marks {
    /// Keys lie below this, if it is known.
    universe: Option<u64>,
    /// Once there are bits, they hold every key of the universe.
    bits: Vec<u64>,
    others: HashSet<i64, BuildHasherDefault<KeyHasher>>,
}

impl Marks {
    pub(crate) fn new(universe: i64) -> Self {
        Self { universe: universe.try_into().ok(), bits: Vec::new(), others: HashSet::default() }
    }

    pub(crate) fn contains(&self, key: i64) -> bool {
        let (word, bit) = place(key);
        self.bits.get(word).map_or_else(|| self.others.contains(&key), |word| word & bit != 0)
    }

    /// Gives whether the key was there before.
    pub(crate) fn insert(&mut self, key: i64) -> Result<bool, TryReserveError> {
        const WORDS_PER_KEY: u64 = 16;
        let words = self.universe.map_or(u64::MAX, |universe| universe.div_ceil(64));
        if self.bits.is_empty() && (1..=(self.others.len() as u64 + 1) * WORDS_PER_KEY).contains(&words) {
            self.bits.try_reserve_exact(words as usize)?;
            self.bits.resize(words as usize, 0);
            std::mem::take(&mut self.others).into_iter().try_for_each(|key| self.insert(key).map(drop))?;
        }
        let (word, bit) = place(key);
        if let Some(word) = self.bits.get_mut(word) {
            return Ok(std::mem::replace(word, *word | bit) & bit != 0);
        }
        self.others.try_reserve(1)?;
        Ok(!self.others.insert(key))
    }
}

fn place(key: i64) -> (usize, u64) {
    (key as usize / 64, 1 << (key & 63))
}

/// Folds a wide product, so that keys with a large common stride still differ in their low bits.
#[derive(Default)]
struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_i64(byte.into()));
    }

    fn write_i64(&mut self, key: i64) {
        let product = u128::from(self.0 ^ key as u64) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_survive_the_change_to_bits() {
        for (universe, has_bits) in [(-1, false), (0, false), (100_000, true), (1 << 60, false)] {
            let (mut marks, mut expected) = (Marks::new(universe), HashSet::new());
            for key in (0..3000).map(|i| i * i % 100_003 - 2) {
                assert_eq!(marks.contains(key), expected.contains(&key));
                assert_eq!(marks.insert(key), Ok(!expected.insert(key)));
            }
            assert!(expected.iter().all(|&key| marks.contains(key)));
            assert_eq!(!marks.bits.is_empty(), has_bits);
        }
    }
}
