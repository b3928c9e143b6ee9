//! A consumer's queue. rdkafka's own `poll` drops the topic and offset of an error or an end of
//! partition, and panics on a header name that is not UTF-8.

use std::borrow::Cow;
use std::ffi::{CStr, c_char};
use std::ptr::{NonNull, null, null_mut};
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::bindings as sys;
use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::RDKafkaErrorCode;

use super::NO_ERROR;
use crate::stream::Header;

/// A queue of events. It must be dropped before its client.
pub(in crate::stream::kafka) struct Queue(pub(super) NonNull<sys::rd_kafka_queue_t>);

// SAFETY: librdkafka's queues may be used from any thread.
unsafe impl Send for Queue {}

/// What a consumer's queue gives.
pub(in crate::stream::kafka) enum Event<'a> {
    Message(Message<'a>),
    /// An end of partition counts as one. `place` is the topic, partition and offset, if any.
    Error {
        code: RDKafkaErrorCode,
        reason: String,
        place: Option<(String, i32, i64)>,
    },
    Log {
        level: RDKafkaLogLevel,
        facility: String,
        text: String,
    },
    Other,
}

/// A fetched record.
pub(in crate::stream::kafka) struct Message<'a> {
    fields: &'a sys::rd_kafka_message_t,
    _event: Owned,
}

/// Destroys an event, and with it all that was borrowed from it.
pub(super) struct Owned(pub NonNull<sys::rd_kafka_event_t>);

impl Queue {
    /// Where a consumer's records, errors and logs arrive. `None` if it has no `group.id`.
    pub fn of_consumer(consumer: &Client<impl ClientContext>) -> Option<Self> {
        // SAFETY: the client is alive, and the handle is ours to destroy.
        NonNull::new(unsafe { sys::rd_kafka_queue_get_consumer(consumer.native_ptr()) }).map(Self)
    }

    pub fn poll(&self, wait: Duration) -> Option<Event<'_>> {
        let owned = self.next(wait)?;
        let event = owned.0.as_ptr();
        // SAFETY: each accessor is called on an event of its own type. What it returns lives as
        // long as the event, and is copied or kept with it. The partition is ours to destroy.
        Some(unsafe {
            match sys::rd_kafka_event_type(event) {
                sys::RD_KAFKA_EVENT_FETCH => match sys::rd_kafka_event_message_next(event).as_ref()
                {
                    Some(fields) => Event::Message(Message { fields, _event: owned }),
                    None => Event::Other,
                },
                sys::RD_KAFKA_EVENT_ERROR => {
                    let place = NonNull::new(sys::rd_kafka_event_topic_partition(event));
                    Event::Error {
                        code: sys::rd_kafka_event_error(event).into(),
                        reason: text(sys::rd_kafka_event_error_string(event)).into(),
                        place: place.map(|place| {
                            let at = place.as_ref();
                            let copy = (text(at.topic).into_owned(), at.partition, at.offset);
                            sys::rd_kafka_topic_partition_destroy(place.as_ptr());
                            copy
                        }),
                    }
                }
                sys::RD_KAFKA_EVENT_LOG => {
                    let (mut facility, mut line, mut level) = (null(), null(), 0);
                    sys::rd_kafka_event_log(event, &mut facility, &mut line, &mut level);
                    let level = match level {
                        ..=4 => RDKafkaLogLevel::Warning,
                        _ => RDKafkaLogLevel::Debug,
                    };
                    Event::Log { level, facility: text(facility).into(), text: text(line).into() }
                }
                _ => Event::Other,
            }
        })
    }

    pub(super) fn next(&self, wait: Duration) -> Option<Owned> {
        // SAFETY: the queue is alive, and the event is ours to destroy.
        NonNull::new(unsafe { sys::rd_kafka_queue_poll(self.0.as_ptr(), wait.as_millis() as i32) })
            .map(Owned)
    }
}

impl Message<'_> {
    pub fn topic(&self) -> &[u8] {
        // SAFETY: a fetched message has a topic, whose name lives as long as it does.
        unsafe { CStr::from_ptr(sys::rd_kafka_topic_name(self.fields.rkt)).to_bytes() }
    }

    pub fn partition(&self) -> i32 {
        self.fields.partition
    }

    pub fn offset(&self) -> i64 {
        self.fields.offset
    }

    /// 0 if it has none.
    pub fn timestamp_ms(&self) -> i64 {
        // SAFETY: the message is alive, and the timestamp's type may be left out.
        match unsafe { sys::rd_kafka_message_timestamp(self.fields, null_mut()) } {
            -1 => 0,
            timestamp_ms => timestamp_ms,
        }
    }

    pub fn key(&self) -> Option<&[u8]> {
        // SAFETY: the pointer is null or goes with its length, and lives as long as the message.
        unsafe { bytes(self.fields.key.cast(), self.fields.key_len) }
    }

    pub fn value(&self) -> Option<&[u8]> {
        // SAFETY: as for the key.
        unsafe { bytes(self.fields.payload.cast(), self.fields.len) }
    }

    pub fn headers(&self) -> Vec<Header> {
        let (mut list, mut headers) = (null_mut(), Vec::new());
        let (mut name, mut value, mut size) = (null(), null(), 0);
        // SAFETY: the list belongs to the message, which outlives this call. On success librdkafka
        // gives a NUL-terminated name, and a value that is null or `size` bytes long.
        unsafe {
            let listed = sys::rd_kafka_message_headers(self.fields, &mut list) == NO_ERROR;
            while listed
                && sys::rd_kafka_header_get_all(
                    list,
                    headers.len(),
                    &mut name,
                    &mut value,
                    &mut size,
                ) == NO_ERROR
            {
                let value = bytes(value.cast(), size).map(Vec::from);
                headers.push((CStr::from_ptr(name).to_bytes().to_vec(), value));
            }
        }
        headers
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, and its client is still alive.
        unsafe { sys::rd_kafka_queue_destroy(self.0.as_ptr()) }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the event is ours, and nothing borrowed from it is left.
        unsafe { sys::rd_kafka_event_destroy(self.0.as_ptr()) }
    }
}

/// # Safety
/// `pointer` is null or NUL-terminated, and outlives the result.
pub(super) unsafe fn text<'a>(pointer: *const c_char) -> Cow<'a, str> {
    // SAFETY: as the caller promises.
    if pointer.is_null() { "".into() } else { unsafe { CStr::from_ptr(pointer) }.to_string_lossy() }
}

/// # Safety
/// `pointer` is null or points to `length` bytes that outlive the result.
unsafe fn bytes<'a>(pointer: *const u8, length: usize) -> Option<&'a [u8]> {
    // SAFETY: as the caller promises.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts(pointer, length) })
}
