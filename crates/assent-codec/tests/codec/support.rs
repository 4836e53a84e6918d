use std::io::Write;

use apache_avro::{Schema, types::Value as Avro, writer::datum::GenericDatumWriter};
use assent_codec::{
    DecodeError, Decoder, Record,
    files::{EventFile, FileError, Options},
};
use assent_core::{ConsentEvent, PolicyRevision, Timestamp, Zone};
use serde_json::{Value, json};

pub fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

pub fn decoder() -> Decoder {
    Decoder::new(Zone::Utc, None)
}

pub fn decode(bytes: impl AsRef<[u8]>) -> Result<ConsentEvent<'static>, DecodeError> {
    decoder().consent(Record::new(bytes.as_ref())).map(ConsentEvent::into_owned)
}

/// The cause and the names of a record that must be unreadable.
pub fn refusal<T: std::fmt::Debug>(outcome: Result<T, DecodeError>) -> (String, Vec<String>) {
    match outcome {
        Err(DecodeError::Unreadable { cause, names }) => (cause, names),
        other => panic!("not refused: {other:?}"),
    }
}

/// A yes by person 10 to the shop's newsletter, with some fields added or replaced.
pub fn given_with(changes: Value) -> String {
    let mut event = json!({
        "subject": "10", "status": "GIVEN", "policy": "shop", "purpose": "newsletter",
        "registered_on": "2025-01-14T10:00:00Z",
    });
    event.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    event.to_string()
}

pub fn event(changes: Value) -> ConsentEvent<'static> {
    decode(given_with(changes)).unwrap()
}

/// An Avro datum, written by apache-avro.
pub fn datum(schema: &str, value: Avro) -> Vec<u8> {
    let schema = Schema::parse_str(schema).unwrap();
    GenericDatumWriter::builder(&schema).build().unwrap().write_value_to_vec(value.resolve(&schema).unwrap()).unwrap()
}

pub fn record<const N: usize>(fields: [(&str, Avro); N]) -> Avro {
    Avro::Record(fields.map(|(name, value)| (name.to_owned(), value)).into())
}

pub fn container(schema: &str, codec: apache_avro::Codec, values: impl IntoIterator<Item = Avro>) -> Vec<u8> {
    let schema = Schema::parse_str(schema).unwrap();
    let mut writer = apache_avro::Writer::with_codec(&schema, Vec::new(), codec).unwrap();
    writer.extend(values.into_iter().map(|value| value.resolve(&schema).unwrap())).unwrap();
    writer.into_inner().unwrap()
}

pub fn open(bytes: impl AsRef<[u8]>, options: Options) -> Result<EventFile, FileError> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    EventFile::open(file.path(), options)
}

pub fn consents_with(bytes: impl AsRef<[u8]>, options: Options) -> Result<Vec<ConsentEvent<'static>>, String> {
    let mut events = Vec::new();
    let keep = |event: &ConsentEvent<'_>| {
        events.push(event.clone().into_owned());
        Ok::<_, FileError>(())
    };
    open(bytes, options).and_then(|file| file.consents(&|_| (), keep)).map_err(|error| error.to_string())?;
    Ok(events)
}

pub fn consents(bytes: impl AsRef<[u8]>) -> Result<Vec<ConsentEvent<'static>>, String> {
    consents_with(bytes, Options::default())
}

pub fn policies(bytes: impl AsRef<[u8]>) -> Result<Vec<PolicyRevision>, String> {
    open(bytes, Options::default()).and_then(|file| file.policies()).map_err(|error| error.to_string())
}

#[track_caller]
pub fn assert_says<T: std::fmt::Debug>(outcome: Result<T, String>, words: &[&str]) {
    let message = outcome.unwrap_err();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

/// The text in each encoding and with each line end that people save.
pub fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let forms = |text: String| {
        let utf16 =
            |mark: &str, order: fn(u16) -> [u8; 2]| format!("{mark}{text}").encode_utf16().flat_map(order).collect();
        [
            text.clone().into_bytes(),
            format!("\u{feff}{text}").into_bytes(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
        ]
    };
    ["\n", "\r\n", "\r"].into_iter().flat_map(|end| forms(text.replace('\n', end))).collect()
}
