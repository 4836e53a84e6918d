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
use assent_codec::{DecodeError, Decoder, Record, Registry, RegistrySettings, RegistryTable};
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

impl Server {
    fn registry(&self, mut table: Value) -> Result<Registry, assent_codec::RegistryError> {
        table["url"] = self.url.as_str().into();
        Registry::from_table(&serde_json::from_value::<RegistryTable>(table).unwrap(), vec!["consents".to_owned()])
    }

    fn decoder_with(&self, table: Value) -> Decoder {
        Decoder::new(Zone::Utc, Some(Arc::new(self.registry(table).unwrap())))
    }

    fn last_request(&self) -> String {
        self.routes.lock().unwrap().seen.last().unwrap().clone()
    }
}

fn framed(id: u8, body: &[u8]) -> Vec<u8> {
    [&[0, 0, 0, 0, id], body].concat()
}

fn read(decoder: &mut Decoder, bytes: &[u8]) -> Result<ConsentEvent<'static>, DecodeError> {
    decoder.consent(Record::new(bytes)).map(ConsentEvent::into_owned)
}

#[test]
fn debeziums_names_for_times_and_decimals_are_read() {
    let marked = |kind: &str, name: &str| json!({"type": kind, "connect.name": format!("io.debezium.time.{name}")});
    let decimal = json!({"type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal", "connect.parameters": {"scale": "2"}});
    let fields = json!([{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]);
    let variable =
        json!({"type": "record", "name": "VariableScaleDecimal", "namespace": "io.debezium.data", "fields": fields});
    let cases = [
        (marked("int", "Date"), Avro::Int(427), json!("1971-03-04")),
        (json!(["null", marked("long", "Timestamp")]), Avro::Long(36_892_800_000), json!("1971-03-04T00:00:00")),
        (marked("long", "MicroTimestamp"), Avro::Long(36_892_800_000_001), json!("1971-03-04T00:00:00.000001")),
        (marked("long", "MicroTimestamp"), Avro::Long(9_223_372_036_825_200_000), json!("infinity")),
        (marked("long", "NanoTimestamp"), Avro::Long(-1_000_000_000), json!("1969-12-31T23:59:59")),
        (marked("long", "NanoTime"), Avro::Long(61_000_000_000), json!("00:01:01")),
        (marked("long", "MicroDuration"), Avro::Long(5), json!(5)),
        (
            json!({"type": "array", "items": marked("int", "Time")}),
            Avro::Array(vec![Avro::Int(500)]),
            json!(["00:00:00.500"]),
        ),
        (decimal, Avro::Bytes(vec![0xFB]), json!("-0.05")),
        (variable, record([("scale", Avro::Int(1)), ("value", Avro::Bytes(vec![15]))]), json!("1.5")),
    ];
    let server = Server::start();
    for (id, (kind, value, expected)) in (1..).zip(cases) {
        let row = json!({"type": "record", "name": "Value", "fields": [{"name": "v", "type": kind}]});
        let envelope =
            json!({"type": "record", "name": "Envelope", "fields": [{"name": "after", "type": ["null", row]}]});
        server.holds(id, &envelope.to_string());
        let bytes = framed(id, &datum(&envelope.to_string(), record([("after", record([("v", value)]))])));
        assert_eq!(server.decoder().json(Record::new(&bytes)), Ok(json!({"after": {"v": expected}})));
    }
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

/// Person 10 is erased on 2025-01-14, in a record of three fields.
const ERASURE: &[u8] = b"\x0410\x00\x142025-01-14";

fn erasure_schema(name: &str, namespace: Value, subject: Value) -> Value {
    let status = json!({"type": "enum", "name": "S", "symbols": ["ERASED", "opt-in", "1st"], "default": "NONE"});
    let fields = json!([subject, {"name": "status", "type": status}, {"name": "registered-on", "type": "string"}]);
    json!({"type": "record", "name": name, "namespace": namespace, "fields": fields})
}

#[test]
fn schemas_that_java_accepts_are_read() {
    let server = Server::start();
    let subject = |more: Value| {
        let mut field = json!({"name": "subject", "type": "string"});
        field.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        field
    };
    let of_type = |kind: Value| subject(json!({"type": kind}));
    for schema in [
        erasure_schema("E", "shop-eu.public".into(), subject(json!({}))),
        erasure_schema("10-db.Größe", Value::Null, subject(json!({"aliases": ["a-b"], "doc": 1}))),
        erasure_schema("E", "".into(), subject(json!({"default": null, "order": "IGNORE"}))),
        erasure_schema("E", "a".into(), of_type(json!({"type": "string", "logicalType": "decimal"}))),
        erasure_schema("E", "a".into(), of_type(json!({"type": "string", "logicalType": 7}))),
    ] {
        server.holds(1, &schema.to_string());
        let event =
            read(&mut server.decoder(), &framed(1, ERASURE)).unwrap_or_else(|error| panic!("{schema}: {error}"));
        assert_eq!((event.subject.as_str(), event.status.as_str()), ("10", "ERASED"));
        let row = server.decoder().json(Record::new(&framed(1, b"\x0410\x02\x02x"))).unwrap();
        assert_eq!(row, json!({"subject": "10", "status": "opt-in", "registered-on": "x"}));
    }
}

#[test]
fn a_fingerprint_is_found_on_any_page_and_is_that_of_the_writers_own_names() {
    let server = Server::start();
    let schema = r#"{"type":"record","name":"R","namespace":"a-b","fields":[{"name":"x","type":"int","default":""}]}"#;
    // As fastavro computes it.
    let record = [&[0xc3, 1][..], &0xef1731328aa2ddae_u64.to_be_bytes(), &[14]].concat();
    let (first, second) = (json!([{"schema": "\"int\""}, {"schema": "junk"}]), json!([{"schema": schema}]));
    server.set("/schemas", 200, first.clone());
    server.set("/schemas?deleted=true&offset=0&limit=1000", 200, first.clone());
    server.set("/schemas?deleted=true&offset=2&limit=1000", 200, second);
    assert_eq!(server.decoder().json(Record::new(&record)), Ok(json!({"x": 7})));

    server.set("/schemas?deleted=true&offset=2&limit=1000", 503, Value::Null);
    assert!(matches!(server.decoder().json(Record::new(&record)), Err(DecodeError::Unavailable(_))));
    server.set("/schemas?deleted=true&offset=2&limit=1000", 200, first);
    assert!(refusal(server.decoder().json(Record::new(&record))).0.contains("unknown schema"));
}

#[test]
fn only_a_listed_schema_that_alone_is_forbidden_is_given_up() {
    let server = Server::start();
    let (bytes, listed) = (framed(1, &datum(WRITER, answer("WITHDRAWN"))), json!({"forbidden_schemas": ["1"]}));
    let outage = |table| match read(&mut server.decoder_with(table), &bytes) {
        Err(DecodeError::Unavailable(cause)) => cause,
        other => panic!("{other:?}"),
    };
    server.set("/schemas/ids/1", 403, json!({"error_code": 40301}));
    server.set("/subjects", 403, Value::Null);
    assert!(outage(listed.clone()).contains("refused access"));
    server.set("/subjects", 200, json!([]));
    assert!(outage(json!({"forbidden_schemas": ["2"]})).contains(r#"forbidden_schemas = ["1"]"#));
    assert!(refusal(read(&mut server.decoder_with(listed.clone()), &bytes)).0.contains("forbids"));
    server.holds(1, WRITER);
    assert!(read(&mut server.decoder_with(listed), &bytes).is_ok());
}

#[test]
fn a_schema_is_refused_only_for_itself_and_may_have_been_registered_by_another() {
    let server = Server::start();
    let register = || server.registry(json!({})).unwrap().register("a-value", "\"int\"");
    for (status, code, is_refused) in [(409, 409, true), (422, 42201, true), (422, 42205, false), (403, 40301, false)] {
        server.set("/subjects/a-value/versions", status, json!({"error_code": code, "message": "no"}));
        server.set("/subjects/a-value", 404, json!({"error_code": 40403}));
        assert_eq!(register().unwrap_err().refuses_schema(), is_refused, "{code}");
        server.set("/subjects/a-value", 200, json!({"id": 9}));
        assert_eq!(register(), Ok(9));
    }
}

#[test]
fn what_a_rule_has_encrypted_is_unreadable() {
    let server = Server::start();
    let tagged =
        erasure_schema("E", "a".into(), json!({"name": "subject", "type": "string", "confluent:tags": ["PII"]}));
    let rules = |rule: Value| json!({"domainRules": [rule]});
    for (rule_set, tags, is_encrypted) in [
        (rules(json!({"type": "ENCRYPT", "tags": ["PII"]})), Value::Null, true),
        (rules(json!({"type": "ENCRYPT"})), Value::Null, true),
        (rules(json!({"type": "ENCRYPT", "tags": ["SECRET"]})), json!({"**.subject": ["SECRET"]}), true),
        (json!({"encodingRules": [{"type": "ENCRYPT_PAYLOAD"}]}), Value::Null, true),
        (rules(json!({"type": "ENCRYPT", "tags": ["SECRET"]})), Value::Null, false),
        (rules(json!({"type": "ENCRYPT", "tags": ["PII"], "disabled": true})), Value::Null, false),
        (rules(json!({"type": "CEL", "kind": "CONDITION"})), Value::Null, false),
    ] {
        let entry = json!({"schema": tagged.to_string(), "ruleSet": rule_set, "metadata": {"tags": tags}});
        server.set("/schemas/ids/1", 200, entry);
        let outcome = read(&mut server.decoder(), &framed(1, ERASURE));
        assert!(if is_encrypted { refusal(outcome).0.contains("encrypts") } else { outcome.is_ok() }, "{rule_set}");
    }
}

#[test]
fn a_context_holds_for_ids_and_references_and_is_never_guessed() {
    let server = Server::start();
    let schema = r#"{"type":"record","name":"E","fields":[{"name":"subject","type":"string"},
        {"name":"status","type":"a-b.S"},{"name":"registered_on","type":"string"}]}"#;
    let entry = json!({"schema": schema, "references": [{"subject": "s", "version": 1}]});
    server.set("/schemas/ids/1?subject=%3A.eu%3A", 200, entry);
    let status = r#"{"type":"enum","name":"S","namespace":"a-b","symbols":["ERASED"]}"#;
    server.set("/subjects/%3A.eu%3As/versions/1?deleted=true", 200, json!({"schema": status}));
    for name in ["eu", ".eu", ":.eu:"] {
        assert!(read(&mut server.decoder_with(json!({"context": name})), &framed(1, ERASURE)).is_ok(), "{name}");
    }
    for (subjects, context, is_clear) in [
        (json!([":.eu:consents-value"]), Value::Null, false),
        (json!([":.eu:consents-value"]), ".".into(), true),
        (json!([":.eu:consents-value", "consents-value"]), Value::Null, true),
        (json!([":.eu:orders-value"]), Value::Null, true),
    ] {
        server.set("/subjects", 200, subjects.clone());
        assert_eq!(server.registry(json!({"context": context})).unwrap().check().is_ok(), is_clear, "{subjects}");
    }
}

#[test]
fn a_token_is_sent_and_its_file_read_anew() {
    let (server, file) = (Server::start(), tempfile::NamedTempFile::new().unwrap());
    server.set("/subjects", 401, Value::Null);
    let table = json!({"token": "s3cret", "logical_cluster": "lsrc-1", "identity_pool": "pool-1"});
    let shown = server.registry(table).unwrap().check().unwrap_err().to_string();
    assert!(shown.contains("[registry] token") && !shown.contains("s3cret"), "{shown}");
    for header in ["authorization: Bearer s3cret", "target-sr-cluster: lsrc-1", "confluent-identity-pool-id: pool-1"] {
        assert!(server.last_request().contains(header), "{header}");
    }
    let registry = server.registry(json!({"token_file": file.path()})).unwrap();
    for token in ["first", "second"] {
        std::fs::write(file.path(), format!("{token}\r\n")).unwrap();
        drop(registry.check());
        assert!(server.last_request().contains(&format!("authorization: Bearer {token}")));
    }
    for odd in
        [json!({"token": "Bearer s3cret"}), json!({"token": "s3cret", "username": "me"}), json!({"client_id": "a"})]
    {
        assert!(!server.registry(odd).err().unwrap().to_string().contains("s3cret"));
    }
}
