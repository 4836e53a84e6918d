//! `assent unsubscribe-url`.

use std::{
    fs::File,
    io::{self, BufRead, Read, Write},
    path::PathBuf,
};

use anyhow::{Context as _, anyhow};
use assent_codec::text;
use assent_core::Subject;

use crate::{context::Context, output::Output};

/// Far above any subject that fits a link.
const LONGEST_LINE: u64 = 64 << 10;

/// Print one-click unsubscribe links (RFC 8058), one a line and in the order of the people; it needs no broker
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent unsubscribe-url 10 --policy shop --purpose newsletter
  assent unsubscribe-url --from ids.txt --policy shop --purpose newsletter | paste ids.txt -")]
pub struct UnsubscribeUrl {
    #[arg(value_name = "SUBJECT", required_unless_present = "from", conflicts_with = "from")]
    subjects: Vec<String>,
    /// A file with one subject a line, or - for standard input
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    #[arg(long)]
    policy: String,
    /// [default: all of the policy's]
    #[arg(long)]
    purpose: Option<String>,
}

impl UnsubscribeUrl {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let signer = context
            .config()
            .http
            .signer()?
            .context("set `public_url` and `signing_secret` under [http] in the configuration")?;
        let (mut output, mut number) = (Output::create(None)?, 0);
        let mut print = |name: &str| {
            number += 1;
            let url = Subject::new(name)
                .ok_or("it is blank")
                .and_then(|who| signer.unsubscribe_url(&who, Some(&self.policy), self.purpose.as_deref()));
            anyhow::Ok(writeln!(output, "{}", url.map_err(|cause| anyhow!("subject {number}: {cause}"))?)?)
        };
        self.subjects.iter().try_for_each(|name| print(name))?;
        if let Some(path) = &self.from {
            let file: Box<dyn Read> = match path.as_os_str() == "-" {
                true => Box::new(io::stdin()),
                false => Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?),
            };
            let (mut lines, mut line) = (text::Reader::new(file), String::new());
            while (&mut lines).take(LONGEST_LINE).read_line(&mut line)? > 0 {
                print(std::mem::take(&mut line).trim())?;
            }
        }
        output.finish()
    }
}
