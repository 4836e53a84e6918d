//! The client's connections.

use std::{sync::Arc, time::Duration};

use assent_kafka::{Connection, Inspector, Reader, StreamError, Tuning};
use parking_lot::Mutex;

use crate::{TIMEOUT, catalogue::Catalogue, producer::Producer};

/// Every call blocks, and any number of threads may call at once.
pub struct Client {
    pub(crate) connection: Connection,
    pub(crate) tuning: Tuning,
    pub(crate) inspector: Inspector,
    pub(crate) producer: Mutex<Option<Arc<Producer>>>,
    pub(crate) catalogue: Mutex<Option<Catalogue>>,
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

    #[doc(hidden)]
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    pub(crate) fn reader(&self) -> Result<Reader, StreamError> {
        Reader::new(&self.connection, "client", Duration::from_millis(10))
    }
}
