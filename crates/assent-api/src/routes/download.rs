//! A dataset as one file, streamed from its topic.

use std::{
    io::{self, Write},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_cube::{Document, DocumentError, DocumentFormat, Structure};
use assent_stream::{State as DatasetState, client::DatasetSummary};
use axum::{
    body::{Body, Bytes},
    extract::{RawQuery, State},
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use tokio::{runtime, sync::mpsc, time::timeout};

use super::datasets::{Named, summary};
use crate::{
    app::{App, Wait},
    params::Params,
    positions::Positions,
    problem::{Code, Problem},
};

/// How long the client may take nothing.
const STALL: Duration = Duration::from_secs(30);
/// Rows are current as of the start, so the end must not be far from it.
const LONGEST: Duration = Duration::from_secs(600);
const CHUNKS_IN_FLIGHT: usize = 4;

/// Passes what a blocking thread writes to the connection.
struct Pipe {
    chunks: mpsc::Sender<Bytes>,
    deadline: Instant,
}

pub(super) async fn content(
    State(app): State<Arc<App>>,
    Named(name): Named,
    RawQuery(query): RawQuery,
) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &["format", "after"])?;
    let format: Option<DocumentFormat> = query.one("format")?.map(str::parse).transpose().map_err(Problem::invalid)?;
    let (format, after) = (format.unwrap_or_default(), Positions::after(query.one("after")?)?);
    let (consents, wait) = (app.api.client.connection().consents_topic(), Wait::begin());
    let dataset = loop {
        app.require_fresh()?;
        let dataset = summary(&app, &name).await?;
        require_ready(&dataset)?;
        let next = |partition| dataset.input_offsets.get(&consents)?.get(&partition).copied();
        if after.iter().all(|position| next(position.partition) > Some(position.offset)) {
            break dataset;
        }
        if !wait.pause().await {
            return Err(Code::Behind.because("the dataset does not reflect `after` yet: retry"));
        }
    };

    let (sender, mut chunks) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let shared = app.clone();
    let write = move || write(&shared, &dataset, format, Pipe { chunks: sender, deadline: Instant::now() + LONGEST });
    let writer = app.downloads.start(write).await?;
    let outcome = async { writer.await.map_err(Problem::internal)? };
    let Some(first) = chunks.recv().await else { return outcome.await.map(|()| Response::default()) };
    // A failure from here on breaks the connection off, so that no client takes a part for the whole.
    let ending = stream::once(async { outcome.await.map(|()| Bytes::new()).map_err(|problem| problem.detail) });
    let rest = stream::poll_fn(move |context| chunks.poll_recv(context));
    let headers = [
        (header::CONTENT_TYPE, format!("{}; charset=utf-8", format.media_type())),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.{}\"", format.extension())),
    ];
    Ok((headers, Body::from_stream(stream::iter([first]).chain(rest).map(Ok).chain(ending))).into_response())
}

fn require_ready(dataset: &DatasetSummary) -> Result<(), Problem> {
    let code = match dataset.state {
        DatasetState::Ready => return Ok(()),
        DatasetState::Building | DatasetState::Stale => Code::DatasetNotReady,
        DatasetState::Failed | DatasetState::Cancelled => Code::DatasetClosed,
    };
    let cause = dataset.error.as_ref().or(dataset.warning.as_ref()).map_or(String::new(), |cause| format!(": {cause}"));
    Err(code.because(format!("the dataset is {}, not READY{cause}", dataset.state)).with("state", dataset.state))
}

fn write(app: &App, dataset: &DatasetSummary, format: DocumentFormat, pipe: Pipe) -> Result<(), Problem> {
    let client = &app.api.client;
    let structure = dataset.structure.clone().unwrap_or_default();
    let structure: Structure = serde_json::from_value(structure).map_err(Problem::internal)?;
    let mut document =
        Document::new(pipe, format, &structure, &dataset.provenance(app.now()))?.with_table(dataset.table());
    client.read_dataset(&dataset.dataset, |key, value| document.record(key, value).map_err(Problem::from))?;
    match client.dataset(&dataset.dataset)? {
        Some(later) if later.request_offset == dataset.request_offset => require_ready(&later)?,
        _ => return Err(Code::DatasetNotReady.because("the dataset was replaced or cancelled while it was read")),
    }
    Ok(document.finish().map(drop).map_err(DocumentError::from)?)
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let left = self.deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
        let send = async { timeout(STALL.min(left), self.chunks.send(Bytes::copy_from_slice(bytes))).await };
        runtime::Handle::current().block_on(send)?.map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl From<DocumentError> for Problem {
    fn from(error: DocumentError) -> Self {
        match error {
            DocumentError::Structure(_) => Self::internal(error),
            DocumentError::ForeignRecord => Code::DatasetNotReady.because(error.to_string()),
            DocumentError::Io(_) => Code::Busy.because("the download took too long: use `assent export`"),
        }
    }
}
