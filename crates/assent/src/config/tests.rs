use std::time::Duration;

use assent_api::Scope;

use super::*;

fn load(text: &str, variables: &[(&str, &str)], flags: &GlobalFlags) -> Result<Config, String> {
    let variables = variables.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned()));
    let table = file::parse(text, Path::new("/etc/assent/assent.toml"));
    table.and_then(|table| Config::merge(table, variables, flags)).map_err(|error| error.to_string())
}

fn config(text: &str, variables: &[(&str, &str)]) -> Config {
    load(text, variables, &GlobalFlags::default()).unwrap()
}

fn error(text: &str, variables: &[(&str, &str)]) -> String {
    load(text, variables, &GlobalFlags::default()).err().unwrap()
}

/// The keys of a table, as the error for an unknown one lists them.
fn keys_of(table: &str) -> Vec<String> {
    let message = error(&format!("{table}\nnonsense = 1"), &[]);
    message.split_once("the keys here are ").unwrap().1.split(", ").map(str::to_owned).collect()
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let file = "brokers = 'file:1'\ntopic_prefix = 'file'\nlisten = 'file:1'";
    let variables = [("ASSENT_BROKERS", "variable:1"), ("ASSENT_TOPIC_PREFIX", "variable"), ("ASSENT_LISTEN", "")];
    let flags = GlobalFlags { brokers: Some("[::1]:1, flag:2".into()), ..Default::default() };
    let config = load(file, &variables, &flags).unwrap();
    assert_eq!(config.brokers, ["[::1]:1", "flag:2"]);
    assert_eq!((&*config.topic_prefix, &*config.listen), ("variable", "file:1"));
}

#[test]
fn a_variable_reaches_every_kind_of_key() {
    let file = "[sources.Mailing-List]\nlocation = 'kafka:rows'\n[http.tokens.signup-form]\nscopes = ['record']";
    let config = config(
        file,
        &[
            ("ASSENT_SERVICE__SLOTS", "8"),
            ("ASSENT_SERVICE__CREATE_TOPICS", "False"),
            ("ASSENT_SERVICE__MAX_STALENESS", "2m"),
            ("ASSENT_KAFKA__SASL_PASSWORD", "007"),
            ("ASSENT_KAFKA__LOG__LEVEL", "3"),
            ("ASSENT_REGISTRY__URL", "http://localhost:8081"),
            ("ASSENT_REGISTRY__PASSWORD", "[true]"),
            ("ASSENT_SOURCES__MAILING_LIST__REFRESH", "5s"),
            ("ASSENT_SOURCES__ORDERS", "orders.csv"),
            ("ASSENT_HTTP__ALLOWED_HOSTS", "a.example.org, b.example.org"),
            ("ASSENT_HTTP__TOKENS__SIGNUP_FORM__SECRET", "1234"),
            ("ASSENT_HTTP__TOKENS__OTHER", "{ secret = 'x', scopes = ['read', 'admin'] }"),
            ("ASSENT_LOG_FORMAT", "JSON"),
        ],
    );
    let Tuning { slots, create_topics, max_staleness, .. } = config.service;
    assert_eq!((slots, create_topics, max_staleness), (8, false, Duration::from_secs(120)));
    assert_eq!((&*config.kafka["sasl.password"], &*config.kafka["log_level"]), ("007", "3"));
    assert_eq!(config.registry.unwrap().password.unwrap(), "[true]");
    assert_eq!(config.sources["Mailing-List"].refresh, Duration::from_secs(5));
    assert_eq!(config.sources["orders"].location, "orders.csv");
    assert_eq!(config.http.allowed_hosts, ["a.example.org", "b.example.org"]);
    assert_eq!(config.http.tokens["signup-form"].secret.as_deref(), Some("1234"));
    assert_eq!(config.http.tokens["other"].scopes, [Scope::Read, Scope::Admin]);
    assert_eq!(config.log_format, LogFormat::Json);
}

#[test]
fn the_variables_cover_every_key_at_the_top() {
    assert_eq!(keys_of(""), [&variables::PLAIN_KEYS[..], &variables::TABLES].concat());
}

#[test]
fn unrelated_variables_are_ignored_and_near_misses_get_a_warning() {
    let unrelated = ["ASSENT_BIN", "ASSENT_OUTSIDE_DATA", "ASSENT_SERVICE_HOST", "ASSENT_PORT", "ASSENT_LOG", "HOME"];
    assert!(config("", &unrelated.map(|name| (name, "x"))).warnings.is_empty());
    let warnings = config("", &[("ASSENT_REGISTRY_URL", "x"), ("ASSENT_BROKER", "x")]).warnings;
    assert!(warnings[0].ends_with("ASSENT_BROKERS?") && warnings[1].ends_with("ASSENT_REGISTRY__URL?"), "{warnings:?}");
}

#[test]
fn a_mistake_is_named_with_its_place() {
    let cases = [
        ("\r\nbrokerz = 'a'", None, "assent.toml, line 2: `brokerz`: unknown key; the keys here are brokers,"),
        ("[service]\n\nslot = 3", None, "line 3: `service.slot`: unknown key"),
        ("[service]\nslots = -1", None, "line 2: `service.slots`: expected a whole number"),
        ("[service]\nmax_staleness = 30", None, "`service.max_staleness`: expected a duration"),
        ("[sources.users]\nrefresh = '1s'", None, "`sources.users`: missing field `location`"),
        ("time_zone = 'Mars'", None, "`time_zone`: unknown time zone"),
        ("base_iri = 'data.example.org'", None, "`base_iri`: expected an absolute IRI"),
        ("service = 4", None, "`service`: expected a table"),
        ("state_dir = \"C:\\data\"", None, "single quotes"),
        ("state_dir = “data”", None, "typographic quotes"),
        ("", Some(("ASSENT_SERVICE__SLOT", "3")), "ASSENT_SERVICE__SLOT: `service.slot`: unknown key"),
        ("", Some(("ASSENT_SERVISE__SLOTS", "3")), "ASSENT_SERVISE__SLOTS: `servise`: unknown key"),
        ("", Some(("ASSENT_LOG_FORMAT", "xml")), "expected one of text, json"),
    ];
    for (file, variable, expected) in cases {
        let message = error(file, variable.as_slice());
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn an_error_never_shows_a_value() {
    for file in ["[registry]\npassword = s3cret", "[registry]\npasword = 's3cret'", "[http.tokens]\nform = 's3cret'"] {
        assert!(!error(file, &[]).contains("s3cret"), "{file}");
    }
}

#[test]
fn librdkafka_keys_may_be_bare_and_their_values_typed() {
    let kafka = config("[kafka]\nlinger.ms = 5\n'sasl.username' = 'a'\nsocket.keepalive.enable = true", &[]).kafka;
    let pairs: Vec<_> = kafka.iter().map(|(key, value)| format!("{key}={value}")).collect();
    assert_eq!(pairs, ["linger.ms=5", "sasl.username=a", "socket.keepalive.enable=true"]);
}

#[cfg(unix)]
#[test]
fn paths_in_the_file_start_at_its_folder() {
    let file = "
        state_dir = 'state'
        kafka = { 'ssl.key.location' = 'key.pem', 'ssl.ca.location' = 'probe' }
        [sources]
        a = 'users.csv'
        b = '/srv/users.csv'
        c = 'sqlite:shop.db'
        d = 'postgres://db/shop'
        e = 'kafka:rows'";
    let config = config(file, &[("ASSENT_SOURCES__F", "here.csv")]);
    assert_eq!(config.state_dir, Path::new("/etc/assent/state"));
    assert_eq!(Vec::from_iter(config.kafka.values()), ["probe", "/etc/assent/key.pem"]);
    let locations: Vec<_> = config.sources.values().map(|source| source.location.as_str()).collect();
    let in_the_file = ["/etc/assent/users.csv", "/srv/users.csv", "sqlite:/etc/assent/shop.db", "postgres://db/shop"];
    assert_eq!(locations, [&in_the_file[..], &["kafka:rows", "here.csv"]].concat());
}

fn example() -> String {
    std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../assent.example.toml")).unwrap()
}

#[test]
fn the_example_shows_the_defaults() {
    let (example, default) = (config(&example(), &[]), Config::default());
    assert_eq!((example.service, example.http), (default.service, default.http));
    assert_eq!((example.brokers, example.topic_prefix), (default.brokers, default.topic_prefix));
    assert_eq!((example.listen, example.base_iri), (default.listen, default.base_iri));
}

#[test]
fn the_example_and_the_manual_have_every_key() {
    let uncomment =
        |line: &str| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line).to_owned();
    let whole = example().lines().map(uncomment).collect::<Vec<_>>().join("\n");
    assert_eq!(config(&whole, &[]).sources.len(), 3);
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/configuration.md")).unwrap();
    for table in
        ["", "[registry]", "[service]", "[sources.a]", "[imports.a]", "[controller]", "[http]", "[http.tokens.a]"]
    {
        for key in keys_of(table) {
            let in_example = [format!("{key} ="), format!("[{key}"), format!(".{key}.")];
            assert!(in_example.iter().any(|form| whole.contains(form)), "the example lacks {table} {key}");
            let in_manual = [format!("`{key}`"), format!("`[{key}"), format!(".{key}.")];
            assert!(in_manual.iter().any(|form| manual.contains(form)), "the manual lacks {table} {key}");
        }
    }
}
