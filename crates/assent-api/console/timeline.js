// Everything that a person has said, the latest first.

import { badge, h } from "./dom.js";
import { ACTS, capital, count, crossing, moment, named, plural } from "./words.js";

const MOST_EVENTS = 500;

export function timeline({ history, voided = [], links = [], shared_yeses = [] }) {
  const size =
    history.length > MOST_EVENTS
      ? `the latest ${MOST_EVENTS} of ${count(history.length)}`
      : plural(history.length, "event");
  return h(
    "section.card",
    h("header", h("h2", "Timeline"), h("span.muted", size)),
    history.length
      ? h("ol.timeline", history.slice(-MOST_EVENTS).reverse().map(entry))
      : !voided.some(({ event }) => event) &&
          !links.length &&
          h("p.body.muted", "Nothing is on record under this spelling: Assent knows nobody by that name."),
    shared_yeses.slice(-MOST_EVENTS).map(sharedYes),
    voided.slice(-MOST_EVENTS).map(voiding),
  );
}

function sharedYes({ purpose, registered_on }) {
  return h(
    "p.body.muted",
    badge("Counts for nobody", "warn"),
    " Gave consent to ",
    h("bdi", purpose),
    " ",
    moment(registered_on),
    " under an identifier that a second subject has linked",
  );
}

function voiding({ revision, event, link, voided_at, reason }) {
  const what = revision
    ? ["Version ", h("bdi", revision.version), " of ", h("bdi", revision.policy)]
    : link
      ? [capital(link.action.toLowerCase()), " of ", named(link.subject), " and ", named(link.identifier)]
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
  return h(
    `li.${tone}`,
    h("span", h("b", verb), " ", object, " ", unknown && badge(`Unknown ${unknown}`, "warn")),
    moment(registered_on),
    h(
      "p",
      details.map((detail, index) => [index > 0 && " · ", h("bdi", detail)]),
    ),
  );
}
