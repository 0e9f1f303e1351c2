//! Quicksort on 512-bit vectors: it partitions a vector at a time, and sorts short runs in registers.
//!
//! Every function here needs a processor with AVX-512F, which is the reason for each `unsafe` that gives no other.

use std::arch::x86_64::*;
use std::ops::Range;

type Vector = __m512i;

/// The most vectors that are sorted in registers.
const NETWORK: usize = 16;
/// How many vectors the partition reads at once.
const BATCH: usize = 4;

/// A key, and the operations on a vector of them. A mask has a bit for each lane.
pub(super) trait Lanes: Copy + Ord + Default {
    const LANES: usize = 64 / size_of::<Self>();
    const LARGEST: Self;
    fn successor(self) -> Option<Self>;
    unsafe fn splat(self) -> Vector;
    unsafe fn min_max(a: Vector, b: Vector) -> (Vector, Vector);
    unsafe fn less(a: Vector, b: Vector) -> u32;
    unsafe fn compress(mask: u32, a: Vector) -> Vector;
}

macro_rules! lanes {
    ($key:ty, $splat:ident, $min:ident, $max:ident, $less:ident, $compress:ident) => {
        impl Lanes for $key {
            const LARGEST: Self = Self::MAX;
            fn successor(self) -> Option<Self> {
                self.checked_add(1)
            }
            #[inline(always)]
            unsafe fn splat(self) -> Vector {
                unsafe { $splat(self as _) }
            }
            #[inline(always)]
            unsafe fn min_max(a: Vector, b: Vector) -> (Vector, Vector) {
                unsafe { ($min(a, b), $max(a, b)) }
            }
            #[inline(always)]
            unsafe fn less(a: Vector, b: Vector) -> u32 {
                unsafe { $less(a, b).into() }
            }
            #[inline(always)]
            unsafe fn compress(mask: u32, a: Vector) -> Vector {
                unsafe { $compress(mask as _, a) }
            }
        }
    };
}
lanes!(
    u32,
    _mm512_set1_epi32,
    _mm512_min_epu32,
    _mm512_max_epu32,
    _mm512_cmplt_epu32_mask,
    _mm512_maskz_compress_epi32
);
lanes!(
    u64,
    _mm512_set1_epi64,
    _mm512_min_epu64,
    _mm512_max_epu64,
    _mm512_cmplt_epu64_mask,
    _mm512_maskz_compress_epi64
);

/// The mask, over 32-bit words, of the first `count` keys.
#[inline(always)]
fn first<K: Lanes>(count: usize) -> u16 {
    ((1u32 << (count * (16 / K::LANES))) - 1) as u16
}

/// `splits` bounds the harm of bad pivots.
#[target_feature(enable = "avx512f,popcnt")]
pub(super) unsafe fn sort<K: Lanes>(mut keys: &mut [K], mut splits: u32) {
    unsafe {
        while keys.len() > NETWORK * K::LANES {
            if splits == 0 {
                return keys.sort_unstable();
            }
            splits -= 1;
            let settled = split(keys);
            sort(&mut keys[..settled.start], splits);
            keys = &mut keys[settled.end..];
        }
        match keys.len().div_ceil(K::LANES) {
            ..=2 => sort_short::<K, 2>(keys),
            3..=4 => sort_short::<K, 4>(keys),
            5..=8 => sort_short::<K, 8>(keys),
            _ => sort_short::<K, NETWORK>(keys),
        }
    }
}

/// Partitions more keys than the network takes, and gives the range that needs no more sorting.
#[target_feature(enable = "avx512f,popcnt")]
pub(super) unsafe fn split<K: Lanes>(keys: &mut [K]) -> Range<usize> {
    let mut samples = [K::default(); 16];
    let step = keys.len() / samples.len();
    samples.iter_mut().enumerate().for_each(|(index, sample)| *sample = keys[index * step + step / 2]);
    unsafe {
        sort_short::<K, 2>(&mut samples);
        let pivot = samples[8];
        match partition(keys, pivot) {
            // The pivot is the least key, and there may be many of it.
            0 => 0..pivot.successor().map_or(keys.len(), |above| partition(keys, above)),
            smaller => smaller..smaller,
        }
    }
}

/// Moves the keys below `pivot` to the front, and counts them. There are at least two batches of keys.
///
/// A batch from each end waits in registers, which leaves gaps to write into. The next batch is read from the side
/// whose gap is smaller, so both gaps have room for all of it.
#[target_feature(enable = "avx512f,popcnt")]
unsafe fn partition<K: Lanes>(keys: &mut [K], pivot: K) -> usize {
    let (base, batch) = (keys.as_mut_ptr(), BATCH * K::LANES);
    assert!(keys.len() >= 2 * batch);
    // SAFETY: reads stay within the unread keys, and writes within the gaps.
    unsafe {
        let pivot = pivot.splat();
        let load = |at: usize| -> [Vector; BATCH] { base.add(at).cast::<[Vector; BATCH]>().read_unaligned() };
        let place = |(left, right): &mut (usize, usize), vector: Vector, count: usize| {
            let present = (1 << count) - 1;
            let below = K::less(vector, pivot) & present;
            let (smaller, larger) = (below.count_ones() as usize, count - below.count_ones() as usize);
            _mm512_mask_storeu_epi32(base.add(*left).cast(), first::<K>(smaller), K::compress(below, vector));
            (*left, *right) = (*left + smaller, *right - larger);
            _mm512_mask_storeu_epi32(base.add(*right).cast(), first::<K>(larger), K::compress(!below, vector));
        };
        let (mut written, mut unread) = ((0, keys.len()), batch..keys.len() - batch);
        let waiting = [load(0), load(unread.end)];
        while !unread.len().is_multiple_of(batch) {
            let count = (unread.len() % batch).min(K::LANES);
            let vector = _mm512_maskz_loadu_epi32(first::<K>(count), base.add(unread.start).cast());
            unread.start += count;
            place(&mut written, vector, count);
        }
        while !unread.is_empty() {
            let from_left = unread.start - written.0 <= written.1 - unread.end;
            let vectors = load(if from_left { unread.start } else { unread.end - batch });
            unread = if from_left { unread.start + batch..unread.end } else { unread.start..unread.end - batch };
            for vector in vectors {
                place(&mut written, vector, K::LANES);
            }
        }
        for &vector in waiting.as_flattened() {
            place(&mut written, vector, K::LANES);
        }
        written.0
    }
}

/// A bitonic network on `N` vectors. Key `lane * N + vector` of the order lies in that lane of that vector, so most
/// steps compare whole vectors and move nothing between lanes.
#[target_feature(enable = "avx512f,popcnt")]
unsafe fn sort_short<K: Lanes, const N: usize>(keys: &mut [K]) {
    let (base, count) = (keys.as_mut_ptr(), keys.len());
    let present = |vector: usize| first::<K>(count.saturating_sub(vector * K::LANES).min(K::LANES));
    // SAFETY: the masks keep loads and stores within the keys.
    unsafe {
        let mut vectors = [K::LARGEST.splat(); N];
        for (index, vector) in vectors.iter_mut().enumerate() {
            *vector = _mm512_mask_loadu_epi32(*vector, present(index), base.wrapping_add(index * K::LANES).cast());
        }
        macro_rules! merges {
            ($($mirror:literal $($half:literal)*;)*) => {$(
                if $mirror < N * K::LANES {
                    compare::<K, N, $mirror>(&mut vectors);
                    $(compare::<K, N, $half>(&mut vectors);)*
                }
            )*};
        }
        merges!(1; 3 1; 7 2 1; 15 4 2 1; 31 8 4 2 1; 63 16 8 4 2 1; 127 32 16 8 4 2 1; 255 64 32 16 8 4 2 1;);
        // Each interleaving of the two halves moves one bit of the vector's number into the lane's.
        let (low, high) = (const { interleaving(K::LANES, 0) }, const { interleaving(K::LANES, K::LANES / 2) });
        for _ in 0..N.ilog2() {
            let before = vectors;
            for index in 0..N / 2 {
                vectors[2 * index] = _mm512_permutex2var_epi32(before[index], low, before[index + N / 2]);
                vectors[2 * index + 1] = _mm512_permutex2var_epi32(before[index], high, before[index + N / 2]);
            }
        }
        for (index, &vector) in vectors.iter().enumerate() {
            _mm512_mask_storeu_epi32(base.wrapping_add(index * K::LANES).cast(), present(index), vector);
        }
    }
}

/// Orders each key `i` with key `i ^ PARTNER`.
#[inline]
#[target_feature(enable = "avx512f")]
unsafe fn compare<K: Lanes, const N: usize, const PARTNER: usize>(vectors: &mut [Vector; N]) {
    let (swap, takes_larger) = const { exchange(K::LANES, PARTNER / N) };
    let before = *vectors;
    for (index, vector) in vectors.iter_mut().enumerate() {
        let other = index ^ (PARTNER % N);
        let partner = if PARTNER < N { before[other] } else { _mm512_permutexvar_epi32(swap, before[other]) };
        let (smaller, larger) = unsafe { K::min_max(*vector, partner) };
        *vector = match (PARTNER < N, index < other) {
            (true, true) => smaller,
            (true, false) => larger,
            (false, _) => _mm512_mask_blend_epi32(takes_larger, smaller, larger),
        };
    }
}

/// The permutation of 32-bit words that swaps each lane with `lane ^ partner`, and the words of the later of each pair.
const fn exchange(lanes: usize, partner: usize) -> (Vector, u16) {
    let (mut words, mut later, mut word) = ([0u32; 16], 0, 0);
    while word < 16 {
        let other = word ^ (partner * (16 / lanes));
        words[word] = other as u32;
        later |= ((other < word) as u16) << word;
        word += 1;
    }
    // SAFETY: any 64 bytes are a vector.
    (unsafe { std::mem::transmute::<[u32; 16], Vector>(words) }, later)
}

/// The permutation of 32-bit words that takes lanes from two vectors in turn, starting at lane `start` of each.
const fn interleaving(lanes: usize, start: usize) -> Vector {
    let (width, mut words, mut word) = (16 / lanes, [0u32; 16], 0);
    while word < 16 {
        let lane = word / width;
        words[word] = (lane % 2 * 16 + (start + lane / 2) * width + word % width) as u32;
        word += 1;
    }
    // SAFETY: any 64 bytes are a vector.
    unsafe { std::mem::transmute::<[u32; 16], Vector>(words) }
}
