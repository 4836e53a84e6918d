//! `assent completions`.

use clap::CommandFactory;

use crate::{cli::Cli, output};

/// Print a script that completes Assent's commands in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  assent completions bash > ~/.local/share/bash-completion/completions/assent")]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> anyhow::Result<()> {
        // The generator panics where a write fails, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "assent", &mut script);
        output::print(script)
    }
}
