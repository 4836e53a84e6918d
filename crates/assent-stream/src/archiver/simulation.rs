//! The archiver and the log's readers on a cluster in memory, where any call may fail before or after it takes effect
//! and the cleaner runs between any two records. `ASSENT_SEEDS` sets how many seeds are tried.

mod cluster;

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use assent_client::archive::{Archive, Partitions, Topic, read_archived_in_order, read_log};
use assent_core::{Act, Kind, Position, Subject};
use assent_kafka::{Edge, LogRecord};
use assent_view::{InputTopic, View};
use serde_json::json;

use self::cluster::{Kafka, Sabotage, Simulated};
use super::term::{PERSONAL, Term};
use crate::{Connection, Settings, StreamError, follower::Fold};

const PEOPLE: u64 = 6;

/// A view, and how far it has read.
struct Instance {
    view: View,
    next: BTreeMap<(InputTopic, i32), i64>,
    /// Then it may lack residues, as the follower notes in the view's basis.
    was_interrupted: bool,
}

struct World {
    settings: Settings,
    kafka: Simulated,
    sent: Vec<(InputTopic, String)>,
    /// It has read each record as it was sent.
    followed: View,
}

fn names() -> impl Iterator<Item = String> {
    (0..PEOPLE).flat_map(|person| [format!("person-{person}"), format!("address-{person}@example.org")])
}

impl World {
    fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        let mut settings = Settings::new(Connection::new("127.0.0.1:1", "t", Default::default()).unwrap(), "".into());
        (settings.tuning.erasable_log, settings.tuning.erasure_secret) = (true, "a-secret-of-some-length".parse().ok());
        let followed = View::erasable_in_memory(settings.tuning.erasure_secret.as_ref().unwrap());
        Self {
            settings,
            kafka: Simulated(Rc::new(RefCell::new(Kafka::new(seed, sabotage)))),
            sent: Vec::new(),
            followed,
        }
    }

    fn instance(&self) -> Instance {
        Instance {
            view: View::erasable_in_memory(self.settings.tuning.erasure_secret.as_ref().unwrap()),
            next: BTreeMap::new(),
            was_interrupted: false,
        }
    }

    fn send(&self, input: InputTopic, value: &str, corrects: Option<Position>) {
        let (kafka, mut fold) = (&mut *self.kafka.0.borrow_mut(), Fold::new(&self.followed, self.settings.decoder()));
        let partition = kafka.below(3) as i32;
        let record = kafka.append((input, partition), value.as_bytes(), corrects);
        assert!(fold.record(input, record).is_ok());
        fold.apply().unwrap();
    }

    fn some_event(&self, sent: &mut Vec<(InputTopic, String)>) {
        let below = |bound| self.kafka.0.borrow_mut().below(bound);
        let (person, now) = (below(PEOPLE), self.kafka.0.borrow().now);
        let (subject, address) = (format!("person-{person}"), format!("address-{person}@example.org"));
        let consent = |name: &str, status: &str| {
            let (id, source) = (format!("id-{}-of-{name}", sent.len()), format!("https://example.org/{name}"));
            json!({"subject": name, "status": status, "policy": "shop", "purpose": "news", "registered_on": now,
                   "event_id": id, "source": source})
        };
        let (input, value) = match below(12) {
            0..3 => (InputTopic::Consents, consent(&subject, "GIVEN").to_string()),
            3 => (InputTopic::Consents, consent(&address, "GIVEN").to_string()),
            4 => (InputTopic::Consents, consent(&subject, "WITHDRAWN").to_string()),
            5 => (InputTopic::Consents, consent(&address, "WITHDRAWN").to_string()),
            6 => (InputTopic::Consents, consent(&subject, "ERASED").to_string()),
            7 => (InputTopic::Consents, consent(&subject, "UNHEARD OF").to_string()),
            8 | 9 => {
                let identifier = if below(4) == 0 { format!("person-{}", below(PEOPLE)) } else { address };
                let link = json!({"subject": subject, "identifier": identifier, "verified": below(3) > 0, "registered_on": now});
                (InputTopic::Links, link.to_string())
            }
            _ if sent.is_empty() => return,
            // A retry, which its sender may have dated anew.
            _ => {
                let (input, value) = &sent[below(sent.len() as u64) as usize];
                let mut value: serde_json::Value = serde_json::from_str(value).unwrap();
                if value["status"] == "GIVEN" {
                    value["registered_on"] = json!(now);
                }
                (*input, value.to_string())
            }
        };
        let mut letters = Vec::new();
        self.followed.letters(|letter| letters.push(letter.id.position)).unwrap();
        self.send(input, &value, letters.pop().filter(|_| input == InputTopic::Consents && below(3) == 0));
        sent.push((input, value));
    }

    /// As a follower does it: a read that fails goes on from the last record that came in order.
    fn catch_up(&self, instance: &mut Instance) -> Result<(), StreamError> {
        let (mut kafka, mut fold) = (self.kafka.clone(), Fold::new(&instance.view, self.settings.decoder()));
        let owes_residues = instance.was_interrupted;
        let mut read = || {
            for (input, partition) in PERSONAL.into_iter().flat_map(|input| (0..3).map(move |own| (input, own))) {
                let (end, next) = (
                    kafka.span((Topic::Input(input), partition), Edge::End)?.end,
                    instance.next.entry((input, partition)).or_default(),
                );
                read_log(&mut kafka, (input, partition), *next..end, &mut |record| {
                    assert!(fold.record(input, record).is_ok());
                    *next = if record.is_replacement { *next } else { record.position.offset + 1 };
                    Ok(())
                })?;
                *next = end;
                if owes_residues {
                    read_archived_again(&mut kafka, (input, partition), &mut fold)?;
                }
            }
            Ok(())
        };
        let outcome = read();
        instance.was_interrupted = outcome.is_err();
        fold.apply().unwrap();
        outcome
    }

    /// Until a call fails.
    fn term(&mut self, steps: usize, has_traffic: bool) -> Result<(), StreamError> {
        let (mut sent, mut partitions, mut cluster) =
            (std::mem::take(&mut self.sent), self.kafka.clone(), self.kafka.clone());
        self.kafka.0.borrow_mut().fence();
        let mut work = || {
            let mut term = Term::begin(&self.followed, &self.settings, &mut partitions, &mut cluster)?;
            for _ in 0..steps {
                (0..if has_traffic { 4 } else { 0 }).for_each(|_| self.some_event(&mut sent));
                term.move_inputs(&mut partitions, &mut cluster)?;
                let now = self.kafka.0.borrow_mut().tick();
                term.replace_erased(&mut partitions, &mut cluster, now)?;
                term.trim_inputs(&mut partitions, &mut cluster)?;
                term.advance_rounds(&mut partitions, &mut cluster, now)?;
            }
            Ok(())
        };
        let outcome = work();
        self.sent = sent;
        outcome
    }

    fn compare(&self, what: &str, view: &View) -> Result<(), String> {
        // Only a purge takes a later no's evidence out of a view, and those in memory have none.
        let shown = |view: &View, name: &str| {
            let history = view.history(&[Subject::new(name).unwrap()]).unwrap();
            let bare =
                |act: Act<'_>| (act.kind, act.at, act.origin, (act.kind == Kind::Given).then(|| format!("{act:?}")));
            Vec::from_iter(history.acts().into_iter().map(bare))
        };
        let letters = |view: &View| {
            let mut all = Vec::new();
            view.letters(|letter| all.push(letter)).map(|()| all).unwrap()
        };
        if let Some(name) = names().find(|name| shown(view, name) != shown(&self.followed, name)) {
            return Err(format!(
                "{what} has {:#?}\nfor {name}, and not {:#?}",
                shown(view, &name),
                shown(&self.followed, &name)
            ));
        }
        (letters(view) == letters(&self.followed)).then_some(()).ok_or(format!("{what} has other dead letters"))
    }

    fn rebuilt(&self) -> Result<View, String> {
        let mut instance = self.instance();
        self.catch_up(&mut instance).map(|()| instance.view).map_err(|error| error.to_string())
    }

    fn restored(&self) -> Result<View, StreamError> {
        let (view, mut kafka) = (self.instance().view, self.kafka.clone());
        let (state, mut fold) = (Archive::read(&mut kafka)?.state, Fold::new(&view, self.settings.decoder()));
        for (input, partition) in PERSONAL.into_iter().flat_map(|input| (0..3).map(move |own| (input, own))) {
            let mut last = None;
            read_archived_in_order(
                &mut kafka,
                (input, partition),
                state.moved(input, partition).next,
                &mut |record| {
                    assert!(
                        last.replace(record.position) < Some(record.position) && fold.record(input, record).is_ok()
                    );
                    Ok(())
                },
            )?;
        }
        fold.apply().unwrap();
        Ok(view)
    }
}

fn read_archived_again(kafka: &mut Simulated, own: (InputTopic, i32), fold: &mut Fold<'_>) -> Result<(), StreamError> {
    let start = kafka.span((Topic::Input(own.0), own.1), Edge::End)?.start;
    let mut each = |record: LogRecord<'_>| {
        assert!(fold.record(own.0, record).is_ok());
        Ok(())
    };
    assent_client::archive::read_archived(kafka, own, start..start, &mut each)
}

fn run(seed: u64, sabotage: Option<Sabotage>) -> Result<(), String> {
    let mut world = World::new(seed, sabotage);
    let mut away = world.instance();
    for _ in 0..12 {
        world.kafka.0.borrow_mut().has_faults = true;
        if let Err(StreamError::Refused(cause)) = world.term(3, true) {
            return Err(cause);
        }
        if world.kafka.0.borrow_mut().below(4) == 0 {
            drop(world.catch_up(&mut away));
        }
        world.kafka.0.borrow_mut().has_faults = false;
        world.compare("a rebuilt view", &world.rebuilt()?)?;
    }
    let now = world.kafka.0.borrow_mut().tick();
    for subject in ["person-0", "address-0@example.org"] {
        world.send(
            InputTopic::Consents,
            &json!({"subject": subject, "status": "ERASED", "registered_on": now}).to_string(),
            None,
        );
    }
    for _ in 0..2 {
        world.term(5, false).map_err(|error| error.to_string())?;
        world.kafka.0.borrow_mut().clean();
    }
    world.catch_up(&mut away).map_err(|error| error.to_string())?;
    world.compare("the view that was away", &away.view)?;
    world.compare("a rebuilt view", &world.rebuilt()?)?;
    world.compare("a restored view", &world.restored().map_err(|error| error.to_string())?)?;

    let rounds = Archive::read(&mut world.kafka.clone()).map_err(|error| error.to_string())?.rounds;
    let kafka = world.kafka.0.borrow();
    match () {
        () if kafka.holds("person-0") || kafka.holds("address-0@") => Err("the erased person is in the log".into()),
        () if rounds.is_empty() || rounds.iter().any(|round| round.completed().is_none()) => {
            Err(format!("{rounds:#?}"))
        }
        () => Ok(()),
    }
}

#[test]
fn no_failure_loses_an_event_or_brings_one_back() {
    for seed in 0..std::env::var("ASSENT_SEEDS").map_or(40, |count| count.parse().unwrap()) {
        run(seed, None).unwrap_or_else(|cause| panic!("seed {seed}: {cause}"));
    }
}

#[test]
fn the_checks_notice_a_cluster_that_breaks_its_word() {
    for sabotage in [Sabotage::CommitsInPart, Sabotage::TrimsTooFar, Sabotage::NeverCleans] {
        assert!((0..40).any(|seed| run(seed, Some(sabotage)).is_err()), "{sabotage:?} went unnoticed");
    }
}

#[test]
fn the_residue_of_a_record_that_names_thousands_fits_the_archive() {
    let (mut world, numbers) = (World::new(1, None), 100_000..109_000);
    let events = Vec::from_iter(numbers.clone().map(|number| json!({"subject": format!("{number}.0")})));
    world.send(InputTopic::Consents, &json!(events).to_string(), None);
    let erasure =
        json!({"subject": "100000.0", "status": "ERASED", "registered_on": world.kafka.0.borrow_mut().tick()});
    world.send(InputTopic::Consents, &erasure.to_string(), None);
    world.term(6, false).unwrap();
    world.kafka.0.borrow_mut().clean();
    assert!(!world.kafka.0.borrow().holds("108999.0"));
    let history = world.rebuilt().unwrap().history(&[Subject::new("108999").unwrap()]).unwrap();
    assert_eq!(Vec::from_iter(history.acts().iter().map(|act| act.kind)), [Kind::Held]);
}
