//! One input's result, for a person to read.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use strnn::OutputKind;

use super::picture::mask_classes;
use crate::{
    outputs::{Output, Outputs, ranking},
    terminal::{self, printable},
};

const TOP_CLASSES: usize = 3;
/// A longer output is summed up by its least and its greatest value.
const MOST_VALUES: usize = 8;

pub(super) fn print(outputs: &Outputs, input: &str, result: &[f64]) -> io::Result<()> {
    let mut out = io::stdout();
    let input = printable(input);
    let classifier = outputs.classifier();
    if let Some(classifier) = classifier {
        let class = classifier.class(result);
        let label = classifier.labels().get(class).filter(|label| **label != class.to_string());
        let label = label.map_or(String::new(), |label| format!(" ({})", printable(label)));
        writeln!(out, "{input}: class {class}{label}")?;
        if classifier.is_one_hot || classifier.is_picked && outputs.all().len() == 1 {
            return match classifier.of(result).iter().filter(|&&value| classifier.is_picked || value == 1.0).count() {
                1 => Ok(()),
                rows => writeln!(out, "  that is the first of {rows} winners; --output writes them all"),
            };
        }
        if outputs.all().len() == 1 {
            return writeln!(out, "  {}", top_scores(classifier, result));
        }
    } else {
        writeln!(out, "{input}:")?;
    }
    let row = |output: &Output| {
        let is_classifier = classifier.is_some_and(|classifier| std::ptr::eq(classifier, output) && !output.is_picked);
        let summary = if is_classifier { top_scores(output, result) } else { summary(output, result) };
        vec![format!("  {}", output.port.name), summary]
    };
    terminal::table(&outputs.all().iter().map(row).collect::<Vec<_>>(), 2)
}

/// The likeliest classes, each behind its label or its index.
fn top_scores(output: &Output, result: &[f64]) -> String {
    let scores = output.of(result);
    let probabilities = output.probabilities(result).unwrap_or_default();
    let entry = |class: usize| {
        let percent = percent(probabilities[class]);
        match output.labels().get(class) {
            Some(label) => format!("{}: {percent}", printable(label)),
            None if output.form.is_probabilities => format!("{class}: {percent}"),
            // Without labels these may be no classes at all, so the values themselves are shown too.
            None => format!("{class}: {:.4} ({percent})", scores[class]),
        }
    };
    let mut entries: Vec<String> = ranking(scores).into_iter().take(TOP_CLASSES).map(entry).collect();
    if output.labels().is_empty() && !output.form.is_probabilities {
        entries.push("(a guess: without labels these may be no classes)".into());
    }
    format!("top scores  {}", entries.join("   "))
}

/// The shape of an output that gives no class, and the gist of its values.
fn summary(output: &Output, result: &[f64]) -> String {
    let values = output.of(result);
    let shape = terminal::shape(&output.port.shape);
    let show = |value: &f64| if output.is_picked { value.to_string() } else { format!("{value:.4}") };
    let least = show(&values.iter().copied().fold(f64::MAX, f64::min));
    let greatest = show(&values.iter().copied().fold(f64::MIN, f64::max));
    match (output.form.kind, values) {
        (OutputKind::Mask, _) => format!("{shape}, a mask:  {}", mask_shares(output, result)),
        (OutputKind::Picture, _) => format!("{shape}, a picture with values from {least} to {greatest}"),
        (_, [value]) => match output.labels() {
            [label] => format!("{} ({label})", show(value)),
            _ => show(value),
        },
        _ if values.len() <= MOST_VALUES => {
            format!("{shape}:  {}", values.iter().map(show).collect::<Vec<_>>().join("  "))
        }
        _ => format!("{shape}, values from {least} to {greatest}"),
    }
}

/// The classes that cover most of a mask, and how much.
fn mask_shares(output: &Output, result: &[f64]) -> String {
    let classes = mask_classes(output, result);
    let mut counts = BTreeMap::new();
    classes.iter().for_each(|&class| *counts.entry(class).or_insert(0) += 1);
    let share = |count: usize| percent(count as f64 / classes.len() as f64);
    if !output.is_picked && output.form.grid.is_some_and(|grid| grid.channels == 1) {
        let label = output.form.labels.first().map_or("marked", String::as_str);
        return format!("{label}: {}", share(counts.get(&1).copied().unwrap_or(0)));
    }
    let mut counts: Vec<(i64, usize)> = counts.into_iter().collect();
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let entry = |&(class, count): &(i64, usize)| {
        let label = usize::try_from(class).ok().and_then(|class| output.form.labels.get(class));
        format!("{}: {}", label.cloned().unwrap_or_else(|| format!("class {class}")), share(count))
    };
    counts.iter().take(TOP_CLASSES).map(entry).collect::<Vec<_>>().join("   ")
}

fn percent(share: f64) -> String {
    format!("{:.1} %", 100.0 * share)
}
