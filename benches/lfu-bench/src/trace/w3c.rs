//! W3C extended logs, such as those of IIS: `#Fields:` names the columns below it.

use anyhow::{Context, Result, ensure};

use super::fields::Fields;
use super::lines::{Line, Lines, trim};
use super::options::TableOptions;
use super::recorder::Recorder;
use super::row::{Delimiter, Row, fits};

/// The entries under one `#Fields:`. A server writes a new one when it restarts or its fields change.
struct Section {
    list: String,
    fields: Fields,
    width: usize,
}

pub fn read(mut lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    let mut section: Option<Section> = None;
    let mut row = Row::new(Delimiter::Spaces);
    let mut read_line = |line: &[u8]| {
        if let Some(list) = field_list(line)
            && section.as_ref().is_none_or(|section| section.list != list)
        {
            let names = list.split([' ', '\t', ',']).filter(|name| !name.is_empty());
            let names = Vec::from_iter(names.map(String::from));
            let fields = Fields::choose(&names, options, recorder)?;
            let next = Section { list: list.into(), fields, width: names.len() };
            if let Some(ended) = section.replace(next) {
                ended.fields.finish(recorder);
            }
        }
        if trim(line).starts_with(b"#") {
            return Ok(());
        }
        let Section { list, fields, width } =
            section.as_mut().context("an entry above the first #Fields line")?;
        // Exchange parts both names and values by commas.
        // CloudFront parts its names by spaces, and its values by tabs.
        row.set_delimiter(match (list.contains(','), trim(line).contains(&b'\t')) {
            (true, _) => Delimiter::Byte(b','),
            (false, true) => Delimiter::Byte(b'\t'),
            (false, false) => Delimiter::Spaces,
        });
        ensure!(row.read_line(line)?, "a quote is not closed");
        let cells = Vec::from_iter(row.cells());
        ensure!(
            fits(&cells, *width..=*width),
            "{} fields where #Fields names {width}",
            cells.len()
        );
        fields.record(|column| Ok(cells[column].into()), recorder)
    };
    let mut line = Line::default();
    while lines.next_into(&mut line)? {
        read_line(&line.text).with_context(|| format!("line {}", line.number))?;
    }
    if let Some(last) = section {
        last.fields.finish(recorder);
    }
    Ok(())
}

/// What follows `#Fields:`, or Zeek's `#fields` and a tab.
pub fn field_list(line: &[u8]) -> Option<&str> {
    let (directive, list) = trim(line).split_at_checked("#fields:".len())?;
    let is_fields = directive.eq_ignore_ascii_case(b"#fields:") || directive == b"#fields\t";
    str::from_utf8(list).ok().filter(|_| is_fields)
}
