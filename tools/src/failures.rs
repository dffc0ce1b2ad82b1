//! Tells the user of inputs that have no answer, with each cause spelled out only once.

use crate::terminal;

/// So many of the further inputs with one cause are named.
const MOST_NAMED: usize = 5;

/// The causes that have been printed.
#[derive(Default)]
pub(crate) struct Failures(Vec<Cause>);

struct Cause {
    /// Its message, less the numbers that differ from one input to the next.
    gist: String,
    first_input: String,
    /// The number of further inputs, and the first few of them.
    more: usize,
    named: Vec<String>,
}

impl Failures {
    /// Prints the `error` of one input, unless the model has refused an earlier input for the same cause.
    pub(crate) fn add(&mut self, error: &anyhow::Error) {
        // The engine's error has the input's name as its context. Any other error is about its own file.
        let Some(cause) = error.downcast_ref::<strnn::Error>() else { return terminal::error(error) };
        let gist = cause.to_string().replace(|c: char| c.is_ascii_digit() || "-.e".contains(c), "");
        let input = error.to_string();
        if let Some(known) = self.0.iter_mut().find(|known| known.gist == gist) {
            known.more += 1;
            known.named.extend((known.more <= MOST_NAMED).then_some(input));
        } else {
            terminal::error(error);
            self.0.push(Cause { gist, first_input: input, more: 0, named: Vec::new() });
        }
    }

    /// Says which further inputs had each cause.
    pub(crate) fn finish(&self) {
        for Cause { first_input, more, named, .. } in self.0.iter().filter(|cause| cause.more > 0) {
            let rest = if *more > MOST_NAMED { format!(" and {} more", more - MOST_NAMED) } else { String::new() };
            let named = terminal::printable(&named.join(", "));
            terminal::note(&format!("error: {named}{rest} failed as {} did", terminal::printable(first_input)));
        }
    }
}
