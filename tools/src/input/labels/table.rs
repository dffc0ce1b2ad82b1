//! Labels as a table with a column of class numbers, as spreadsheets and pandas save it.

use anyhow::Result;
use csv::{ReaderBuilder, StringRecord, Trim};

use super::in_order;

/// The headers of the column of names, the likeliest first. They are compared by their letters alone.
const NAMES: [&str; 9] =
    ["displayname", "classname", "labelname", "name", "label", "class", "category", "description", "signname"];
/// A title and a header may stand above the first class.
const MAX_HEADING_ROWS: usize = 4;

/// Gives `None` for a text without a column of numbers. That is a plain list, even if its lines hold commas.
pub(super) fn parse(text: &str) -> Option<Result<Vec<String>>> {
    [b'\t', b';', b',', b'|'].into_iter().find_map(|delimiter| parse_with(text, delimiter))
}

fn parse_with(text: &str, delimiter: u8) -> Option<Result<Vec<String>>> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::None);
    let rows: Vec<StringRecord> = builder.from_reader(text.as_bytes()).records().collect::<Result<_, _>>().ok()?;
    let rows: Vec<Vec<&str>> = rows.iter().map(cells).filter(|row| !row.is_empty()).collect();
    let (heading, body, numbers) = (0..=MAX_HEADING_ROWS.min(rows.len())).find_map(|above| {
        let (heading, body) = rows.split_at(above);
        Some((heading, body, number_column(body)?))
    })?;
    let header = heading.last().filter(|header| header.len() > 1);
    let width = header.map_or(body.iter().map(Vec::len).min()?, Vec::len);
    let is_text = |column: &usize| *column != numbers && number_at(body, *column).is_none();
    let headed = |wanted: &&str| {
        let letters = |cell: &&str| cell.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
        header?.iter().position(|cell| letters(cell) == *wanted).filter(is_text)
    };
    // Without a header the names come last, after any code such as a WordNet id.
    let names = NAMES.iter().find_map(headed).or((0..width).rfind(is_text));
    let names = names.or((0..width).rfind(|&column| column != numbers))?;
    let name = |row: &Vec<&str>| match row.get(names..).unwrap_or_default() {
        // A last name may hold the delimiter without quotes, as in "0,tench, Tinca tinca".
        rest if names + 1 == width => unquoted(&rest.join(&char::from(delimiter).to_string())),
        rest => unquoted(rest.first().unwrap_or(&"")),
    };
    let labels = in_order(number_at(body, numbers)?.into_iter().zip(body.iter().map(name)).collect());
    // Without a header, numbers that do not count the classes are part of the names, as in "10,000 BC".
    let counts_classes = labels.is_ok() || header.is_some() || body[0][numbers].trim() == "0";
    (counts_classes && (heading.is_empty() || header.is_some())).then_some(labels)
}

/// The cells of a row, less the empty ones that spreadsheets leave at its end.
fn cells(row: &StringRecord) -> Vec<&str> {
    let mut cells: Vec<&str> = row.iter().collect();
    while cells.pop_if(|cell| cell.trim().is_empty()).is_some() {}
    cells
}

/// The first column that holds a whole number in each of at least two rows, beside some other column.
fn number_column(rows: &[Vec<&str>]) -> Option<usize> {
    let is_table = rows.len() > 1 && rows[0].len() > 1;
    (0..rows.first()?.len()).filter(|_| is_table).find(|&column| number_at(rows, column).is_some())
}

fn number_at(rows: &[Vec<&str>], column: usize) -> Option<Vec<usize>> {
    rows.iter().map(|row| row.get(column)?.trim().parse().ok()).collect()
}

/// A quote that follows a space is no quote to the CSV reader, but it is to whoever typed `0, "cat"`.
fn unquoted(cell: &str) -> String {
    let inside = cell.strip_prefix(" \"").and_then(|rest| rest.trim_end().strip_suffix('"'));
    inside.unwrap_or(cell).to_owned()
}
