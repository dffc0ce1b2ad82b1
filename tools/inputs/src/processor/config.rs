//! Typed access to the settings in a preprocessing file.

use anyhow::{Context, Result, bail};
use serde_json::{Map, Value};

/// A JSON object in which a null reads as no entry.
#[derive(Clone)]
pub(super) struct Config(pub(super) Map<String, Value>);

impl Config {
    pub(super) fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key).filter(|value| !value.is_null())
    }

    pub(super) fn word(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    pub(super) fn is_on(&self, key: &str) -> Result<bool> {
        match self.get(key) {
            None => Ok(false),
            Some(Value::Bool(is_on)) => Ok(*is_on),
            Some(Value::Number(number)) => Ok(number.as_f64() != Some(0.0)),
            Some(_) => bail!("its {key:?} is neither true nor false; write one of those, without quotes"),
        }
    }

    pub(super) fn number(&self, key: &str) -> Result<Option<f64>> {
        self.get(key).map(|value| value.as_f64().with_context(|| format!("its {key} is no number"))).transpose()
    }

    pub(super) fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let numbers = values.iter().map(Value::as_f64).collect::<Option<_>>();
        numbers.map(Some).with_context(|| format!("its {key} is no list of numbers"))
    }

    /// A height and a width, in one of the ways that processors write them.
    pub(super) fn sides(&self, key: &str) -> Result<Option<[usize; 2]>> {
        let Some(size) = self.get(key) else { return Ok(None) };
        let sides = match size {
            Value::Object(_) => [&size["height"], &size["width"]],
            Value::Array(listed) if listed.len() == 2 => [&listed[0], &listed[1]],
            _ => [size, size],
        };
        match sides.map(pixels) {
            [Some(height), Some(width)] => Ok(Some([height, width])),
            _ => bail!("its {key} has a form that strnn does not know; give it a height and a width in whole pixels"),
        }
    }
}

/// A length in whole pixels. Some tools write it as a float.
pub(super) fn pixels(length: &Value) -> Option<usize> {
    let is_length = |length: &f64| length.fract() == 0.0 && (1.0..=u32::MAX.into()).contains(length);
    length.as_f64().filter(is_length).map(|length| length as usize)
}
