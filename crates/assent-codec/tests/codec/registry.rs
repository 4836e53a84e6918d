//! Confluent's framing, against a small stand-in for the registry on a loopback port.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use apache_avro::{Schema, types::Value as Avro};
use assent_codec::{DecodeError, Decoder, Record, Registry, RegistrySettings};
use assent_core::{ConsentEvent, Zone};
use serde_json::{Value, json};

use crate::support::*;

/// It adds, drops and reorders fields, and its enum has a default and a symbol that we do not know.
pub const WRITER: &str = r#"{"type": "record", "name": "Answer", "namespace": "crm", "fields": [
    {"name": "trail", "type": {"type": "array", "items": {"type": "record", "name": "Step", "fields": [
        {"name": "tags", "type": {"type": "map", "values": "double"}},
        {"name": "next", "type": ["null", "Step"]}]}}},
    {"name": "registeredOn", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    {"name": "purpose", "type": ["string", "null"]},
    {"name": "status", "type": {"type": "enum", "name": "S", "symbols": ["PAUSED", "WITHDRAWN", "GIVEN"], "default": "GIVEN"}},
    {"name": "policy", "type": "string"},
    {"name": "subject", "type": "int"}]}"#;

pub fn answer(status: &str) -> Avro {
    let step = |next| record([("tags", Avro::Map([("a".to_owned(), Avro::Double(0.5))].into())), ("next", next)]);
    record([
        ("trail", Avro::Array(vec![step(step(Avro::Null))])),
        ("registeredOn", Avro::TimestampMillis(1_736_848_800_000)),
        ("purpose", "newsletter".into()),
        ("status", status.into()),
        ("policy", "shop".into()),
        ("subject", Avro::Int(10)),
    ])
}

#[derive(Default)]
struct Routes {
    answers: HashMap<String, (u16, Value)>,
    /// The head of each request.
    seen: Vec<String>,
}

struct Server {
    url: String,
    routes: Arc<Mutex<Routes>>,
}

impl Server {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { url: format!("http://{}", listener.local_addr().unwrap()), routes: Arc::default() };
        let routes = server.routes.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let mut reader = BufReader::new(&stream);
                let head: Vec<_> =
                    (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
                let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                reader.read_exact(&mut vec![0; length.unwrap_or(0)]).unwrap();
                let mut routes = routes.lock().unwrap();
                let (status, body) =
                    routes.answers.get(head[0].split(' ').nth(1).unwrap()).cloned().unwrap_or((404, Value::Null));
                routes.seen.push(head.join("\n"));
                let body = body.to_string();
                write!(
                    stream,
                    "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                    body.len()
                )
                .unwrap();
            }
        });
        server
    }

    fn set(&self, path: &str, status: u16, body: Value) {
        self.routes.lock().unwrap().answers.insert(path.to_owned(), (status, body));
    }

    fn holds(&self, id: u8, schema: &str) {
        self.set(&format!("/schemas/ids/{id}"), 200, json!({"schema": schema}));
    }

    fn decoder(&self) -> Decoder {
        let settings = RegistrySettings { url: self.url.clone(), ..Default::default() };
        Decoder::new(Zone::Utc, Some(Arc::new(Registry::new(&settings).unwrap())))
    }
}

fn framed(id: u8, body: &[u8]) -> Vec<u8> {
    [&[0, 0, 0, 0, id], body].concat()
}

fn read(decoder: &mut Decoder, bytes: &[u8]) -> Result<ConsentEvent<'static>, DecodeError> {
    decoder.consent(Record::new(bytes)).map(ConsentEvent::into_owned)
}

#[test]
fn every_framing_is_told_apart_per_record_and_each_schema_fetched_once() {
    let server = Server::start();
    server.holds(1, WRITER);
    server.set("/schemas/ids/2", 200, json!({"schema": "{}", "schemaType": "JSON"}));
    server.set("/schemas/guids/07070707-0707-0707-0707-070707070707", 200, json!({"schema": WRITER}));
    server.set("/schemas", 200, json!([{"schema": "\"int\""}, {"schema": WRITER}]));
    let (body, text) = (datum(WRITER, answer("GIVEN")), given_with(json!({})));
    let guid = [&[1][..], &[7; 16]].concat();
    let print = Schema::parse_str(WRITER).unwrap().fingerprint::<apache_avro::rabin::Rabin>().bytes;
    let mut decoder = server.decoder();
    for _ in 0..2 {
        for (value, schema_header) in [
            (framed(1, &body), None),
            (body.clone(), Some(guid.clone())),
            (body.clone(), Some(framed(1, &[]))),
            ([&[0xc3, 1], &print[..], &body].concat(), None),
            (framed(2, text.as_bytes()), None),
            (text.clone().into_bytes(), None),
        ] {
            let record = Record { value: &value, schema_header: schema_header.as_deref() };
            assert_eq!(decoder.consent(record).unwrap(), event(json!({})));
        }
    }
    assert_eq!(server.routes.lock().unwrap().seen.len(), 4);
}

#[test]
fn an_unknown_symbol_is_not_the_enums_default() {
    let server = Server::start();
    server.holds(1, WRITER);
    let (cause, names) = refusal(read(&mut server.decoder(), &framed(1, &datum(WRITER, answer("PAUSED")))));
    assert!(cause.contains("`status` is not one of"));
    assert_eq!(names, ["10"]);
}

#[test]
fn an_outage_is_not_remembered() {
    let server = Server::start();
    let (mut decoder, bytes) = (server.decoder(), framed(1, &datum(WRITER, answer("WITHDRAWN"))));
    for status in [200, 302, 401, 403, 404, 429, 500, 503] {
        server.set("/schemas/ids/1", status, "a page from a proxy".into());
        assert!(matches!(read(&mut decoder, &bytes), Err(DecodeError::Unavailable(_))), "{status}");
        assert!(matches!(decoder.key_names(Record::new(&bytes)), Err(DecodeError::Unavailable(_))), "{status}");
    }
    server.holds(1, WRITER);
    assert_eq!(read(&mut decoder, &bytes).unwrap(), event(json!({"status": "WITHDRAWN"})));
}

#[test]
fn a_schema_that_stays_missing_ends_the_wait_but_is_asked_for_again() {
    let server = Server::start();
    server.set("/schemas/ids/1", 404, json!({"error_code": 40403}));
    server.set("/subjects", 200, json!([]));
    let (mut decoder, bytes) = (server.decoder(), framed(1, &datum(WRITER, answer("WITHDRAWN"))));
    assert!(refusal(read(&mut decoder, &bytes)).0.contains("does not have the schema"));
    assert!(refusal(read(&mut decoder, &[1; 20])).0.contains("does not have the schema"));
    let requests = || server.routes.lock().unwrap().seen.len();
    let before = requests();
    (0..20).for_each(|_| drop(refusal(read(&mut decoder, &bytes))));
    assert!(requests() < before + 10);
    server.holds(1, WRITER);
    thread::sleep(Duration::from_millis(1100));
    assert!(read(&mut decoder, &bytes).is_ok());
}

#[test]
fn a_schema_that_a_replica_learns_late_is_waited_for() {
    let server = Server::start();
    server.set("/schemas/ids/1", 404, json!({"error_code": 40403}));
    let mut decoder = server.decoder();
    let reader = thread::spawn(move || read(&mut decoder, &framed(1, &datum(WRITER, answer("GIVEN")))));
    while server.routes.lock().unwrap().seen.is_empty() {
        thread::sleep(Duration::from_millis(5));
    }
    server.holds(1, WRITER);
    assert_eq!(reader.join().unwrap(), Ok(event(json!({}))));
}

#[test]
fn an_impatient_reader_goes_on_while_the_registry_hangs() {
    let server = Server::start();
    server.holds(1, WRITER);
    let (mut decoder, bytes) = (server.decoder().impatient(), framed(1, &datum(WRITER, answer("WITHDRAWN"))));
    let hang = server.routes.lock().unwrap();
    for _ in 0..20 {
        assert!(read(&mut decoder, &bytes).unwrap_err().to_string().contains("has not answered yet"));
        assert!(read(&mut decoder, given_with(json!({})).as_bytes()).is_ok());
    }
    drop(hang);
    let mut tries =
        (0..1000).map(|_| read(&mut decoder, &bytes).inspect_err(|_| thread::sleep(Duration::from_millis(10))));
    assert_eq!(tries.find_map(Result::ok), Some(event(json!({"status": "WITHDRAWN"}))));
    assert_eq!(server.routes.lock().unwrap().seen.len(), 1);
}

#[test]
fn references_are_followed() {
    let server = Server::start();
    let schema = r#"{"type":"record","name":"E","namespace":"crm","fields":[{"name":"subject","type":"string"},
        {"name":"status","type":"S"},{"name":"registered_on","type":"string"}]}"#;
    let references = json!([{"name": "crm.S", "subject": "a/b", "version": 3}]);
    server.set("/schemas/ids/1", 200, json!({"schema": schema, "references": references}));
    let status = r#"{"type":"enum","name":"crm.S","symbols":["ERASED"]}"#;
    server.set("/subjects/a%2Fb/versions/3?deleted=true", 200, json!({"schema": status}));
    let event = read(&mut server.decoder(), &framed(1, b"\x0410\x00\x142025-01-14")).unwrap();
    assert_eq!(event.status.as_str(), "ERASED");
}

#[test]
fn a_few_bytes_cannot_cost_unbounded_work() {
    let server = Server::start();
    server.holds(1, r#"{"type":"record","name":"A","fields":[{"name":"x","type":{"type":"array","items":"null"}}]}"#);
    server.holds(2, r#"{"type":"record","name":"B","fields":[{"name":"x","type":["null","B"]}]}"#);
    let mut decoder = server.decoder();
    for (bytes, says) in
        [(framed(1, b"\xfe\xff\xff\xff\xff\xff\x01"), "too many values"), (framed(2, &[2; 50_000]), "nested")]
    {
        assert!(refusal(read(&mut decoder, &bytes)).0.contains(says));
        assert!(refusal(decoder.json(Record::new(&bytes))).0.contains(says));
    }
}

#[test]
fn any_record_or_key_can_be_read() {
    let server = Server::start();
    let schema = r#"{"type":"record","name":"Row","fields":[{"name":"id","type":"long"},{"name":"f","type":"float"},
        {"name":"price","type":{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}},
        {"name":"day","type":{"type":"int","logicalType":"date"}},{"name":"raw","type":["null","bytes"]}]}"#;
    server.holds(1, schema);
    server.holds(2, r#""string""#);
    let row = record([
        ("id", Avro::Long(7)),
        ("f", Avro::Float(0.1)),
        ("price", Avro::Decimal(apache_avro::Decimal::new([0xfb]).unwrap())),
        ("day", Avro::Date(20102)),
        ("raw", Avro::Bytes(vec![0xab])),
    ]);
    let expected = json!({"id": 7, "f": 0.1, "price": "-0.05", "day": "2025-01-14", "raw": "AB"});
    assert_eq!(server.decoder().json(Record::new(&framed(1, &datum(schema, row)))).unwrap(), expected);
    assert_eq!(server.decoder().key_names(Record::new(&framed(2, b"\x06abc"))).unwrap(), ["abc"]);
}

#[test]
fn credentials_are_sent_and_never_shown() {
    let server = Server::start();
    server.set("/subjects/a-value/versions", 200, json!({"id": 5}));
    server.set("/subjects", 401, Value::Null);
    let settings = RegistrySettings { url: server.url.replace("//", "//me:s%40cret@"), ..Default::default() };
    let registry = Registry::new(&settings).unwrap();
    assert_eq!(registry.register("a-value", "\"int\""), Ok(5));
    assert!(server.routes.lock().unwrap().seen[0].contains("authorization: Basic bWU6c0BjcmV0"));
    let shown = format!("{} {settings:?}", registry.check().unwrap_err());
    assert!(shown.contains("username and password") && !shown.contains("cret"), "{shown}");
}
