//! The value in a cell.

use crate::failure::quoted;
use crate::value::does_not_fit;
use crate::{Scalar, ScalarType};

pub(crate) fn starts_like_number(cell: &str) -> bool {
    // Dashes and an apostrophe are how a word processor or a spreadsheet may spoil a number.
    let unsigned = cell.trim_start_matches(['+', '-', '\u{2013}', '\u{2014}', '\'', '"', ' ']);
    unsigned.strip_prefix(['.', ',']).unwrap_or(unsigned).starts_with(|c: char| c.is_ascii_digit())
        || ["nan", "inf", "infinity", "true", "false"].iter().any(|word| unsigned.eq_ignore_ascii_case(word))
}

pub(super) struct CellReader {
    allows_comma: bool,
    /// Whether the decimal mark is a comma, once a cell has shown it.
    uses_comma: Option<bool>,
    respelt: String,
}

impl CellReader {
    pub(super) fn new(allows_comma: bool) -> Self {
        Self { allows_comma, uses_comma: None, respelt: String::new() }
    }

    #[inline]
    pub(super) fn read(&mut self, cell: &str, ty: ScalarType) -> Result<Scalar, String> {
        let mut number = cell;
        if self.allows_comma
            && let Some(mark) = cell.bytes().position(|byte| byte == b',' || byte == b'.')
        {
            let is_comma = cell.as_bytes()[mark] == b',';
            if *self.uses_comma.get_or_insert(is_comma) != is_comma {
                return Err(format!("{} has another decimal mark than the cells before it", quoted(cell)));
            }
            self.respelt.clear();
            self.respelt.extend([&cell[..mark], ".", &cell[mark + 1..]]);
            number = &self.respelt;
        }
        let scalar = match ty {
            ScalarType::F32 | ScalarType::F64 => Scalar::parse_float(ty, number).ok(),
            ScalarType::Bool if cell.eq_ignore_ascii_case("true") => Some(Scalar::Bool(true)),
            ScalarType::Bool if cell.eq_ignore_ascii_case("false") => Some(Scalar::Bool(false)),
            _ => number
                .parse::<i64>()
                .ok()
                .map(i128::from)
                .or_else(|| integer(number))
                .and_then(|x| Scalar::from_integer(ty, x)),
        };
        scalar.ok_or_else(|| fault(cell, number, ty))
    }
}

#[cold]
fn fault(cell: &str, number: &str, ty: ScalarType) -> String {
    let is_number = |text: &str| text.parse::<f64>().is_ok();
    match quoted(cell) {
        _ if cell.is_empty() => "the cell is empty".to_owned(),
        cell if ty == ScalarType::Bool => format!("{cell} is not `true`, `false`, 0 or 1"),
        cell if might_be_thousands(number) => format!("{cell} may or may not mean thousands; write it without a mark"),
        _ if is_number(number) => does_not_fit(cell, ty),
        cell if is_number(&number.replacen(',', ".", 1)) => {
            format!("{cell} is not a number; a decimal comma needs semicolons between the cells")
        }
        cell => format!("{cell} is not a number"),
    }
}

fn might_be_thousands(number: &str) -> bool {
    let groups = number.trim_start_matches(['+', '-']).split_once('.');
    groups.is_some_and(|(high, low)| low == "000" && high.parse::<u16>().is_ok_and(|high| (1..1000).contains(&high)))
}

/// The exact value of a decimal number that is an integer, such as `1.20e+02`.
fn integer(number: &str) -> Option<i128> {
    if number.parse::<f64>().is_err() || might_be_thousands(number) {
        return None;
    }
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole.trim_start_matches(['+', '-']), fraction].concat();
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Some(0);
    }
    let zeros =
        i64::from(exponent.parse::<i32>().ok()?) + (digits.len() - significant.len()) as i64 - fraction.len() as i64;
    let magnitude = significant.parse::<u64>().ok()?.checked_mul(10u64.checked_pow(zeros.try_into().ok()?)?)?;
    Some(if number.starts_with('-') { -i128::from(magnitude) } else { magnitude.into() })
}
