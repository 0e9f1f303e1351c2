//! Refuses code that this processor cannot run. A library travels, and an unknown instruction would end its process.

use crate::Failure;

/// `features` are in LLVM's names. Those that compiled code has no use for are not tested.
pub(super) fn check(features: &str) -> Result<(), Failure> {
    let missing: Vec<&str> = features.split(' ').filter(|feature| lacks(feature)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    Err(Failure::input(format!(
        "this processor cannot run the library: it lacks {}; compile for the oldest processor that must run it, as \
         with `--cpu x86-64-v2`, or with `cpu=\"x86-64-v2\"` in Python",
        missing.join(", ")
    )))
}

#[cfg(target_arch = "x86_64")]
fn lacks(feature: &str) -> bool {
    macro_rules! among {
        ($($name:tt)*) => {
            match if feature == "bmi" { "bmi1" } else { feature } {
                $($name => !is_x86_feature_detected!($name),)*
                _ => false,
            }
        };
    }
    among!(
        "sse3" "ssse3" "sse4.1" "sse4.2" "sse4a" "popcnt" "avx" "avx2" "fma" "f16c" "bmi1" "bmi2" "lzcnt" "movbe" "adx"
        "tbm" "gfni" "avxvnni" "avxifma" "avx512f" "avx512cd" "avx512bw" "avx512dq" "avx512vl" "avx512ifma" "avx512vbmi"
        "avx512vbmi2" "avx512vnni" "avx512bitalg" "avx512vpopcntdq" "avx512bf16" "avx512fp16"
    )
}

#[cfg(target_arch = "aarch64")]
fn lacks(feature: &str) -> bool {
    match feature {
        "sve" => !std::arch::is_aarch64_feature_detected!("sve"),
        "sve2" => !std::arch::is_aarch64_feature_detected!("sve2"),
        _ => false,
    }
}
