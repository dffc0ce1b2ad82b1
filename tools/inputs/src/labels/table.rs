//! Labels as a table with a column of class numbers, as spreadsheets and pandas save it.

use anyhow::{Result, anyhow, bail};
use csv::{ReaderBuilder, StringRecord, Trim};

use super::{class_number, in_order};

/// The headers of the column of names, the likeliest first. Headers are compared by their letters alone.
const NAMES: [&str; 9] =
    ["displayname", "classname", "labelname", "name", "label", "class", "category", "description", "signname"];
/// So many of those head names even where the names are numbers.
const SURE_NAMES: usize = 4;
/// A header that begins with one of these and ends in one of `NUMBERS`, or in nothing, heads the classes' numbers.
const CLASSES: [&str; 5] = ["class", "label", "category", "target", "train"];
/// On their own, these may head the classes' numbers or the rows'.
const NUMBERS: [&str; 7] = ["id", "index", "idx", "no", "nr", "num", "number"];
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
    let mut splits = (0..=MAX_HEADING_ROWS.min(rows.len())).map(|above| rows.split_at(above));
    let (heading, body) = splits.find(|(_, body)| is_body(body))?;
    let header = heading.last().filter(|header| header.len() > 1);
    let width = header.map_or(body.iter().map(Vec::len).min()?, Vec::len);
    let columns: Vec<Column> = (0..width).map(|place| Column::new(place, header, body)).collect();
    let names = name_column(&columns)?.place;
    let name = |row: &Vec<&str>| match row.get(names..).unwrap_or_default() {
        // A last name may hold the delimiter without quotes, as in "0,tench, Tinca tinca".
        rest if names + 1 == width => unquoted(&rest.join(&char::from(delimiter).to_string())),
        rest => unquoted(rest.first().unwrap_or(&"")),
    };
    let numbered: Vec<(&Column, &[usize])> = columns
        .iter()
        .filter_map(|column| Some((column, column.numbers.as_deref().filter(|_| column.place != names)?)))
        .collect();
    if let Some(column) = columns.iter().find(|column| column.is_flawed && column.claim() > 0 && column.place != names)
    {
        let place = column.place + 1;
        return Some(Err(anyhow!("column {place} lacks some class's number; give each a whole number from 0 or 1 on")));
    }
    let starts_at_zero = numbered.first()?.1[0] == 0;
    let labels = in_class_order(&numbered, &body.iter().map(name).collect::<Vec<_>>());
    // Without a header, numbers that do not count the classes are part of the names, as in "10,000 BC".
    let counts_classes = labels.is_ok() || header.is_some() || starts_at_zero;
    (counts_classes && (heading.is_empty() || header.is_some())).then_some(labels)
}

struct Column {
    place: usize,
    /// The letters of its header, in lower case.
    header: String,
    /// Its cells, if all are whole numbers.
    numbers: Option<Vec<usize>>,
    /// Whether it holds whole numbers, and also blanks or other numbers.
    is_flawed: bool,
}

impl Column {
    fn new(place: usize, header: Option<&Vec<&str>>, body: &[Vec<&str>]) -> Self {
        let header = header.map_or("", |header| header[place]).to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
        let numbers = numbers_at(body, place);
        let cells = || body.iter().map(|row| row.get(place).map_or("", |cell| cell.trim()));
        let is_numeric = cells().all(|cell| cell.is_empty() || cell.parse::<f64>().is_ok());
        let is_flawed = numbers.is_none() && is_numeric && cells().any(|cell| class_number(cell).is_some());
        Self { place, header, numbers, is_flawed }
    }

    /// How surely its header says that it numbers the classes: 2 for "class_id", 1 for "id", and 0 for any other.
    fn claim(&self) -> u8 {
        match CLASSES.iter().find_map(|class| self.header.strip_prefix(class)) {
            Some(rest) if rest.is_empty() || NUMBERS.contains(&rest) => 2,
            _ => NUMBERS.contains(&&self.header[..]).into(),
        }
    }
}

fn name_column(columns: &[Column]) -> Option<&Column> {
    let headed = |name: &&str| columns.iter().find(|column| column.header == *name);
    let is_text = |column: &&Column| column.numbers.is_none();
    let sure = NAMES[..SURE_NAMES].iter().find_map(headed);
    let likely = NAMES.iter().filter_map(headed).find(is_text);
    // Without a header the names come last, after any code such as a WordNet id.
    let last = columns.iter().rfind(is_text);
    let numeric = NAMES.iter().find_map(headed).or(columns.iter().rev().min_by_key(|column| column.claim()));
    sure.or(likely).or(last).or(numeric)
}

/// Orders the `names` by the column that numbers the classes. Another may number the rows, as pandas' index does.
fn in_class_order(numbered: &[(&Column, &[usize])], names: &[String]) -> Result<Vec<String>> {
    let order = |numbers: &[usize]| in_order(numbers.iter().copied().zip(names.iter().cloned()).collect());
    // Codes that rise with gaps, such as COCO's, say nothing against the rows' order. Other numbers are no codes.
    let counts = |(column, numbers): &&(&Column, &[usize])| {
        order(numbers).is_ok() || column.claim() == 2 && !numbers.is_sorted()
    };
    let best = numbered.iter().filter(counts).map(|(column, _)| column.claim()).max();
    let mut likeliest = numbered.iter().filter(counts).filter(|(column, _)| Some(column.claim()) == best);
    let (first, numbers) = likeliest.next().unwrap_or(&numbered[0]);
    let labels = order(numbers)?;
    if let Some((other, _)) = likeliest.find(|(_, numbers)| order(numbers).is_ok_and(|own| own != labels)) {
        bail!(
            "columns {} and {} number the classes differently; remove one, or head only the right one class_id",
            first.place + 1,
            other.place + 1
        );
    }
    Ok(labels)
}

/// The cells of a row, less the empty ones that spreadsheets leave at its end.
fn cells(row: &StringRecord) -> Vec<&str> {
    let mut cells: Vec<&str> = row.iter().collect();
    while cells.pop_if(|cell| cell.trim().is_empty()).is_some() {}
    cells
}

/// Whether some column holds a whole number in each of at least two rows, beside some other column.
fn is_body(rows: &[Vec<&str>]) -> bool {
    let [first, second, ..] = rows else { return false };
    // Where columns have no names, pandas heads them with numbers, and its index with nothing.
    let is_header = first[0].is_empty() && !second[0].is_empty();
    first.len() > 1 && !is_header && (0..first.len()).any(|column| numbers_at(rows, column).is_some())
}

fn numbers_at(rows: &[Vec<&str>], column: usize) -> Option<Vec<usize>> {
    rows.iter().map(|row| class_number(row.get(column)?)).collect()
}

/// A quote that follows a space is no quote to the CSV reader, but it is to whoever typed `0, "cat"`.
fn unquoted(cell: &str) -> String {
    let inside = cell.strip_prefix(" \"").and_then(|rest| rest.trim_end().strip_suffix('"'));
    inside.unwrap_or(cell).to_owned()
}
