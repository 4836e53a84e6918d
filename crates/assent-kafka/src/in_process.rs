//! librdkafka's mock cluster, which lets the demo run with nothing installed.

use rdkafka::{
    ClientConfig, bindings as sys,
    config::RDKafkaLogLevel,
    producer::{BaseProducer, Producer},
};

use crate::{Connection, StreamError, Tuning, topics};

/// A broker on a free loopback port, until dropped. It keeps records in memory, does not compact, and shows
/// aborted records, so it is no place for real consent.
pub struct InProcessBroker {
    /// The cluster lives inside this client.
    _host: BaseProducer,
    connection: Connection,
}

impl InProcessBroker {
    /// Past this, a partition silently drops its oldest records.
    pub const PARTITION_BYTES: usize = 5 << 20;

    pub fn start(topic_prefix: &str, tuning: &Tuning) -> Result<Self, StreamError> {
        let failed = |cause: &dyn std::fmt::Display| StreamError::Refused(format!("cannot start a broker: {cause}"));
        let mut config = ClientConfig::new();
        config.set("test.mock.num.brokers", "1").set("log_level", "0").set_log_level(RDKafkaLogLevel::Emerg);
        let host: BaseProducer = config.create().map_err(|error| failed(&error))?;
        let cluster = host.client().mock_cluster().ok_or_else(|| failed(&"librdkafka has made none"))?;
        // Admin calls wait for a controller, and a new group waits 3 s for members. The rdkafka crate can set neither.
        #[allow(unsafe_code)]
        // SAFETY: the client is live, and has a cluster.
        unsafe {
            let cluster = sys::rd_kafka_handle_mock_cluster(host.client().native_ptr());
            sys::rd_kafka_mock_set_controller_id(cluster, 1);
            sys::rd_kafka_mock_group_initial_rebalance_delay_ms(cluster, 0);
        }
        let connection = Connection::new(&cluster.bootstrap_servers(), topic_prefix, Default::default())?.in_process();
        for spec in topics::inputs(&connection, tuning).iter().chain(&topics::outputs(&connection, tuning)) {
            cluster.create_topic(&spec.name, spec.partitions.into(), 1).map_err(|error| failed(&error))?;
        }
        drop(cluster);
        Ok(Self { _host: host, connection })
    }

    pub fn connection(&self) -> &Connection {
        &self.connection
    }
}
