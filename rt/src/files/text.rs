//! Turns a text file into a string, whatever it was saved as.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Failure;

/// The encoding that a byte-order mark names, or UTF-16 if most of every other byte is 0; and the mark's length.
fn evident_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    let start = &bytes[..bytes.len().min(1 << 12)];
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    Encoding::for_bom(bytes).or_else(|| match (zeros(0), zeros(1)) {
        (even, odd) if odd > start.len() / 4 && even <= odd / 8 => Some((UTF_16LE, 0)),
        (even, odd) if even > start.len() / 4 && odd <= even / 8 => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// Fails if the start of a file shows that it is no text.
pub(super) fn refuse_binary(start: &[u8]) -> Result<(), Failure> {
    let cause = match start {
        [b'P', b'K', 3, 4, ..] => "this is a zip archive, such as a workbook or a .npz; save it as .csv or .npy",
        [0x1f, 0x8b, ..] => "this is a gzip file; decompress it first",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "this is UTF-32; save it as UTF-8",
        _ if start.contains(&0) && evident_encoding(start).is_none() => "this is neither text nor a .npy file",
        _ => return Ok(()),
    };
    Err(Failure::input(cause))
}

pub(super) fn decode(bytes: Vec<u8>) -> Result<String, Failure> {
    let mut text = match evident_encoding(&bytes) {
        Some((encoding, mark)) if encoding != UTF_8 => {
            let text = encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned();
            if bytes.len() % 2 == 1 {
                let column = text.chars().rev().take_while(|c| !matches!(c, '\r' | '\n')).count();
                let place = format!("{}:{column}", text.lines().count());
                return Err(Failure::input("the file is cut off in the middle of a UTF-16 character").at(place));
            }
            text
        }
        // Numbers are the same in every code page, so a wrong guess can garble only a title.
        mark => String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252
                .decode_without_bom_handling(&error.as_bytes()[mark.map_or(0, |(_, length)| length)..])
                .0
                .into_owned()
        }),
    };
    // DOS ends a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    if !text.is_ascii() {
        for (unusual, usual) in [('\u{feff}', ""), ('\u{2212}', "-"), ('\u{85}', "\n"), ('\u{2028}', "\n")] {
            if text.contains(unusual) {
                text = text.replace(unusual, usual);
            }
        }
    }
    Ok(text)
}
