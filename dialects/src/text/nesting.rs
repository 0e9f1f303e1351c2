//! Measures how deeply a text nests, before the parser recurses into it.

/// Deeper text is refused.
pub(super) const LIMIT: usize = 10_000;

/// The greatest depth, or the offset at which it passes [`LIMIT`].
///
/// A type also nests with no bracket left open, as in `[_][_]f64` and `fn() -> fn() -> f64`, so each `]` and `>` counts
/// until the end of its list item.
pub(super) fn depth(text: &str) -> Result<usize, usize> {
    let (mut depth, mut deepest) = (0, 0);
    let mut item_depths = Vec::new();
    let mut bytes = text.bytes().enumerate().peekable();
    let ends_line = |byte: u8| matches!(byte, b'\n' | b'\r');
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'(' | b'[' | b'{' => {
                depth += 1;
                item_depths.push(depth);
            }
            b')' | b'}' => depth = item_depths.pop().map_or(depth, |inside| inside - 1),
            b']' => depth = item_depths.pop().unwrap_or(depth),
            b'>' => depth += 1,
            b',' | b'\n' | b'\r' => depth = item_depths.last().copied().unwrap_or(0),
            b'/' => while bytes.next_if(|(_, byte)| !ends_line(*byte)).is_some() {},
            b'"' => {
                while let Some((_, inner)) = bytes.next().filter(|(_, byte)| *byte != b'"' && !ends_line(*byte)) {
                    if inner == b'\\' {
                        bytes.next();
                    }
                }
            }
            _ => {}
        }
        if depth > LIMIT {
            return Err(offset);
        }
        deepest = deepest.max(depth);
    }
    Ok(deepest)
}
