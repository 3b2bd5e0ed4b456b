//! W3C extended logs, such as those of IIS: `#Fields:` names the columns below it.

use anyhow::{Context, Result, ensure};

use super::fields::Fields;
use super::lines::{Line, Lines, trim};
use super::options::TableOptions;
use super::recorder::Recorder;
use super::row::{Delimiter, Row};

/// The entries under one `#Fields:`. A server writes a new one when it restarts or its fields change.
struct Section {
    fields: Fields,
    width: usize,
    /// Exchange parts both names and values by commas.
    has_commas: bool,
}

pub fn read(mut lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    let mut section = None;
    let mut row = Row::new(Delimiter::Spaces);
    let mut read_line = |line: &[u8]| {
        if let Some(list) = field_list(line) {
            let names = list.split([' ', '\t', ',']).filter(|name| !name.is_empty());
            let names = Vec::from_iter(names.map(String::from));
            let fields = Fields::choose(&names, options, recorder)?;
            section = Some(Section { fields, width: names.len(), has_commas: list.contains(',') });
        }
        if trim(line).starts_with(b"#") {
            return Ok(());
        }
        let Section { fields, width, has_commas } =
            section.as_ref().context("an entry above the first #Fields line")?;
        // CloudFront parts its names by spaces, and its values by tabs.
        row.set_delimiter(match (has_commas, trim(line).contains(&b'\t')) {
            (true, _) => Delimiter::Byte(b','),
            (false, true) => Delimiter::Byte(b'\t'),
            (false, false) => Delimiter::Spaces,
        });
        ensure!(row.read_line(line)?, "a quote is not closed");
        ensure!(row.fits(*width..=*width), "{} fields where #Fields names {width}", row.width());
        fields.record(|column| Ok(row.cell(column).into()), recorder)
    };
    let mut line = Line::default();
    while lines.next_into(&mut line)? {
        read_line(&line.text).with_context(|| format!("line {}", line.number))?;
    }
    Ok(())
}

/// What follows `#Fields:`, or Zeek's `#fields` and a tab.
pub fn field_list(line: &[u8]) -> Option<&str> {
    let (directive, list) = trim(line).split_at_checked("#fields:".len())?;
    let is_fields = directive.eq_ignore_ascii_case(b"#fields:") || directive == b"#fields\t";
    str::from_utf8(list).ok().filter(|_| is_fields)
}
