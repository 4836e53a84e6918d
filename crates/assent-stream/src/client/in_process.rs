//! librdkafka's mock cluster, which lets the demo run with nothing installed.

use rdkafka::{mocking::MockCluster, producer::DefaultProducerContext};

use crate::{Connection, StreamError, Tuning, topics};

/// A broker on a free loopback port, until dropped. It keeps records in memory, does not compact, and shows
/// aborted records, so it is no place for real consent.
pub struct InProcessBroker {
    _cluster: MockCluster<'static, DefaultProducerContext>,
    connection: Connection,
}

impl InProcessBroker {
    /// Past this, a partition silently drops its oldest records.
    pub const PARTITION_BYTES: usize = 5 << 20;

    pub fn start(topic_prefix: &str, tuning: &Tuning) -> Result<Self, StreamError> {
        let failed = |error| StreamError::Refused(format!("cannot start the in-process broker: {error}"));
        let cluster = MockCluster::new(1).map_err(failed)?;
        let connection = Connection::new(&cluster.bootstrap_servers(), topic_prefix, Default::default())?.in_process();
        for spec in topics::inputs(&connection, tuning).iter().chain(&topics::outputs(&connection, tuning)) {
            cluster.create_topic(&spec.name, spec.partitions.into(), 1).map_err(failed)?;
        }
        Ok(Self { _cluster: cluster, connection })
    }

    pub fn connection(&self) -> &Connection {
        &self.connection
    }
}
