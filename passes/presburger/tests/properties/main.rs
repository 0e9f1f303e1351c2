//! Seeded random tests against enumeration and isl. `TESSERA_CASES` sets how many each one runs.

mod isl;
mod model;
mod regions;
mod sets;

use std::cell::RefCell;
use std::collections::BTreeMap;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

/// The outcome of a case in which the library gave up.
const UNKNOWN: &str = "unknown";

/// Runs `property`, which panics on a disagreement and otherwise names the outcome. So that it cannot
/// pass by testing nothing, each of `expected` must come up, and few cases may be unknown.
fn check<S: Strategy>(strategy: S, expected: &[&str], property: impl Fn(S::Value) -> &'static str) {
    let cases = std::env::var("TESSERA_CASES").map_or(150, |text| text.parse().expect("TESSERA_CASES is a number"));
    let config = Config { cases, failure_persistence: None, max_shrink_iters: 2000, ..Config::default() };
    let outcomes = RefCell::new(BTreeMap::<&str, u32>::new());
    let result =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha)).run(&strategy, |case| {
            let outcome = property(case);
            *outcomes.borrow_mut().entry(outcome).or_default() += 1;
            Ok(())
        });
    result.unwrap_or_else(|failure| panic!("{failure}"));
    let outcomes = outcomes.into_inner();
    println!("{outcomes:?}");
    assert!(expected.iter().all(|outcome| outcomes.contains_key(outcome)), "expected each of {expected:?}");
    assert!(outcomes.get(UNKNOWN).is_none_or(|&unknown| unknown <= cases / 20), "too many are unknown");
}
