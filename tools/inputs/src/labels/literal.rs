//! Labels as JSON, or as a list or a dict that Python printed.

use anyhow::{Context, Result, anyhow, bail};
use py_literal::Value as Python;
use serde_json::{Map, Value};

use super::{class_number, in_order};

/// Where configuration files keep their labels, the likeliest first.
const LISTS: [&str; 8] =
    ["id2label", "label_names", "labels", "names", "classes", "class_names", "categories", "label2id"];
/// The keys under which a class that is an object has its number, and its name.
const NUMBERS: [&str; 7] = ["class_id", "class_index", "label_id", "category_id", "id", "index", "idx"];
const NAMES: [&str; 5] = ["display_name", "class_name", "label_name", "name", "label"];
/// The Python parser recurses, and its time grows fast with the depth.
const MAX_DEPTH: usize = 4;

/// Gives `None` for a text that is no literal, such as a plain list whose first label is "[unknown]".
pub(super) fn parse(text: &str) -> Option<Result<Vec<String>>> {
    let text = without_assignment(text.trim_start());
    let inside = text.strip_prefix(['[', '{', '('])?.trim_start();
    let value = serde_json::from_str(text).or_else(|fault| python(text).ok_or(fault));
    let is_meant = inside.starts_with(['"', '\'', '[', '{', '('])
        || text.starts_with('{') && inside.starts_with(|c: char| c.is_ascii_digit());
    match value {
        Ok(value) => Some(labels(&value)),
        Err(fault) if is_meant => {
            Some(Err(anyhow!("it begins as JSON or a Python literal, but is neither ({fault}); mend it there")))
        }
        Err(_) => None,
    }
}

/// What follows `NAME =`, as in a Python module.
fn without_assignment(text: &str) -> &str {
    let is_name = |name: &str| name.trim_end().chars().all(|c| c.is_alphanumeric() || c == '_');
    text.split_once('=').filter(|(name, _)| is_name(name)).map_or(text, |(_, value)| value.trim_start())
}

fn python(text: &str) -> Option<Value> {
    fn convert(value: Python) -> Option<Value> {
        Some(match value {
            Python::String(text) => text.into(),
            Python::Integer(number) => i64::try_from(number).ok()?.into(),
            Python::Float(number) => number.into(),
            Python::Boolean(truth) => if truth { "True" } else { "False" }.into(),
            Python::List(items) | Python::Tuple(items) => items.into_iter().map(convert).collect::<Option<_>>()?,
            Python::Dict(entries) => {
                let entry = |(key, value)| Some((word(&convert(key)?)?, convert(value)?));
                Value::Object(entries.into_iter().map(entry).collect::<Option<_>>()?)
            }
            _ => return None,
        })
    }
    // The parser knows a literal on one line only.
    convert(one_line(text)?.trim().parse().ok()?)
}

/// A Python literal without its line breaks and comments, unless it is nested too deeply.
fn one_line(text: &str) -> Option<String> {
    let mut line = String::new();
    let mut quote = None;
    let mut depth = 0usize;
    let mut characters = text.chars();
    while let Some(c) = characters.next() {
        match (quote, c) {
            (Some(_), '\\') => {
                line.extend([c, characters.next()?]);
                continue;
            }
            (Some(open), _) if c == open => quote = None,
            (None, '"' | '\'') => quote = Some(c),
            (None, '[' | '{' | '(') => depth += 1,
            (None, ']' | '}' | ')') => depth = depth.checked_sub(1)?,
            (None, '#') => {
                characters.find(|&c| c == '\n');
                continue;
            }
            (None, _) if c.is_whitespace() => continue,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return None;
        }
        line.push(c);
    }
    Some(line)
}

fn labels(value: &Value) -> Result<Vec<String>> {
    let unnamed = || anyhow!("some class has no name; give a list of names, or a name for each class's number");
    match value {
        Value::Array(classes) => {
            let names = classes.iter().map(name).collect::<Option<Vec<_>>>().ok_or_else(unnamed)?;
            match classes.iter().map(own_number).collect::<Option<Vec<_>>>() {
                Some(numbers) => in_order(numbers.into_iter().zip(names).collect()),
                None => Ok(names),
            }
        }
        Value::Object(entries) => {
            let list =
                LISTS.iter().find_map(|key| Some((*key, entries.get(*key).filter(|list| word(list).is_none())?)));
            match list {
                Some(("id2label", Value::Object(entries))) => in_order(by_number(entries).ok_or_else(unnamed)?),
                Some(("label2id", Value::Object(entries))) => in_order(by_name(entries, true).ok_or_else(unnamed)?),
                Some((_, list)) => labels(list),
                None => either_way(entries),
            }
        }
        _ => bail!("it holds no list of classes; give a list of names"),
    }
}

/// The labels of an object that may map numbers to names, or names to numbers.
///
/// Where the names are numbers too, the side that counts from 0 numbers the classes. If both do, the values are taken,
/// as in the `class_to_idx` of folders that are named by numbers.
fn either_way(entries: &Map<String, Value>) -> Result<Vec<String>> {
    let readings = [by_name(entries, false), by_number(entries), by_name(entries, true)].into_iter().flatten();
    let ranked = readings.map(|numbered| (numbered.iter().map(|(number, _)| *number).min(), in_order(numbered)));
    let best = ranked.min_by_key(|(first, labels)| (labels.is_err(), *first));
    best.context("it has no `id2label`, and its keys are not the classes' numbers; give a list")?.1
}

fn by_number(entries: &Map<String, Value>) -> Option<Vec<(usize, String)>> {
    entries.iter().map(|(number, class)| Some((class_number(number)?, name(class)?))).collect()
}

/// With `takes_quoted`, a number may be written as a string.
fn by_name(entries: &Map<String, Value>, takes_quoted: bool) -> Option<Vec<(usize, String)>> {
    let read = |value: &Value| value.as_str().filter(|_| takes_quoted).map_or(number(value), class_number);
    entries.iter().map(|(name, value)| Some((read(value)?, name.clone()))).collect()
}

fn number(value: &Value) -> Option<usize> {
    class_number(&value.as_number()?.to_string())
}

fn word(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// The name of one class. In a pair such as ImageNet's ["n01440764", "tench"] it comes last.
fn name(class: &Value) -> Option<String> {
    match class {
        Value::Array(parts) => parts.iter().rev().find_map(Value::as_str).map(String::from),
        Value::Object(fields) => NAMES.iter().find_map(|key| word(fields.get(*key)?)),
        single => word(single),
    }
}

/// The number that a class in a list states for itself.
fn own_number(class: &Value) -> Option<usize> {
    match class {
        Value::Array(parts) => parts.iter().find_map(number),
        Value::Object(fields) => NUMBERS.iter().find_map(|key| number(fields.get(*key)?)),
        _ => None,
    }
}
