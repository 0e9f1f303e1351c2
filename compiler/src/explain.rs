//! Shows the passes' remarks by source line, as text or as JSON.

use tessera_dialects::Loc;
use tessera_passes::Remark;

use crate::sources::Sources;

/// A source line is cut to this many characters.
const WIDTH: usize = 160;

/// Each line that has remarks, and under it a caret for each.
pub fn text(remarks: &[Remark], sources: &Sources) -> String {
    let remarks = in_order(remarks);
    let margin = remarks.iter().map(|remark| remark.loc.line.to_string().len()).max().unwrap_or(0);
    let mut lines = Vec::new();
    let mut heading = None;
    for group in remarks.chunk_by(|a, b| (a.loc.file, a.loc.line) == (b.loc.file, b.loc.line)) {
        let loc = group[0].loc;
        let name = file_name(sources, loc).unwrap_or("(no place)");
        if heading.replace(name) != Some(name) {
            lines.push(name.to_owned());
        }
        let source: Vec<char> = source_line(sources, loc).unwrap_or_default().chars().take(WIDTH).collect();
        if loc.line > 0 {
            lines.push(format!("{:margin$} | {}", loc.line, String::from_iter(&source).trim_end()));
        }
        for remark in group {
            let column = remark.loc.column as usize;
            let pointer = match source.get(..column.wrapping_sub(1)) {
                Some(before) => before.iter().map(|c| if *c == '\t' { '\t' } else { ' ' }).chain(['^', ' ']).collect(),
                None if column == 0 => String::new(),
                None => format!("column {column}: "),
            };
            lines.push(format!("{:margin$} | {pointer}{}: {}", "", topic(remark), remark.message));
        }
    }
    lines.into_iter().map(|line| line + "\n").collect()
}

/// An array with an object for each remark, one to a line.
pub fn json(remarks: &[Remark], sources: &Sources) -> String {
    let object = |remark: &Remark| {
        let Loc { line, column, .. } = remark.loc;
        let (file, topic, message) = (file_name(sources, remark.loc), topic(remark), &remark.message);
        let object =
            serde_json::json!({"file": file, "line": line, "column": column, "topic": topic, "message": message});
        format!("\n  {object}")
    };
    format!("[{}\n]\n", in_order(remarks).into_iter().map(object).collect::<Vec<_>>().join(","))
}

/// By place, and with no repeats.
fn in_order(remarks: &[Remark]) -> Vec<&Remark> {
    fn key(remark: &Remark) -> impl Ord {
        (remark.loc.file, remark.loc.line, remark.loc.column, remark.topic, &remark.message)
    }
    let mut remarks: Vec<&Remark> = remarks.iter().collect();
    remarks.sort_by_key(|remark| key(remark));
    remarks.dedup_by_key(|remark| key(remark));
    remarks
}

fn topic(remark: &Remark) -> String {
    format!("{:?}", remark.topic).to_lowercase()
}

fn file_name(sources: &Sources, loc: Loc) -> Option<&str> {
    sources.file(loc.file).filter(|_| loc.line > 0).map(|file| file.name.as_str())
}

fn source_line(sources: &Sources, loc: Loc) -> Option<&str> {
    let file = sources.file(loc.file)?;
    file.text.get(file.line(loc.line)?)
}

#[cfg(test)]
mod tests {
    use tessera_passes::Topic;

    use super::*;

    fn example() -> (Vec<Remark>, Sources) {
        let mut sources = Sources::default();
        let file = sources.add("a.tes", "def f(a) =\n  a with { [0] = a[1] }\n");
        let remark = |column, topic, message: &str| Remark {
            loc: Loc { file, line: 2, column, length: 1 },
            topic,
            message: message.to_owned(),
        };
        let check = remark(18, Topic::Check, "kept");
        (vec![check.clone(), remark(5, Topic::Update, "in place"), check], sources)
    }

    #[test]
    fn text_is_in_source_order_with_no_repeats() {
        let (remarks, sources) = example();
        let wanted =
            "a.tes\n2 |   a with { [0] = a[1] }\n  |     ^ update: in place\n  |                  ^ check: kept\n";
        assert_eq!(text(&remarks, &sources), wanted);
    }

    #[test]
    fn json_reads_back() {
        let (remarks, sources) = example();
        let read: serde_json::Value = serde_json::from_str(&json(&remarks, &sources)).unwrap();
        assert_eq!(read.as_array().unwrap().len(), 2);
        assert_eq!(
            read[1],
            serde_json::json!({"file": "a.tes", "line": 2, "column": 18, "topic": "check", "message": "kept"})
        );
    }
}
