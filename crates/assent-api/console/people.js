// One person: what they may be used for, and everything that they have said.

import { get, save } from "./api.js";
import { badge, empty, h, heading, notice } from "./dom.js";
import { capital, count, moment, personLink, plural, reason } from "./words.js";

const MOST_EVENTS = 500;
const UNKNOWN = "Nobody is known by this name. That does not mean that the person is in no dataset: "
  + "look them up by the identifier that their consent was given under.";
const ACTS = {
  GIVEN: ["Gave consent", "good"],
  REFUSED: ["Refused consent", "rose"],
  WITHDRAWN: ["Withdrew consent", "bad"],
  ERASED: ["Was erased", "violet"],
  HELD: ["Was held by an unreadable event", "violet"],
};

/** The last search of the topics. */
let found = null;

export const people = {
  title: "People",
  pace: () => 3000,
  async load({ query, act }) {
    const top = [heading("People", "What a person may be used for, and the events that say so."), search(query)];
    if (!query.get("subject")?.trim()) {
      return [top, empty("Look somebody up", "Give the identifier that their consent events use.")];
    }
    if (query.get("as_of")?.trim().toLowerCase() === "now") query.delete("as_of");
    const explanation = await get(`explain?${query}`).catch((error) => error);
    if (explanation instanceof Error) return [top, notice(`${capital(explanation.message)}.`, "bad")];
    const receipt = () => act(() => save(`receipt?${query}`, "receipt.jsonld"));
    const { history, links = [], voided = [], as_of } = explanation;
    const isKnown = history.length + links.length + voided.length > 0;
    return [
      top,
      query.has("as_of") && h("p.notice.warn", "This is not the present. It is what was valid at ", moment(as_of), "."),
      !isKnown && notice(UNKNOWN, "warn"),
      h("div.person", answers(explanation, receipt, isKnown && whereabouts(query, act)), timeline(explanation)),
    ];
  },
};

function search(query) {
  const onsubmit = (event) => {
    event.preventDefault();
    const filled = [...new FormData(event.target)].filter(([, value]) => value.trim());
    location.hash = `#/people?${new URLSearchParams(filled)}`;
  };
  const field = (label, name, more) =>
    h("label", label, h("input", { name, value: query.get(name), autocomplete: "off", spellcheck: "false", ...more }));
  return h("form.card.search", { onsubmit, role: "search" },
    field("Subject", "subject", { required: true, placeholder: "an id, an e-mail address or an IRI" }),
    field("Also known as", "alias", { placeholder: "another spelling, if there is one" }),
    field("As of", "as_of", { placeholder: "now, or a time like 2025-03-01" }),
    h("button", "Look up"));
}

/** Only on a click, since it reads every dataset. */
function whereabouts(query, act) {
  const onclick = () => act(async () => {
    const { datasets } = await get(`explain?${query}&datasets=true`);
    found = { query: `${query}`, datasets, at: new Date().toISOString() };
  });
  const { datasets, at } = found?.query === `${query}` ? found : {};
  const text = datasets ? [`In ${datasets.join(", ") || "no dataset"} at `, moment(at)] : "Which datasets hold them?";
  return h("footer", h("span.muted", text), h("button.quiet", { onclick }, "Search the topics"));
}

function answers({ subject, decisions, links = [], past_bound }, receipt, footer) {
  const answer = ({ policy, version_in_force, purpose, allowed, reason: why, ends, ...decision }) => h("li",
    h("b", purpose),
    badge(...reason(why)),
    h("p.muted", policy, " ", version_in_force, ends && [allowed ? " · until " : " · ended ", moment(ends)],
      decision.through && [" · ", crossing(decision)]));
  return h("section.card",
    h("header", h("h2", h("bdi", subject)), h("button.quiet", { onclick: receipt }, "Receipt")),
    decisions.length ? h("ul.answers", decisions.map(answer)) : h("p.body.muted", "No policy is in force."),
    past_bound && h("p.body.muted", badge("Too many links", "warn"), " None is followed. `assent links` lists the cause."),
    links.map(link),
    footer);
}

const named = (name) => (name === null ? "an erased name" : h("a", { href: personLink(name) }, h("bdi", name)));
const crossing = ({ under }) => ["made under ", named(under)];

function link({ subject, identifier, until, passes_yeses }) {
  const crosses = passes_yeses ? badge("Yeses and noes cross", "good") : badge("Only noes cross", "plain");
  return h("p.body.muted", crosses, " ", named(subject), " holds ", named(identifier), until && [" · ended ", moment(until)]);
}

function timeline({ history, voided = [], links = [], shared_yeses = [] }) {
  const size = history.length > MOST_EVENTS
    ? `the latest ${MOST_EVENTS} of ${count(history.length)}`
    : plural(history.length, "event");
  return h("section.card",
    h("header", h("h2", "Timeline"), h("span.muted", size)),
    history.length
      ? h("ol.timeline", history.slice(-MOST_EVENTS).reverse().map(entry))
      : !voided.some(({ event }) => event) && !links.length
        && h("p.body.muted", "Nothing is on record under this spelling: Assent knows nobody by that name."),
    shared_yeses.slice(-MOST_EVENTS).map(sharedYes),
    voided.slice(-MOST_EVENTS).map(voiding));
}

function sharedYes({ purpose, registered_on }) {
  return h("p.body.muted", badge("Counts for nobody", "warn"), " Gave consent to ", h("bdi", purpose), " ",
    moment(registered_on), " under an identifier that a second subject has linked");
}

function voiding({ revision, event, link, voided_at, reason }) {
  const what = revision ? ["Version ", h("bdi", revision.version), " of ", h("bdi", revision.policy)]
    : link ? [capital(link.action.toLowerCase()), " of ", named(link.subject), " and ", named(link.identifier)]
    : [ACTS[event.status][0], " ", moment(event.registered_on)];
  return h("p.body.muted", badge("Voided", "warn"), " ", what, " · voided ", moment(voided_at), ": ", h("bdi", reason));
}

function entry(event) {
  const { status, registered_on, policy, version, purpose, valid_until, given_by, source, origin, unknown } = event;
  const isPastBound = status === "HELD" && source === "too_many_links";
  const [verb, tone] = isPastBound ? ["Is held", "violet"] : ACTS[status];
  const details = [
    policy && [policy, version].join(" "),
    valid_until && ["until ", moment(valid_until)],
    given_by && `by ${given_by}`,
    source && `through ${source}`,
    event.through && crossing(event),
    origin && `${origin.input ? "links, " : ""}partition ${origin.partition}, offset ${origin.offset}`,
  ].filter(Boolean);
  const object = purpose ? h("code.chip", purpose) : status === "WITHDRAWN" && "to everything";
  return h(`li.${tone}`,
    h("span", h("b", verb), " ", object, " ", unknown && badge(`Unknown ${unknown}`, "warn")),
    moment(registered_on),
    h("p", details.map((detail, index) => [index > 0 && " · ", h("bdi", detail)])));
}
