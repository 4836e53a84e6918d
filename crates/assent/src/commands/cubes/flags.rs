//! Flags that the cube commands share.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use assent_core::{DatasetName, Zone};
use assent_cube::{Cube, DocumentFormat, Dsd, DsdError, Provenance, Structure};

use crate::{context::Context, output::Output};

#[derive(clap::Args)]
pub(super) struct CubeFlags {
    /// The annotated structure definition, in Turtle; several files are merged
    #[arg(long, required = true, value_name = "FILE")]
    dsd: Vec<PathBuf>,
    /// The dataset's name, which is part of its IRI [default: that of the first DSD file]
    #[arg(long)]
    name: Option<DatasetName>,
}

#[derive(clap::Args)]
pub(super) struct DocumentFlags {
    /// [default: as the output file's extension says, or turtle]
    #[arg(long, value_name = "turtle|ntriples|jsonld|csv")]
    format: Option<DocumentFormat>,
    /// Write to this file, which appears only when it is whole [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Also write the structure and the provenance to this file, since CSV has no place for them
    #[arg(long, value_name = "FILE")]
    provenance: Option<PathBuf>,
}

/// Reads and merges the files. An error names the one that it is about.
pub(crate) fn read_dsd(context: &Context, paths: &[PathBuf]) -> anyhow::Result<Dsd> {
    let texts: Vec<_> = paths.iter().map(|path| context.read_text(path)).collect::<Result<_, _>>()?;
    let dsd = Dsd::parse(&texts.iter().map(String::as_str).collect::<Vec<_>>());
    dsd.iter().flat_map(Dsd::warnings).for_each(|warning| tracing::warn!("{warning}"));
    dsd.map_err(|error| {
        let culprits = if let DsdError::Syntax { file, .. } = error { &paths[file..=file] } else { paths };
        let names: Vec<_> = culprits.iter().map(|path| path.display().to_string()).collect();
        anyhow!("{}: {error}", names.join(" with "))
    })
}

/// The format that a file's extension stands for.
pub(super) fn format_of(path: &Path) -> Option<DocumentFormat> {
    path.extension()?.to_str()?.parse().ok()
}

impl CubeFlags {
    pub fn compile(&self, context: &Context, day_first: Option<bool>, zone: Zone) -> anyhow::Result<Cube> {
        let dsd = read_dsd(context, &self.dsd)?.with_day_first(day_first).with_zone(zone);
        let of_file = || self.dsd.first()?.file_stem()?.to_str()?.replace(' ', "-").parse().ok();
        let name = self.name.clone().or_else(of_file).map_or_else(|| "dataset".parse(), Ok)?;
        Ok(Cube::new(dsd, &name, &context.config().base_iri)?.with_secret(context.config().service.secret()?)?)
    }
}

impl DocumentFlags {
    pub fn format(&self) -> DocumentFormat {
        self.format.or_else(|| format_of(self.output.as_deref()?)).unwrap_or_default()
    }

    /// The file of `--provenance`, written but yet to be finished.
    pub fn draft_provenance(&self, structure: &Structure, provenance: &Provenance) -> anyhow::Result<Option<Output>> {
        let Some(path) = &self.provenance else { return Ok(None) };
        let format = format_of(path).filter(|&format| format != DocumentFormat::Csv).unwrap_or_default();
        Ok(Some(assent_cube::Document::new(Output::create(Some(path))?, format, structure, provenance)?.finish()?))
    }
}
