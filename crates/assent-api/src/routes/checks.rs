//! May this person be used for these purposes?

use std::sync::Arc;

use assent_codec::{
    report::{self, Traced},
    text,
};
use assent_core::{Act, Conditions, Decision, Name, Reason, Rule, Subject, Timestamp};
use assent_view::History;
use axum::{
    Json,
    body::Body,
    extract::{RawQuery, State},
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use crate::{
    app::App,
    body,
    object::malformed,
    params::{self, Params},
    positions::Positions,
    problem::{Code, Problem},
};

const MOST_PEOPLE: usize = 10_000;
const SHAPE: &str = "the body must be an object with `policy`, `purpose` and `subjects`, and may have `after` and \
                     `as_of`. Each subject is text, a whole number, or {\"subject\": .., \"aliases\": [..]}";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Question<'a> {
    policy: String,
    #[serde(alias = "purposes")]
    purpose: Purposes,
    #[serde(borrow)]
    subjects: Vec<&'a RawValue>,
    after: Option<String>,
    as_of: Option<Value>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Purposes {
    One(String),
    Several(Vec<String>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Person<'a> {
    #[serde(borrow)]
    subject: &'a RawValue,
    #[serde(default)]
    aliases: Vec<&'a RawValue>,
}

/// What holds for all people in one request.
#[derive(Serialize)]
struct Answer<'a, T> {
    #[serde(flatten)]
    rest: T,
    version_in_force: Option<Name<'a>>,
    as_of: Timestamp,
    fresh_as_of: Option<Timestamp>,
}

#[derive(Serialize)]
struct Verdict<'a> {
    subject: &'a Subject<'a>,
    allowed: bool,
    /// Where several were asked about: the one that the rest is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    purpose: Option<Name<'a>>,
    reason: Reason,
    because: &'static str,
    ends: Option<Timestamp>,
    deciding_event: Option<Act<'a>>,
}

#[derive(Serialize)]
struct Verdicts<'a> {
    decisions: Vec<Traced<Verdict<'a>>>,
}

pub(super) async fn one(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &["subject", "alias", "policy", "purpose", "after", "as_of"])?;
    let (person, as_of) = (query.person()?, query.time("as_of", app.api.zone)?);
    let (policy, purposes) = (query.required("policy")?, checked(query.all("purpose").map(str::to_owned).collect())?);
    app.catch_up(&Positions::after(query.one("after")?)?).await?;
    // One look-up takes less time than handing it to another thread would.
    let rules = rules(&app, policy, &purposes, as_of);
    let history = app.api.handle.names(&person).history(app.api.handle.view(), rules[0].as_of())?;
    Ok(answer(&app, &rules[0], verdict(&app, &rules, &person[0], &history)))
}

pub(super) async fn many(State(app): State<Arc<App>>, body: Body) -> Result<Response, Problem> {
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let text = text::decode(&bytes);
    let Question { policy, purpose, subjects, after, as_of } = serde_json::from_str(&text)
        .map_err(|error| Problem::invalid(if error.is_data() { SHAPE.to_owned() } else { malformed(&error) }))?;
    let purposes = checked(match purpose {
        Purposes::One(purpose) => vec![purpose],
        Purposes::Several(purposes) => purposes,
    })?;
    if subjects.len() > MOST_PEOPLE {
        return Err(Code::TooLarge.because(format!("one request may check {MOST_PEOPLE} people: send it in parts")));
    }
    let people: Vec<_> = subjects.into_iter().map(spellings).collect::<Result<_, _>>()?;
    let as_of = as_of.map(|time| time.as_str().map_or_else(|| time.to_string(), str::to_owned));
    let as_of = as_of.map(|time| params::time("as_of", &time, app.api.zone)).transpose()?;
    app.catch_up(&Positions::after(after.as_deref())?).await?;

    let shared = app.clone();
    let decide = move || {
        let app = &*shared;
        app.require_fresh()?;
        let view = app.api.handle.view();
        let rules = rules(app, &policy, &purposes, as_of);
        let histories: Vec<_> = people
            .iter()
            .map(|person| app.api.handle.names(person).history(view, rules[0].as_of()))
            .collect::<Result<_, _>>()?;
        let decisions =
            people.iter().zip(&histories).map(|(person, history)| verdict(app, &rules, &person[0], history));
        Ok::<_, Problem>(answer(app, &rules[0], Verdicts { decisions: decisions.collect() }))
    };
    app.lookups.run(decide).await
}

/// There is at least one.
fn checked(purposes: Vec<String>) -> Result<Vec<String>, Problem> {
    match purposes.len() {
        0 => Err(Problem::invalid("`purpose` is missing")),
        1..=Conditions::MOST_PURPOSES => Ok(purposes),
        _ => Err(Problem::invalid(format_args!("a check may have {} purposes", Conditions::MOST_PURPOSES))),
    }
}

fn rules(app: &App, policy: &str, purposes: &[String], as_of: Option<Timestamp>) -> Vec<Rule> {
    let (now, policies) = (app.now(), app.api.handle.view().policies());
    let rules = purposes.iter().map(|purpose| match as_of {
        Some(time) => policies.rule(Name::new(policy), Name::new(purpose), time),
        None => app.rules.get(&policies, (policy, purpose), now),
    });
    rules.map(|rule| if rule.time() < now { rule } else { rule.live() }).collect()
}

/// That for the first purpose which the person does not consent to, or else for the one whose consent ends first.
fn verdict<'a>(app: &App, rules: &'a [Rule], subject: &'a Subject<'a>, history: &'a History) -> Traced<Verdict<'a>> {
    let history = history.with_routes();
    let decide = |rule: &'a Rule| (rule, rule.decide(&history.acts));
    let holds_until =
        |(_, decision): &(_, Decision<'_>)| decision.allowed().then(|| decision.ends.unwrap_or(Timestamp::MAX));
    let (rule, decision) = rules[1..]
        .iter()
        .map(decide)
        .fold(decide(&rules[0]), |one, other| std::cmp::min_by_key(one, other, holds_until));
    app.metrics.count_check(decision.reason);
    let verdict = Verdict {
        subject,
        allowed: decision.allowed(),
        purpose: (rules.len() > 1).then(|| rule.purpose()),
        reason: decision.reason,
        because: report::because(decision.reason, &history.acts),
        ends: decision.ends,
        deciding_event: decision.by,
    };
    Traced::new(verdict, decision.by.as_ref(), &history)
}

fn answer(app: &App, rule: &Rule, rest: impl Serialize) -> Response {
    let version_in_force = rule.version_in_force().map(|version| version.name());
    Json(Answer { rest, version_in_force, as_of: rule.time(), fresh_as_of: app.api.handle.fresh_as_of() })
        .into_response()
}

fn spellings(entry: &RawValue) -> Result<Vec<Subject<'static>>, Problem> {
    let Person { subject, aliases } = match entry.get().starts_with('{') {
        true => serde_json::from_str(entry.get()).map_err(|_| Problem::invalid(SHAPE))?,
        false => Person { subject: entry, aliases: Vec::new() },
    };
    let aliases: Vec<_> = aliases.into_iter().map(identifier).collect::<Result<_, _>>()?;
    params::spellings(&identifier(subject)?, aliases.iter().map(String::as_str))
}

/// A number keeps its digits, however many it has.
pub(super) fn identifier(value: &RawValue) -> Result<String, Problem> {
    let json = value.get();
    if json.strip_prefix('-').unwrap_or(json).bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(json.to_owned());
    }
    serde_json::from_str(json).map_err(|_| Problem::invalid(SHAPE))
}
