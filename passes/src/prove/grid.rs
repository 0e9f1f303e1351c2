//! Draws which region writes each element around a counterexample.
//!
//! ```text
//!       0     1   2
//! 0     1     1   1
//! 1 [1+2]     2   .
//! ```

use tessera_presburger::Context;
use tessera_presburger::regions::{Counterexample, RegionSet};

/// In elements.
const SIDE: u16 = 9;

/// `None` unless the rank is 1 or 2.
pub fn draw(set: &RegionSet, found: &Counterexample, context: &Context) -> Option<String> {
    let window = set.window(found, SIDE, context)?;
    let columns: Vec<i128> = window.ranges.last()?.clone().collect();
    let rows: Vec<Option<i128>> =
        if window.ranges.len() == 2 { window.ranges[0].clone().map(Some).collect() } else { vec![None] };
    let mut lines = vec![(String::new(), columns.iter().map(|column| format!("{column} ")).collect::<Vec<_>>())];
    for (row, writers) in rows.iter().zip(window.writers.chunks(columns.len().max(1))) {
        let cells = columns.iter().zip(writers).map(|(column, writers)| {
            let regions: Vec<String> = writers.iter().map(|region| (region + 1).to_string()).collect();
            let text = if regions.is_empty() { ".".to_owned() } else { regions.join("+") };
            if row.iter().chain([column]).eq(&found.element) { format!("[{text}]") } else { format!("{text} ") }
        });
        lines.push((row.map(|row| row.to_string()).unwrap_or_default(), cells.collect()));
    }
    let margin = lines.iter().map(|(row, _)| row.len()).max()?;
    let width = lines.iter().flat_map(|(_, cells)| cells).map(String::len).max()?;
    let mut text = "the region that writes each element, or `.` for none:".to_owned();
    for (index, (row, cells)) in lines.iter().enumerate() {
        let cells: Vec<String> = cells.iter().map(|cell| format!("{cell:>width$}")).collect();
        text += format!("\n{row:>margin$} {} {}", if index == 0 { ' ' } else { '|' }, cells.join(" ")).trim_end();
    }
    Some(text)
}
