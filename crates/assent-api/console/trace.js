// How far each of a person's noes has got: the tombstones, and the consumer groups that have committed past them.

import { badge, h, notice, table } from "./dom.js";
import { ACTS, capital, moment, plural } from "./words.js";

const STATES = {
  no_row: "Had no such row",
  outvoted: "In, by a yes that outvotes it",
  untraceable: "No record is left to tell",
  pending: "Not taken back yet",
};
const GROUPS = {
  committed: ["has committed past it", "good"],
  behind: ["is behind", "warn"],
  vanished: ["has vanished", "bad"],
  never_seen: ["was never seen", "bad"],
  missed: ["was away for too long", "bad"],
};

export function delivery(trace) {
  if (trace instanceof Error) return notice(`Whether their noes have arrived is not known: ${trace.message}.`, "bad");
  return (
    trace.noes.length > 0 &&
    h(
      "section.card.trace",
      h(
        "header",
        h("h2", "Delivery"),
        trace.complete ? badge("Arrived everywhere", "good") : badge("Not proven", "warn"),
      ),
      table(["No", "Dataset", "Removal", "Consumer groups"], trace.noes.toReversed().flatMap(rows)),
      trace.erasure && erasure(trace.erasure),
      h("footer", h("span.muted", trace.note.replaceAll("`", ""))),
    )
  );
}

function erasure({ completed, due, places }) {
  const row = ({ place, done, seen }) =>
    h(
      "tr",
      h("td", capital(place.replace("_", " "))),
      h("td", done ? badge("Gone", "good") : badge("Not yet", "warn"), " ", seen && moment(seen)),
    );
  return [
    h("header", h("h3", "Erasure"), h("span.muted", completed ? "complete " : "due ", moment(completed ?? due))),
    table(["Place", "Their data"], places.map(row)),
  ];
}

function rows({ event, unmatched, datasets }) {
  const no = () =>
    h(
      "td",
      h("b", ACTS[event.status][0]),
      " ",
      h("bdi", event.purpose),
      h("p.muted", "arrived ", moment(event.origin?.arrived ?? event.registered_on)),
    );
  const only = (text) => h("tr", no(), h("td", "–"), h("td", text), h("td", "–"));
  if (unmatched) return [only(badge(`Reaches nobody: ${unmatched.replace("_", " ")}`, "bad"))];
  if (!datasets.length) return [only("About no dataset")];
  return datasets.map((own) => h("tr", no(), h("td", own.dataset), h("td", removal(own)), h("td", groups(own))));
}

function removal({ state, removals, removal_count }) {
  if (state !== "written") return STATES[state];
  const { tombstone, partition, offset, written } = removals.at(-1);
  return [
    capital(plural(removal_count, tombstone ? "tombstone" : "rewritten row")),
    h("p.muted", `partition ${partition}, offset ${offset} · `, moment(written)),
  ];
}

function groups({ groups, complete }) {
  if (!groups.length) return complete ? "–" : badge("No group is known", "warn");
  return h(
    "div.chips",
    groups.map(({ group, state }) => badge(`${group} ${GROUPS[state][0]}`, GROUPS[state][1])),
  );
}
