//! Reads class names from the files that people have: a plain list, JSON, a Python literal or a table.

mod literal;
mod table;

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::text::{self, is_padding};

/// The labels in class order, trimmed.
pub fn read_labels(path: &Path) -> Result<Vec<String>> {
    text::read(path, "labels", parse)
}

fn parse(text: &str) -> Result<Vec<String>> {
    ensure!(!text.is_empty(), "the file is empty; write one label a line");
    let text = without_fence(text);
    let Some(labels) = literal::parse(text).or_else(|| table::parse(text)) else { return plain_list(text) };
    let labels: Vec<String> = labels?.iter().map(|label| label.trim_matches(is_padding).to_owned()).collect();
    ensure!(!labels.is_empty(), "it lists no class; name each one");
    for (class, label) in labels.iter().enumerate() {
        ensure!(!label.is_empty(), "class {class} has no name; give it one");
        ensure!(!has_control(label), "the name of class {class} has a control character; take it out");
    }
    Ok(labels)
}

/// What lies inside a Markdown code block, as text that was copied from a web page has one.
fn without_fence(text: &str) -> &str {
    let inside = text.strip_prefix("```").and_then(|rest| rest.strip_suffix("\n```")?.split_once('\n'));
    inside.map_or(text, |(_language, inside)| inside)
}

fn plain_list(text: &str) -> Result<Vec<String>> {
    let label = |(line, number): (&str, usize)| {
        let label = line.trim_matches(is_padding);
        ensure!(
            !label.is_empty(),
            "line {number} is blank, which would shift the classes; remove it or name its class"
        );
        ensure!(!has_control(label), "line {number} has a control character; save the file as plain UTF-8 text");
        Ok(label.to_owned())
    };
    text.split('\n').zip(1..).map(label).collect()
}

fn has_control(label: &str) -> bool {
    label.contains(|c: char| c.is_control() && c != '\t')
}

/// A whole number, also as spreadsheets and NumPy write one: "2.0", "2,0" or "2.000e+00".
fn class_number(text: &str) -> Option<usize> {
    let text = text.trim();
    let number: f64 = text.strip_suffix(",0").or(text.strip_suffix(",00")).unwrap_or(text).parse().ok()?;
    (number >= 0.0 && number.fract() == 0.0).then_some(number as usize)
}

/// The names in the order of their numbers, which must count up from 0 or from 1.
fn in_order(mut numbered: Vec<(usize, String)>) -> Result<Vec<String>> {
    numbered.sort_by_key(|(number, _)| *number);
    let first = numbered.first().map_or(0, |(number, _)| (*number).min(1));
    for (due, (number, _)) in (first..).zip(&numbered) {
        if *number < due {
            bail!("class {number} is named twice; keep one name");
        }
        ensure!(*number == due, "class {due} is missing, which would shift the others; name it");
    }
    Ok(numbered.into_iter().map(|(_, name)| name).collect())
}
