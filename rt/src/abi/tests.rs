//! Entries written by hand as the compiler would generate them. All `unsafe` here keeps to `docs/runtime.md`.

use std::cell::Cell;
use std::ffi::CString;
use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::operations::*;
use super::program::{Entry, Native, Program, Run};
use super::*;
use crate::{Runner, Settings, Signature, Stats, Value};

const SITE: Site = Text(c"test.tes:1:2".as_ptr());
const VECTOR: &[i64] = &[1, 8, 0];
const MATRIX: &[i64] = &[2, 8, 0];
const ROWS: &[i64] = &[1, 40, 1, 0, 5, 1, 8, 0];
const LINK: &[i64] = &[0, 8, 1, 0, 0];

thread_local! {
    static LIMIT: Cell<usize> = const { Cell::new(0) };
}

extern "C-unwind" fn stack_limit() -> *mut usize {
    LIMIT.with(Cell::as_ptr)
}

unsafe fn check_stack() {
    let marker = 0u8;
    unsafe {
        if (&raw const marker).addr() < stack_limit().read_volatile() {
            tessera_stack_exhausted(SITE);
        }
    }
}

macro_rules! function {
    (|$($name:ident: $ty:ty),*| $body:expr) => {{
        unsafe extern "C-unwind" fn function($($name: $ty),*) {
            unsafe { $body }
        }
        function
    }};
}

macro_rules! entry {
    (|$arguments:ident, $results:ident| $body:expr) => {
        function!(|$arguments: *mut u64, $results: *mut u64| $body)
    };
}

/// Gives the printed result or failure, and the figures.
fn run(run: Run, types: &str, arguments: &[&str], threads: usize) -> (String, Stats) {
    let (empty, text) = (Text(c"".as_ptr()), CString::new(types).unwrap());
    let entry = Entry { name: empty, signature: empty, comment: empty, types: Text(text.as_ptr()), run };
    let mut native = unsafe { Native::new(&Program { stack_limit, entry_count: 1, entries: &entry }) };
    let parameters = Signature::parse("", "", "", types).unwrap().parameters;
    let arguments = parameters.iter().zip(arguments).map(|(p, text)| Value::parse(text, &p.ty).unwrap()).collect();
    let outcome = native.run(0, arguments, Settings { threads, stats: true });
    let printed = outcome.map_or_else(|failure| failure.to_string(), |value| value.to_string());
    assert_eq!(native.stats().leaked_bytes, 0);
    (printed, native.stats())
}

unsafe fn release(descriptor: *mut u64) {
    unsafe { tessera_release(descriptor.cast::<Owner>().read()) }
}

#[test]
fn values_cross_an_entry_unchanged() {
    let ty = "(i32, [_, _](u8, ([_]f32, bool), f64), f32)";
    let text = "(-1, [[(1, ([0.1, 2.0], true), 0.5)], [(2, ([], false), -1.0)]], 0.1)";
    let (printed, stats) = run(entry!(|from, to| to.copy_from(from, 10)), &format!("x: {ty}\n{ty}"), &[text], 1);
    assert_eq!((printed.as_str(), stats.allocations, stats.peak_bytes), (text, 0, 2 * 64 + 8));
}

#[test]
fn a_strided_view_is_printed_and_copied_in_order() {
    let transposes = entry!(|from, to| {
        std::ptr::swap_nonoverlapping(from.add(2), from.add(5), 3);
        to.copy_from(from, 8);
        tessera_copy(SITE, Layout::new(MATRIX), from.cast(), 0, 1, Layout::new(MATRIX), to.add(8).cast());
    });
    let (printed, stats) = run(transposes, "a: [_, _]i64\n([_, _]i64, [_, _]i64)", &["[[1,2,3],[4,5,6]]"], 2);
    assert_eq!(printed, "([[1, 4], [2, 5], [3, 6]], [[1, 4], [2, 5], [3, 6]])");
    assert_eq!((stats.copies, stats.copied_bytes), (1, 48));
}

#[test]
fn only_a_deep_copy_duplicates_rows() {
    let copies = entry!(|from, to| {
        tessera_copy(SITE, Layout::new(ROWS), from.cast(), from.add(5).read() as u8, 0, Layout::new(ROWS), to.cast());
        release(from);
    });
    for (deep, allocations) in [("false", 1), ("true", 4)] {
        let (printed, stats) = run(copies, "a: [_][_]i64\ndeep: bool\n[_][_]i64", &["[[1],[],[2,3]]", deep], 1);
        assert_eq!((printed.as_str(), stats.allocations, stats.copies), ("[[1], [], [2, 3]]", allocations, 0));
    }
}

#[test]
fn combine_copies_only_parts_that_do_not_touch() {
    let combines = entry!(|from, to| {
        let part = |at: usize| {
            let (start, width, rows) = (from.add(at).read(), from.add(at + 1).read(), from.add(12).read());
            [from.read(), from.add(1).read() + 8 * start, 0, rows, from.add(4).read(), start, width, 1]
        };
        let (layout, mut first, mut second) = (Layout::new(MATRIX), part(8), part(10));
        tessera_combine(
            SITE,
            layout,
            first.as_mut_ptr().cast(),
            layout,
            second.as_mut_ptr().cast(),
            1,
            layout,
            to.cast(),
        );
        release(from);
    });
    for (first, second, expected, copies) in [
        ("(0, 1)", "(1, 2)", "[[1, 2, 3], [4, 5, 6]]", 0),
        ("(0, 0)", "(1, 2)", "[[2, 3], [5, 6]]", 0),
        ("(1, 2)", "(0, 1)", "[[2, 3, 1], [5, 6, 4]]", 1),
        ("(0, 3)", "(3, 1)", "[[1, 2, 3, 4], [4, 5, 6, 7]]", 1),
    ] {
        let types = "a: [_, _]i64\nfirst: (i64, i64)\nsecond: (i64, i64)\nrows: i64\n[_, _]i64";
        let (printed, stats) = run(combines, types, &["[[1,2,3],[4,5,6],[7,8,9]]", first, second, "2"], 1);
        assert_eq!((printed.as_str(), stats.copies), (expected, copies));
    }
}

#[test]
fn sizes_that_no_machine_holds_are_memory() {
    let allocates = entry!(|from, to| {
        let block = tessera_alloc(Layout::new(MATRIX), from.cast(), 0, SITE);
        to.write(Block::data(block).addr() as u64 % 64);
        tessera_release(Some(block));
    });
    let outcome =
        |sizes: [u64; 2]| run(allocates, "n: u64\nm: u64\ni64", &[&sizes[0].to_string(), &sizes[1].to_string()], 1).0;
    for sizes in [[1 << 28, 1 << 28], [1 << 31, 1 << 30], [1 << 32, 1 << 32], [(1 << 62) + 1, 4], [u64::MAX, 0]] {
        assert!(outcome(sizes).starts_with("error[memory]: "), "{sizes:?}");
    }
    for sizes in [[1 << 60, 0], [3, 5], [1000, 1000]] {
        assert_eq!(outcome(sizes), "0");
    }
}

#[test]
fn a_reused_block_is_zeroed_on_request() {
    let dirties = entry!(|from, to| {
        for _ in 0..3 {
            let block = tessera_alloc(Layout::new(VECTOR), from.cast(), 1, SITE);
            let words = std::slice::from_raw_parts_mut(Block::data(block).cast::<u64>(), from.read() as usize);
            *to += words.iter().sum::<u64>();
            words.fill(1);
            tessera_release(Some(block));
        }
    });
    for size in [5, 100_000] {
        let (printed, stats) = run(dirties, "n: i64\ni64", &[&size.to_string()], 1);
        assert_eq!((printed.as_str(), stats.allocations, stats.peak_bytes), ("0", 3, 8 * size));
    }
}

#[test]
fn a_long_chain_is_released_on_a_small_stack() {
    let chains = entry!(|from, to| {
        let mut chain: Owner = None;
        for _ in 0..from.read() {
            let link = tessera_alloc(Layout::new(LINK), std::ptr::null(), 0, SITE);
            Block::data(link).cast::<Owner>().write(chain.replace(link));
        }
        // As the owner of an empty result, it is released on the test's own thread.
        to.cast::<Owner>().write(chain);
    });
    assert_eq!(run(chains, "n: i64\n[_]i64", &["200000"], 1).1.peak_bytes, 1_600_000);
}

#[test]
fn marks_and_lists_hold_what_was_put_in() {
    let keeps_first_of_each = entry!(|from, to| {
        let (mut marks, mut list, mut seen) = (NonNull::dangling(), NonNull::dangling(), false);
        tessera_marks_new(SITE, 10, &mut marks);
        tessera_list_new(SITE, &mut list);
        let mut address = 0;
        tessera_address(SITE, Layout::new(VECTOR), from.cast(), &mut address);
        for &key in std::slice::from_raw_parts(address as *const i64, from.add(3).read() as usize) {
            tessera_marks_insert(SITE, marks, key, &mut seen);
            if !seen {
                tessera_list_push(SITE, list, key);
            }
        }
        tessera_marks_contain(SITE, marks, 9, to.add(5).cast());
        tessera_list_words(SITE, list, Layout::new(VECTOR), to.cast());
        [marks, list].into_iter().for_each(|handle| tessera_release(Some(handle)));
        release(from);
    });
    assert_eq!(run(keeps_first_of_each, "a: [_]i64\n([_]i64, bool)", &["[3,9,3,0,9]"], 1).0, "([3, 9, 0], true)");
}

#[test]
fn sort_ascends_on_any_number_of_threads() {
    macro_rules! sorts {
        ($sort:ident, $bytes:literal) => {
            entry!(|from, to| {
                let layout = Layout::new(&[1, $bytes, 0]);
                $sort(SITE, layout, from.cast(), layout, to.cast());
                release(from);
            })
        };
    }
    let sorted = |sort: Run, ty, text: &str, threads| run(sort, &format!("a: [_]{ty}\n[_]{ty}"), &[text], threads).0;
    assert_eq!(sorted(sorts!(tessera_sort_f32, 4), "f32", "[nan,0,-0.0,inf,-2]", 1), "[-2.0, -0.0, 0.0, inf, nan]");
    assert_eq!(sorted(sorts!(tessera_sort_bool, 1), "bool", "[true,false,true]", 1), "[false, true, true]");
    assert_eq!(sorted(sorts!(tessera_sort_i32, 4), "i32", "[]", 1), "[]");
    let mut numbers: Vec<i64> = (0..40_000).map(|i| (i * i % 30_011 - 9000).max(-500)).collect();
    let text = format!("{numbers:?}");
    numbers.sort();
    for threads in [1, 3] {
        assert!(sorted(sorts!(tessera_sort_i64, 8), "i64", &text, threads) == format!("{numbers:?}"));
    }
}

#[test]
fn pieces_tile_the_range_and_long_ones_are_aligned() {
    type Pieces = Mutex<Vec<(i64, i64)>>;
    let loops = entry!(|from, to| {
        let [lo, hi, cost] = from.cast::<[i64; 3]>().read();
        let body =
            function!(|env: *mut c_void, from: i64, to: i64| (*env.cast::<Pieces>()).lock().unwrap().push((from, to)));
        // Later rounds go by the pace of earlier ones.
        for _ in 0..20 {
            let mut pieces = Pieces::default();
            tessera_parallel(body, (&raw mut pieces).cast(), lo, hi, cost);
            let mut pieces = pieces.into_inner().unwrap();
            pieces.sort();
            let follows = |end, &(from, to): &(i64, i64)| (from == end && from < to).then_some(to);
            let aligned = pieces.iter().all(|(from, to)| to - from < 16 || (from - lo) % 16 == 0);
            *to += u64::from(pieces.iter().try_fold(lo, follows) != Some(hi.max(lo)) || !aligned);
        }
    });
    for threads in [1, 2, 5, 64] {
        for (hi, cost) in [(-9, 0), (-6, 0), (-4, 0), (93, 0), (100_000, 0), (30, 1), (-2, i64::MAX), (1_000_003, 3)] {
            let arguments = ["-7", &hi.to_string(), &cost.to_string()];
            let (faults, stats) = run(loops, "lo: i64\nhi: i64\ncost: i64\ni64", &arguments, threads);
            assert_eq!(faults, "0", "{threads} threads, {arguments:?}");
            assert!(stats.tasks <= 20 * (threads as u64 - 1));
            assert!(threads == 1 || cost < 2 || stats.tasks > 0);
        }
    }
}

/// Counts the leaves of a tree whose node `n` has the children `n - 1` and `n - gap`.
unsafe fn leaves(n: i64, gap: i64, budget: i64) -> i64 {
    if n < gap {
        return 1;
    }
    unsafe {
        check_stack();
        if budget == 0 {
            return leaves(n - 1, gap, 0) + leaves(n - gap, gap, 0);
        }
        macro_rules! branch {
            ($index:literal) => {
                function!(|env: *mut c_void, budget: i64| {
                    let child = env.cast::<[i64; 2]>().add($index);
                    (*child)[0] = leaves((*child)[0], (*child)[1], budget);
                })
            };
        }
        let mut children = [[n - 1, gap], [n - gap, gap]];
        tessera_fork(branch!(0), branch!(1), children.as_mut_ptr().cast(), budget);
        children[0][0] + children[1][0]
    }
}

const LEAVES: Run = entry!(|from, to| {
    let [n, gap, times] = from.cast::<[i64; 3]>().read();
    to.write((0..times).map(|_| leaves(n, gap, -1) as u64).sum());
});

#[test]
fn forks_make_few_tasks() {
    for threads in [1, 2, 64] {
        let (printed, stats) = run(LEAVES, "n: i64\ngap: i64\ntimes: i64\ni64", &["30", "2", "1"], threads);
        assert_eq!((printed.as_str(), stats.tasks > 0), ("1346269", threads > 1));
        assert!(stats.tasks < 200_000);
    }
}

#[test]
fn a_recursion_forks_a_million_deep() {
    let (printed, _) = run(LEAVES, "n: i64\ngap: i64\ntimes: i64\ni64", &["3000000", "2000000", "1"], 2);
    assert_eq!(printed, "1000002");
}

#[test]
fn an_endless_recursion_is_stack() {
    unsafe fn endless() -> u64 {
        let frame = black_box([1; 500]);
        unsafe {
            check_stack();
            if frame[0] == 0 { 0 } else { endless() + black_box(&frame)[1] }
        }
    }
    let (printed, _) = run(entry!(|_from, to| to.write(endless())), "i64", &[], 64);
    assert_eq!(printed, "error[stack]: the recursion is too deep\n --> test.tes:1:2");
}

#[test]
fn a_failure_on_a_worker_stops_its_sibling() {
    let fails = entry!(|_from, to| {
        let spins = function!(|env: *mut c_void, _budget: i64| {
            (*env.cast::<AtomicBool>()).store(true, SeqCst);
            loop {
                check_stack();
            }
        });
        let fails = function!(|env: *mut c_void, _budget: i64| {
            while !(*env.cast::<AtomicBool>()).load(SeqCst) {
                std::hint::spin_loop()
            }
            tessera_alloc(Layout::new(VECTOR), &100, 0, SITE);
            tessera_fail(Text(c"bounds".as_ptr()), Text(c"{} is outside {}..{}".as_ptr()), SITE, -1, 0, 5, 0);
        });
        let mut started = AtomicBool::new(false);
        tessera_fork(spins, fails, (&raw mut started).cast(), -1);
        to.write(1);
    });
    for _ in 0..3 {
        let (printed, stats) = run(fails, "i64", &[], 2);
        assert_eq!((printed.as_str(), stats.steals), ("error[bounds]: -1 is outside 0..5\n --> test.tes:1:2", 1));
        // The same threads serve the next call.
        assert_eq!(run(LEAVES, "n: i64\ngap: i64\ntimes: i64\ni64", &["10", "2", "100"], 2).0, "8900");
    }
}
