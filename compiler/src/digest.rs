//! SHA-256, which names the contents of sources, module files and cache entries.

use sha2::{Digest, Sha256};

/// In hexadecimal.
pub fn of(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// One digest for a list, which changes if a byte moves from one part to the next.
pub fn of_all(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> String {
    of(parts.into_iter().map(of).collect::<String>())
}
