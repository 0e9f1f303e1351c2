//! `sort`. Numbers become unsigned keys in the same order, so one quicksort for each width serves all types.

#[cfg(target_arch = "x86_64")]
mod avx512;

use super::Shared;
use crate::call::{Lane, Stopped};
use crate::memory::Descriptor;
use crate::schedule::{Cost, join, share};

/// Fewer keys than this are sorted by one thread.
const WORTH_SPLITTING: usize = 1 << 13;

pub(crate) trait Key: Copy + Ord + Send + Sync {
    fn sort(keys: &mut [Self]);

    /// Puts a run of keys in its final place, with smaller ones before it and larger ones after, and gives its range.
    fn split(keys: &mut [Self]) -> std::ops::Range<usize>;
}

macro_rules! keys {
    ($($key:ty),*) => {$(
        impl Key for $key {
            fn sort(keys: &mut [Self]) {
                #[cfg(target_arch = "x86_64")]
                if is_x86_feature_detected!("avx512f") {
                    // SAFETY: the processor has the instructions.
                    return unsafe { avx512::sort(keys, 2 * usize::BITS) };
                }
                keys.sort_unstable();
            }

            fn split(keys: &mut [Self]) -> std::ops::Range<usize> {
                #[cfg(target_arch = "x86_64")]
                if is_x86_feature_detected!("avx512f") {
                    // SAFETY: the processor has the instructions.
                    return unsafe { avx512::split(keys) };
                }
                let middle = keys.len() / 2;
                keys.select_nth_unstable(middle);
                middle..middle + 1
            }
        }
    )*};
}
keys!(u32, u64);

/// A number that has the size of its key.
pub(crate) trait Number: Copy {
    type Key: Key;
    fn to_key(self) -> Self::Key;
    fn from_key(key: Self::Key) -> Self;
}

macro_rules! integers {
    ($($number:ty: $key:ty),*) => {$(
        impl Number for $number {
            type Key = $key;
            fn to_key(self) -> $key {
                (self ^ Self::MIN) as $key
            }
            fn from_key(key: $key) -> Self {
                key as Self ^ Self::MIN
            }
        }
    )*};
}
integers!(i32: u32, u32: u32, i64: u64, u64: u64);

// Flipping the sign, and all else of a negative number, orders the bits. The NaNs with a sign then come first, and
// subtracting their number wraps them round to the end.
macro_rules! floats {
    ($($number:ty: $key:ty, $signed:ty);*) => {$(
        impl Number for $number {
            type Key = $key;
            fn to_key(self) -> $key {
                let flip = (self.to_bits() as $signed >> (<$key>::BITS - 1) | <$signed>::MIN) as $key;
                (self.to_bits() ^ flip).wrapping_sub(!Self::NEG_INFINITY.to_bits())
            }
            fn from_key(key: $key) -> Self {
                let ordered = key.wrapping_add(!Self::NEG_INFINITY.to_bits());
                Self::from_bits(ordered ^ (!ordered as $signed >> (<$key>::BITS - 1) | <$signed>::MIN) as $key)
            }
        }
    )*};
}
floats!(f32: u32, i32; f64: u64, i64);

/// # Safety
/// `source` is a live vector of `N`, and `target` has room for as many, which nothing else uses.
pub(crate) unsafe fn sort_numbers<N: Number>(lane: &Lane, source: &Descriptor, target: *mut u8) -> Result<(), Stopped> {
    let (count, stride) = (source.dimensions[0].size, source.dimensions[0].stride);
    let (numbers, keys) = (&Shared(source.data.cast::<N>()), &Shared(target.cast::<N::Key>()));
    // SAFETY: each piece writes its own elements.
    share(lane, count as u64, Cost::Known(1), |from, to| unsafe {
        let (numbers, keys) = (numbers.get(), keys.get());
        (from as isize..to as isize).for_each(|i| keys.offset(i).write(numbers.offset(i * stride).read().to_key()));
    })?;
    // SAFETY: the keys are all written.
    sort_and_restore::<N>(lane, unsafe { std::slice::from_raw_parts_mut(keys.get(), count) }, usize::BITS)
}

/// Each part turns back into numbers while it is still in the cache. `splits` bounds the harm of bad pivots.
fn sort_and_restore<N: Number>(lane: &Lane, keys: &mut [N::Key], splits: u32) -> Result<(), Stopped> {
    let restore = |keys: &mut [N::Key]| {
        // SAFETY: a number has the size of its key, and any bits are a key.
        keys.iter_mut().for_each(|key| unsafe { std::ptr::from_mut(key).cast::<N>().write(N::from_key(*key)) });
    };
    if keys.len() < WORTH_SPLITTING || splits == 0 {
        N::Key::sort(keys);
        restore(keys);
        return Ok(());
    }
    let (settled, count) = (N::Key::split(keys), keys.len());
    restore(&mut keys[settled.clone()]);
    let keys = Shared(keys.as_mut_ptr());
    let part = |lane: &Lane, from: usize, to: usize| {
        // SAFETY: the two parts do not overlap, and each is sorted once.
        let part = unsafe { std::slice::from_raw_parts_mut(keys.get().add(from), to - from) };
        sort_and_restore::<N>(lane, part, splits - 1).unwrap_or_default();
    };
    if lane.call().crew.threads == 1 {
        part(lane, 0, settled.start);
        part(lane, settled.end, count);
        return Ok(());
    }
    join(lane, |lane| part(lane, 0, settled.start), |lane, _| part(lane, settled.end, count))
}

/// # Safety
/// `source` is a live vector of bytes, and `target` has room for as many.
pub(crate) unsafe fn sort_bytes(_: &Lane, source: &Descriptor, mut target: *mut u8) -> Result<(), Stopped> {
    let (count, stride) = (source.dimensions[0].size, source.dimensions[0].stride);
    let mut tally = [0; 256];
    // SAFETY: the reads stay within the source, and the tally adds up to its size.
    unsafe {
        (0..count as isize).for_each(|i| tally[usize::from(source.data.offset(i * stride).read())] += 1);
        for (byte, times) in (0..=u8::MAX).zip(tally).filter(|&(_, times)| times > 0) {
            target.write_bytes(byte, times);
            target = target.add(times);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn float_keys_ascend_with_nan_last() {
        let numbers = [f64::NEG_INFINITY, -1.5, -0.0, 0.0, 1e-310, 2.0, f64::INFINITY, f64::NAN, -f64::NAN];
        assert!(numbers.map(f64::to_key).is_sorted_by(|a, b| a < b));
        assert!(numbers.map(|x| (x as f32).to_key()).is_sorted());
        assert_eq!(numbers.map(|x| f64::from_key(x.to_key()).to_bits()), numbers.map(f64::to_bits));
    }

    #[test]
    fn keys_of_every_length_and_spread_are_sorted() {
        fn check<K: Key + std::fmt::Debug>(mut keys: Vec<K>) {
            let mut expected = keys.clone();
            expected.sort_unstable();
            K::sort(&mut keys);
            assert_eq!(keys, expected);
        }
        for length in (0..300).step_by(7).chain([64, 128, 129, 256, 257, 1000, 3001]) {
            for spread in [1, 3, 100, u64::MAX] {
                let keys = (0..length).map(|i: u64| !((i * i).wrapping_mul(0x9e37_79b9_7f4a_7c15) % spread));
                check(keys.clone().collect());
                check(keys.map(|key| key as u32).collect());
            }
        }
    }
}
