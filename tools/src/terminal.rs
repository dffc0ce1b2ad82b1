//! Text for people. Names and labels come from files, so none may steer the terminal.

use std::io::{self, Write};

pub(crate) use strnn::internal::printable;

use crate::progress;

pub(crate) fn note(text: &str) {
    let lines: Vec<String> = text.lines().map(printable).collect();
    progress::suspend(|| writeln!(io::stderr(), "{}", lines.join("\n"))).ok();
}

pub(crate) fn warn(warning: &str) {
    note(&format!("warning: {warning}"));
}

pub(crate) fn error(error: &anyhow::Error) {
    note(&format!("error: {}", message(error)));
}

/// An error and its causes on one line, with the engine's settings named as flags.
pub(crate) fn message(error: &anyhow::Error) -> String {
    let word = |cause: &(dyn std::error::Error + 'static)| match cause.downcast_ref::<strnn::Error>() {
        Some(error) => error.message_for(strnn::Caller::Command),
        None => cause.to_string(),
    };
    error.chain().map(word).collect::<Vec<_>>().join(": ")
}

/// Such as "1×3×224×224".
pub(crate) fn shape(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}

pub(crate) fn bytes(count: u64) -> String {
    match count {
        ..1000 => format!("{count} B"),
        1000..1_000_000 => format!("{:.1} kB", count as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.2} MB", count as f64 / 1e6),
        _ => format!("{:.2} GB", count as f64 / 1e9),
    }
}

/// Prints rows in columns: the first `left` aligned to the left, the others to the right.
pub(crate) fn table(rows: &[Vec<String>], left: usize) -> io::Result<()> {
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    for row in &rows {
        let cells = row.iter().zip(&widths).enumerate();
        let cells: Vec<String> = cells
            .map(
                |(column, (cell, &width))| {
                    if column < left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
                },
            )
            .collect();
        writeln!(io::stdout(), "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

pub(crate) fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}
