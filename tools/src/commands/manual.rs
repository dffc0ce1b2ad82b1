//! `strnn completions` and `strnn man`, both made from the command's own definition.

use std::{
    io::{Write, stdout},
    path::PathBuf,
};

use anyhow::{Context, Result};
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use strnn_inputs::write_atomically;

use crate::{Arguments, terminal};

#[derive(Args)]
pub(crate) struct Completions {
    /// The shell to write the script for
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<()> {
        // The generator panics if it cannot write, as when a pipe is closed.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "strnn", &mut script);
        Ok(stdout().write_all(&script)?)
    }
}

#[derive(Args)]
pub(crate) struct Manual {
    /// Write strnn.1 and a page for each command to this folder, and print nothing
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
}

impl Manual {
    pub(super) fn run(self) -> Result<()> {
        let mut command = Arguments::command().disable_help_subcommand(true);
        command.build();
        let Some(folder) = &self.folder else { return Ok(Man::new(command).render(&mut stdout())?) };
        std::fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let mut pending: Vec<Command> = vec![command];
        while let Some(command) = pending.pop() {
            pending.extend(command.get_subcommands().filter(|inner| !inner.is_hide_set()).cloned());
            let page = Man::new(command);
            write_atomically(&folder.join(page.get_filename()), |file| page.render(file))?;
        }
        terminal::note(&format!("wrote the man pages to {}", folder.display()));
        Ok(())
    }
}
