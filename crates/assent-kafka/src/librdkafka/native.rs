//! A librdkafka client handle.

use std::{
    borrow::Cow,
    ffi::{CStr, CString, c_char, c_int},
    mem::ManuallyDrop,
    ptr::{self, NonNull},
    time::Duration,
};

use rdkafka::{ClientConfig, bindings as sys, error::RDKafkaErrorCode, types::RDKafkaType};

use crate::{Connection, StreamError, tokens::Supply};

pub(super) struct Native(NonNull<sys::rd_kafka_t>, Option<Supply>);

// SAFETY: librdkafka's client handles are thread-safe.
unsafe impl Send for Native {}
// SAFETY: as above.
unsafe impl Sync for Native {}

impl Native {
    pub fn new(connection: &Connection, kind: RDKafkaType, config: &ClientConfig) -> Result<Self, StreamError> {
        let refused = |cause: &dyn std::fmt::Display| {
            StreamError::Refused(format!("cannot set up a Kafka client: {cause}. Check the [kafka] settings"))
        };
        let config = ManuallyDrop::new(config.create_native_config().map_err(|error| refused(&error))?);
        let mut cause = [0; 512];
        // SAFETY: the configuration is live, and `cause` is as long as stated.
        let handle = unsafe {
            sys::rd_kafka_conf_set_log_cb(config.ptr(), Some(log));
            // With these a flush is woken by the last acknowledgement; without, it looks every 10 ms.
            sys::rd_kafka_conf_set_events(config.ptr(), sys::RD_KAFKA_EVENT_DR);
            sys::rd_kafka_new(kind, config.ptr(), cause.as_mut_ptr(), cause.len())
        };
        let handle = NonNull::new(handle).ok_or_else(|| {
            // The client owns the configuration only on success.
            drop(ManuallyDrop::into_inner(config));
            // SAFETY: librdkafka wrote a terminated string into the zeroed buffer.
            refused(&unsafe { text(cause.as_ptr()) })
        })?;
        // SAFETY: the supply is ended before the client is destroyed.
        Ok(Self(handle, connection.tokens().map(|tokens| unsafe { tokens.supply(handle.as_ptr()) })))
    }

    /// Fetches a topic's metadata, for which its first use would otherwise wait up to a second. With no topic it
    /// asks only for the brokers. Gives their number.
    pub fn learn(&self, topic: Option<&str>, timeout: Duration) -> Result<usize, RDKafkaErrorCode> {
        let mut metadata = ptr::null();
        // SAFETY: the topic handle and the metadata are ours, and are released here.
        unsafe {
            let new = |name| sys::rd_kafka_topic_new(self.ptr(), c_name(name).as_ptr(), ptr::null_mut());
            let handle = topic.map_or(ptr::null_mut(), new);
            let code = sys::rd_kafka_metadata(self.ptr(), 0, handle, &mut metadata, millis(timeout));
            if !handle.is_null() {
                sys::rd_kafka_topic_destroy(handle);
            }
            let brokers = metadata.as_ref().ok_or(code)?.broker_cnt;
            sys::rd_kafka_metadata_destroy(metadata);
            Ok(usize::try_from(brokers).unwrap_or(1))
        }
    }

    pub fn ptr(&self) -> *mut sys::rd_kafka_t {
        self.0.as_ptr()
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        drop(self.1.take());
        // SAFETY: the wrappers release their queues, topics and messages first. None of them joins a group.
        unsafe { sys::rd_kafka_destroy_flags(self.ptr(), sys::RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE) }
    }
}

unsafe extern "C" fn log(_: *const sys::rd_kafka_t, level: c_int, facility: *const c_char, message: *const c_char) {
    // SAFETY: librdkafka passes terminated strings that live for this call.
    let (facility, message) = unsafe { (text(facility), text(message)) };
    // CONFWARN is about consumer settings on a producer and the like: one [kafka] table serves all clients.
    if level <= 4 && !matches!(&*facility, "CONFWARN" | "ERROR" | "TERMINATE") {
        tracing::warn!(target: "librdkafka", "{message}");
    } else {
        tracing::debug!(target: "librdkafka", "{facility}: {message}");
    }
}

/// # Safety
/// `pointer` is null, or a terminated string that outlives the result.
pub(super) unsafe fn text<'a>(pointer: *const c_char) -> Cow<'a, str> {
    // SAFETY: the caller's promise.
    if pointer.is_null() { Cow::Borrowed("") } else { unsafe { CStr::from_ptr(pointer) }.to_string_lossy() }
}

/// # Safety
/// `start` is null, or points to `length` items that outlive the result.
pub(super) unsafe fn items<'a, T>(start: *const T, length: usize) -> Option<&'a [T]> {
    // SAFETY: the caller's promise.
    (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start, length) })
}

pub(super) struct Failure {
    pub code: RDKafkaErrorCode,
    pub message: String,
}

/// # Safety
/// `error` is null, or an error that the caller owns and does not use again.
pub(super) unsafe fn outcome(error: *mut sys::rd_kafka_error_t) -> Result<(), Failure> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: the caller's promise.
    unsafe {
        let message = text(sys::rd_kafka_error_string(error)).into_owned();
        let code = sys::rd_kafka_error_code(error).into();
        sys::rd_kafka_error_destroy(error);
        Err(Failure { code, message })
    }
}

pub(super) fn millis(timeout: Duration) -> c_int {
    c_int::try_from(timeout.as_millis()).unwrap_or(c_int::MAX)
}

/// A name with a NUL in it becomes the empty name, which Kafka refuses.
pub(super) fn c_name(name: &str) -> CString {
    CString::new(name).unwrap_or_default()
}
