//! What commands and the HTTP API ask of Kafka.
//!
//! ```no_run
//! use assent_core::DatasetRequest;
//! use assent_stream::{Connection, client::Client};
//!
//! let client = Client::connect(&Connection::new("127.0.0.1:9092", "assent", Default::default())?)?;
//! client.send_request(&DatasetRequest::cancel("newsletter".parse()?))?;
//! for dataset in client.datasets()? {
//!     println!("{} is {}", dataset.dataset, dataset.state);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod catalogue;
mod checkup;
mod content;
mod in_process;
mod letters;
mod producer;
mod send;
mod summary;

use std::{sync::Arc, time::Duration};

pub use assent_view::{Input, LetterId};
use parking_lot::Mutex;

use self::{catalogue::Catalogue, producer::Producer};
pub use self::{
    checkup::{Finding, Verdict},
    in_process::InProcessBroker,
    letters::DeadLetter,
    send::BulkSender,
    summary::DatasetSummary,
};
use crate::{
    Connection, StreamError, Tuning,
    kafka::{Inspector, Reader},
};

/// How long a call waits for a cluster that does not answer.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Every call blocks, and any number of threads may call at once.
pub struct Client {
    connection: Connection,
    tuning: Tuning,
    inspector: Inspector,
    producer: Mutex<Option<Arc<Producer>>>,
    catalogue: Mutex<Option<Catalogue>>,
}

impl Client {
    /// Returns at once: the first call that needs the cluster is the one to find it down.
    pub fn connect(connection: &Connection) -> Result<Self, StreamError> {
        Ok(Self {
            connection: connection.clone(),
            tuning: Tuning::default(),
            inspector: Inspector::new(connection, TIMEOUT)?,
            producer: Mutex::default(),
            catalogue: Mutex::default(),
        })
    }

    /// Sets how absent input topics are made, and how long a dataset may be silent before it counts as stale.
    pub fn with_tuning(self, tuning: &Tuning) -> Self {
        Self { tuning: tuning.clone(), ..self }
    }

    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    fn reader(&self) -> Result<Reader, StreamError> {
        Reader::new(&self.connection, "client", Duration::from_millis(10))
    }
}
