//! What can go wrong with a request, by what is to be done about it.

use kafka_protocol::{ResponseError, error::ParseResponseErrorCode};

use crate::producer::PublishError;

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// The same request may be sent again to the same broker.
    Busy(String),
    /// It may be sent again, to whichever broker has the role by then.
    Passing(String),
    /// The topic is too new for this broker, or deleted.
    NoTopic(String),
    /// The cluster or its settings need librdkafka.
    Unsuited(String),
    /// The broker finds fault with the kind of batch or with its producer, and not with its topic or its content.
    InvalidBatch(String),
    Refused(String),
    Fenced,
}

impl Fault {
    /// The fault that a broker's error code stands for, if any.
    pub fn check(code: i16, action: impl FnOnce() -> String) -> Result<(), Self> {
        use ResponseError::*;
        let Some(error) = code.err() else { return Ok(()) };
        let cause = format!("cannot {}: Kafka answers {error:?}", action());
        Err(match error {
            ProducerFenced | InvalidProducerEpoch => Self::Fenced,
            UnknownTopicOrPartition | UnknownTopicId => Self::NoTopic(cause),
            TopicAuthorizationFailed | TransactionalIdAuthorizationFailed => {
                Self::Refused(format!("{cause}. Grant Assent's principal the ACLs in docs/operations.md"))
            }
            // It counts as retriable, but the same bytes would be refused again.
            CorruptMessage => Self::Refused(cause),
            InvalidTxnState
            | InvalidProducerIdMapping
            | UnknownProducerId
            | OutOfOrderSequenceNumber
            | InvalidRecord
            | TransactionAbortable
            | UnsupportedForMessageFormat
            | ClusterAuthorizationFailed => Self::InvalidBatch(cause),
            ConcurrentTransactions | CoordinatorLoadInProgress | OperationNotAttempted => Self::Busy(cause),
            other if other.is_retriable() => Self::Passing(cause),
            _ => Self::Refused(cause),
        })
    }

    /// What it means where it is the answer to express tombstones.
    pub fn of_express(self) -> PublishError {
        if let Self::InvalidBatch(cause) = self { PublishError::ExpressRefused(cause) } else { self.into() }
    }

    /// Of several faults, the gravest decides.
    pub fn gravity(&self) -> u8 {
        match self {
            Self::Busy(_) => 0,
            Self::Passing(_) => 1,
            Self::NoTopic(_) => 2,
            Self::Unsuited(_) | Self::InvalidBatch(_) | Self::Refused(_) => 3,
            Self::Fenced => 4,
        }
    }
}

impl From<Fault> for PublishError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Busy(cause)
            | Fault::Passing(cause)
            | Fault::NoTopic(cause)
            | Fault::InvalidBatch(cause)
            | Fault::Refused(cause) => Self::Failed(cause),
            Fault::Unsuited(cause) => Self::NeedsLibrdkafka(cause),
            Fault::Fenced => Self::Fenced,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(code: i16) -> Fault {
        Fault::check(code, || "write".to_owned()).unwrap_err()
    }

    #[test]
    fn only_what_can_pass_is_tried_again() {
        use ResponseError::*;
        for error in [NotLeaderOrFollower, NotEnoughReplicas, RequestTimedOut, NotCoordinator, ConcurrentTransactions] {
            assert!(matches!(of(error.code()), Fault::Passing(_) | Fault::Busy(_)), "{error:?}");
        }
        for code in [OutOfOrderSequenceNumber.code(), InvalidTxnState.code(), MessageTooLarge.code(), 9999] {
            assert!(matches!(of(code).into(), PublishError::Failed(_)) && of(code).gravity() == 3, "{code}");
        }
        assert!(matches!(of(InvalidTxnState.code()).of_express(), PublishError::ExpressRefused(_)));
        assert!(matches!(of(TopicAuthorizationFailed.code()).of_express(), PublishError::Failed(_)));
        assert_eq!(
            [ProducerFenced, InvalidProducerEpoch].map(|error| of(error.code())),
            [Fault::Fenced, Fault::Fenced]
        );
    }
}
